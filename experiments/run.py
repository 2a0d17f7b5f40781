"""One run, from a prepared experiment to its result."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ..base.errand import unless_stopped
from ..base.errors import InputError, RunError, nearest
from ..base.spelling import as_choice
from ..base.system import require_posix
from ..coordinator.plan import WarmStart
from ..coordinator.record.news import Outcome
from ..problems.model.problem import Problem
from .results import run_folder
from .results.checking import Optimum, central_optimum, check
from .results.completing import complete
from .results.journal import Journal, Watcher
from .results.naming import in_terms_of, needs_names, rows_of, with_rows, with_sense
from .results.record import RunRecord
from .runtimes.launch import Launch
from .runtimes.owner import run_as_owner
from .runtimes.placement import Placement, place, worker_count
from .script import Script
from .setup import Setup
from .stated import has_stages

RUNTIMES = {"tcp": "local", "sim": "simulation", "ray": "ray_cluster"}


@dataclass(frozen=True)
class Options:
    """How to run, as opposed to what. `stop` or `signals` interrupt the run; `optimum` replaces the check's solve.

    `reader` is handed the journal before the `watcher` gets any news.
    """

    runtime: str = "tcp"
    workers: int | str | None = None
    check: bool = False
    out: Path | None = None
    resume: bool = False
    watcher: Watcher | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    signals: tuple[int, ...] = (signal.SIGINT,)
    began: float = field(default_factory=time.perf_counter)
    optimum: Optimum = central_optimum
    start: WarmStart | None = None
    reader: Callable[[Journal], None] = lambda journal: None

    def __post_init__(self) -> None:
        object.__setattr__(self, "runtime", as_choice(self.runtime, RUNTIMES))
        if self.runtime not in RUNTIMES:
            raise InputError(f"runtime: there is no {self.runtime!r}; {nearest(str(self.runtime), RUNTIMES)}")
        if self.runtime != "sim":
            require_posix(f"runtime: {self.runtime!r}", 'simulate the run with --runtime sim or runtime="sim", or ')
        if self.resume and self.out is None:
            raise InputError("resume needs the folder of the run to continue; give it with --out")


def runtime_of(options: Options) -> ModuleType:
    return import_module(f"peeropt.experiments.runtimes.{RUNTIMES[options.runtime]}")


def outcome_of(launch: Launch, options: Options) -> Outcome:
    runtime: Callable[[Launch], Outcome] = runtime_of(options).run
    return run_as_owner(runtime, launch) if launch.setup.conditions.private else runtime(launch)


def placement_of(setup: Setup, options: Options) -> Placement:
    names = setup.problem.names
    workers = worker_count(options.workers, len(names), runtime_of(options).default_workers())
    return place(names, workers, setup.conditions, options.runtime == "sim")


def journal_of(setup: Setup, options: Options) -> Journal:
    sampled, simulated = setup.experiment.record.every is not None, options.runtime == "sim"
    naming = partial(_named, setup.script)
    return Journal(options.began, options.out, options.watcher, sampled=sampled, simulated=simulated, naming=naming)


def _named(script: Script, message: str, step: int) -> str:
    if not needs_names(message):
        return message
    message = with_rows(with_sense(message, script.rows.senses), rows_of(script.first))
    return in_terms_of(script.problem_at(step, script.names), message)


def run(setup: Setup, options: Options) -> RunRecord:
    placement, out = placement_of(setup, options), options.out
    with ExitStack() as stack:
        if out is not None:
            stack.enter_context(run_folder.claimed(out, options.resume))
            placement = run_folder.begin(out, setup, placement, options.resume)
        journal = journal_of(setup, options)
        options.reader(journal)
        with _stopping_on_signals(options.stop, options.signals):
            checkpoints = out and out / run_folder.CHECKPOINTS
            launch = Launch(setup, placement, checkpoints, journal.tell, options.stop, options.start)
            outcome = outcome_of(launch, options)
            result = journal.result(outcome, setup.choice.short_name, has_stages(setup.experiment))
            complete(result, outcome, setup, options.runtime)
            keep(out, result)
            if options.check and result.status != "interrupted":
                _check_unless_stopped(result, outcome, setup, options)
                keep(out, result)
    return result


def _check_unless_stopped(result: RunRecord, outcome: Outcome, setup: Setup, options: Options) -> None:
    def optimum(problem: Problem) -> tuple[str, float]:
        found = None if options.stop.is_set() else unless_stopped(partial(options.optimum, problem), options.stop)
        return found or ("interrupted", math.nan)

    check(result, outcome, setup, optimum)


def keep(out: Path | None, result: RunRecord, stays: bool = False) -> None:
    """A folder that cannot be written must not cost the user the result too."""
    try:
        if out is not None:
            run_folder.write_result(out, result, stays)
    except RunError as error:
        result.certificate = None
        result.status, result.message = "failed", f"{error}. The run had ended {result.status}: {result.message}"


@contextmanager
def _stopping_on_signals(stop: threading.Event, numbers: tuple[int, ...]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = ()

    def on_signal(number: int, frame: object) -> None:
        if stop.is_set() and number == signal.SIGINT:
            # A second Ctrl-C does not wait for the result.
            raise KeyboardInterrupt
        stop.set()

    earlier = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
