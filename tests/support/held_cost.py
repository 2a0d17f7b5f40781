"""A run in which one agent's cost blocks, as a library's long solve does: in one call that lets other threads run."""

import os
import shutil
from contextlib import suppress

import tomli_w

from peeropt.deploy.folders.common import fresh_folder
from peeropt.deploy.split import split
from peeropt.experiments.setup import prepare_file
from support.deploy import until

MODEL = """
from itertools import count
from pathlib import Path

from peeropt import Agent, Function, Problem, Quadratic

HERE, calls = Path({folder!r}), count()


def value(x):
    return x @ x / 2


def prox(v, step):
    if next(calls) == {call} and not (HERE / "entered").exists():
        (HERE / "entered").touch()
        (HERE / "gate").read_bytes()
    return v / (1 + step)


def alone():
    return Problem("consensus", [Agent("a", 1, [Function(value, prox=prox)])])


def build(first=None):
    others = [Agent(f"b{{k}}", 1, [Quadratic([1.0], [-6.0])]) for k in range({others})]
    return Problem("consensus", [first or alone().agents[0], *others])


def with_stand_in():
    return build(Agent("a", 1, [Quadratic([1.0], [0.0])]))
"""
ENDLESS = {"tolerance": 0, "max_rounds": 10**9}


class HeldCost:
    """Agent a blocks once, at that `call` of its prox. With two others the answer is x = 4."""

    def __init__(self, folder):
        self.folder, self.file = folder, folder / "experiment.toml"
        os.mkfifo(folder / "gate")

    def write(self, call=200, others=2, build="build", **tables):
        (self.folder / "model.py").write_text(MODEL.format(call=call, others=others, folder=str(self.folder)))
        self.file.write_text(tomli_w.dumps({"problem": {"file": f"model.py:{build}"}, "stop": ENDLESS} | tables))
        return self.file

    def split(self, **tables):
        with fresh_folder(run := self.folder / "split"):
            split(prepare_file(self.write(build="with_stand_in", **tables), {}), run)
        shutil.copy(self.folder / "model.py", run / "agents/a")
        own = run / "agents/a/agent.toml"
        own.write_text(own.read_text().replace("problem.json", "model.py:alone"))
        return run

    def await_entry(self):
        until((self.folder / "entered").exists, "the cost to be entered")

    def release(self):
        with suppress(OSError):
            os.close(os.open(self.folder / "gate", os.O_WRONLY | os.O_NONBLOCK))
