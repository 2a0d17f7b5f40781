"""A problem that a user's Python file builds."""

from pathlib import Path
from reprlib import repr as brief

from ...base.errors import InputError
from ..parts.code import build_from
from .function_origins import mark_origins
from .problem import Problem


def load_model(reference: str, base: Path = Path()) -> Problem:
    """Call "model.py:build". Its Function terms remember this, so a worker gets them by calling it again."""
    problem, path, name = build_from(reference, base)
    if not isinstance(problem, Problem):
        raise InputError(f"{path}: {name}() must return a peeropt.Problem; it returned {brief(problem)}")
    mark_origins(problem.agents, f"{path}:{name}")
    return problem
