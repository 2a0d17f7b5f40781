"""The Newton equations of the homogeneous embedding at one point, and how the root solves them for the border.

The embedding is homogeneous, so the point is kept at τ = 1, and a step is θ times the point itself plus a `Direction`.
Then q and b appear only through the residuals, which spares the equation for θ all cancellation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ...sums.parts import Keyed
from .cones import largest
from .system import System


class Point(NamedTuple):
    """`unknowns` is (x, z). `slacks` has the same places, and is 0 in those of x."""

    unknowns: Array
    slacks: Array
    kappa: float


class Aim(NamedTuple):
    """By how much a step is to lower the residuals, as a share of them; ds + H dz; and the product τκ."""

    share: float
    slacks: Array
    kappa: float

    def plus(self, weight: float, other: Aim) -> Aim:
        share, slacks, kappa = other
        return Aim(self.share + weight * share, self.slacks + weight * slacks, self.kappa + weight * kappa)


class Direction(NamedTuple):
    """`share` of the residuals goes with it, if the equations are solved exactly, and then `slacks` is `needed`.

    `step` is the whole step, with θ times the point.
    """

    unknowns: Array
    slacks: Array
    kappa: float
    theta: float
    share: float
    needed: Array
    step: Point


class Sides(NamedTuple):
    """Right-hand sides: a column of the matrix's equations, and a number for that of θ. Both add up over the agents."""

    columns: Array
    numbers: Array
    on_border: bool = False
    """Whether the columns are 0 elsewhere."""


class Newton:
    def __init__(self, system: System, point: Point, along_ray: bool) -> None:
        self.system, self.program, self.point = system, system.program, point
        unknowns, slacks, kappa = point
        for cones, rows in self.program.cones:
            cones.scale(slacks[rows], unknowns[rows])
        self.product, self.residual, self.terms = system.at(unknowns, slacks)
        self.gap = float(slacks.dot(unknowns))
        scaled = self._scaled(unknowns)
        self.affine, self._growth = Aim(1.0, slacks, kappa), Aim(1.0, slacks + scaled, 2 * kappa)
        self._signed = system.signs * self.residual + slacks
        self.theta_row = self._signed - scaled
        self._theta_column, self._theta_number = self._side(self._growth)
        if along_ray:
            # The point is nearly a null vector of the matrix. So the whole step is regularised, not only its direction.
            held = np.abs(system.regularisation) * unknowns
            self.theta_row -= held
            self._theta_column -= system.regularisation * unknowns
            self._theta_number += float(held @ unknowns)

    def _scaled(self, v: Array) -> Array:
        found = np.zeros(len(v))
        for cones, rows in self.program.cones:
            found[rows] = cones.times(v[rows])
        return found

    def centring(self, mu: float) -> Aim:
        """Added to the affine aim, it leaves the residuals and asks for the central point of this μ."""
        centre = np.zeros(self.program.size)
        for cones, rows in self.program.cones:
            centre[rows] = cones.centre
        return Aim(-1.0, -mu * centre, -mu)

    def correction(self, direction: Direction) -> Aim:
        (dz, ds, kappa), found = direction.step, np.zeros(self.program.size)
        for cones, rows in self.program.cones:
            found[rows] = cones.correction(ds[rows], dz[rows])
        return Aim(0.0, found, direction.theta * kappa)

    def nearness(self, direction: Direction) -> float:
        """One over the longest step that keeps this agent's s and z in their cones, and τ and κ above 0."""
        dz, ds, kappa = direction.step
        found = [cones.nearness(ds[rows], dz[rows]) for cones, rows in self.program.cones]
        return largest(*found, -direction.theta, -kappa / self.point.kappa)

    def moved(self, direction: Direction, length: float) -> Point:
        length /= 1 + length * direction.theta
        unknowns, slacks, kappa = self.point
        return Point(
            unknowns + length * direction.unknowns, slacks + length * direction.slacks, kappa + length * direction.kappa
        )

    def _side(self, aim: Aim) -> tuple[Array, float]:
        share, slacks, kappa = aim
        number = float(slacks.dot(self.point.unknowns)) - share * self.gap
        column = slacks - share * self.residual if share else slacks
        return column, number + kappa - share * self.point.kappa if self.program.is_root else number

    def sides(self, *aims: Aim) -> Sides:
        columns, numbers = zip(*map(self._side, aims), strict=True)
        return Sides(np.array(columns).T, np.array(numbers))

    def first_sides(self) -> Sides:
        """Those of the affine step and of θ itself, and the row of θ, which the root needs on the border too."""
        column, number = self._side(self.affine)
        columns = np.array((column, self._theta_column, self.theta_row)).T
        return Sides(columns, np.array((number, self._theta_number, 0.0)))

    def misses(self, direction: Direction) -> Sides:
        """What the direction leaves of its equations."""
        unknowns, _, kappa = self.point
        number = self._signed.dot(direction.unknowns) + unknowns.dot(direction.slacks) + direction.share * self.gap
        number += (direction.kappa + direction.share * kappa) * self.program.is_root
        return Sides((direction.needed - direction.slacks)[:, None], np.array([-number]))

    def reduced(self, sides: Sides) -> Sides:
        """What is left on the border when the agent's own unknowns are eliminated. The root keeps its own."""
        border = self.program.border
        if self.program.is_root:
            return Sides(np.zeros((len(border), len(sides.numbers))), sides.numbers)
        if sides.on_border:
            return Sides(sides.columns.take(border, 0), sides.numbers)
        own = self.system.solve(sides.columns)
        columns = sides.columns.take(border, 0) - self.system.border_rows.dot(own)
        return Sides(columns, sides.numbers - self.theta_row.dot(own))

    def unknowns(self, column: Array, theta: float, border: Array) -> Array:
        """The solution for this right-hand side, given the root's for θ and the border."""
        found = self.system.solve(column + theta * self._theta_column - self.system.border_columns.dot(border))
        found[self.program.border] = border
        return found

    def direction(self, aim: Aim, unknowns: Array, theta: float) -> Direction:
        (share, lowered, kappa), point = aim.plus(theta, self._growth), self.point
        slacks, needed = -lowered - self._scaled(unknowns), -share * self.residual - self.system.matrix.dot(unknowns)
        # H times H⁻¹ would lose the digits that the rows themselves still have.
        for rows in self.system.divided:
            slacks[rows] = needed[rows]
        step = Point(theta * point.unknowns + unknowns, theta * point.slacks + slacks, theta * point.kappa - kappa)
        return Direction(unknowns, slacks, -kappa, theta, share, needed, step)


class Border:
    """At the root: the whole system, once the other agents have eliminated their own unknowns."""

    def __init__(self, newton: Newton, own: Sides, total: Sides, others: Keyed) -> None:
        """The sides are the first ones."""
        self._system, self._border = newton.system, newton.program.border
        self._system.factorise(others)
        columns = self._whole(own.columns, total.columns)
        self._row, solved = columns[:, 2], self._system.solve(columns[:, :2])
        self._growth = solved[:, 1]
        self._pivot = self._row @ self._growth - total.numbers[1]
        self.affine = self._with_theta(solved[:, 0], total.numbers[0])

    def _whole(self, own: Array, others: Array) -> Array:
        columns = own.copy()
        columns[self._border] += others
        return columns

    def _with_theta(self, solved: Array, number: float) -> tuple[Array, float]:
        theta = (number - self._row @ solved) / self._pivot
        return solved + theta * self._growth, float(theta)

    def solve(self, own: Sides, total: Sides, weights: Array) -> tuple[Array, float]:
        """The root's unknowns and θ, for this mixture of the sides."""
        column = self._whole(own.columns, total.columns).dot(weights)
        return self._with_theta(self._system.solve(column), float(total.numbers.dot(weights)))
