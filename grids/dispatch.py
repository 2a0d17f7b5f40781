"""Generators and a demand, as a coupled problem. MATPOWER cases and generator tables meet here."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ..base.errors import InputError
from ..problems.model.problem import Agent, Coupling, Problem
from ..problems.parts.costs import Linear, PiecewiseLinear, Quadratic, Quartic, Term
from ..problems.parts.polynomial import Polynomial

# How far the segments' maximum may lie above a cost's own points, as a share of the cost's range.
ROUNDING = 1e-4
MAX_POINTS = 1_000

Point = tuple[float, float]


@dataclass(frozen=True)
class Generator:
    name: str
    cost: list[Term]
    pmin: float
    pmax: float


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Dispatch(Problem):
    """`off` names the units that the file has switched off.

    `former_notes` are the notes that a run folder of layout 1 or 2 has in its fingerprint, so their words are fixed.
    """

    off: Sequence[str] = field(default=(), kw_only=True)
    former_notes: Sequence[str] = field(default=(), kw_only=True)


def dispatch_problem(
    generators: Sequence[Generator], demand: float, notes: Sequence[str], off: Sequence[str], former: Sequence[str]
) -> Problem:
    """Each generator answers for an equal share of the demand, so the multiplier is minus the marginal cost."""
    share = Coupling([[1.0]], [demand / len(generators)])
    agents = [Agent(unit.name, 1, unit.cost, [unit.pmin], [unit.pmax], coupling=share) for unit in generators]
    return Dispatch("coupled", agents, notes=tuple(notes), unit="MW", off=tuple(off), former_notes=tuple(former))


def idle(name: str) -> Generator:
    return Generator(name, [Linear([0.0])], 0.0, 0.0)


def with_idle(problem: Problem, members: Collection[str]) -> Problem:
    """New data for a run. A member that it switches off is held at 0 MW, or it would go on with its old data."""
    if not isinstance(problem, Dispatch):
        return problem
    stopped = map(idle, sorted(set(problem.off).intersection(members).difference(problem.names)))
    agents = [Agent(unit.name, 1, unit.cost, 0.0, 0.0, coupling=Coupling([[1.0]])) for unit in stopped]
    return replace(problem, agents=[*problem.agents, *agents]) if agents else problem


def check_limits(pmin: float, pmax: float) -> None:
    if not (pmin < math.inf and pmax > -math.inf):
        raise InputError(f"the limits {pmin:g} and {pmax:g} allow no output; correct them")
    if pmin > pmax:
        raise InputError(f"pmin ({pmin:.12g}) is above pmax ({pmax:.12g}); correct the limits")


def polynomial_cost(coefficients: Sequence[float], pmin: float, pmax: float) -> list[Term]:
    """The terms of a polynomial that is convex within the limits, given from its highest power down."""
    _require_finite(coefficients)
    degree = next((len(coefficients) - 1 - k for k, value in enumerate(coefficients) if value), 0)
    c4, c3, c2, c1, c0 = [0.0, 0.0, 0.0, 0.0, 0.0, *coefficients][-5:]
    if degree <= 1:
        return [Linear([c1], c0)]
    if degree == 2 and c2 > 0:
        return [Quadratic([[2 * c2]], [c1], c0)]
    if pmin == pmax:  # With one possible output, any cost is a constant.
        value = 0.0
        for coefficient in coefficients:
            value = value * pmin + coefficient
        return [Linear([0.0], value)]
    if degree == 2:
        raise InputError(f"the cost is not convex, since c2 = {c2:g} is negative; use a c2 of 0 or more")
    if degree == 4 and c4 > 0 and 8 * c4 * c2 >= 3 * c3 * c3:  # Convex everywhere: c4 (p − m)⁴ and a quadratic.
        m = -c3 / (4 * c4)
        rest = [max(0.0, c2 - 6 * c4 * m * m), c1 + 4 * c4 * m * m * m, c0 - c4 * m * m * m * m]
        return [Quartic([c4], [m]), *polynomial_cost(rest, pmin, pmax)]
    curve = Polynomial([[*coefficients[-degree - 1 : -2], 0.0, 0.0]], [pmin], [pmax])
    return [Linear([c1], c0), curve.checked(1)]


def piecewise_cost(points: Sequence[Point], pmin: float, pmax: float) -> list[Term]:
    """The maximum of the segments through (output, cost) points, which continues straight beyond both ends."""
    _require_finite([value for point in points for value in point])
    points = list(dict.fromkeys(points))
    if len(points) == 1:
        ((output, cost),) = points
        if pmin == pmax and (math.isclose(output, pmin, rel_tol=1e-6) or not cost):
            return [Linear([0.0], cost)]
        raise InputError(
            f"the piecewise-linear cost has only the point at {output:g} MW, and the limits are {pmin:g} to {pmax:g} "
            "MW; add a point, or set both limits to that output"
        )
    if not 2 <= len(points) <= MAX_POINTS:
        raise InputError(f"the piecewise-linear cost has {len(points):,} different points; give 2 to {MAX_POINTS:,}")
    if any(left[0] >= right[0] for left, right in pairwise(points)):
        raise InputError("the outputs of a piecewise-linear cost must increase; order its points")
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]
    intercepts = [y - slope * x for slope, (x, y) in zip(slopes, points, strict=False)]
    costs = [y for _, y in points]
    allowed = ROUNDING * (max(costs) - min(costs))
    for x, y in points:
        excess = max(slope * x + intercept for slope, intercept in zip(slopes, intercepts, strict=True)) - y
        if excess > allowed:
            shown = ", ".join(f"{slope:.6g}" for slope in slopes[:12])
            raise InputError(f"the piecewise-linear cost is not convex (its slopes are {shown}); make the slopes rise")
    return [PiecewiseLinear([[slope] for slope in slopes], intercepts)]


def _require_finite(values: Sequence[float]) -> None:
    if not all(map(math.isfinite, values)):
        raise InputError("the cost holds NaN or an infinity; give finite numbers")
