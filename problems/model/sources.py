"""What an agent or a problem remembers of a CVXPY model with parameters, so that a session can follow their values."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ..parts.matrices import dense


class Source:
    """`build` states the agent or the problem again, with the `parameters` at their present values."""

    def __init__(self, build: Callable[[], Any], parameters: list[Any]) -> None:
        self.build, self._parameters = build, parameters
        self._values = self._present_values()

    @classmethod
    def of(cls, build: Callable[[], Any], model: list[Any]) -> Source | None:
        """None for a model without parameters, which then holds on to nothing of CVXPY's."""
        import cvxpy as cp

        from ..cvxpy.trees import parts

        roots = [list(each.values()) if isinstance(each, dict) else each for each in model]
        roots = [
            list(each) if isinstance(each, Collection) and not isinstance(each, np.ndarray) else each for each in roots
        ]
        parameters = [part for part in parts(roots) if isinstance(part, cp.Parameter)]
        return cls(build, parameters) if parameters else None

    @property
    def stale(self) -> bool:
        """Whether a parameter has changed since the model was stated."""
        return self._present_values() != self._values

    def _present_values(self) -> list[bytes | None]:
        values = (parameter.value for parameter in self._parameters)
        return [None if value is None else np.asarray(dense(value), float).tobytes() for value in values]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of an agent, or one that is pickled, is plain data."""
        return type(None), ()
