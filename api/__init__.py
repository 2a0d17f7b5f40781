"""What users touch: the public names, which are those in `__all__`, and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..agents.methods.base import Algorithm, Estimate, Unsuitable
    from ..agents.methods.exchange import Inbox, Outgoing
    from ..base.errors import InputError
    from ..problems.local.problem import LocalProblem
    from ..problems.model.problem import Agent, Constraint, Coupling, Problem
    from ..problems.parts.costs import (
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
    from ..problems.parts.functions import Function
    from .result import Result
    from .serving import serve
    from .session import Session
    from .solving import load_problem, solve, solve_async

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
    "Session",
    "SqrtUtility",
    "Unsuitable",
    "load_problem",
    "serve",
    "solve",
    "solve_async",
]

# Every agent process imports this package, so a name is loaded when it is first used, from the lightest module up.
_HOMES = (
    "base.errors",
    "agents.methods.base",
    "agents.methods.exchange",
    "problems.parts.costs",
    "problems.model.problem",
    "problems.parts.functions",
    "problems.local.problem",
    "api.solving",
    "api.session",
    "api.serving",
)


def __getattr__(name: str) -> Any:
    if name in __all__ and name in globals():
        return globals()[name]
    for home in _HOMES if name in __all__ else ():
        module = import_module(f"peeropt.{home}")
        if hasattr(module, name):
            globals()[name] = getattr(module, name)
            return globals()[name]
    raise AttributeError(f"module 'peeropt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
