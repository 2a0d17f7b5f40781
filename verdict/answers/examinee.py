"""The answers of one agent that take a look at its problem."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...base.arrays import PARALLEL, RESOLUTION, Array
from ...problems.local.data_rows import edges
from ...problems.local.limits import passes_big_bound
from ...problems.parts import exact, matrices
from ...problems.parts.scaling import blurred
from ..questions import Bound, Follow, Followed, Inspect, Inspected, Need, Paced, Project, Visit, Visited
from ..shortening import within_needs
from .least_value import Drop, LeastValues
from .lengths import handed_on, through_rows
from .multipliers import SolvedVicinity
from .needs import needs_of, needs_of_cost
from .projection import Projection
from .rays import linear_slope, slope_along
from .vicinity import Vicinity

# A search for a ray is worth its time once x has gone so many lengths.
_FAR = 30.0


class Examinee:
    def __init__(self, vicinity: Vicinity) -> None:
        self._vicinity = vicinity
        self._local = vicinity.local
        self._coupled = vicinity.local.form == "coupled"
        self._projections: dict[bool, Projection] = {}
        self._box: tuple[bytes, Array, bool] | None = None

    @cached_property
    def _least(self) -> LeastValues:
        return LeastValues(self._vicinity)

    @cached_property
    def _needs(self) -> Array:
        return needs_of(self._local)

    @property
    def _lengths(self) -> Array:
        return blurred(np.where(self._vicinity.lengths > 0, self._vicinity.lengths, np.nan))

    @property
    def sturdiness(self) -> Array:
        """How well each coordinate bears a change of slope, from 1 to 3."""
        local = self._local
        return np.where(local.strong_convexity > 0, 3.0, 1.0 + np.isfinite(local.upper - local.lower))

    def measure(self) -> Sequence[Array | float]:
        """The four figures of the cost, and three arrays."""
        vicinity, local = self._vicinity, self._local
        figures = *vicinity.value(), vicinity.stake, vicinity.roundings.sum()
        if not self._coupled:
            return *figures, self._lengths, blurred(vicinity.slopes), blurred(vicinity.curvature)
        terms = abs(local.coupling) @ np.abs(vicinity.x) + np.abs(local.target)
        return *figures, self._spans(vicinity.lengths), local.residual(vicinity.x), blurred(terms)

    def extend(self, lengths: Array) -> list[Array]:
        return [self._spans(np.minimum(self._pooled(lengths), self._vicinity.travelled))]

    def need(self, query: Need) -> list[Array]:
        local, needs = self._local, self._needs
        if query.of_costs_too:
            needs = np.maximum(needs, needs_of_cost(local, self._vicinity.x))
        return [blurred(abs(local.coupling) @ needs + np.abs(local.target) if self._coupled else needs)]

    def inspect(self, query: Inspect, centre: Array) -> Inspected:
        x = self._vicinity.x
        breach = np.inf if passes_big_bound(self._local, x) else self._breach(x, query)
        change = 0.0 if self._coupled else self._vicinity.cost_change(centre)
        return Inspected(not breach <= 1, min(breach, 1.0) ** 2, change)

    def visit(self, query: Visit, point: Array) -> Visited:
        vicinity = self._vicinity
        if query.at_least and isinstance(vicinity, SolvedVicinity) and (change := vicinity.least_change(point)):
            return Visited(False, change)
        inside = self._breach(point, query) <= query.leeway
        return Visited(not inside, inside and vicinity.cost_change(point))

    def _breach(self, point: Array, query: Inspect | Visit) -> float:
        share, lengths = 10 * query.tolerance, self._pooled(query.lengths)
        if self._coupled:
            lengths = within_needs(lengths, self._needs, query.tolerance)
        allowed = np.fmax(share * lengths, RESOLUTION * np.abs(self._vicinity.x))
        return self._vicinity.violation(point, allowed, share)

    def bound(self, query: Bound, first: Array, duals: Array) -> list[Drop]:
        (radii, by_arithmetic), vicinity = self._box_for(query, first), self._vicinity
        if by_arithmetic and isinstance(vicinity, SolvedVicinity):
            return [vicinity.least_value(linear, radii, query.width) for linear in self._linear_terms(duals)]
        radii = min(query.width, 1e-7 / (self._least.accuracy or 1e-300)) * radii
        return [self._least.with_cost(linear, radii) for linear in self._linear_terms(duals)]

    def _box_for(self, query: Bound, first: Array) -> tuple[Array, bool]:
        """The radii, and whether multipliers suffice. An agent that needs no solve for the first dual makes none."""
        key, vicinity = np.concatenate([query.lengths, [query.stake, query.width], first]).tobytes(), self._vicinity
        if self._box is None or self._box[0] != key:
            forces = np.abs(first) @ abs(self._local.coupling) if self._coupled else np.abs(first)
            radii, linear = self._radii(query.lengths, query.stake, forces), self._linear_terms(first[None])[0]
            self._box = (
                key,
                radii,
                isinstance(vicinity, SolvedVicinity) and vicinity.suffices(linear, radii, query.width),
            )
        return self._box[1:]

    def separate(self, duals: Array) -> list[Array]:
        linears = self._linear_terms(duals)
        known = self._least.toward_home(linears)
        if self._coupled:
            terms = np.abs(duals) @ abs(self._local.coupling)
            linears = np.where(np.abs(linears) > PARALLEL / 10 * terms, linears, 0.0)
        drops = [self._least.over_set(linear) for linear in linears]
        rounding = RESOLUTION * np.abs(linears) @ np.abs(self._vicinity.x)
        return [np.maximum([drop.depth + 100 * drop.doubt for drop in drops], known) + rounding]

    def pace(self, way: Array, units: Array) -> Paced:
        fastest = np.abs(way / self._units(units)).max()
        return Paced(blurred(fastest), fastest > _FAR)

    def follow(self, way: Array, query: Follow) -> Followed:
        local, x, units = self._local, self._vicinity.x, self._units(query.way.units)
        direction = way / query.pace * (np.abs(way / units) > query.still * query.pace)
        if self._coupled:  # a variable that has gone towards a limit can be no part of a ray
            direction[np.isfinite(np.where(direction > 0, local.upper, local.lower))] = 0.0
        rows = matrices.stack([local.coupling, linear_slope(local, x)])
        changes = exact.residual(rows, direction, np.zeros(rows.shape[0]))
        return Followed(*slope_along(local, x, direction, units), changes, abs(rows) @ np.abs(direction))

    def _units(self, common: Array) -> Array:
        return common if common.size else np.where(self._lengths > 0, self._lengths, np.abs(self._vicinity.x) + 1e-40)

    def project(self, query: Project, point: Array) -> tuple[Array, Array]:
        if query.far_out not in self._projections:
            self._projections[query.far_out] = Projection(self._vicinity, query.far_out)
        return self._projections[query.far_out].way_from(point, query.units)

    def _spans(self, lengths: Array) -> Array:
        """How far variables of these lengths can move each coupling row."""
        return blurred(abs(self._local.coupling) @ np.where(lengths > 0, lengths, 0.0))

    def _linear_terms(self, duals: Array) -> Array:
        """One at a time, so that each has the same bits whatever else is asked."""
        return np.array([dual @ self._local.coupling for dual in duals]) if self._coupled else -duals

    def _pooled(self, lengths: Array) -> Array:
        """The lengths of the agent's variables, given those of all agents' coordinates or rows."""
        if not self._coupled:
            return lengths
        return handed_on(through_rows(self._vicinity.lengths, self._local.coupling, lengths), edges(self._local))

    def _radii(self, lengths: Array, stake: float, forces: Array) -> Array:
        """As far as it takes each variable to change the whole stake, if the data or the run has gone that far."""
        vicinity = self._vicinity
        known = self._pooled(lengths)
        slopes = vicinity.slopes + forces
        needed = np.divide(stake, slopes, out=np.full(len(slopes), np.inf), where=slopes > 0)
        rows = matrices.stack([self._local.coupling, *(each.A for each in edges(self._local))])
        beside = known
        if rows.shape[0]:
            beside = through_rows(np.full(len(known), np.nan), rows, abs(rows) @ np.nan_to_num(known))
        radii = np.fmax(known, np.minimum(needed, np.fmax(np.fmax(vicinity.reach, beside), vicinity.travelled)))
        return np.where(radii > 0, radii, 1.0)
