"""An agent's part of the Newton matrix [P Aᵀ; A −H], in the units that the agents have agreed on."""

from __future__ import annotations

from typing import Any

import numpy as np

from ....base.arrays import Array, Flags
from ....problems.local.lifted import Entries
from ....problems.parts import matrices
from ....problems.parts.matrices import Indices, Matrix
from ...sums.parts import KEY, Keyed
from .cones import Condensed, Orthant
from .factors import Pattern
from .linking import colours, linked_pairs
from .lone import Narrowed, narrowed
from .program import Program
from .units import Units

# It keeps the matrix regular where rows are dependent or a variable is free. Refinement takes its error out again.
_REGULARISATION = 1e-8
_MOST_DENSE_ENTRIES = 20_000


def _matrix(entries: Entries, rows: Indices, columns: Indices, size: int) -> Matrix:
    """These rows and columns of a matrix that has `size` of each."""
    numbers = np.full((2, size), -1)
    numbers[0, rows], numbers[1, columns] = np.arange(len(rows)), np.arange(len(columns))
    i, j = numbers[0, entries.rows], numbers[1, entries.columns]
    kept, shape = (i >= 0) & (j >= 0), (len(rows), len(columns))
    sparsely = shape[0] * shape[1] > max(_MOST_DENSE_ENTRIES, 4 * int(kept.sum()))
    return matrices.from_entries(shape, i[kept], j[kept], entries.values[kept], sparsely)


class System:
    """It solves for the agent's own unknowns, with the border's held at 0. For the root, all unknowns are its own.

    The root's matrix also takes the others' Schur complements, whose key for rows i ≤ j is i × `width` + j.
    """

    def __init__(self, program: Program, units: Units, width: int) -> None:
        self.program, self._width = program, width
        self.constant = program.constant * units.cost
        rows, columns, values = program.matrix
        factors, size = units.factors, program.size
        entries = Entries(rows, columns, values * units.cost * factors[rows] * factors[columns])
        self.constants, everything = program.constants * units.cost * factors, np.arange(size)
        self.matrix, self._least_terms = _matrix(entries, everything, everything, size), 1 + np.abs(self.constants)
        self.signs = np.where(everything < program.variables, 1.0, -1.0)
        self._first_condensed, own = program.bounds.start, np.ones(size, bool)
        own[program.border] = program.is_root
        self._narrow(entries)
        kept = own[: self._first_condensed].copy()
        for cone in self._narrowed:
            kept[cone.lone.columns] = False
        self._kept, condensed = np.flatnonzero(kept), everything[self._first_condensed :]
        self._condensed = _matrix(entries, condensed, self._kept, size)
        self._condensed_back = matrices.compact(self._condensed.T)
        self._pattern: Pattern | None = None
        self._latest: tuple[Array, Array, Array, Array] | None = None
        self._lay_out(entries)
        if not program.is_root:
            self.border_rows = _matrix(entries, program.border, everything, size)
            self.border_columns = self.border_rows.T
            self._link(entries, own)

    def _link(self, entries: Entries, own: Flags) -> None:
        """The border's rows in the kept and in the condensed columns. Its `_seeds` add up the rows of each colour."""
        program, count = self.program, len(self.program.border)
        columns = self._kept, np.arange(self._first_condensed, program.size), program.border
        kept, condensed, corner = (_matrix(entries, program.border, each, program.size) for each in columns)
        self._links, self._seeds = (kept, condensed), [kept, corner]
        self._links_condensed = bool(matrices.nonzeros(condensed))
        i, j = linked_pairs(program, entries, own)
        colour = np.arange(count) if self._links_condensed else colours(i, j, count)
        if (used := int(colour.max(initial=-1)) + 1) < count:
            adding = matrices.from_entries((used, count), colour, np.arange(count), np.ones(count), True)
            self._seeds = [adding @ each for each in self._seeds]
        self._pairs = i * used + colour[j]
        self._keys = (program.keys[i] * np.uint32(self._width) + program.keys[j]).astype(KEY)

    def at(self, unknowns: Array, slacks: Array) -> tuple[Array, Array, Array]:
        """The matrix's product, the residual, and the size of its terms. A report and a step ask for the same."""
        if self._latest is None or self._latest[0] is not unknowns:
            product = self.matrix.dot(unknowns)
            self._latest = unknowns, product, product + self.constants + slacks, np.abs(product) + self._least_terms
        return self._latest[1:]

    def _narrow(self, entries: Entries) -> None:
        self._dividers: list[tuple[Condensed | Narrowed, slice]] = []
        self._narrowed: list[Narrowed] = []
        self.divided: list[slice] = []
        """The rows whose multipliers a solve finds by the whole H⁻¹."""
        for cones, rows in self.program.condensed:
            if narrow := narrowed(cones, rows, entries, self.program.border):
                self._narrowed.append(narrow)
            else:
                self.divided.append(rows)
            self._dividers.append((narrow or cones, self._among_condensed(rows)))

    def _lay_out(self, entries: Entries) -> None:
        """The places of the entries: those that never change, then those of each cone."""
        program, kept = self.program, self._kept
        self._number = np.full(program.size, -1)
        self._number[kept] = diagonal = np.arange(len(kept))
        i, j = self._number[entries.rows], self._number[entries.columns]
        inside, self._height = (i >= 0) & (j >= 0), len(kept)
        places = [(i[inside], j[inside]), (diagonal, diagonal)]
        self.regularisation = np.zeros(program.size)
        self.regularisation[kept] = np.where(kept < program.variables, _REGULARISATION, -_REGULARISATION)
        self._fixed = np.append(entries.values[inside], self.regularisation[kept])
        for cones, rows in program.explicit:
            numbers = np.append(self._number[rows], self._height + np.arange(cones.extra))
            self._height += cones.extra
            places.append(tuple(numbers[each] for each in cones.places()))  # type: ignore[arg-type]
        self._blocks: list[Any] = []
        for condensed, rows in program.condensed:
            A = self._condensed[self._among_condensed(rows)]
            which, columns, values = matrices.entries(A)
            if isinstance(condensed, Orthant):
                places.append((columns, columns))
                self._blocks.append((which, values**2))
            else:
                columns = np.unique(columns)
                places.append((np.repeat(columns, len(columns)), np.tile(columns, len(columns))))
                self._blocks.append(A[:, columns])
        self._places = places

    def _among_condensed(self, rows: slice) -> slice:
        return slice(rows.start - self._first_condensed, rows.stop - self._first_condensed)

    def factorise(self, others: Keyed = Keyed()) -> None:  # noqa: B008
        """With the cones as they were last scaled, and at the root with the others' Schur complements."""
        values = [self._fixed, *(cones.entries() for cones, _ in self.program.explicit)]
        for cone in self._narrowed:
            cone.factorise()
        for (cones, _), block in zip(self._dividers, self._blocks, strict=True):
            if isinstance(cones, Orthant):
                values.append(block[1] / cones.ratio[block[0]])
            else:
                values.append(np.ravel(block.T @ cones.divide(matrices.dense(block))))
        if self._pattern is None:
            i, j = (self._number[self.program.border[each]] for each in np.divmod(others.keys, self._width))
            self._mirrored = np.flatnonzero(i != j)
            places = *self._places, (i, j), (j[self._mirrored], i[self._mirrored])
            rows, columns = map(np.concatenate, zip(*places, strict=True))
            self._pattern = Pattern(rows, columns, self._height)
        if len(others.keys):
            values += [others.values.ravel(), others.values.take(self._mirrored)]
        self._solve = self._pattern.factorise(np.concatenate(values))

    def _solve_kept(self, sides: Array) -> Array:
        if self._height > len(sides):
            padded = np.zeros((self._height, *sides.shape[1:]))
            padded[: len(sides)] = sides
            return self._solve(padded)[: len(sides)]
        return self._solve(sides) if len(sides) else sides

    def _divide(self, sides: Array) -> Array:
        if len(self._dividers) == 1:
            return self._dividers[0][0].divide(sides)
        return np.concatenate([cones.divide(sides[rows]) for cones, rows in self._dividers])

    def solve(self, sides: Array) -> Array:
        """For a vector, or for each column."""
        if not self._narrowed:
            return self._solve_narrowed(sides)
        fixed, left = [cone.multipliers(sides) for cone in self._narrowed], sides
        for cone, multipliers in zip(self._narrowed, fixed, strict=True):
            left = cone.left(self.matrix, left, multipliers)
        found = sum(fixed, self._solve_narrowed(left))
        for cone in self._narrowed:
            cone.complete(self.matrix, sides, found)
        return found

    def _solve_narrowed(self, sides: Array) -> Array:
        found, kept = np.zeros(sides.shape), sides.take(self._kept, 0)
        if not self._dividers:
            found[self._kept] = self._solve_kept(kept)
            return found
        condensed = sides[self._first_condensed :]
        found[self._kept] = kept = self._solve_kept(kept + self._condensed_back.dot(self._divide(condensed)))
        found[self._first_condensed :] = self._divide(self._condensed.dot(kept) - condensed)
        return found

    def schur_complement(self) -> Keyed:
        (links, condensed), (seeds, corner) = self._links, self._seeds
        if self._links_condensed:
            divided = self._divide(matrices.dense(condensed).T)
            seeds = links = links + self._condensed_back.dot(divided).T
            corner = corner + condensed.dot(divided)
        block = matrices.dense(corner).T - links.dot(self._solve_kept(matrices.dense(seeds).T))
        return Keyed(self._keys, block.take(self._pairs)[:, None])
