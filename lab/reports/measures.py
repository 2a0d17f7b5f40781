"""One figure for how far a run is from the answer: the largest of several relative ones."""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ...experiments.results.record import RunRecord
from . import words

NAMES = {"error": "cost error", "gap": "duality gap", "violation": "violation", "disagreement": "disagreement"}


def common_measures(results: Sequence[RunRecord]) -> tuple[str, ...]:
    """The columns by which all these runs can be judged alike. A small cost error alone may be a lucky crossing."""
    histories = [result.history for result in results if words.began(result)]
    for column in ("error", "gap"):
        if all(column in history and not np.isnan(history[column]).all() for history in histories):
            return column, "violation", "disagreement"
    return "violation", "disagreement"


def measure_name(measures: Sequence[str]) -> str:
    return NAMES[measures[0]] if len(measures) == 1 else "error" if "error" in measures else "residual"


def explain(measures: Sequence[str]) -> str:
    *some, last = (NAMES[measure] for measure in measures)
    against = " The cost is checked against a central solve." if "error" in measures else ""
    return f"The {measure_name(measures)} is the largest of the relative {', '.join(some)} and {last}.{against}"


def worst(result: RunRecord, measures: Sequence[str]) -> Array:
    values: Array = np.max([result.history[measure] for measure in measures], axis=0)
    return values


def floor(result: RunRecord, measures: Sequence[str]) -> float:
    """Where the error settled: its median over the last quarter of the rounds, since under noise it never rests.

    A run that converged was stopped above its floor, and counts with its last error.
    """
    rounds = result.history["round"]
    late = worst(result, measures)[rounds >= (1 if result.status == "converged" else 0.75) * rounds[-1]]
    return float(np.median(np.where(np.isnan(late), np.inf, late)))
