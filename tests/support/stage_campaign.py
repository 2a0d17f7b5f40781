"""The campaign's seeds with stages: changes, agents that are lost for good or for long, and blows during a change.

Every stage is held against a closed form, from a record of the changes that is kept here.
"""

import threading
from pathlib import Path
from random import Random
from typing import NamedTuple

import numpy as np

from peeropt import Agent, Coupling, Problem, Quadratic
from peeropt.coordinator.record.news import StageEnd
from peeropt.experiments.run import Options, placement_of
from peeropt.experiments.runtimes.launch import Launch
from peeropt.experiments.runtimes.simulation import Simulation
from peeropt.experiments.settings import to_experiment
from peeropt.experiments.setup import prepare
from support.draws import FAULTS, FAULTS_OF_STACKS, TOLERANCE, blow, draw_fault, draw_tables, launched

PATIENCE = 12.0


class Unit(NamedTuple):
    """A generator, whose `share` of the demand counts from when it first takes part."""

    c2: float
    c1: float
    most: float
    share: float

    @classmethod
    def draw(cls, random):
        return cls(random.uniform(0.01, 0.1), random.uniform(10, 40), most := random.uniform(50, 200), 0.45 * most)

    def agent(self, name):
        cost = [Quadratic([[2 * self.c2]], [self.c1])]
        return Agent(name, 1, cost, [0], [self.most], coupling=Coupling([[1]], [self.share]))

    @staticmethod
    def optimum(units, demand):
        """None if it is infeasible."""
        c2, c1, most, _ = np.array(units).T
        low, high = 0.0, 1000.0
        for _ in range(100):
            best = np.clip(((price := (low + high) / 2) - c1) / (2 * c2), 0, most)
            low, high = (price, high) if best.sum() < demand else (low, price)
        return float(c2 @ best**2 + c1 @ best) if 0 <= demand <= most.sum() else None


class Point(NamedTuple):
    """An agent of a consensus on weighted distances."""

    weight: float
    place: np.ndarray
    share = 0.0

    @classmethod
    def draw(cls, random):
        return cls(random.uniform(0.5, 3), np.array([random.gauss(2, 3) for _ in range(3)]))

    def agent(self, name):
        w, p = self
        return Agent(name, 3, [Quadratic(w * np.eye(3), -w * p, w * p @ p / 2 + 1)])

    @staticmethod
    def optimum(points, demand):
        weights, places = map(np.array, zip(*points, strict=True))
        best = weights @ places / weights.sum()
        return float(weights @ ((places - best) ** 2).sum(axis=1) / 2 + len(points))


class Truth(NamedTuple):
    """The problem after a change. A stage is `timed` if the next change is set for a round."""

    data: dict
    present: frozenset
    demand: float
    timed: bool = False


def draw_change(random, kind, truth, at_round):
    """Its table, its agents, and the truth after it."""
    data, present, demand, _ = truth
    change, fresh = {"at_round": at_round}, {}
    for what in random.sample(["demand", "data", "leave", "join", "new"], random.choice([1, 1, 2])):
        absent, stayed = sorted(set(truth.data) - truth.present), sorted(present & truth.present)
        if what == "data":
            fresh |= {name: kind.draw(random) for name in random.sample(sorted(truth.data), random.randint(1, 2))}
        elif what == "leave" and len(stayed) > 1:
            change["leave"] = random.sample(stayed, random.randint(1, min(len(stayed) - 1, 3)))
            present -= set(change["leave"])
        elif what == "new" or (what == "join" and absent):
            name = f"g{len(data)}" if what == "new" else random.choice(absent)
            fresh |= {name: kind.draw(random)} if what == "new" else {}
            change["join"], present = [*change.get("join", ()), name], present | {name}
        elif what == "demand" and kind is Unit:
            change["demand"] = demand * random.choice([1.01, 0.99, random.uniform(0.3, 1.5), 4, 1e-4])
    demand += sum(each.share - (data[name].share if name in data else 0) for name, each in fresh.items())
    agents = [each.agent(name) for name, each in fresh.items()]
    return change, agents, Truth(data | fresh, present, change.get("demand", demand))


def draw_run(random, seed, sums):
    many, kind = seed % 5 == 4, random.choice([Unit, Unit, Point])
    data = {f"g{index}": kind.draw(random) for index in range(random.randint(20, 36) if many else random.randint(2, 7))}
    problem = Problem("coupled" if kind is Unit else "consensus", [each.agent(name) for name, each in data.items()])
    truths, changes, given, round = [Truth(data, frozenset(data), sum(each.share for each in data.values()))], [], {}, 0
    for index in range(random.randint(0, 4)):
        round += random.choice([0, 7, 56, random.randrange(300)])
        change, agents, truth = draw_change(random, kind, truths[-1], round if random.random() < 0.3 else None)
        if not index and random.random() < 0.2:
            change, truths = change | {"at_stage": 0, "at_round": None, "demand": None}, []
            truth = truth._replace(demand=sum(each.share for each in truth.data.values()))
        truths[-1:] = [*(each._replace(timed=change["at_round"] is not None) for each in truths[-1:]), truth]
        changes.append(change)
        given |= {index: agents} if agents else {}
    tables = draw_tables(random, seed, problem.names, sums) | {"changes": changes}
    links = tables["links"] = tables["links"] | {"patience_seconds": PATIENCE}
    some, kinds = (
        (random.sample(problem.names, 2), FAULTS_OF_STACKS[links["mode"]])
        if many
        else (problem.names, FAULTS[links["mode"]])
    )
    tables["faults"] = [draw_fault(random, some, kinds) for _ in range(random.randint(0, 3))]
    for fault in tables["faults"]:
        fault["at_round"] = random.choice([fault["at_round"], round, random.randrange(500)])
        fault |= {"until_round": fault["at_round"] + random.randint(1, 100)} if "until_round" in fault else {}
        # On lossy links agents run on at full speed while the coordinator is away, which only takes long.
        fault |= {key: min(fault[key], 0.3) for key in ("seconds", "restart_after") if key in fault}
    if many and tables["network"]:
        tables["network"]["graph"] = random.choice(["random", "exponential", "complete"])
    if not changes or random.random() < 0.5:
        links["on_loss"] = "continue"
        outage = random.choice([{"type": "crash"}, {"type": "crash", "restart_after": PATIENCE + random.uniform(0, 3)}])
        outage = random.choice([outage, outage, {"type": "pause", "seconds": PATIENCE + random.uniform(0, 3)}])
        at_round = random.choice([0, 7, round, random.randrange(300)])
        lost = tables["algorithm"].get("root", "g0") if sums and random.random() < 0.5 else random.choice(some)
        tables["faults"].append(outage | {"agents": [lost], "at_round": at_round})
    return kind, problem, tables, given, truths


def simulate(problem, tables, given, workers, random=None):
    """With `random`, processes are struck at odd moments, and above all in the first moments of a change.

    Gives the outcome, and the agents that have been away for long.
    """
    setup = prepare(to_experiment(tables), Path(), problem, data=given, portable=False)
    placement, step, away = placement_of(setup, Options("sim", workers)), 0, set()
    events = 500 if tables["algorithm"] else 3000
    blows = [random.randrange(events) for _ in range(random.randint(0, 2))] if random else []

    def tell(news, seconds):
        if random and isinstance(news, StageEnd) and len(blows) < 8:
            blows.extend(step + random.choice([0, 1, 3, 10, 40]) for _ in range(random.choice([0, 1, 1, 2])))

    def drive(launch):
        nonlocal step
        simulation, hosts = (
            Simulation(launch),
            {setup.problem.names[own[0][0]]: launch.names_in(own) for own in placement},
        )
        for step in range(5_000_000):
            if simulation.outcome is not None:
                return simulation.outcome
            assert simulation.simulator.step()
            for _ in range(blows.count(step)):
                process = simulation.simulator.processes[name := random.choice(sorted(hosts))]
                if setup.conditions.links.continues and step > 100 and process.alive and random.random() < 0.15:
                    away.update(hosts[name])
                    process.crash(random.choice([None, PATIENCE + random.uniform(0, 2)]))
                else:
                    blow(simulation, random, "coordinator" if random.random() < 0.4 else name)
        raise AssertionError("the run hangs")

    return launched(Launch(setup, placement, None, tell, threading.Event()), drive), away


def judge_stage(stage, kind, truth, last_of_its_step, away):
    assert set(stage.gone) <= away & truth.present, f"stage {stage.number} has lost {stage.gone}"
    present = truth.present - set(stage.gone)
    assert set(stage.x) == present or not (stage.x or stage.status == "converged"), (
        f"stage {stage.number} has other agents"
    )
    if not present:
        assert (stage.status, "no agent is left" in stage.message) == ("failed", True)
        return
    data = [truth.data[name] for name in present]
    optimum, said = kind.optimum(data, truth.demand), f"stage {stage.number}: {stage.status}: {stage.message}"
    if stage.status == "converged":
        assert optimum is not None, said
        assert abs(stage.objective - optimum) <= 100 * TOLERANCE * abs(optimum), said
        assert kind is Point or abs(sum(x for (x,) in stage.x.values()) / truth.demand - 1) <= 100 * TOLERANCE, said
    elif stage.status == "infeasible":
        assert optimum is None, said
    else:
        assert stage.status == "interrupted", said
        assert truth.timed or not last_of_its_step, said


def try_stages(seed, sums=False):
    random = Random(seed)
    kind, problem, tables, given, truths = draw_run(random, seed, sums)
    outcome, away = simulate(problem, tables, given, random.choice([1, 2] if seed % 5 == 4 else [1, 2, 3, 7]), random)
    stages, continues = outcome.stages, "on_loss" in tables["links"]
    away |= set(tables["faults"][-1]["agents"]) if continues else set()
    assert [stage.number for stage in stages] == list(range(len(stages)))
    assert {stage.step for stage in stages} == set(range(stages[-1].step + 1))
    assert stages[-1].step == len(truths) - 1 or outcome.status == "failed"
    for stage, after in zip(stages, [*stages[1:], None], strict=True):
        # Only its owner knows a share in a private run, so one who is lost before it joins takes that with it.
        unheard = set(stage.gone) & {name for change in tables.get("changes", ()) for name in change.get("join", ())}
        if tables.get("private") and any(f"the share of {name} in" in stage.message for name in unheard):
            assert (stage.status, after) == ("failed", None)
            continue
        judge_stage(stage, kind, truths[stage.step], after is None or after.step > stage.step, away)
        assert after is None or after.first_round == stage.first_round + stage.rounds
    if tables["links"]["mode"] == "reliable" and not continues:
        calm = simulate(problem, tables | {"faults": []}, given, 1)[0].stages
        assert [(each.status, each.rounds, each.x) for each in stages] == [(e.status, e.rounds, e.x) for e in calm]
    return stages
