"""The course of a run from stage to stage: who takes part in each, when it ends, and what it leaves behind."""

import math
import time
from collections.abc import Callable, Collection

import msgspec
import numpy as np

from ...base.arrays import Flags
from ...base.errors import listing
from ...base.store import Store
from ...transport.messages import INTERIOR_POINT, Holding, Opening, Traffic
from ...verdict.criteria.stopping import Verdict
from ..plan import Plan, StageMethod, StagePlan, Step
from ..record.news import Outcome, StageRecord, record
from ..schedules.routes import Routes
from ..schedules.trees import SumRoutes
from .choice import choose, taken_over
from .handover import Handover, OpenShares, StatedShares, outline_of
from .memory import Archive, Memory, Stage
from .monitor import Judged, Monitor
from .scheduler import Cast, CutOff, Scheduler

# ρ and q say little before the method has had this many horizons to find them.
_HORIZONS_TO_TUNE = 10
# Further from the answer than this, the last point of interior-point is no better a start than none.
_NEAR_ENOUGH = 1e-4


def is_instructive(status: str, gap: float) -> bool:
    """Whether the last iterates are worth starting from. Prices that have run away show in the duality gap."""
    return status == "converged" or (status in ("finished", "interrupted", "max_rounds") and gap <= 1)


class Course:
    """`cast`, `monitor`, `openings` and `routes` are those of the present stage, once it is open."""

    cast: Cast
    openings: dict[str, Opening]
    routes: Routes | SumRoutes

    def __init__(self, plan: Plan, memory: Memory, store: Store, clock: Callable[[], float]) -> None:
        self.scheduler = Scheduler(plan, memory.newcomers)
        self.archive = Archive(store, memory, bounded=plan.stays)
        self.monitor: Monitor | None = None
        self._plan, self._memory, self._clock = plan, memory, clock
        self._added: dict[int, Step] = {}
        self._total: list[float] | None = None
        self._last: Outcome | None = None
        if memory.judged.sizes and not memory.stage.over:
            # So that a run which cannot gather again still ends with its result so far.
            self._watch(self.scheduler.cast(memory.absent))

    @property
    def next_step(self) -> Step | None:
        step, steps = self._memory.stage.step + 1, self._plan.steps
        return steps[step] if step < len(steps) else self._added.get(step)

    def add_step(self, number: int, step: Step) -> None:
        """A change that comes while the run goes on. Only the newest is still of use."""
        self._added = {number: step}

    def needed_groups(self) -> list[str]:
        absent, names = self._memory.absent, self.scheduler.names
        return [
            name for name, group in self.scheduler.groups.items() if any(names[each] not in absent for each in group)
        ]

    def open(self, holdings: dict[str, Holding], totals: StatedShares | None, portless: Collection[str]) -> None:
        """With the data that the hosts hold, and in a private run its `totals`. Raises CutOff or Unfit.

        The `portless` agents cannot be dialled.
        """
        memory, stage, rows = self._memory, self._memory.stage, len(self._plan.shape.inequality)
        cast = self.scheduler.cast(memory.absent)
        handover = Handover(cast, holdings, totals or OpenShares(cast, len(self.scheduler.names), holdings))
        if not stage.opened:
            self._enter_unseen(rows)
            handover.settle(memory.account, stage.unsettled or [Step()])
            stage.unsettled = []
            stage.method = stage.method if stage.wasted else self._choose(cast, handover, portless)
            stage.opened = True
            stage.holdings = {name: outline_of(holdings[name]) for name in cast.members}
            memory.judged.sizes = {
                name: [holdings[name].sizes[place] for place in present] for name, present in cast.present.items()
            }
        self.openings = handover.openings(memory.account, memory.warm_start)
        self._total = handover.total(memory.account).tolist() if rows else None
        held = handover.rows_held(memory.account) if rows else None
        self._watch(cast, held)
        if (root := self.plan.root) is None:
            self.routes = cast.routes
        else:
            # interior-point needs all agents at one step, and so do the masks of a private run.
            overlap = not (self.plan.ends_itself or self._plan.conditions.private)
            table = cast.flood if stage.method.floods else cast.timetable(root, stage.method.star, overlap)
            self.routes = SumRoutes(table, root, cast.members, held)

    def _choose(self, cast: Cast, handover: Handover, portless: Collection[str]) -> StageMethod:
        timed = self.next_step is not None and self.next_step.at_round is not None
        return choose(self._plan, cast, handover.kinds, handover.touched, timed, portless)

    def _enter_unseen(self, rows: int) -> None:
        """The shares of agents that were lost before their first stage."""
        memory = self._memory
        if not memory.account.own:
            memory.account.unseen = memory.absent
        if not rows or not (unseen := sorted((memory.lost - memory.left) & memory.account.unseen)):
            return
        if unknown := [name for name in unseen if name not in self._plan.shares]:
            raise CutOff(f"the share of {listing(unknown)} in the right-hand side was never heard")
        own = memory.account.table(len(self.scheduler.names), rows)
        own[list(map(self.scheduler.names.index, unseen))] = [self._plan.shares[name] for name in unseen]
        memory.account.own, memory.account.unseen = own.tobytes(), memory.account.unseen.difference(unseen)

    def _watch(self, cast: Cast, touched: Flags | None = None) -> None:
        plan, rule, step = self._plan, self._plan.rule, self.next_step
        if step is not None and step.at_round is not None:
            rounds = max(step.at_round - self._memory.stage.round_zero, 0)
            rule = msgspec.structs.replace(rule, max_rounds=rounds, timed=True)
        elif spent := self._memory.stage.rounds_spent:
            rule = msgspec.structs.replace(rule, max_rounds=max(rule.max_rounds - spent, 0))
        self.cast = cast
        memory = self._memory
        same = plan.shape, rule, plan.conditions, memory.traced
        place = memory.warm_start is not None, memory.stage.round_zero, plan.record_every
        root = None if (name := memory.stage.method.root) is None else cast.names.index(name)
        ends_itself = memory.stage.method.name == INTERIOR_POINT
        self.plan = StagePlan(cast.names, cast.members, cast.horizon, *same, *place, root, ends_itself, touched)
        self.monitor = Monitor(self.plan, memory.judged, time.perf_counter, self._clock)

    def enrol(self, newcomers: dict[str, list[str]]) -> None:
        """Each with its neighbours. They count as absent until they have joined a stage."""
        for name, neighbours in newcomers.items():
            self.scheduler.enrol(name, neighbours)
            self._memory.newcomers[name] = neighbours
            self._memory.stage.absent_before.add(name)
            self._memory.left.add(name)

    def stage_outcome(self, verdict: Verdict) -> Outcome:
        """Of the present stage alone. Its message names those who are lost."""
        memory, stage = self._memory, self._memory.stage
        gone = self._in_order(memory.lost - memory.left)
        if gone and verdict.status != "failed":
            verdict = Verdict(verdict.status, f"{verdict.message}. Lost, and not in this answer: {listing(gone)}")
        outcome = self.monitor.outcome(verdict) if self.monitor else Outcome(*verdict, traced=memory.traced)
        outcome.history = [*stage.wasted, *map(stage.in_stage, outcome.history)]
        outcome.traffic, last = _added(stage.wasted_traffic, outcome.traffic), next(reversed(outcome.history), None)
        outcome.restarts, outcome.method = memory.restarts, stage.method
        outcome.stages = [
            StageRecord(
                number=stage.number,
                serial=stage.serial,
                step=stage.step,
                first_round=stage.first_round,
                status=verdict.status,
                message=verdict.message,
                rounds=last.round if last else 0,
                objective=last.objective if last and outcome.has_values else math.nan,
                x=outcome.x,
                price=outcome.price,
                total=self._total,
                left=self._in_order(memory.absent - stage.absent_before),
                joined=self._in_order(stage.absent_before - memory.absent),
                gone=gone,
                objective_floor=outcome.objective_floor,
                sealed=outcome.sealed,
            )
        ]
        return outcome

    def _in_order(self, names: set[str]) -> list[str]:
        return [name for name in self.scheduler.names if name in names] if names else []

    def close(self, outcome: Outcome) -> None:
        """The stage is over, with this outcome of its own, and the run goes on."""
        memory, stage = self._memory, self._memory.stage
        self.archive.add(outcome.stages[0], [stage.in_run(row) for row in outcome.history])
        self._keep_warm_start(outcome)
        stage.over, stage.holdings, stage.absent_before = True, {}, memory.absent
        stage.seconds += outcome.history[-1].seconds if outcome.history else 0.0
        stage.traffic = _added(stage.traffic, outcome.traffic)
        memory.judged = Judged(round=memory.judged.round)
        self.monitor, self._total, self._last = None, None, outcome

    def _keep_warm_start(self, outcome: Outcome) -> None:
        memory, start, rounds = self._memory, outcome.warm_start, max(self._memory.judged.round, 0)
        if start is None or not rounds or not is_instructive(outcome.status, outcome.history[-1].gap):
            return
        if outcome.status != "converged" and rounds < _HORIZONS_TO_TUNE * self.cast.horizon:
            start = msgspec.structs.replace(start, tuning=memory.warm_start.tuning if memory.warm_start else b"")
        memory.warm_start = start

    def advance(self, step: Step | None) -> None:
        """To the next stage, after this change if there is one."""
        memory, old = self._memory, self._memory.stage
        steps = [] if step is None else [step]
        memory.stage = Stage(
            old.number + 1, old.step + len(steps), memory.round, old.seconds, old.traffic, old.unsettled + steps
        )
        memory.stage.absent_before, memory.stage.serial, memory.judged = old.absent_before, old.serial + 1, Judged()
        if step is not None:
            memory.left = (memory.left | set(step.leave)) - set(step.join)

    def start_again(self) -> None:
        """Give up the present attempt at the stage. prox-tracking takes over, or a warm start is dropped."""
        memory, stage, so_far = self._memory, self._memory.stage, self.stage_outcome(Verdict("interrupted", ""))
        assert self.monitor is not None
        last, start = so_far.history[-1], None
        if (objection := self.monitor.objection) or stage.rounds_spent:
            stage.rounds_spent = last.round
        if objection:
            stage.method = taken_over(stage.method, objection, stage.first_round + last.round)
            is_near = max(last.gap, last.violation) <= _NEAR_ENOUGH
            start = so_far.warm_start if is_near else memory.warm_start
        stage.wasted, stage.wasted_traffic = so_far.history, so_far.traffic
        stage.serial, stage.opened, stage.holdings = stage.serial + 1, False, {}
        memory.judged, memory.warm_start, self.monitor = Judged(), start, None

    def run_outcome(self, verdict: Verdict) -> Outcome:
        """Of the whole run. Between stages, the values are those of the last."""
        stage, history = self._memory.stage, list(self.archive.history)
        if stage.over:
            outcome = msgspec.structs.replace(self._last or self._last_on_record(), stages=[], traffic=stage.traffic)
            outcome.status, outcome.message, outcome.restarts = *verdict, self._memory.restarts
            outcome.certificate = outcome.certificate if verdict.status == "converged" else None
        else:
            outcome = self.stage_outcome(verdict)
            for row in outcome.history:
                record(history, stage.in_run(row))
            outcome.traffic = _added(stage.traffic, outcome.traffic)
        outcome.history, outcome.stages = history, self.archive.records() + outcome.stages
        return outcome

    def _last_on_record(self) -> Outcome:
        last = self.archive.last
        outcome = Outcome("", "", traced=self._memory.traced, method=self._memory.stage.method)
        return msgspec.structs.replace(outcome, x=last.x, price=last.price, sealed=last.sealed) if last else outcome


def _added(first: Traffic, second: Traffic) -> Traffic:
    return Traffic(*np.add(msgspec.structs.astuple(first), msgspec.structs.astuple(second)).tolist())
