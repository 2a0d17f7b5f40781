"""A process that makes a sweep's runs. It reads a line of JSON for each, and answers with a line when it is kept."""

import hashlib
import json
import math
import os
import sys
import traceback
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from queue import Queue
from threading import Thread

import msgspec

from ...base.errors import InputError, RunError
from ...base.store import write_atomically
from ...base.system import locked
from ...experiments.results import run_folder
from ...experiments.results.checking import central_optimum
from ...experiments.results.kept_run import read_record
from ...experiments.results.resuming import problem_data
from ...experiments.run import Options, run
from ...experiments.settings import ProblemSettings
from ...experiments.setup import prepare
from ...experiments.stated import read_stated
from ...problems.model.problem import Problem
from .folder import OPTIMA, RUNS, keep_without_run
from .pool import SweepJob


@lru_cache(maxsize=4)
def _read_once(settings: bytes, base: Path) -> Problem:
    """Besides saving time, this keeps a model that draws from one generator from giving each run other numbers.

    The settings come packed, since a table of owners cannot be a key.
    """
    return read_stated(msgspec.msgpack.decode(settings, type=ProblemSettings), base)


class _Optimum(msgspec.Struct):
    status: str
    objective: float | None


def _shared_optimum(folder: Path, problem: Problem) -> tuple[str, float]:
    """The first worker to need a problem's optimum solves for it, and the others wait and read it."""
    if (data := problem_data(problem)) is None:
        return central_optimum(problem)
    folder.mkdir(exist_ok=True)
    path = folder / f"{hashlib.sha256(msgspec.msgpack.encode(data)).hexdigest()[:24]}.json"
    with locked(path.with_suffix(".lock"), wait=True):
        if not path.exists():
            write_atomically(path, run_folder.versioned(_Optimum(*central_optimum(problem))))
    known = read_record(path, _Optimum)
    return known.status, math.nan if known.objective is None else known.objective


def _run(job: SweepJob, out: Path) -> None:
    sweep, case, base = job.sweep, job.case, Path(job.base)
    experiment = sweep.experiment(json.loads(job.tables), base, case.values, case.seed)
    setup = prepare(experiment, base, _read_once(msgspec.msgpack.encode(experiment.problem), base))
    optimum = partial(_shared_optimum, Path(job.folder) / OPTIMA)
    result = run(setup, Options(sweep.runtime, check=sweep.check, optimum=optimum))
    if result.status == "interrupted":
        sys.exit(1)
    run_folder.write_whole(out, setup, result)


def work(job: SweepJob) -> None:
    out = Path(job.folder) / RUNS / job.case.name
    try:
        _run(job, out)
    except InputError as error:
        keep_without_run(out, "refused", str(error))
    except (RunError, OSError) as error:
        keep_without_run(out, "failed", str(error))
    except Exception as error:
        traceback.print_exc()
        keep_without_run(out, "failed", f"{type(error).__name__}: {error}")


def main() -> None:
    # The pipes move out of reach of a user's code, which may print or read.
    orders, answers = os.fdopen(os.dup(0), "rb"), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    # This one takes any text, whatever the terminal's encoding.
    sys.stdout = sys.stderr
    lines: Queue[bytes] = Queue(maxsize=2)

    def listen() -> None:
        for line in orders:
            lines.put(line)
        # The sweep is over, or was killed.
        os._exit(0)

    Thread(target=listen, daemon=True).start()
    # A full disk, or a sweep that is gone: either way it is for the sweep to tell.
    with suppress(RunError, BrokenPipeError):
        for line in iter(lines.get, b""):
            work(msgspec.json.decode(line, type=SweepJob))
            sys.stderr.flush()
            os.write(answers, b"\n")


if __name__ == "__main__":
    main()
