"""What the coordinator keeps on disk: its checkpoint, and the archive of the stages that have ended."""

import math
import os
from collections.abc import Callable
from contextlib import suppress

import msgspec

from ...base.errors import InputError, RunError
from ...base.store import Damaged, Store
from ...transport.messages import COORDINATOR, Event, Holding, Traffic
from ..plan import Plan, StageMethod, Step, WarmStart
from ..record.news import Progress, StageRecord, record
from .choice import allows
from .handover import Account
from .monitor import Judged

_HISTORY = "history"
# A coordinator that stays up keeps the newest stages only.
_MOST_KEPT_STAGES, _MOST_KEPT_NUMBERS = 1000, 1_000_000


class Stage(msgspec.Struct):
    """`step` counts the experiment's changes so far, and `unsettled` are those not yet in the account.

    It is `opened` once its agents and data are fixed. `first_round`, `seconds` and `traffic` are the run's before it.
    `serial` is the number by which hosts know it. That also counts attempts that were given up, as a stage's warm start
    can be; their history is in `wasted`.
    """

    number: int = 0
    step: int = 0
    first_round: int = 0
    seconds: float = 0.0
    traffic: Traffic = msgspec.field(default_factory=Traffic)
    unsettled: list[Step] = []
    opened: bool = False
    over: bool = False
    holdings: dict[str, Holding] = {}
    absent_before: set[str] = set()
    serial: int = 0
    wasted: list[Progress] = []
    wasted_traffic: Traffic = msgspec.field(default_factory=Traffic)
    method: StageMethod = StageMethod()
    rounds_spent: int = 0
    """Those of the attempts before, once interior-point has been taken over from. They count against the limit."""

    @property
    def round_zero(self) -> int:
        """The round of the whole run at which the present attempt began."""
        return self.first_round + (self.wasted[-1].round if self.wasted else 0)

    def in_stage(self, row: Progress) -> Progress:
        """A row of the present attempt, as one of the stage's."""
        return _after(self.wasted[-1], row) if self.wasted else row

    def in_run(self, row: Progress) -> Progress:
        """A row of the stage's own history, as one of the whole run's."""
        start = msgspec.structs.replace(row, round=self.first_round, seconds=self.seconds, messages=self.traffic.sent)
        return msgspec.structs.replace(_after(start, row), stage=self.number)


def _after(start: Progress, row: Progress) -> Progress:
    sums = {key: getattr(start, key) + getattr(row, key) for key in ("round", "seconds", "messages")}
    return msgspec.structs.replace(row, **sums)


class Memory(msgspec.Struct):
    """The coordinator's checkpoint. `injected` and `gone_for_good` are the fault injector's.

    Agents have `left` by a change, or are `lost` by their silence. `losses` counts that since a stage last ran out.
    """

    session: str
    fingerprint: bytes
    judged: Judged
    instances: dict[str, str] = {}
    restarts: int = 0
    injected: list[int] = []
    gone_for_good: bool = False
    stage: Stage = msgspec.field(default_factory=Stage)
    left: set[str] = set()
    lost: set[str] = set()
    losses: dict[str, int] = {}
    newcomers: dict[str, list[str]] = {}
    account: Account = msgspec.field(default_factory=Account)
    warm_start: WarmStart | None = None
    launch: str | None = None
    """Of the plan under which all hosts have gathered."""
    oldest_stage: int = 0
    traced: list[str] = []
    unheard: set[str] = set()
    """The hosts that the record has as gone or silent."""

    @property
    def round(self) -> int:
        """Of the whole run."""
        return self.stage.round_zero + max(self.judged.round, 0)

    @property
    def absent(self) -> set[str]:
        return self.left | self.lost


def recall(plan: Plan, store: Store, tell: Callable[[Event], None]) -> Memory:
    fingerprint = plan.fingerprint()
    memory = store.newest(Memory, math.inf, lambda at: tell(_loading("damaged-checkpoint", at)))
    if memory is None:
        left, first = set(plan.steps[0].leave), Stage(unsettled=plan.steps[:1], absent_before=set(plan.steps[0].leave))
        session, traced = os.urandom(8).hex(), plan.traced()
        return Memory(session, fingerprint, Judged(), stage=first, left=left, warm_start=plan.start, traced=traced)
    if memory.fingerprint != fingerprint or not allows(plan, memory.stage.method):
        raise InputError(
            "the checkpoints are of a run with other agents, another network, another method or other changes. "
            "Put the experiment back as it was, or remove them to start afresh"
        )
    memory.restarts += 1
    # Before version 5 a history has no traces of the agents that faults strike.
    memory.traced = memory.traced or plan.traced(struck=False)
    tell(_loading("restored", memory.round))
    return memory


def _loading(kind: str, round: int) -> Event:
    return Event(kind, round, [COORDINATOR], checkpoint=round)


def remember(memory: Memory, store: Store, floor: int | None) -> None:
    """Keep the checkpoints from round `floor` of the stage on.

    None marks a point behind which no host could go back. It is written twice, in case one file is damaged.
    """
    stage = memory.stage
    # Each stage has numbers of its own for its checkpoints, even if it has no rounds.
    first = stage.round_zero + 3 * stage.serial
    newest = first + max(memory.judged.round, 0) + 2 * stage.over
    if floor is None and newest:
        store.save_round(newest - 1, memory)
    store.save_round(newest, memory)
    store.forget_before(newest - 1 if floor is None else first + floor - (stage.serial > 0 and floor == 0))


class Archive:
    """The records of the stages before `memory.stage`, and their history."""

    def __init__(self, store: Store, memory: Memory, bounded: bool) -> None:
        self._store, self._memory, self._bounded = store.part("stages"), memory, bounded
        self.history: list[Progress] = []
        self.last: StageRecord | None = None
        if count := self._count():
            with suppress(Damaged, RunError):
                self.history = [row for row in self._store.load(_HISTORY, list[Progress]) if row.stage < count]
            self.last = self._record(count - 1)

    def _count(self) -> int:
        return self._memory.stage.number + self._memory.stage.over

    def add(self, stage: StageRecord, rows: list[Progress]) -> None:
        for row in rows:
            record(self.history, row)
        self._store.save(f"stage-{stage.number}", stage)
        self._store.save(_HISTORY, self.history)
        self.last = stage
        numbers = sum(map(len, stage.x.values())) + sum(map(len, stage.sealed.values())) // 8 + 1
        while self._bounded and stage.number - self._memory.oldest_stage >= _kept(numbers):
            self._store.delete(f"stage-{self._memory.oldest_stage}")
            self._memory.oldest_stage += 1

    def records(self) -> list[StageRecord]:
        """Any whose file is damaged is missing, which the others' numbers show."""
        return list(filter(None, map(self._record, range(self._memory.oldest_stage, self._count()))))

    def _record(self, number: int) -> StageRecord | None:
        with suppress(Damaged, RunError):
            return self._store.load(f"stage-{number}", StageRecord)
        return None

    def clear(self) -> None:
        self._store.clear()


def _kept(numbers_a_stage: int) -> int:
    return min(max(_MOST_KEPT_NUMBERS // numbers_a_stage, 2), _MOST_KEPT_STAGES)
