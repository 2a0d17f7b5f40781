"""The result of a run."""

import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from peeropt.coordinator.news import Outcome, Progress
from peeropt.experiments.context import Context
from peeropt.transport.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = 1
GOOD_ENDS = ("converged", "finished")
HISTORY_COLUMNS = ("round", "seconds", "messages", "objective", "violation", "disagreement", "gap")


@dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """The keys of result.json as attributes, with vectors as arrays; and the run's `history`, `traces` and `events`.

    `history` maps each column of history.csv to an array. `traces` has, for a few agents and for each row of the
    history, the mean coordinate of the agent's price, or of its x in a consensus problem. `context` is for the plots.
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
    check: dict[str, Any] | None = None
    extras: dict[str, dict[str, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    history: dict[str, Array] = field(default_factory=dict)
    traces: dict[str, Array] = field(default_factory=dict)
    events: list[dict[str, Any]] = field(default_factory=list)
    context: Context | None = None

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Result":
        """The result that a run left in its folder. What was null in result.json is NaN."""
        from peeropt.experiments.kept_run import read_result

        return read_result(Path(folder))

    def plot(self, kind: str = "residuals", *, ax: "Axes | None" = None) -> "Figure":
        """Draw "residuals", "cost", "agents", "allocation", "network" or "traffic", on `ax` or a new pyplot figure."""
        from peeropt.experiments.reports.run_page import plot_result

        return plot_result(self, kind, ax)

    def _repr_html_(self) -> str:
        from peeropt.experiments.reports.run_page import notebook_view

        return notebook_view(self)

    def __repr__(self) -> str:
        return f"Result({self.status!r}, rounds={self.rounds}, objective={self.objective:.10g})"

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json: strict JSON values, with null for what is not finite."""
        apart = ("history", "traces", "events", "context")
        optional = ("x_average", "price", "check", "extras", "notes")
        values = {key: strict(value) for key, value in vars(self).items() if key not in apart and key[0] != "_"}
        return {"format": FORMAT} | {key: value for key, value in values.items() if value or key not in optional}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)


def strict(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def from_outcome(outcome: Outcome, algorithm: str, startup_seconds: float) -> Result:
    rows = outcome.history
    last = rows[-1] if rows else Progress(0, 0.0, 0, math.nan, math.nan, math.nan, math.nan, [])
    return Result(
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
        extras=outcome.extras,
        history={column: np.array([getattr(row, column) for row in rows]) for column in HISTORY_COLUMNS},
        traces={name: np.array([row.traces[index] for row in rows]) for index, name in enumerate(outcome.traced)},
    )
