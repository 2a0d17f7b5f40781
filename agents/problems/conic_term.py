"""The cost term that a CVXPY model compiles to: a conic program over x and auxiliary variables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from peeropt.agents.problems.checks import Numbers, choice, items, matrix, number, record, vector, whole
from peeropt.agents.problems.cones import LINEAR_CONES, Cone, triangle_side
from peeropt.agents.problems.costs import Term, semidefinite
from peeropt.transport.errors import InputError

KINDS = (*LINEAR_CONES, "soc", "psd_triangle", "exp", "power")


@dataclass(frozen=True, slots=True, eq=False)
class Conic(Term):
    """The least ½ zᵀPz + qᵀz + r over z = (x, u) with A z − b in the `cones`, where u has `auxiliary` entries."""

    kind = "conic"
    auxiliary: int
    P: Numbers
    q: Numbers
    A: Numbers
    b: Numbers
    cones: Any
    r: float = 0.0

    def checked(self, size: int) -> Conic:
        width = size + whole(self.auxiliary, "auxiliary", 0, 1_000_000)
        A = matrix(self.A, "A", width)
        cones = tuple(_cone(entry) for entry in items(self.cones, "cones"))
        if sum(cone.rows for cone in cones) != len(A):
            raise InputError(f"the rows of the cones must add up to the {len(A)} rows of A")
        P, q, b = semidefinite(self.P, width), vector(self.q, "q", width), vector(self.b, "b", len(A))
        return Conic(width - size, P, q, A, b, cones, number(self.r, "r"))

    @property
    def is_constraint(self) -> bool:
        """Whether it only confines x, at a constant cost."""
        return not (self.P.any() or self.q.any())

    def value(self, x: Numbers) -> float:
        from peeropt.agents.problems.solvers.conic_value import ConicValue

        return ConicValue(self).value(x)

    def to_dict(self) -> dict[str, Any]:
        cones = [
            {"cone": cone.kind, "rows": cone.rows} | ({"exponent": cone.exponent} if cone.kind == "power" else {})
            for cone in self.cones
        ]
        arrays = {key: getattr(self, key).tolist() for key in ("P", "q", "A", "b")}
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
