"""The whole problem solved in one place by CVXPY, as a yardstick. It shares no solver with the agents."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from ...base.arrays import Array
from ...base.errors import RunError
from ..model.problem import Problem

if TYPE_CHECKING:
    from .model import CentralModel, CentralSolution

_PASSES = 8
_AGREEMENT = 2e-9


@dataclass(frozen=True)
class Central:
    """The objective is inf if the problem is infeasible and −inf if it is unbounded; x is then empty."""

    status: Literal["optimal", "infeasible", "unbounded"]
    objective: float
    x: dict[str, Array] = field(default_factory=dict)
    price: Array | None = None


def solve_centrally(problem: Problem) -> Central:
    """The optimum, to about 1e-9 of the size of the costs. RunError if it cannot be found."""
    from .functions import solve_with_functions
    from .model import CentralModel

    stacked = CentralModel(problem)
    answer = solve_with_functions(stacked) if stacked.functions else _solve_rescaling(stacked)
    if answer.status == "infeasible":
        return Central("infeasible", np.inf)
    if answer.status == "unbounded":
        return Central("unbounded", -np.inf)
    x = {agent.name: answer.x[columns] for agent, columns in zip(problem.agents, stacked.columns, strict=True)}
    return Central("optimal", answer.objective, x, answer.price)


def _solve_rescaling(stacked: CentralModel) -> CentralSolution:
    """Solve, take the answer's own sizes as units, and solve again until two answers agree."""
    lengths = stacked.first_lengths()
    weight, statuses = stacked.cost_size(lengths), []
    answers: list[CentralSolution] = []
    for attempt in range(_PASSES):
        answer = stacked.solve(lengths, weight, cautious=attempt >= 2 and attempt % 2 == 0)
        statuses.append(answer.status)
        if answer.status != "optimal":
            if not answers and stacked.is_infeasible(lengths):
                return answer._replace(status="infeasible")
            if answer.status == "unbounded" and not answers:
                if statuses.count("unbounded") == 2:
                    return answer
                lengths = lengths * 1e4  # a distant optimum can look like none
            # Other units give the solver another path.
            lengths = lengths * 0.3
            weight = (answers[-1].size if answers else stacked.cost_size(lengths)) * 5.0 ** (attempt % 3 - 1)
            continue
        close = [old for old in answers if abs(old.objective - answer.objective) <= _AGREEMENT * answer.size]
        if close:
            return min([answer, *close], key=lambda candidate: not candidate.tight)
        answers.append(answer)
        level = float(np.clip((np.abs(answer.x) / lengths).max(), 1e-4, 1.0))
        lengths = np.maximum(np.abs(answer.x), 0.3 * level * lengths)
        weight = answer.size
    raise RunError(
        f"the central solve found no answer that it could confirm (its attempts ended: {', '.join(statuses)}); "
        "state the problem in units that bring its numbers closer together, or run without the check"
    )
