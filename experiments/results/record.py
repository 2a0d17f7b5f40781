"""What a run leaves behind. The public `Result` adds loading and plotting to it."""

import json
import math
from dataclasses import MISSING, dataclass, field, fields
from numbers import Real
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict, TypeVar

import msgspec
import numpy as np
from msgspec.structs import asdict

from ...base.arrays import Array
from ...base.errors import InputError
from ...coordinator.plan import WarmStart
from ...coordinator.record.news import Outcome, Progress, StageRecord
from ...grids.power_flow.figures import GridFigures
from ...transport.messages import AUTO, PROX_TRACKING
from .context import Context

FORMAT = 1
GOOD_ENDS = ("converged", "finished")
HISTORY_COLUMNS = ("round", "seconds", "messages", "objective", "violation", "disagreement", "gap")
CURE = "restore the file, or run the experiment again"
MOST_BYTES = 2**31
"""Of a run folder's file."""
T = TypeVar("T")


if TYPE_CHECKING:
    Number = float
    Vector = Array
else:
    # msgspec leaves these two to `_decoded`, which reads null as NaN.
    Number, Vector = Real, np.ndarray


class Check(TypedDict):
    status: str
    objective: Number
    error: Number


class Bound(TypedDict):
    lower_bound: float
    radius: float | None


class StageResult(TypedDict):
    """An entry of a result's `stages`, and the content of stage.json."""

    stage: int
    status: str
    message: str
    first_round: int
    rounds: int
    objective: Number
    x: dict[str, Vector]
    price: Vector | None
    total: Vector | None
    left: list[str]
    joined: list[str]
    gone: list[str]
    check: NotRequired[Check]


@dataclass(repr=False, eq=False, kw_only=True)
class Summary:
    """The schema of result.json, by which it is made, written and read. A key with a default is left out if empty."""

    status: str
    message: str
    algorithm: str
    rounds: int
    x: dict[str, Vector]
    x_average: dict[str, Vector] | None = None
    price: Vector | None = None
    row_names: list[str] | None = None
    objective: Number
    violation: Number
    disagreement: Number
    seconds: dict[str, float]
    messages: dict[str, int]
    restarts: int
    certificate: Bound | None = None
    values: dict[str, Array] | None = None
    grid: GridFigures | None = None
    check: Check | None = None
    extras: dict[str, dict[str, Number]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    stages: list[StageResult] | None = None
    gone: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json: strict JSON values, with null for what is not finite."""
        values = ((key, strict(getattr(self, key.name))) for key in fields(Summary))
        return {"format": FORMAT} | {
            key.name: value for key, value in values if value or key.default is key.default_factory is MISSING
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)


class KeptWarmStart(msgspec.Struct):
    """What a warm start needs beyond x and the price: the method's tuning, and in a consensus each agent's slope."""

    tuning: list[float]
    slopes: dict[str, list[float]]


@dataclass(repr=False, eq=False, kw_only=True)
class RunRecord(Summary):
    """With what the other files of a run folder hold.

    `history` maps each column of history.csv to an array. `traces` has, for a few agents and for each row of the
    history, the mean coordinate of the agent's price, or of its x in a consensus problem. `outputs` has the same of
    its Ax, and `waits` the times between which it stood waiting. `context` is for the plots.
    """

    history: dict[str, Array] = field(default_factory=dict)
    traces: dict[str, Array] = field(default_factory=dict)
    events: list[dict[str, Any]] = field(default_factory=list)
    context: Context | None = None
    outputs: dict[str, Array] = field(default_factory=dict)
    warm_start: KeptWarmStart | None = None
    waits: dict[str, list[tuple[float, float]]] = field(default_factory=dict)


def _decoded(kind: Any, value: Any) -> Any:
    if kind is Number:
        value = value.item() if isinstance(value, np.generic) else value
        return math.nan if value is None else msgspec.convert(value, float)
    return np.array(msgspec.convert(value, list[float | None]) if kind is Vector else value, dtype=float)


def _converted(data: Any, kind: type[T]) -> T:
    """Keys that the schema lacks are dropped."""
    return msgspec.convert(data, kind, dec_hook=_decoded)


def convert_versioned(data: Any, kind: type[T]) -> T:
    """The content of one of a run folder's JSON files."""
    if not isinstance(data, dict) or "format" not in data:
        raise InputError(f"it names no format, so peeropt did not write it; {CURE}")
    if data["format"] != FORMAT:
        raise InputError(f"this release reads format {FORMAT}, not {data['format']!r:.20}; upgrade peeropt")
    return _converted(data, kind)


def strict(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def from_outcome(outcome: Outcome, algorithm: str, startup_seconds: float, staged: bool = False) -> RunRecord:
    """`staged`: the run was set to have stages, so it lists them even if it had only one."""
    rows, stages = outcome.history, outcome.stages
    last = rows[-1] if rows else Progress(0, 0.0, 0, math.nan, math.nan, math.nan, math.nan, [])
    figures = asdict(last) if outcome.has_values else dict.fromkeys(HISTORY_COLUMNS, math.nan)
    derived = {
        "algorithm": outcome.method.name or (PROX_TRACKING if algorithm == AUTO else algorithm),
        "notes": [outcome.method.note] if outcome.method.note else [],
        "rounds": last.round,
        "x_average": outcome.x_average or None,
        "seconds": {"startup": startup_seconds, "rounds": last.seconds - (rows[0].seconds if rows else 0.0)},
        "messages": asdict(outcome.traffic),
        "certificate": outcome.certificate and asdict(outcome.certificate),
        "stages": None,
        "gone": stages[-1].gone if stages else [],
    }
    result = RunRecord(
        **vars(_converted(figures | asdict(outcome) | derived, Summary)),
        history={column: np.array([getattr(row, column) for row in rows]) for column in HISTORY_COLUMNS},
        traces={name: np.array([row.traces[index] for row in rows]) for index, name in enumerate(outcome.traced)},
        warm_start=_kept(outcome.warm_start),
    )
    if staged or len(stages) > 1:
        result.stages = list(map(described, stages))
        result.history["stage"] = np.array([row.stage for row in rows])
    if rows and all(row.outputs for row in rows):
        result.outputs = dict(zip(outcome.traced, np.array([row.outputs for row in rows]).T, strict=True))
    return result


def described(stage: StageRecord) -> StageResult:
    return _converted({"stage": stage.number, **asdict(stage)}, StageResult)


def _kept(start: WarmStart | None) -> KeptWarmStart | None:
    if start is None or not start.tuning:
        return None
    tuning = np.frombuffer(start.tuning, "<f8").tolist()
    if start.price:
        return KeptWarmStart(tuning, {})
    slopes = np.frombuffer(start.balance, "<f8").reshape(len(start.names), -1).tolist()
    return KeptWarmStart(tuning, dict(zip(start.names, slopes, strict=True)))
