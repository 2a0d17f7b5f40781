"""What a run leaves behind. The public `Result` adds loading and plotting to it."""

import json
import math
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec
import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...coordinator.record.news import Outcome, Progress, StageRecord
from ...grids.power_flow.figures import GridFigures
from .context import Context

FORMAT = 1
GOOD_ENDS = ("converged", "finished")
HISTORY_COLUMNS = ("round", "seconds", "messages", "objective", "violation", "disagreement", "gap")
CURE = "restore the file, or run the experiment again"
MOST_BYTES = 2**31
"""Of a run folder's file."""
T = TypeVar("T")


class Learnt(msgspec.Struct):
    """What a warm start needs beyond x and the price: the method's tuning, and in a consensus each agent's slope."""

    tuning: list[float]
    slopes: dict[str, list[float]]


@dataclass(repr=False, eq=False, kw_only=True)
class RunRecord:
    """The keys of result.json as attributes, with vectors as arrays; and the run's `history`, `traces` and `events`.

    `history` maps each column of history.csv to an array. `traces` has, for a few agents and for each row of the
    history, the mean coordinate of the agent's price, or of its x in a consensus problem. `outputs` has the same of
    its Ax, and `waits` the times between which it stood waiting. `context` is for the plots, and `learnt` for a
    warm start.
    """

    status: str
    message: str
    algorithm: str
    rounds: int
    x: dict[str, Array]
    x_average: dict[str, Array] | None
    price: Array | None
    objective: float
    violation: float
    disagreement: float
    seconds: dict[str, float]
    messages: dict[str, int]
    restarts: int
    certificate: dict[str, float | None] | None = None
    values: dict[str, Array] | None = None
    grid: GridFigures | None = None
    check: dict[str, Any] | None = None
    extras: dict[str, dict[str, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    stages: list[dict[str, Any]] | None = None
    gone: list[str] = field(default_factory=list)
    history: dict[str, Array] = field(default_factory=dict)
    traces: dict[str, Array] = field(default_factory=dict)
    events: list[dict[str, Any]] = field(default_factory=list)
    context: Context | None = None
    outputs: dict[str, Array] = field(default_factory=dict)
    learnt: Learnt | None = None
    waits: dict[str, list[tuple[float, float]]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json: strict JSON values, with null for what is not finite."""
        apart = ("history", "traces", "events", "context", "outputs", "learnt", "waits")
        optional = ("x_average", "price", "certificate", "values", "grid", "check", "extras", "notes", "stages", "gone")
        values = {key: strict(value) for key, value in vars(self).items() if key not in apart and key[0] != "_"}
        return {"format": FORMAT} | {key: value for key, value in values.items() if value or key not in optional}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)


def convert_versioned(data: Any, kind: type[T]) -> T:
    """The content of one of a run folder's JSON files."""
    if not isinstance(data, dict) or "format" not in data:
        raise InputError(f"it names no format, so peeropt did not write it; {CURE}")
    if data["format"] != FORMAT:
        raise InputError(f"this release reads format {FORMAT}, not {data['format']!r:.20}; upgrade peeropt")
    return msgspec.convert(data, kind)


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
    if not outcome.x:
        last = Progress(last.round, last.seconds, 0, math.nan, math.nan, math.nan, math.nan, [])
    result = RunRecord(
        status=outcome.status,
        message=outcome.message,
        algorithm=algorithm,
        rounds=last.round,
        x={name: np.array(values) for name, values in outcome.x.items()},
        x_average={name: np.array(values) for name, values in outcome.x_average.items()} or None,
        price=None if outcome.price is None else np.array(outcome.price),
        objective=last.objective,
        violation=last.violation,
        disagreement=last.disagreement,
        seconds={"startup": startup_seconds, "rounds": last.seconds - (rows[0].seconds if rows else 0.0)},
        messages=msgspec.structs.asdict(outcome.traffic),
        restarts=outcome.restarts,
        certificate=None if outcome.certificate is None else msgspec.structs.asdict(outcome.certificate),
        extras=outcome.extras,
        history={column: np.array([getattr(row, column) for row in rows]) for column in HISTORY_COLUMNS},
        traces={name: np.array([row.traces[index] for row in rows]) for index, name in enumerate(outcome.traced)},
        gone=stages[-1].gone if stages else [],
        learnt=_learnt(outcome),
    )
    if staged or len(stages) > 1:
        result.stages = list(map(described, stages))
        result.history["stage"] = np.array([row.stage for row in rows])
    if rows and all(row.outputs for row in rows):
        result.outputs = dict(zip(outcome.traced, np.array([row.outputs for row in rows]).T, strict=True))
    return result


def described(stage: StageRecord) -> dict[str, Any]:
    """As an entry of a result's `stages`."""
    return {
        "stage": stage.number,
        "status": stage.status,
        "message": stage.message,
        "first_round": stage.first_round,
        "rounds": stage.rounds,
        "objective": stage.objective,
        "x": {name: np.array(values) for name, values in stage.x.items()},
        "price": None if stage.price is None else np.array(stage.price),
        "total": None if stage.total is None else np.array(stage.total),
        "left": stage.left,
        "joined": stage.joined,
        "gone": stage.gone,
    }


def _learnt(outcome: Outcome) -> Learnt | None:
    if (lesson := outcome.lesson) is None or not lesson.tuning:
        return None
    tuning = np.frombuffer(lesson.tuning, "<f8").tolist()
    if lesson.price:
        return Learnt(tuning, {})
    slopes = np.frombuffer(lesson.balance, "<f8").reshape(len(lesson.names), -1).tolist()
    return Learnt(tuning, dict(zip(lesson.names, slopes, strict=True)))
