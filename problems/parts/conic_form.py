"""What a CVXPY model compiles to, as solvers read it: a conic program over x and auxiliary variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Array
from ...base.errors import InputError
from . import matrices
from .checks import Numbers, choice, items, matrix, number, record, vector, whole
from .cones import LINEAR_CONES, Block, Cone, cone_rows, triangle_side
from .costs import Term, semidefinite

KINDS = (*LINEAR_CONES, "soc", "psd_triangle", "exp", "power")


@dataclass(frozen=True, slots=True, eq=False)
class ConicForm(Term):
    """The least ½ zᵀPz + qᵀz + r over z = (x, u) with A z − b in the `cones`, where u has `auxiliary` entries."""

    kind = "conic"
    auxiliary: int
    P: Numbers
    q: Numbers
    A: Numbers
    b: Numbers
    cones: Any
    r: float = 0.0

    def checked(self, size: int) -> Self:
        width = size + whole(self.auxiliary, "auxiliary", 0, 1_000_000)
        A = matrix(self.A, "A", width)
        cones = tuple(_cone(entry) for entry in items(self.cones, "cones"))
        if sum(cone.rows for cone in cones) != A.shape[0]:
            raise InputError(f"the rows of the cones must add up to the {A.shape[0]} rows of A")
        P, q, b = semidefinite(self.P, width), vector(self.q, "q", width), vector(self.b, "b", A.shape[0])
        return type(self)(width - size, P, q, A, b, cones, number(self.r, "r"))

    @property
    def is_constraint(self) -> bool:
        """Whether it only confines x, at a constant cost."""
        return not (matrices.nonzeros(self.P) or self.q.any())

    def cost_at(self, z: Array) -> float:
        """At x and given auxiliary variables."""
        return float(z @ ((self.P @ z if self.P.ndim == 2 else self.P * z) / 2 + self.q)) + self.r

    def blocks(self) -> list[Block]:
        return [(self.A[rows], self.b[rows], cone) for rows, cone in cone_rows(self.cones)]

    def with_blocks(self, blocks: Sequence[Block]) -> Self:
        """The same cost under these rows instead. Linear cones of one kind that follow each other become one."""
        blocks = blocks or [(np.zeros((1, len(self.q))), np.zeros(1), Cone("nonnegative", 1))]
        cones: list[Cone] = []
        for _, _, cone in blocks:
            if cones and cone.kind in LINEAR_CONES and cones[-1].kind == cone.kind:
                cone = cone._replace(rows=cones.pop().rows + cone.rows)
            cones.append(cone)
        A, b = matrices.stack([block[0] for block in blocks]), np.concatenate([block[1] for block in blocks])
        return replace(self, A=A, b=b, cones=tuple(cones))

    def with_rows(self, wanted: NDArray[np.bool_]) -> Self:
        """The same cost under only the wanted linear rows, and the curved cones that have a wanted row."""
        kept, cones = wanted.copy(), []
        for rows, cone in cone_rows(self.cones):
            if cone.kind not in LINEAR_CONES:
                kept[rows] = kept[rows].any()
            if count := int(kept[rows].sum()):
                cones.append(cone._replace(rows=count))
        return replace(self, A=self.A[np.flatnonzero(kept)], b=self.b[kept], cones=tuple(cones))

    def densified(self) -> Self:
        return replace(self, P=matrices.dense(self.P), A=matrices.dense(self.A))

    def to_dict(self) -> dict[str, Any]:
        cones = [
            {"cone": cone.kind, "rows": cone.rows} | ({"exponent": cone.exponent} if cone.kind == "power" else {})
            for cone in self.cones
        ]
        arrays = {key: matrices.to_json(getattr(self, key)) for key in ("P", "q", "A", "b")}
        return {"type": self.kind, "auxiliary": self.auxiliary, **arrays, "cones": cones, "r": self.r}


def _cone(entry: object) -> Cone:
    if isinstance(entry, Cone):
        return entry
    data = record(entry, ("cone", "rows"), ("exponent",))
    kind, rows = choice(data["cone"], "cone", KINDS), whole(data["rows"], "rows", 1, 10_000_000)
    exponent = number(data.get("exponent", 0.0), "exponent")
    if kind in ("exp", "power") and rows != 3:
        raise InputError(f"a cone {kind!r} has 3 rows, not {rows}")
    if kind == "power" and not 0 < exponent < 1:
        raise InputError("a power cone needs an exponent strictly between 0 and 1")
    if kind == "psd_triangle" and triangle_side(rows) * (triangle_side(rows) + 1) != 2 * rows:
        raise InputError(f"a psd_triangle has n(n + 1)/2 rows, not {rows}")
    return Cone(kind, rows, exponent)
