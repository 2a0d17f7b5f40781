"""Runs a sweep's cases in worker processes. They end with the sweep, however it ends."""

import json
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import IO

import msgspec

from ...base.errors import RunError
from ...base.system import own_group, suspended_together, with_one_thread
from ...experiments.results.record import RunRecord
from ...experiments.results.run_folder import RESULT
from ...experiments.settings import read_tables
from .folder import RUNS, keep_without_run, read_case
from .plan import Sweep, SweepCase

# On Windows, Ctrl-C cannot interrupt a wait for a queue.
_WAIT_SECONDS = 0.2


class SweepJob(msgspec.Struct):
    """`tables` are the experiment's as the sweep found them, in a JSON that keeps inf. Paths begin at `base`."""

    sweep: Sweep
    tables: str
    base: str
    folder: str
    case: SweepCase


_Answers = SimpleQueue[tuple["_Worker", bool]]
"""A worker that has finished its case, or has ended, and whether it is alive. Each has at most two entries waiting."""


class _Worker:
    def __init__(self, answers: _Answers) -> None:
        # In a group of its own, Ctrl-C reaches the sweep alone. Its standard input is its lifeline.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "peeropt.lab.sweeps.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=with_one_thread(),
            **own_group(),
        )
        assert self.process.stdin is not None and self.process.stdout is not None
        self._orders = self.process.stdin
        # A thread, since Windows cannot select on pipes.
        Thread(target=self._listen, args=(self.process.stdout, answers), daemon=True).start()

    def _listen(self, pipe: IO[bytes], answers: _Answers) -> None:
        with suppress(OSError), pipe:
            for _ in pipe:
                answers.put((self, True))
        answers.put((self, False))

    def assign(self, job: SweepJob) -> None:
        # A broken pipe is EINVAL on Windows. Its listener tells of the end.
        with suppress(OSError):
            self._orders.write(msgspec.json.encode(job) + b"\n")
            self._orders.flush()

    def ending(self) -> str:
        """Why it stopped answering."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(5)
        status = self.close()
        if status < 0:
            return f"the run's process was ended by a signal ({signal.strsignal(-status)}); it may be short of memory"
        return f"the run's process ended with status {status} before it had a result"

    def close(self) -> int:
        self.process.kill()
        with suppress(OSError):
            self._orders.close()
        return self.process.wait()


def _next_answer(answers: _Answers) -> tuple[_Worker, bool]:
    while True:
        with suppress(Empty):
            return answers.get(timeout=_WAIT_SECONDS)


def is_done(result: RunRecord | None) -> bool:
    """A run that failed before round 0 may have met a passing trouble, and is tried again."""
    return result is not None and (result.status != "failed" or len(result.history["round"]) > 0)


def run_cases(
    folder: Path, sweep: Sweep, cases: Sequence[SweepCase], jobs: int, on_result: Callable[[SweepCase, RunRecord], None]
) -> None:
    tables, base = read_tables(sweep.file)
    # Seed by seed, so that a sweep that is stopped early already covers its grid.
    waiting = deque(sorted(cases, key=lambda case: case.seed))
    workers: list[_Worker] = []
    busy: dict[_Worker, SweepCase] = {}
    answers = _Answers()

    def assign(worker: _Worker | None) -> None:
        if worker is None:
            workers.append(worker := _Worker(answers))
        case = waiting.popleft()
        (folder / RUNS / case.name / RESULT).unlink(missing_ok=True)
        worker.assign(SweepJob(sweep, json.dumps(tables, default=str), str(base), str(folder), case))
        busy[worker] = case

    with suspended_together(lambda: [worker.process for worker in workers]):
        try:
            for _ in range(min(jobs, len(waiting))):
                assign(None)
            while busy:
                worker, alive = _next_answer(answers)
                if (case := busy.pop(worker, None)) is None:
                    continue
                if not alive:
                    keep_without_run(folder / RUNS / case.name, "failed", worker.ending())
                if waiting:
                    assign(worker if alive else None)
                if result := read_case(folder, case):
                    on_result(case, result)
        except OSError as error:
            raise RunError(f"the sweep cannot go on: {error}. Mend that, or lower --jobs, and give it again") from None
        finally:
            for worker in workers:
                worker.close()
