"""A staying run under random changes, cancellations, refusals and restarts, against a plain model of its data.

Run `python tests/support/staying_campaign.py FIRST COUNT` for a range of seeds.
"""

import asyncio
import itertools
import json
import logging
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest
import tomli_w

from peeropt import Agent, Coupling, InputError, Problem, Quadratic
from peeropt.deploy.folders.common import fresh_folder
from peeropt.deploy.split import split
from peeropt.experiments.setup import prepare_file
from peeropt.transport.messages import COORDINATOR

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])

from support.campaign import main
from support.deploy import dispatch
from support.simulated_services import SimulatedServices, broken_disk

NAMES, CAPACITY, ACTIONS = "abc", 1000, 14
CLOSE = 0.05
PAUSES = (0.0, 0.001, 0.003, 0.01, 0.03, 0.3, 0.8, 0.8, 4.0)


class Data(NamedTuple):
    c2: float
    c1: float
    share: float

    def agent(self, name, rows=("power",)):
        coupling = Coupling([[1]] * len(rows), [self.share] * len(rows), rows) if rows else None
        return Agent(name, 1, [Quadratic([[2 * self.c2]], [self.c1])], [0], [CAPACITY], coupling=coupling)

    def answers(self, x, price):
        """Whether x is this generator's best response to the price."""
        return abs(x[0] - np.clip((-price[0] - self.c1) / (2 * self.c2), 0, CAPACITY)) < CLOSE


@dataclass
class Owner:
    """The model. `data` is what must be in use, and `file` what the last good file said.

    `refused` has the kinds of newer data that were not taken. A file is `unseen` until the agent has had it.
    """

    name: str
    data: Data
    file: Data
    handed: bool = False
    refused: set = field(default_factory=set)
    unseen: bool = False
    file_is_bad: bool = False
    history: list = field(default_factory=list)
    files: list = field(default_factory=list)

    def take(self, data, handed):
        self.data, self.handed, self.refused = data, handed, set()
        self.history.append(data)

    def take_file(self, data):
        """A file that says what it said before does not undo what a program has handed over."""
        self.refused.discard("file")
        if not (self.handed and data == self.file):
            self.take(data, handed=False)
        self.files.append(self.file)
        self.file, self.file_is_bad, self.unseen = data, False, True


class Call(NamedTuple):
    """A `solve`, whose answer must be to the data that its owner had from `since` on."""

    task: asyncio.Task
    served: object
    owner: Owner
    since: int


def text_of(agents, unit="MW"):
    return json.dumps(Problem("coupled", agents, unit=unit).to_dict())


class Trial(logging.Handler):
    """One seed. It reads the agents' log, as their owners would, to learn when a file has been seen."""

    def __init__(self, seed, folder):
        super().__init__()
        self.random = random = Random(seed)
        self.owners = {name: Owner(name, data := self.drawn(), data) for name in NAMES}
        self.calls, self.serial = [], itertools.count()
        (folder / "problem.json").write_text(text_of([each.data.agent(name) for name, each in self.owners.items()]))
        links = {"patience_seconds": 3, "on_loss": random.choice(["continue", "continue", "fail"])}
        links["mode"] = "lossy" if seed % 10 == 9 else "reliable"
        tables = {"problem": {"file": "problem.json"}, "links": links, "stop": {"tolerance": 1e-6}}
        if seed % 3 == 0:
            owner = self.owners["b"]
            owner.take(self.drawn()._replace(share=owner.data.share), handed=False)
            (folder / "later.json").write_text(text_of([owner.data.agent("b")]))
            tables["changes"] = [{"problem": "later.json"}]
        (folder / "experiment.toml").write_text(tomli_w.dumps(tables))
        with fresh_folder(folder / "run"):
            split(prepare_file(folder / "experiment.toml", {}), folder / "run")
        self.services = SimulatedServices(folder / "run", seed, random.choice([0.0, 0.002, 0.5]), self.check_answer)
        self.has_begun = False

    def drawn(self):
        return Data(*(round(self.random.uniform(*each), 4) for each in ((0.02, 0.05), (5, 8), (60, 120))))

    def emit(self, record):
        name, _, text = record.getMessage().partition(": ")
        if name in self.owners and text.startswith(("it has new data", "its new data is refused", "its own problem")):
            self.owners[name].unseen = False

    async def run(self):
        await self.settle()
        self.has_begun = True
        actions = [self.update, self.call, self.write, self.write_again, self.bad_update, self.bad_write] * 2
        actions += [self.kill, self.leave, self.start, self.start, self.restart, self.restart, self.cancel]
        actions += [self.stop_coordinator, self.start_coordinator, self.fill_disk]
        for _ in range(ACTIONS):
            if awaitable := self.random.choice(actions)(self.owners[self.random.choice(NAMES)]):
                await awaitable
            await self.go_on(self.random.choice(PAUSES))
            if self.random.random() < 0.08:
                await self.settle()
        await self.settle()

    async def go_on(self, seconds):
        self.services.go_on(seconds)
        await asyncio.sleep(0)
        for name, owner in self.owners.items():
            # Nobody can mend the file of an agent that was killed, and a new file takes a moment to be seen.
            if name in self.services.served and not owner.unseen and (result := self.services.result(name)):
                self.check_result(owner, result)
        for call in [call for call in self.calls if call.task.done()]:
            self.calls.remove(call)
            task, _, owner, since = call
            if not task.cancelled() and (answer := task.result()).status == "converged":
                assert any(data.answers(answer.x, answer.price) for data in owner.history[since:]), "solve is stale"

    # What owners and operators do.

    def update(self, owner):
        if served := self.services.served.get(owner.name):
            agent = (data := self.drawn()).agent(owner.name)
            served.update(self.random.choice([agent, Problem("coupled", [agent], unit="MW")]))
            owner.take(data, handed=True)

    async def call(self, owner):
        if served := self.services.served.get(owner.name):
            task = asyncio.create_task(served.solve((data := self.drawn()).agent(owner.name)))
            self.calls.append(Call(task, served, owner, len(owner.history)))
            await asyncio.sleep(0)
            owner.take(data, handed=True)

    def cancel(self, owner):
        if self.calls:
            self.random.choice(self.calls).task.cancel()

    def bad_update(self, owner):
        if served := self.services.served.get(owner.name):
            data, name = self.drawn(), owner.name
            kilowatts = Problem("coupled", [data.agent(name)], unit="kW")
            with pytest.raises(InputError):
                served.update(self.random.choice([data.agent(name, ()), data.agent(name, ("other",)), kilowatts]))
            owner.refused.add("program")

    def write(self, owner, data=None):
        if not owner.unseen:
            self.put(owner, text_of([(data := data or self.drawn()).agent(owner.name)]))
            owner.take_file(data)

    def write_again(self, owner):
        """What an earlier file said. An agent that is down can tell only by the content that there is a new one."""
        data = self.random.choice([*owner.files, owner.file])
        if data != owner.file:
            self.write(owner, data)

    def bad_write(self, owner):
        if not owner.unseen:
            data, name = self.drawn(), owner.name
            texts = ["{", text_of([data.agent(name)], "kW"), text_of([data.agent(name, ("other",))])]
            self.put(owner, self.random.choice(texts))
            owner.refused.add("file")
            owner.file_is_bad = owner.unseen = True

    def put(self, owner, text):
        """Of a size of its own, since the file system's clock is not the simulator's."""
        (self.services.folder(owner.name) / "problem.json").write_text(text + " " * 100 * next(self.serial))

    def kill(self, owner):
        if owner.name in self.services.served:
            self.services.kill(owner.name)

    def leave(self, owner):
        if owner.name in self.services.served:
            self.services.leave(owner.name)
            assert not self.services.result(owner.name).get("current")

    def restart(self, owner):
        self.random.choice([self.kill, self.leave])(owner)
        self.start(owner)

    def start(self, owner, may_hand=True):
        if owner.name in self.services.served:
            return
        if owner.file_is_bad and owner.unseen:
            with pytest.raises(InputError):
                self.services.start(owner.name)
            owner.unseen = False
            self.write(owner)
        data = self.drawn() if may_hand and self.random.random() < 0.2 else None
        self.services.start(owner.name, data and data.agent(owner.name))
        owner.unseen = False
        if data:
            owner.take(data, handed=True)

    def stop_coordinator(self, owner):
        """By a kill, by SIGTERM or by Ctrl-C."""
        if self.services.is_up(COORDINATOR):
            if (stop_agents := self.random.choice([None, False, True, True])) is None:
                self.services.kill(COORDINATOR)
            else:
                self.services.coordinator.interrupt(stop_agents)

    def start_coordinator(self, owner=None):
        if not self.services.is_up(COORDINATOR):
            self.services.start_coordinator()

    def fill_disk(self, owner):
        if not (owner.unseen or owner.file_is_bad):
            with broken_disk(self.services.folder(owner.name)):
                self.write(owner)
                self.update(self.random.choice([each for each in self.owners.values() if each is not owner]))
                self.services.go_on(2.0)
            self.restart(owner)

    # What must hold.

    def check_answer(self, name, answer):
        if self.has_begun:
            self.check_result(self.owners[name], vars(answer))

    def check_result(self, owner, result):
        if result["current"]:
            assert not owner.refused, f"{owner.name} is current after a refusal"
            if result["status"] == "converged" and result["x"] is not None:
                assert owner.data.answers(result["x"], result["price"]), f"{owner.name} is current with stale data"

    async def settle(self):
        """With everything up, the run must come to the model's answer. It may end once more on the way."""
        services = self.services
        for _ in range(4):
            self.start_coordinator()
            for owner in self.owners.values():
                self.start(owner, may_hand=False)
            last = services.settle()
            if services.outcome is None and len(services.served) == len(NAMES):
                break
            services.go_on(6.0)
        await self.go_on(0.0)
        data = {name: owner.data for name, owner in self.owners.items()}
        generators = {name: (each.c2, each.c1, 0, CAPACITY) for name, each in data.items()}
        expected = dispatch(generators, sum(each.share for each in data.values()))
        for name, owner in self.owners.items():
            result = services.result(name)
            assert (result["status"], result["current"]) == ("converged", not owner.refused), (name, result)
            assert result["x"] == last.x[name] == pytest.approx([expected[name]], abs=CLOSE), name
        assert not [call for call in self.calls if call.served in services.served.values()], "a solve hangs"


@np.errstate(all="ignore")
def try_seed(seed):
    log = logging.getLogger("peeropt")
    with tempfile.TemporaryDirectory() as folder, patch("os.fsync"):
        trial = Trial(seed, Path(folder))
        with patch.multiple(log, handlers=[trial], propagate=False), patch.object(log, "isEnabledFor"):
            asyncio.run(trial.run())


if __name__ == "__main__":
    sys.exit(bool(main(int(sys.argv[1]), int(sys.argv[2]), try_seed)))
