"""A run that stays up, in a thread of its own, and solves a stage for each change that it is given."""

import dataclasses
import threading
import time
from typing import Any

from ..base.errors import InputError
from ..coordinator.record.news import News, Outcome, StageEnd
from ..coordinator.stages.scheduler import Scheduler
from .parameters import Parameters
from .results.checking import check
from .results.record import RunRecord
from .run import Options, complete, journal_of, placement_of, runtime_of
from .runtimes.launch import Feed, Launch
from .script import Script, locals_of
from .settings import Change
from .setup import Setup
from .stated import ChangeReader, has_stages


class StandingRun:
    """Its processes start with the first solve. One thread at a time may call `solve`, and any may call `close`."""

    def __init__(self, setup: Setup, options: Options) -> None:
        if has_stages(setup.experiment):
            raise InputError("a session takes its changes from the calls of solve; leave out the experiment's own")
        if options.runtime == "ray":
            raise InputError('runtime: a session runs on "tcp" or "sim". On Ray, use solve with changes or start')
        self._setup, self._options = dataclasses.replace(setup, script=Script(setup.problem)), options
        self._placement = placement_of(setup, options)
        self._scheduler = Scheduler(setup.plan([], 0.0), {})
        self._reader = ChangeReader(setup.experiment.problem, setup.base)
        self._parameters = Parameters(setup.problem)
        self._journal = journal_of(setup, options)
        self._thread: threading.Thread | None = None
        self._feed: Feed | None = None
        self._news = threading.Condition()
        self._answer: Outcome | None = None
        self._answered = -1
        self._end: Outcome | BaseException | None = None

    def solve(self, change: Change, given: Any) -> RunRecord:
        script = self._setup.script
        # The stage of a call that was interrupted is still under way.
        self._await(script.count - 1)
        if self._end is not None or self._options.stop.is_set():
            cause = f"its run has ended {self._end.status}" if isinstance(self._end, Outcome) else "it is closed"
            raise InputError(f"this session cannot solve again, since {cause}; make a new one")
        self._journal = journal_of(self._setup, dataclasses.replace(self._options, began=time.perf_counter()))
        self._take(change, given)
        if self._feed is None:
            self._launch()
        else:
            self._feed.put(script.count - 1, script.steps[-1])
        outcome = self._await(script.count - 1)
        assert outcome is not None
        result = self._journal.result(outcome, self._setup.choice.short_name, alone=True)
        complete(result, outcome, self._setup, self._options.runtime)
        if self._options.check and result.x:
            check(result, outcome, self._setup, self._options.optimum)
        return result

    def close(self) -> None:
        self._options.stop.set()
        if self._thread and self._feed:
            self._feed.ring()
            # A session that was dropped is closed by the garbage collector, in whichever thread that runs.
            if self._thread is not threading.current_thread():
                self._thread.join()
                self._feed.close()

    def _take(self, change: Change, given: Any) -> None:
        """A change that is refused leaves no trace."""
        script = self._setup.script
        trial, step = script.copy(), script.count
        read = self._reader.read(trial, change, given)
        trial.add(read._replace(data=self._parameters.with_changes(read.data)), fixed_roster=True)
        revision = trial.revision(step)
        self._setup.check_step(self._scheduler, trial.absent, locals_of(revision))
        if revision and self._options.runtime != "sim":
            # What cannot travel to a worker is refused here.
            revision.to_dict()
        trial.forget_before(step - 1)
        vars(script).update(vars(trial))
        self._parameters.accept(read.data)

    def _launch(self) -> None:
        self._feed, options = Feed(), self._options
        launch = Launch(self._setup, self._placement, None, self._tell, options.stop, options.start, self._feed)
        self._thread = threading.Thread(target=self._run, args=(launch,), name="peeropt session", daemon=True)
        self._thread.start()

    def _run(self, launch: Launch) -> None:
        end: Outcome | BaseException
        try:
            end = runtime_of(self._options).run(launch)
        except BaseException as error:
            end = error
        with self._news:
            self._end = end
            self._news.notify_all()

    def _tell(self, news: News, simulated_seconds: float = 0.0) -> None:
        self._journal.tell(news, simulated_seconds)
        if isinstance(news, StageEnd) and not news.overtaken and (step := news.outcome.stages[0].step) > self._answered:
            with self._news:
                self._answer, self._answered = news.outcome, step
                self._news.notify_all()

    def _await(self, step: int) -> Outcome | None:
        """The outcome of this step's stage, or else of the run. The run's own patience limits the wait."""
        with self._news:
            self._news.wait_for(lambda: self._answered >= step or self._end is not None)
        if self._answered >= step:
            return self._answer
        if isinstance(self._end, BaseException):
            raise self._end
        assert self._end is not None
        return _last_stage_of(self._end, step)


def _last_stage_of(outcome: Outcome, step: int) -> Outcome:
    if not outcome.stages or outcome.stages[-1].step != step:
        return Outcome(outcome.status, outcome.message)
    last = outcome.stages[-1]
    outcome.stages, outcome.history = [last], [row for row in outcome.history if row.stage == last.number]
    for row in outcome.history:
        row.round -= last.first_round
    return outcome
