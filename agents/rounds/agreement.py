"""The set-up rounds, in which the agents agree on the options that were left out, by taking maxima for one horizon."""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array
from ...problems.local.problem import LocalProblem, drawing_for
from ..agent import blaming
from ..methods.base import Algorithm
from ..methods.exchange import Outgoing
from ..stacks.exchange import StackInbox, StackLayout
from ..stacks.wiring import Hearing, is_hub


class Agreement:
    """`maxima` has a row for each agent of a group."""

    def __init__(self, problems: Sequence[LocalProblem], method: Algorithm, horizon: int) -> None:
        self._problems, self._method = problems, method
        proposals = blaming(problems, lambda local: method.propose(drawing_for("propose", local)))
        self._keys = sorted(proposals[0])
        self.maxima: Array = np.array(blaming(problems, self._figures, proposals), np.float64)
        self.rounds_left = horizon if self._keys else 0

    def _figures(self, local: LocalProblem, proposal: dict[str, float]) -> list[float]:
        if len(proposal) != len(self._keys):
            raise ValueError("propose() must give the same names for every agent")
        return [proposal[key] for key in self._keys]

    def receive(self, table: Array, hearing: Hearing) -> None:
        layout = StackLayout(Outgoing(copy={"maxima": self.maxima}), two_way=False)
        hubs = is_hub(hearing.counts)
        maxima = self.maxima.copy()
        for rows in filter(len, (np.flatnonzero(hubs), np.flatnonzero(~hubs))):
            maxima[rows] = StackInbox(layout, table, hearing.turns(rows, rows.tobytes())).largest("maxima")
        self.maxima, self.rounds_left = maxima, self.rounds_left - 1

    def methods(self) -> list[Algorithm]:
        """Each agent's, with the options filled in."""
        maxima = [dict(zip(self._keys, row, strict=True)) for row in self.maxima.tolist()]
        return blaming(
            self._problems, lambda local, own: self._method.settle(drawing_for("settle", local), own), maxima
        )
