"""A run that stays up, in a thread of its own, and solves a stage for each change that it is given, in their order."""

import dataclasses
import os
import threading
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import chain
from typing import Any, NamedTuple

from ..base.errors import InputError
from ..coordinator.record.news import News, Outcome, StageEnd
from ..coordinator.stages.scheduler import Scheduler
from ..problems.model.problem import Problem
from ..problems.model.sources import Held, Source
from .parameters import Parameters, sources_in
from .results.checking import check
from .results.completing import complete
from .results.journal import Journal
from .results.record import RunRecord
from .run import Options, journal_of, outcome_of, placement_of
from .runtimes.launch import Feed, Launch
from .script import Script, locals_of
from .settings import Change
from .setup import Setup
from .stated import ChangeReader, has_stages

MOST_UNANSWERED = 1000


class Call(NamedTuple):
    """A change that was taken, as the last step of `script`. The run's own patience limits the wait for `outcome`."""

    script: Script
    journal: Journal
    outcome: Future[Outcome]


class StandingRun:
    """Its processes start with the first change. Any thread may call any method."""

    def __init__(self, setup: Setup, options: Options) -> None:
        if has_stages(setup.experiment):
            raise InputError("a session takes its changes from the calls of solve; leave out the experiment's own")
        if options.runtime == "ray":
            raise InputError('runtime: a session runs on "tcp" or "sim". On Ray, use solve with changes or start')
        # The setup's script follows the stage under way, and this one the last change that was taken.
        self._setup, self._options = dataclasses.replace(setup, script=Script(setup.problem)), options
        self._script = Script(setup.problem)
        self._placement = placement_of(setup, options)
        self._scheduler = Scheduler(setup.plan([], 0.0), {})
        self._reader = ChangeReader(setup.experiment.problem, setup.base)
        self._parameters = Parameters.of(setup.problem)
        self._thread: threading.Thread | None = None
        self._feed: Feed | None = None
        self._process: int | None = None
        self._taking, self._answering = threading.Lock(), threading.Lock()
        self._unanswered: deque[Call] = deque()
        self._compiler = ThreadPoolExecutor(1, "peeropt compiler")
        self._compiling: dict[Future[Call], list[Source]] = {}
        """The changes that wait for the compiler, each with the models that came with it."""
        self._end: Outcome | BaseException | None = None

    def take(self, change: Change, given: Any) -> Call:
        """All its data is read now, and its stage follows those before it. A change that is refused leaves no trace."""
        self._require_own_process()
        wait(list(self._compiling))
        return self._take(change, given, {}, time.perf_counter())

    def take_aside(self, change: Change, given: Any) -> Future[Call]:
        """As `take`, but where CVXPY has to compile, only the parameters' values are read now."""
        self._require_own_process()
        given = list(given) if isinstance(given, list | tuple) else given
        brought, waiting = sources_in(given), self._compiling.copy()
        sources = [*brought, *chain(*waiting.values()), *self._parameters.sources]
        can_wait = change.problem is None and all(source.can_hold for source in sources)
        if not (can_wait and (waiting or any(source.is_stale({}) for source in sources))):
            taken: Future[Call] = Future()
            taken.set_result(self.take(change, given))
            return taken
        self._require_room(len(waiting))
        self._process = os.getpid()
        held = {key: twin for source in sources for key, twin in source.held().items()}
        taken = self._compiler.submit(self._take, change, given, held, time.perf_counter())
        self._compiling[taken] = brought
        taken.add_done_callback(self._compiling.pop)
        return taken

    def _take(self, change: Change, given: Any, held: Held, began: float) -> Call:
        options = dataclasses.replace(self._options, began=began)
        with self._taking:
            self._require_room()
            script, parameters = self._tried(change, given, held)
            call = Call(script, journal_of(dataclasses.replace(self._setup, script=script), options), Future())
            # Nobody can cancel a future that is running.
            call.outcome.set_running_or_notify_cancel()
            with self._answering:
                self._require_room()
                self._script, self._parameters = script, parameters
                self._unanswered.append(call)
                if len(self._unanswered) == 1:
                    self._begin(script)
        return call

    def result(self, call: Call) -> RunRecord:
        """Waits for the call's stage to end."""
        outcome, setup = call.outcome.result(), dataclasses.replace(self._setup, script=call.script)
        result = call.journal.result(outcome, setup.choice.short_name, alone=True)
        complete(result, outcome, setup, self._options.runtime)
        if self._options.check and result.x:
            check(result, outcome, setup, self._options.optimum)
        return result

    def close(self) -> None:
        if self._is_forked:
            return
        self._options.stop.set()
        self._compiler.shutdown(wait=False)
        if self._thread and self._feed:
            self._feed.ring()
            # A session that was dropped is closed by the garbage collector, in whichever thread that runs.
            if self._thread is not threading.current_thread():
                self._thread.join()
                self._feed.close()

    @property
    def _is_forked(self) -> bool:
        return self._process not in (None, os.getpid())

    def _require_own_process(self) -> None:
        if self._is_forked:
            raise InputError("this session's run belongs to the process that this one was forked from; make a new one")

    def _require_room(self, compiling: int = 0) -> None:
        if self._end is not None or self._options.stop.is_set():
            raise self._over()
        if len(self._unanswered) + compiling >= MOST_UNANSWERED:
            raise InputError(f"{MOST_UNANSWERED:,} earlier changes are still to be solved; wait for some of them")

    def _over(self) -> InputError:
        cause = f"its run has ended {self._end.status}" if isinstance(self._end, Outcome) else "it is closed"
        return InputError(f"this session cannot solve again, since {cause}; make a new one")

    def _tried(self, change: Change, given: Any, held: Held) -> tuple[Script, Parameters]:
        script, step = self._script.copy(), self._script.count
        read = self._reader.read(script, change, given)
        data, parameters = self._parameters.with_changes(read.data, held)
        if isinstance(read.data, Problem) and data is not read.data:
            script.check(read.data)
        script.add(read._replace(data=data), fixed_roster=True)
        revision = script.revision(step)
        self._setup.check_step(self._scheduler, script.absent, locals_of(revision))
        if revision and self._options.runtime != "sim":
            # What cannot travel to a worker is refused here.
            revision.to_dict()
        script.forget_before(step - 1)
        return script, parameters

    def _begin(self, script: Script) -> None:
        vars(self._setup.script).update(vars(script))
        if self._feed:
            self._feed.put(script.count - 1, script.steps[-1])
            return
        self._process, self._feed, options = os.getpid(), Feed(), self._options
        launch = Launch(self._setup, self._placement, None, self._tell, options.stop, options.start, self._feed)
        self._thread = threading.Thread(target=self._run, args=(launch,), name="peeropt session", daemon=True)
        self._thread.start()

    def _run(self, launch: Launch) -> None:
        end: Outcome | BaseException
        try:
            end = outcome_of(launch, self._options)
        except BaseException as error:
            end = error
        with self._answering:
            self._end = end
        for place, call in enumerate(self._unanswered):
            if place or isinstance(end, BaseException):
                call.outcome.set_exception(end if isinstance(end, BaseException) else self._over())
            else:
                call.outcome.set_result(_last_stage_of(end, call.script.count - 1))
        self._unanswered.clear()

    def _tell(self, news: News, simulated_seconds: float = 0.0) -> None:
        if not self._unanswered:
            return
        script, journal, outcome = self._unanswered[0]
        journal.tell(news, simulated_seconds)
        if isinstance(news, StageEnd) and not news.overtaken and news.outcome.stages[0].step == script.count - 1:
            with self._answering:
                self._unanswered.popleft()
                if self._unanswered:
                    self._begin(self._unanswered[0].script)
            outcome.set_result(news.outcome)


def _last_stage_of(outcome: Outcome, step: int) -> Outcome:
    if not outcome.stages or outcome.stages[-1].step != step:
        return Outcome(outcome.status, outcome.message)
    last = outcome.stages[-1]
    outcome.stages, outcome.history = [last], [row for row in outcome.history if row.stage == last.number]
    for row in outcome.history:
        row.round -= last.first_round
    return outcome
