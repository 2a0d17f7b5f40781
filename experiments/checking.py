"""The central check: each stage's problem solved in one piece, after the run and apart from it."""

import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.errors import RunError
from ..coordinator.news import Outcome, StageRecord
from ..problems.model import Problem
from .record import RunRecord
from .setup import Setup

log = logging.getLogger("peeropt")

Optimum = Callable[[Problem], tuple[str, float]]


def central_optimum(problem: Problem) -> tuple[str, float]:
    from ..problems.central.solve import solve_centrally

    try:
        central = solve_centrally(problem)
        return central.status, central.objective if central.status == "optimal" else math.nan
    except RunError as error:
        log.warning("the central check failed: %s", error)
        return "failed", math.nan


def check(result: RunRecord, outcome: Outcome, setup: Setup, optimum: Optimum) -> None:
    """Add the true error to the result, its stages and its history."""
    history, stages = result.history, [stage for stage in outcome.stages if stage.x]
    if not (stages or result.stages):
        result.check = _judged(result.objective, *optimum(setup.problem), outcome.objective_floor)
    errors = np.full(len(history["round"]), np.nan)
    described = {each["stage"]: each for each in result.stages or ()}
    for stage in stages:
        status, least = optimum(setup.problem_of(stage))
        found = _judged(stage.objective, status, least, stage.objective_floor)
        rows = history["stage"] == stage.number if "stage" in history else slice(None)
        errors[rows] = _error(history["objective"][rows], least, stage)
        described.get(stage.number, {})["check"] = found
        result.check = found if stage is outcome.stages[-1] else None
    history["error"] = errors


def _judged(objective: float, status: str, least: float, floor: float) -> dict[str, Any]:
    return {"status": status, "objective": least, "error": abs(objective - least) / max(abs(least), floor)}


def _error(objectives: Any, least: float, stage: StageRecord) -> Any:
    return np.abs(objectives - least) / max(abs(least), stage.objective_floor)
