"""The simulation campaign: a seed draws a problem, a schedule and faults, and the run is audited as it goes.

Run `python tests/support/campaign.py FIRST COUNT` for a range of seeds.
"""

import sys
import threading
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from peeropt import Algorithm, Outgoing
from peeropt.agents.methods.interior_point import progress
from peeropt.agents.methods.prox_tracking.method import ProxTracking
from peeropt.agents.rounds.lockstep import LockstepRounds
from peeropt.experiments.results.record import from_outcome
from peeropt.experiments.runtimes.launch import Launch
from peeropt.experiments.runtimes.placement import place
from peeropt.experiments.runtimes.simulation import Simulation
from peeropt.experiments.settings import to_experiment
from peeropt.experiments.setup import prepare

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])

from support.draws import FAULTS_OF_STACKS, TOLERANCE, blow, draw_fault, draw_tables, launched
from support.runs import assert_right, assert_same, assert_same_bits, averaging, dispatch
from support.stage_campaign import try_stages


class Stamped(NamedTuple):
    inner: Any
    agent: int
    round: int
    token: float


@dataclass(frozen=True)
class Audited(Algorithm):
    """prox-tracking, with a stamp and a share of a known total added to every message."""

    on_receive: Any = field(default=None, repr=False)
    horizon: int = 1
    agents: int = 1
    lossy_links: bool = False
    needs = ("horizon", "agents", "lossy_links")

    def __post_init__(self):
        inner = ProxTracking(**{name: getattr(self, name) for name in ProxTracking.needs})
        object.__setattr__(self, "inner", inner)

    def start(self, local):
        agent = int(local.name[1:])
        return Stamped(self.inner.start(local), agent, 0, agent + 1.0)

    def send(self, state):
        inner = self.inner.send(state.inner)
        stamp = np.array([state.agent, state.round], float)
        return Outgoing(share={"token": state.token, **inner.share}, copy={**inner.copy, "stamp": stamp})

    def receive(self, state, inbox, local):
        after = Stamped(
            self.inner.receive(state.inner, inbox, local), state.agent, state.round + 1, inbox.total("token")
        )
        self.on_receive(after, [tuple(stamp) for stamp in inbox.each("stamp")])
        return after

    def estimate(self, state, local):
        return self.inner.estimate(state.inner, local)


class Audit:
    """Notes what it finds, since the product would turn an exception inside a method into a failed run."""

    def __init__(self, agents):
        self.findings = []
        self.cycle = None
        self.agents = agents
        self.total = agents * (agents + 1) / 2
        self.tokens = defaultdict(dict)

    def reliable_round(self, state, stamps):
        round = state.round - 1
        edges = self.cycle[round % len(self.cycle)]
        due = [(sender, round) for sender, receiver in edges.tolist() if receiver == state.agent]
        if stamps != due:
            self.findings.append(f"not exactly once: agent {state.agent} got {stamps} in round {round}, not {due}")
        tokens = self.tokens[round]
        if tokens.setdefault(state.agent, state.token) != state.token:
            self.findings.append(f"agent {state.agent} replayed round {round} differently")
        if len(tokens) == self.agents and abs(sum(tokens.values()) - self.total) > 1e-9:
            self.findings.append(f"not conserved: the total is {sum(tokens.values())} after round {round}")

    def lossy_moment(self, simulator):
        """What the agents hold, plus what was sent and is not yet counted, is the total."""
        hosts = [process for name, process in simulator.processes.items() if name != "coordinator"]
        rounds = [group.rounds for process in hosts if process.alive for group in process.node.groups.values()]
        if sum(len(each.team.problems) for each in rounds) < self.agents:
            return
        if isinstance(rounds[0], LockstepRounds):
            self.lockstep_moment([each.ledger for each in rounds])
            return
        keeps = [each.ledger.asleep[0] or each._has_given for each in rounds]
        held = sum(
            each.ledger.kept[0, 0] if kept else each.team.lone[0].state.token
            for each, kept in zip(rounds, keeps, strict=True)
        )
        sent = sum(each.ledger.sent[..., 0].sum() for each in rounds)
        counted = sum(each.ledger.counted[..., 0].sum() for each in rounds)
        if abs(held + sent - counted - self.total) > 1e-7:
            self.findings.append(f"not conserved: {held} held and {sent - counted} in flight, of {self.total}")

    def lockstep_moment(self, ledgers):
        """The same for the weight that travels with all shares, 1 for each agent."""
        weight = sum(each.weights.sum() + each.sent[..., -1].sum() - each.counted[..., -1].sum() for each in ledgers)
        if abs(weight - self.agents) > 1e-7:
            self.findings.append(f"not conserved: a weight of {weight} for {self.agents} agents")


def simulate(problem, tables, workers, random=None, method=None):
    """One audited run. With `random`, processes are also killed, cut off and robbed of a checkpoint at odd moments."""
    audit, lossy = Audit(len(problem.agents)), tables["links"]["mode"] == "lossy"
    if method is None and not tables.get("algorithm"):
        method = Audited((lambda *_: None) if lossy else audit.reliable_round)
    setup = prepare(to_experiment(tables), Path(), problem, method=method, portable=False)
    audit.cycle = setup.network.cycle
    placement = place(problem.names, workers, setup.conditions)
    events = 6000 if isinstance(method, Audited) else 600
    blows = sorted((random.randrange(events) for _ in range(random.randint(0, 4))), reverse=True) if random else []

    def drive(launch):
        simulation = Simulation(launch)
        simulator = simulation.simulator
        for step in range(5_000_000):
            if simulation.outcome is not None or audit.findings:
                break
            assert simulator.step()
            if blows and step >= blows[-1]:
                blows.pop()
                blow(simulation, random, random.choice(sorted(simulator.processes)))
            if lossy and step % 97 == 0:
                audit.lossy_moment(simulator)
        assert not audit.findings, audit.findings[0]
        assert simulation.outcome is not None, "the run hangs"
        return simulation.outcome

    outcome = launched(Launch(setup, placement, None, lambda *_: None, threading.Event()), drive)
    return from_outcome(outcome, "audited", 0.0)


def try_stacks(random, seed):
    """Enough agents for stacks, under prox-tracking itself."""
    problem, optimum = random.choice([dispatch, averaging])(random.randint(34, 44), seed)
    tables = draw_tables(random, seed, problem.names)
    tables["network"] |= {"graph": random.choice(["random", "exponential", "complete"]), "period": random.randint(1, 3)}
    mode = tables["links"]["mode"] = random.choice(list(FAULTS_OF_STACKS))
    some = random.sample(problem.names, 2)
    tables["faults"] = [draw_fault(random, some, FAULTS_OF_STACKS[mode]) for _ in range(random.randint(1, 3))]
    for fault in tables["faults"]:
        # On lossy links agents run on at full speed while the coordinator is away, which only takes long.
        fault.update({key: min(fault[key], 0.3) for key in ("seconds", "restart_after") if key in fault})
    result = simulate(problem, tables, random.choice([1, 2]), random, ProxTracking())
    assert_right(result, optimum, TOLERANCE)
    if mode == "reliable":
        assert_same(result, simulate(problem, tables | {"faults": []}, 3, method=ProxTracking()))


@np.errstate(all="ignore")
def try_seed(seed):
    """A third of the seeds take sums. Three in four of the others have stages."""
    (try_sums if seed % 3 == 0 else try_stages if seed % 4 else try_one_stage)(seed)


@np.errstate(all="ignore")
def try_sums(seed):
    """interior-point, in stages at every other seed. At one in seven it breaks down, and prox-tracking takes over."""
    breaks_down = seed % 7 == 6
    with patch.object(progress, "MOST_ITERATIONS", 2 if breaks_down else progress.MOST_ITERATIONS):
        if seed % 2:
            try_stages(seed, sums=True)
            return
        random = Random(seed)
        problem, optimum = random.choice([dispatch, averaging])(random.choice([*range(2, 8), 20]), seed)
        tables = draw_tables(random, seed, problem.names, sums=True)
        result = simulate(problem, tables, random.choice([1, 2, 3, 7]), random)
        calm = simulate(problem, tables | {"faults": []}, 1)
    assert_right(result, optimum, TOLERANCE)
    assert breaks_down or result.algorithm == tables["algorithm"]["name"], result.notes
    assert_same_bits(result, calm)


@np.errstate(all="ignore")
def try_one_stage(seed):
    random = Random(seed)
    if seed % 5 == 4:
        try_stacks(random, seed)
        return
    problem, optimum = random.choice([dispatch, averaging])(random.randint(2, 7), seed)
    tables = draw_tables(random, seed, problem.names)
    result = simulate(problem, tables, random.choice([1, 2, 3, 7]), random)
    assert_right(result, optimum, TOLERANCE)
    if tables["links"]["mode"] == "reliable":
        assert_same(result, simulate(problem, tables | {"faults": []}, 1))


def main(first, count, try_seed=try_seed):
    failed = 0
    for seed in range(first, first + count):
        try:
            try_seed(seed)
        except Exception as error:
            failed += 1
            print(f"seed {seed}: {type(error).__name__}: {str(error)[:300]}", flush=True)
    print(f"{count - failed} passed, {failed} failed")
    return failed


if __name__ == "__main__":
    sys.exit(bool(main(int(sys.argv[1]), int(sys.argv[2]))))
