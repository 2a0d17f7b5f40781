"""The central check: each stage's problem solved in one piece, after the run and apart from it."""

import logging
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import RunError
from ...coordinator.record.news import Outcome
from ...problems.model.problem import Problem
from ..setup import Setup
from .record import Check, RunRecord

log = logging.getLogger("peeropt")

Optimum = Callable[[Problem], tuple[str, float]]


def central_optimum(problem: Problem) -> tuple[str, float]:
    from ...problems.central.solve import solve_centrally

    try:
        central = solve_centrally(problem)
        return central.status, central.objective if central.status == "optimal" else math.nan
    except RunError as error:
        log.warning("the central check failed: %s", error)
        return "failed", math.nan


class Solved(NamedTuple):
    """What the agents solved in a stage, the cost on which they ended, and the least size of a relative error."""

    stage: int
    problem: Problem
    objective: float
    objective_floor: float


def check(result: RunRecord, outcome: Outcome, setup: Setup, optimum: Optimum) -> None:
    """Add the true error to the result, its stages and its history."""
    stages = [stage for stage in outcome.stages if stage.x]
    if not (stages or result.stages):
        result.check = _judged(result.objective, *optimum(setup.problem), outcome.objective_floor)
    solved = (Solved(each.number, setup.problem_of(each), each.objective, each.objective_floor) for each in stages)
    add_errors(result, solved, optimum)


def add_errors(result: RunRecord, stages: Iterable[Solved], optimum: Optimum) -> None:
    history, described = result.history, {each["stage"]: each for each in result.stages or ()}
    errors = np.full(len(history["round"]), np.nan)
    for stage in stages:
        status, least = optimum(stage.problem)
        found = _judged(stage.objective, status, least, stage.objective_floor)
        rows = history["stage"] == stage.stage if "stage" in history else slice(None)
        errors[rows] = _error(history["objective"][rows], least, stage.objective_floor)
        if stage.stage in described:
            described[stage.stage]["check"] = found
        result.check = found if stage.stage == max(described, default=stage.stage) else None
    history["error"] = errors


def _judged(objective: float, status: str, least: float, floor: float) -> Check:
    return {"status": status, "objective": least, "error": _error(objective, least, floor)}


def _error(objective: Any, least: float, floor: float) -> Any:
    return abs(objective - least) / max(abs(least), floor)
