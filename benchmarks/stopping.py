"""The seconds from a request to stop until the result is there, while an agent is in one long call of Clarabel."""

import asyncio
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import peeropt

PEEROPT = [sys.executable, "-m", "peeropt"]
MODEL = """
from itertools import count
from pathlib import Path

import clarabel
import numpy as np
from scipy import sparse

from peeropt import Agent, Function, Problem, Quadratic

calls = count()


def value(x):
    return x @ x / 2


def prox(v, step):
    if next(calls) == 200:
        rows, settings = np.random.default_rng(0).normal(size=(1000, 500)), clarabel.DefaultSettings()
        settings.verbose, settings.time_limit = False, 6.0
        data = sparse.eye(500, format="csc"), rows[0], sparse.csc_matrix(rows), np.ones(1000)
        solver = clarabel.DefaultSolver(*data, [clarabel.NonnegativeConeT(1000)], settings)
        Path({entered!r}).touch()
        solver.solve()
    return v / (1 + step)


def alone():
    return Problem("consensus", [Agent("a", 1, [Function(value, prox=prox)])])


def build(first=None):
    return Problem("consensus", [first or alone().agents[0], Agent("b", 1, [Quadratic([1.0], [-6.0])])])


def with_stand_in():
    return build(Agent("a", 1, [Quadratic([1.0], [0.0])]))
"""


class Trial(ExitStack):
    def __enter__(self) -> "Trial":
        self.folder = Path(self.enter_context(TemporaryDirectory()))
        (self.folder / "model.py").write_text(MODEL.format(entered=str(self.folder / "entered")), encoding="utf-8")
        self.file = self.folder / "run.toml"
        stop = "[stop]\ntolerance = 0\nmax_rounds = 1000000000\n"
        self.file.write_text(f'[problem]\nfile = "model.py:build"\n{stop}', encoding="utf-8")
        return self

    def start(self, *words: object) -> "subprocess.Popen[bytes]":
        process = subprocess.Popen([*PEEROPT, *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def deploy(self) -> tuple["subprocess.Popen[bytes]", Path, str]:
        """All but agent a. Gives the coordinator, a's folder and the coordinator's address."""
        run = self.folder / "split"
        self.start("split", self.file, "--set", "problem.file=model.py:with_stand_in", "--out", run).wait()
        shutil.copy(self.folder / "model.py", run / "agents/a")
        own = run / "agents/a/agent.toml"
        own.write_text(own.read_text(encoding="utf-8").replace("problem.json", "model.py:alone"), encoding="utf-8")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        self.start("agent", run / "agents/b", "--coordinator", address, "--listen", "127.0.0.1:0")
        return self.start("coordinator", run / "coordinator", "--listen", address), run / "agents/a", address

    def await_solve(self) -> float:
        deadline = time.monotonic() + 120
        while not (self.folder / "entered").exists():
            if time.monotonic() > deadline:
                raise TimeoutError("the agent has not begun its solve")
            time.sleep(0.01)
        return time.perf_counter()


def command(runtime: str, trial: Trial) -> float:
    running = trial.start("run", trial.file, "--runtime", runtime, "--out", trial.folder / "out")
    began = trial.await_solve()
    running.send_signal(signal.SIGINT)
    running.wait()
    assert '"interrupted"' in (trial.folder / "out/result.json").read_text(encoding="utf-8")
    return began


def services(at_coordinator: bool, trial: Trial) -> float:
    coordinator, folder, address = trial.deploy()
    agent = trial.start("agent", folder, "--coordinator", address, "--listen", "127.0.0.1:0")
    began, (first, number) = (
        trial.await_solve(),
        (coordinator, signal.SIGINT) if at_coordinator else (agent, signal.SIGTERM),
    )
    first.send_signal(number)
    first.wait()
    agent.wait()
    return began


async def cancelled(runtime: str, trial: Trial) -> float:
    running = asyncio.create_task(peeropt.solve_async(trial.file, runtime=runtime))
    began = await asyncio.to_thread(trial.await_solve)
    running.cancel()
    with suppress(asyncio.CancelledError):
        await running
    return began


async def closed(runtime: str, trial: Trial) -> float:
    async with peeropt.Session(trial.file, runtime=runtime) as session:
        running = asyncio.create_task(session.solve_async())
        began = await asyncio.to_thread(trial.await_solve)
    assert (await running).status == "interrupted"
    return began


async def served(trial: Trial) -> float:
    _, folder, address = trial.deploy()
    async with peeropt.serve(folder, address, listen="127.0.0.1:0"):
        return await asyncio.to_thread(trial.await_solve)


def stops(peers: Path | None = None) -> Iterator[str]:
    runtimes = ["sim", "tcp"]
    ways: dict[str, Callable[[Trial], object]] = {}
    ways |= {f"Ctrl-C to `run` on `{each}`": partial(command, each) for each in runtimes}
    ways["Ctrl-C to a coordinator, until the agent has ended too"] = partial(services, True)
    ways["SIGTERM to an agent"] = partial(services, False)
    ways |= {f"cancelling `solve_async` on `{each}`": partial(cancelled, each) for each in runtimes}
    ways |= {f"closing a session on `{each}`": partial(closed, each) for each in runtimes}
    ways["leaving the block of `serve`"] = served
    for label, way in ways.items():
        with Trial() as trial:
            found = way(trial)
            began = asyncio.run(found) if asyncio.iscoroutine(found) else found
            yield f"| {label} | {time.perf_counter() - began:.1f} |"


if __name__ == "__main__":
    for line in stops():
        print(line, flush=True)
