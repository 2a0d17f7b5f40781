"""An agent's share of the whole conic program: the least ½ xᵀPx + qᵀx with Ax + s = b and s in the cones.

Its unknowns are one vector, x and then the multipliers z. The *border* is those that it shares with others: the
multipliers of the coupling rows that it touches, or the x of a consensus. The root has the whole border, and its cones.
"""

from __future__ import annotations

import numpy as np

from ....base.arrays import NO_LIMIT, Array
from ....problems.local.lifted import Entries, Lifted, Solution, joined, lift
from ....problems.local.problem import LocalProblem
from ....problems.parts import matrices
from ....problems.parts.cones import cone_rows
from ....problems.parts.matrices import Indices
from ...sums.parts import KEY
from ..magnitudes import touched
from .cones import Condensed, Cones, Explicit, Orthant, SecondOrder, Semidefinite
from .nonsymmetric import Exponential, Power


class Program:
    """`matrix` is [P Aᵀ; A 0] and `constants` is (q, −b). `keys` are the border's numbers in the whole problem.

    The rows come in this order: coupling rows and the others without a curved cone, those with one, bounds, and the
    semidefinite cones. From the bounds on they are condensed.
    """

    def __init__(self, local: LocalProblem, is_root: bool) -> None:
        lifted = self.lifted = lift(local)
        self.is_root, self.variables = is_root, len(lifted.q)
        self.size, self.constant = self.variables, lifted.r
        self.explicit: list[tuple[Explicit, slice]] = []
        self.condensed: list[tuple[Condensed, slice]] = []
        self._entries, self._constants = [lifted.P], [lifted.q]
        self._lifted_rows = np.zeros(len(lifted.b), np.intp)
        self._add_rows(local, lifted)
        self.matrix, self.constants = joined(self._entries), np.concatenate(self._constants)
        self.cones: list[tuple[Cones, slice]] = [*self.explicit, *self.condensed]
        match self.cones:
            case [(Orthant() as first, rows), (Orthant() as second, bounds), *others]:
                self.cones = [(Orthant(first.degree + second.degree, (first, second)), slice(rows.start, bounds.stop))]
                self.cones += others
        self.degree = sum(cones.degree for cones, _ in self.cones)

    def _add_rows(self, local: LocalProblem, lifted: Lifted) -> None:
        coupled, cones = local.form == "coupled", lifted.cones
        shared = np.arange(local.rows if coupled else local.size)
        shared = shared[touched(local)] if coupled and not self.is_root else shared
        self.keys, self.border = shared.astype(KEY), shared.copy()
        signed = local.inequality[shared] if coupled else np.zeros(0, bool)
        fixed = np.flatnonzero(local.lower == local.upper)
        self._append(Entries(np.arange(len(fixed)), fixed, np.ones(len(fixed))), local.lower[fixed])
        self._append_lifted(lifted.rows_of("zero"))
        if coupled:
            # The `<=` rows come last, next to the other inequalities.
            rank, (rows, columns, values) = (
                np.argsort(np.argsort(signed, kind="stable")),
                matrices.entries(local.coupling),
            )
            self.border, target = self.size + rank, np.zeros(len(shared))
            target[rank] = local.target[shared]
            self._append(Entries(rank[shared.searchsorted(rows)], columns, values), target)
        first = self.size - int(signed.sum()) * self.is_root
        self.inequalities = slice(first, self._append_lifted(lifted.rows_of("nonnegative")).stop)
        if self.size > first:
            self.explicit.append((Orthant(self.size - first), self.inequalities))
        if cones["soc"]:
            sizes = [cone.rows for cone in cones["soc"]]
            self.explicit.append((SecondOrder(sizes), self._append_lifted(lifted.rows_of("soc"))))
        if cones["exp"]:
            self.explicit.append((Exponential(len(cones["exp"])), self._append_lifted(lifted.rows_of("exp"))))
        if cones["power"]:
            exponents = [cone.exponent for cone in cones["power"]]
            self.explicit.append((Power(exponents), self._append_lifted(lifted.rows_of("power"))))
        self._add_bounds(local)
        for span, cone in cone_rows(cones["psd_triangle"], lifted.rows_of("psd_triangle").start):
            self.condensed.append((Semidefinite(cone.rows), self._append_lifted(span)))

    def _add_bounds(self, local: LocalProblem) -> None:
        free = local.lower < local.upper
        below, above = (
            np.flatnonzero(free & (local.lower > -NO_LIMIT)),
            np.flatnonzero(free & (local.upper < NO_LIMIT)),
        )
        self.bounded, signs = np.append(below, above), np.repeat([-1.0, 1.0], [len(below), len(above)])
        limits = np.append(-local.lower[below], local.upper[above])
        self.bounds = self._append(Entries(np.arange(len(signs)), self.bounded, signs), limits)
        if len(signs):
            self.condensed.append((Orthant(len(signs)), self.bounds))

    def _append(self, A: Entries, b: Array) -> slice:
        placed = Entries(A.rows + self.size, A.columns, A.values)
        self._entries += [placed, placed.transposed]
        self._constants.append(-b)
        self.size += len(b)
        return slice(self.size - len(b), self.size)

    def _append_lifted(self, rows: slice) -> slice:
        if rows.start == rows.stop:
            return slice(self.size, self.size)
        A = self.lifted.A
        inside: Indices = np.flatnonzero((rows.start <= A.rows) & (A.rows < rows.stop))
        placed = self._append(
            Entries(A.rows[inside] - rows.start, A.columns[inside], A.values[inside]), self.lifted.b[rows]
        )
        self._lifted_rows[rows] = np.arange(placed.start, placed.stop)
        return placed

    def solution(self, unknowns: Array, slacks: Array) -> Solution:
        return Solution(self.lifted, unknowns[: self.variables], slacks[self._lifted_rows], unknowns[self._lifted_rows])
