"""What a result can only be given by whoever has the problem: values by name, a grid's figures, the rows that bind."""

from collections.abc import Mapping

from ...base.arrays import Array
from ...coordinator.record.news import Outcome
from ...grids.power_flow.area_map import maps_of
from ...grids.power_flow.figures import GridFigures, grid_figures
from ...problems.local.problem import LocalProblem
from ...problems.model.problem import Problem
from ...problems.model.variables import values_of
from ..script import locals_of
from ..setup import Setup
from .binding import binding_at
from .context import GridFacts, describe_run
from .record import GOOD_ENDS, RunRecord

# After any other end the prices mean nothing, or the user is waiting to get out.
_PRICED_ENDS = (*GOOD_ENDS, "max_rounds", "stalled")


def complete(result: RunRecord, outcome: Outcome, setup: Setup, runtime: str) -> None:
    problem = setup.problem_of(outcome.stages[-1]) if outcome.stages else setup.problem
    result.notes = [*setup.notes, *result.notes]
    if result.x:
        result.values = values_of((agent.variables, result.x[agent.name]) for agent in problem.agents)
    context = result.context = describe_run(setup, problem, runtime, result.x, outcome)
    if maps_of(problem):
        result.grid = _grid(setup, problem, result.x, result.price, result.status)
        for facts, stage, told in zip(context.stages or (), outcome.stages, result.stages or (), strict=False):
            if stage.status in GOOD_ENDS and result.status != "interrupted":
                grid = _grid(setup, setup.problem_of(stage), told["x"], told["price"], "finished")
                facts.grid = GridFacts.of(grid) if grid else None
        return
    if result.price is not None:
        result.row_names = setup.script.first.row_names or None
    if result.status == "converged" and (problem.rows > 1 or result.values):
        context.binding = binding_at(setup.script.first, _locals(setup, problem), result.x, result.price)


def _locals(setup: Setup, problem: Problem) -> list[LocalProblem]:
    return setup.problems if problem is setup.problem else locals_of(problem)


def _grid(setup: Setup, problem: Problem, x: Mapping[str, Array], price: Array | None, end: str) -> GridFigures | None:
    price = price if end in _PRICED_ENDS else None
    return grid_figures(_locals(setup, problem), maps_of(problem), x, price, end == "converged")
