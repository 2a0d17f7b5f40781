"""Which of a group's agents are worth a stack, and when to try again after one has come apart."""

import logging
import sys
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ...base.errors import RunError
from ...base.stacks import OneByOne
from ...problems.local.problem import LocalProblem
from ...problems.local.stack import kind_of
from ..methods.base import Algorithm
from .wiring import Wiring, is_hub

log = logging.getLogger("peeropt")

FEWEST_STACKED = 6
"""With fewer, numpy's cost for each call outweighs what a stack saves."""
STACK_FAILED = "the method fails on a stack of agents, so they step one by one"
_LONGEST_APART = 256


class Stacking:
    """`rounds_apart` counts down to the next try, and is 0 while none is due."""

    def __init__(self, problems: Sequence[LocalProblem], method: Algorithm, cycle: Sequence[Wiring]) -> None:
        self.rounds_apart = 0
        self._patience = 1
        self._mishap: Exception | None = None
        self._kinds: list[Hashable] = []
        if len(problems) >= FEWEST_STACKED and vars(type(method)).get("stackable"):
            hubs = is_hub(np.max([wiring.hearing.counts for wiring in cycle], axis=0)).tolist()
            self._kinds = [kind and (kind, hub) for kind, hub in zip(map(kind_of, problems), hubs, strict=True)]

    def sets(self, agents: Iterable[tuple[int, Algorithm, Hashable]]) -> list[list[int]]:
        """The rows for each stack, given the agents' rows, their settled methods and the shapes of their states."""
        sets: defaultdict[Hashable, list[int]] = defaultdict(list)
        options: dict[int, str] = {}
        with np.printoptions(floatmode="unique", threshold=sys.maxsize):
            for row, method, shape in agents if self._kinds else ():
                if id(method) not in options:
                    options[id(method)] = repr(vars(method))
                if self._kinds[row] is not None:
                    sets[self._kinds[row], options[id(method)], shape].append(row)
        return [rows for rows in sets.values() if len(rows) >= FEWEST_STACKED]

    def came_apart(self, cause: Exception) -> None:
        self.rounds_apart = self.rounds_apart or self._patience
        if not isinstance(cause, OneByOne | RunError | OverflowError):
            self._mishap = cause

    def count_round(self) -> bool:
        """After a round that went well. True if it is time to try again."""
        self.rounds_apart -= 1
        if self._mishap is not None and self._kinds:
            # Alone the agents did what their stack could not, so the error was not one of theirs.
            log.warning("%s: %r", STACK_FAILED, self._mishap)
            self._kinds = []
        if self.rounds_apart or not self._kinds:
            return False
        self._patience = min(2 * self._patience, _LONGEST_APART)
        return True
