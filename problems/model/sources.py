"""What an agent or a problem remembers of a CVXPY model with parameters, so that a session can follow their values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..parts.matrices import dense, is_sparse

Held = Mapping[int, Any]
"""By the `id` of a parameter, a copy that keeps the value which it had at some moment."""


class Source:
    """`state(*model)` states the agent or the problem again."""

    def __init__(self, state: Callable[..., Any], model: list[Any], parameters: list[Any], can_hold: bool) -> None:
        self._state, self._model, self._parameters, self.can_hold = state, model, parameters, can_hold
        self._values = self._values_in({})

    @classmethod
    def of(cls, state: Callable[..., Any], model: list[Any]) -> Source | None:
        """None for a model without parameters, which then holds on to nothing of CVXPY's."""
        import cvxpy as cp

        from ..cvxpy.trees import parts
        from ..cvxpy.twins import can_swap, members

        found = list(parts(members(model)))
        parameters = [part for part in found if isinstance(part, cp.Parameter)]
        return cls(state, model, parameters, can_swap(found, parameters)) if parameters else None

    def held(self) -> Held:
        """Only if it `can_hold`."""
        return {id(parameter): _twin(parameter) for parameter in self._parameters}

    def is_stale(self, held: Held) -> bool:
        """Whether a parameter has changed since the model was stated. One that is not `held` has its present value."""
        return self._values_in(held) != self._values

    def build(self, held: Held) -> Any:
        if not held:
            return self._state(*self._model)
        from ..cvxpy.twins import swapped

        built = self._state(*swapped(self._model, held))
        source = Source(self._state, self._model, self._parameters, self.can_hold)
        source._values = self._values_in(held)
        object.__setattr__(built, "_source", source)
        return built

    def _values_in(self, held: Held) -> list[bytes | None]:
        values = (held.get(id(parameter), parameter).value for parameter in self._parameters)
        return [None if value is None else np.asarray(dense(value), float).tobytes() for value in values]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of an agent, or one that is pickled, is plain data."""
        return type(None), ()


def _twin(parameter: Any) -> Any:
    """CVXPY's own `copy` gives the same object. A value may be changed in place, so arrays are copied too."""
    twin = object.__new__(type(parameter))
    for key, each in vars(parameter).items():
        vars(twin)[key] = each.copy() if isinstance(each, np.ndarray) or is_sparse(each) else each
    return twin
