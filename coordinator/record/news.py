"""What the coordinator tells whoever started it: progress, events and the outcome."""

from typing import Protocol, TypeVar

import msgspec

from ...transport.messages import Event, Traffic
from ...verdict.criteria.certificate import Certificate
from ..plan import StageMethod, WarmStart

_MOST_ROWS, _MOST_SAMPLED_ROWS = 2048, 2**17


class Progress(msgspec.Struct, tag=100, array_like=True):
    """The figures of one round, from a judged report or from samples.

    For each traced agent, `traces` has the mean coordinate of its price, or of its x, and `outputs` that of its Ax.
    """

    round: int
    seconds: float
    messages: int
    objective: float
    violation: float
    disagreement: float
    gap: float
    traces: list[float]
    outputs: list[float] = []
    stage: int = 0


class Taken(msgspec.Struct, array_like=True):
    """A row of the record, reached `age` seconds ago. The one before it was due `stride` rounds earlier."""

    progress: Progress
    age: float
    stride: int


class Sampled(msgspec.Struct, tag=104, array_like=True):
    """The record's rows up to the report that has just been judged."""

    rows: list[Taken]


class Waited(msgspec.Struct, tag=105, array_like=True):
    """These traced agents stood waiting for so many `seconds`, up to `age` seconds ago."""

    agents: list[str]
    age: float
    seconds: float


class Waiting(msgspec.Struct, tag=101, array_like=True):
    """Who is missing, and how many `seconds` longer the coordinator will wait for the first of them.

    Then the run fails, unless it `goes_on` without them. While it is `starting`, nobody has been missed yet.
    """

    agents: list[str]
    seconds: float = 0.0
    goes_on: bool = False
    starting: bool = False


class Lineup(msgspec.Struct, tag=106, array_like=True):
    """Who has `left` by a change, who is `lost`, and the `newcomers` with the names of their neighbours."""

    left: set[str]
    lost: set[str]
    newcomers: dict[str, list[str]]
    method: StageMethod = StageMethod()


class StageRecord(msgspec.Struct, kw_only=True):
    """How one stage ended, and what set it apart from the stage before.

    `step` counts the experiment's changes so far, and `total` is the right-hand side of all the agents together.
    `gone` are those that were lost and have not come back.
    """

    number: int
    serial: int
    step: int
    status: str
    message: str
    first_round: int
    rounds: int
    objective: float
    x: dict[str, list[float]]
    price: list[float] | None
    total: list[float] | None
    left: list[str]
    joined: list[str]
    gone: list[str]
    objective_floor: float
    sealed: dict[str, bytes] = {}
    """In a private run `x` is empty, and these are the groups' last reports, which only their owners can open."""


class Outcome(msgspec.Struct, tag=102, array_like=True):
    """How a run ended. The agents' values are from the last report of its last stage; before any, they are empty."""

    status: str
    message: str
    history: list[Progress] = []
    traced: list[str] = []
    x: dict[str, list[float]] = {}
    x_average: dict[str, list[float]] = {}
    extras: dict[str, dict[str, float]] = {}
    price: list[float] | None = None
    objective_floor: float = 1.0
    traffic: Traffic = msgspec.field(default_factory=Traffic)
    restarts: int = 0
    certificate: Certificate | None = None
    stages: list[StageRecord] = []
    warm_start: WarmStart | None = None
    method: StageMethod = StageMethod()
    sealed: dict[str, bytes] = {}

    @property
    def has_values(self) -> bool:
        return bool(self.x or self.sealed)


class StageEnd(msgspec.Struct, tag=103, array_like=True):
    """A stage has ended, and the run goes on. `outcome` is that of the stage alone.

    If it is `overtaken`, another stage has begun at once for the same changes.
    """

    outcome: Outcome
    overtaken: bool


News = Progress | Sampled | Waited | Waiting | Lineup | Outcome | StageEnd | Event


class _OfARound(Protocol):
    @property
    def round(self) -> int: ...


R = TypeVar("R", bound=_OfARound)


def record(history: list[R], row: R, sampled: bool = False) -> None:
    """Add a row. A full history is thinned where it lies densest, so it spans any run. A `sampled` one holds more."""
    history.append(row)
    most = _MOST_SAMPLED_ROWS if sampled else _MOST_ROWS
    if len(history) > most:
        early, late = history[: most // 8], history[most // 8 : -1]
        spacing = 2 * max(row.round - early[-1].round, 1) / len(late)
        spread = {int(each.round // spacing): each for each in late}
        history[:] = [*early, *spread.values(), row]
