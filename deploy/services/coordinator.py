"""`peeropt coordinator`: the coordinator as a process that may be killed, and goes on when it is started again."""

import json
import logging
import shutil
import signal
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...base.errors import InputError, RunError
from ...base.process import downtime_left, run_loop
from ...base.store import Damaged, DiskStore, write_atomically
from ...coordinator.injection import FaultInjector
from ...coordinator.plan import Plan
from ...coordinator.record.news import News, Outcome, StageEnd, StageRecord
from ...coordinator.service import RESUMABLE, Coordinator
from ...experiments.results import run_folder
from ...experiments.results.context import stage_facts
from ...experiments.results.journal import Journal, Watcher
from ...experiments.results.record import RunRecord, described, strict
from ...experiments.run import keep
from ...experiments.runtimes.jobs import COORDINATOR_FOLDER
from ...experiments.settings import to_toml
from ...transport.messages import COORDINATOR, Address, Event
from ...transport.tcp.addresses import format_address, listening_socket
from ...transport.tcp.process import TcpProcess
from ...transport.trust.credentials import Credentials, MutualTls
from ..folders.coordinator import CoordinatorFolder, read_coordinator
from ..folders.run_mark import check_own_key
from .lifecycle import Standstills, keep_touching, stay_away
from .metrics import Metrics, serving

log = logging.getLogger("peeropt")

STAGE = "stage.json"
_RUN = "authority"


@dataclass(frozen=True)
class CoordinatorOptions:
    """`supervised`: something starts this process again by itself, so a run that has ended stays ended.

    With `stay` it waits for news after each stage. An agent with new data then waits `gather` seconds for others.
    `reader` is handed the plan and the journal before the `watcher` gets any news.
    """

    listen: Address
    out: Path | None = None
    metrics: Address | None = None
    wait: float | None = None
    supervised: bool = False
    pulse: Path | None = None
    watcher: Watcher | None = None
    stay: bool = False
    gather: float = 1.0
    reader: Callable[[Plan, Journal], None] = lambda plan, journal: None


def serve_coordinator(path: Path, options: CoordinatorOptions) -> RunRecord | None:
    """Run until the run ends. None if it had ended before this supervised start."""
    began, out = time.perf_counter(), options.out
    folder = read_coordinator(path, options.wait)
    if not 0 <= options.gather <= 1e9:
        raise InputError(f"--gather {options.gather:g} is not accepted; give a number of seconds from 0")
    folder = replace(folder, plan=replace(folder.plan, stays=options.stay, gather_seconds=options.gather))
    credentials, trust = Credentials.read(path), MutualTls(path, folder.mark, folder.plan.conditions.private)
    credentials.check(path, COORDINATOR)
    if folder.mark:
        check_own_key(folder.mark, path, COORDINATOR, credentials)
    if options.supervised and out is not None and _has_ended(out):
        log.info("the run has ended; its result is %s", out / run_folder.RESULT)
        return None
    with ExitStack() as stack:
        listener = stack.enter_context(listening_socket(options.listen))
        scrapers = options.metrics and stack.enter_context(listening_socket(options.metrics))
        store = stack.enter_context(_checkpoints(out or path, credentials.authority))
        if out is not None:
            _begin_record(out, folder)
        stay_away(downtime_left(store))
        log.info("coordinator: listening on %s", format_address(listener.getsockname()[:2]))
        sampled = bool(folder.plan.record_every)
        journal = Journal(began, out or path, options.watcher, out=out is not None, sampled=sampled, service=True)
        options.reader(folder.plan, journal)
        service = _Service(folder, options, journal)
        result = run_loop(service.run(store, trust, listener, scrapers))
        if result.status not in RESUMABLE and not options.stay:
            shutil.rmtree(store.folder.parent, ignore_errors=True)
    return result


def _has_ended(out: Path) -> bool:
    try:
        return bool(json.loads((out / run_folder.RESULT).read_bytes())["status"] != "interrupted")
    except (OSError, ValueError, TypeError, KeyError):
        return False


@contextmanager
def _checkpoints(home: Path, authority: bytes) -> Iterator[DiskStore]:
    """Hold the folder. Checkpoints that are there are used if they are of this split, and never overwritten."""
    store = DiskStore(home / run_folder.CHECKPOINTS, durable=True)
    earlier = None
    with suppress(Damaged, RunError):
        earlier = store.load(_RUN, bytes)
    if store.names() and earlier != authority:
        raise InputError(f"{home}: it holds the checkpoints of another run; choose another folder with --out")
    with run_folder.claimed(home, resume=store.folder.exists()):
        try:
            store.save(_RUN, authority)
        except RunError as error:
            raise InputError(str(error)) from None
        yield DiskStore(store.folder / COORDINATOR_FOLDER, durable=True)


def _begin_record(out: Path, folder: CoordinatorFolder) -> None:
    try:
        # The result of an earlier life would pass for this one's.
        (out / run_folder.RESULT).unlink(missing_ok=True)
        write_atomically(out / run_folder.EXPERIMENT, to_toml(folder.experiment).encode())
        (out / run_folder.EVENTS).touch()
    except OSError as error:
        raise InputError(f"{out}: cannot be used as a run folder: {error.strerror}") from None


class _Service:
    def __init__(self, folder: CoordinatorFolder, options: CoordinatorOptions, journal: Journal) -> None:
        self._folder = folder
        self._options = options
        self._journal = journal
        self._metrics = Metrics()
        self._standstills = Standstills(self._note_standstill)
        self._result: RunRecord | None = None
        self._staged = folder.plan.stays or len(folder.plan.steps) > 1

    async def run(
        self, store: DiskStore, trust: MutualTls, listener: socket.socket, scrapers: socket.socket | None
    ) -> RunRecord:
        np.seterr(all="ignore")
        process = TcpProcess(COORDINATOR, trust, store)
        coordinator = Coordinator(self._folder.plan, process.world, store, self._tell, trust.vouches, trust.admits)
        node = FaultInjector(coordinator, self._folder.plan.conditions, process.world, self._tell)
        # SIGTERM is how a service is restarted or moved, so the agents wait. Ctrl-C is a person ending the run.
        process.on_signals(
            {signal.SIGTERM: lambda: coordinator.interrupt(stop_agents=False), signal.SIGINT: coordinator.interrupt}
        )
        scheduler = coordinator.course.scheduler
        keep_touching(self._options.pulse)
        self._standstills.start()
        async with serving(
            scrapers, lambda: self._metrics.text(len(scheduler.names), len(coordinator.absences.away()))
        ):
            await process.run(node, listener)
        assert self._result is not None
        return self._result

    def _note_standstill(self, seconds: float) -> None:
        if self._result is None:
            self._journal.note_standstill(seconds)

    def _tell(self, news: News) -> None:
        self._standstills.look()
        if isinstance(news, Event) and (news.agents, news.detail) == ([COORDINATOR], "pause"):
            self._standstills.expected = news.kind == "fault"
        self._metrics.tell(news)
        if isinstance(news, Outcome | StageEnd):
            self._write_stage((news if isinstance(news, Outcome) else news.outcome).stages[-1:])
        if not isinstance(news, Outcome):
            self._journal.tell(news)
            return
        # Written before any agent hears of the end, since they then discard their checkpoints.
        self._result = self._journal.result(news, self._folder.experiment.algorithm["name"], self._staged)
        self._result.notes = [*self._folder.notes, *self._result.notes]
        self._result.context = self._folder.context(self._result.x, news.method)
        self._result.context.stages = stage_facts(news)
        keep(self._options.out, self._result, self._options.stay)

    def _write_stage(self, stages: list[StageRecord]) -> None:
        """The newest, for those who follow the run."""
        out = self._options.out
        if out and stages and (self._staged or stages[0].number):
            try:
                write_atomically(
                    out / STAGE, json.dumps(strict({"format": 1, **described(stages[0])})).encode() + b"\n"
                )
            except OSError as error:
                log.warning("cannot write %s: %s", out / STAGE, error.strerror)
