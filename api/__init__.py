"""Independent agents that solve one convex problem together. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from peeropt.agents.algorithms.base import Algorithm, Estimate, Unsuitable
    from peeropt.agents.algorithms.exchange import Inbox, Outgoing
    from peeropt.agents.problems.costs import (
        L1,
        LeastSquares,
        Linear,
        Logistic,
        LogUtility,
        PiecewiseLinear,
        Quadratic,
        Quartic,
        SqrtUtility,
    )
    from peeropt.agents.problems.functions import Function
    from peeropt.agents.problems.local import LocalProblem
    from peeropt.agents.problems.model import Agent, Constraint, Coupling, Problem
    from peeropt.experiments.result import Result
    from peeropt.solving import load_problem, solve, solve_async
    from peeropt.transport.errors import InputError

__all__ = [
    "L1",
    "Agent",
    "Algorithm",
    "Constraint",
    "Coupling",
    "Estimate",
    "Function",
    "Inbox",
    "InputError",
    "LeastSquares",
    "Linear",
    "LocalProblem",
    "LogUtility",
    "Logistic",
    "Outgoing",
    "PiecewiseLinear",
    "Problem",
    "Quadratic",
    "Quartic",
    "Result",
    "SqrtUtility",
    "Unsuitable",
    "load_problem",
    "solve",
    "solve_async",
]

# Every agent process imports this package, so a name is loaded when it is first used, from the lightest module up.
_HOMES = (
    "transport.errors",
    "agents.algorithms.base",
    "agents.algorithms.exchange",
    "agents.problems.costs",
    "agents.problems.model",
    "agents.problems.functions",
    "agents.problems.local",
    "solving",
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        module = import_module(f"peeropt.{home}")
        if hasattr(module, name):
            globals()[name] = getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module 'peeropt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
