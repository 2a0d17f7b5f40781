"""A problem that a user's Python file builds."""

from pathlib import Path
from reprlib import repr as brief
from typing import Any

from ...base.errors import InputError
from ..parts.code import build_from
from .function_origins import mark_origins
from .problem import Problem


def load_model(reference: str, base: Path = Path(), owners: Any = None) -> Problem:
    """Call "model.py:build". Its Function terms remember this, so a worker gets them by calling it again.

    With `owners` it builds a CVXPY model.
    """
    problem, path, name = build_from(reference, base)
    if owners is not None:
        if isinstance(problem, Problem):
            raise InputError(f"{path}: {name}() returns a peeropt.Problem, which has its owners; remove problem.owners")
        return Problem.from_cvxpy(problem, owners)
    if not isinstance(problem, Problem):
        wanted = "a peeropt.Problem, or a cvxpy.Problem if problem.owners is set"
        raise InputError(f"{path}: {name}() must return {wanted}; it returned {brief(problem)}")
    mark_origins(problem.agents, f"{path}:{name}")
    return problem
