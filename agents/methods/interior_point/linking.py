"""Where an agent's Schur complement can have entries. Only those are sent."""

import numpy as np

from ....base.arrays import Flags
from ....problems.local.lifted import Entries
from ....problems.parts import matrices
from ....problems.parts.matrices import Indices
from .program import Program

_FEW_ROWS, _FEW_PARTS = 30, 30


def linked_pairs(program: Program, entries: Entries, own: Flags) -> tuple[Indices, Indices]:
    """The pairs i ≤ j of the border that touch one part of the agent's `own` unknowns, or share an entry."""
    if (count := len(program.border)) <= _FEW_ROWS:
        return np.triu_indices(count)
    place, (rows, columns, _) = np.zeros(program.size, np.intp), entries
    place[program.border] = np.arange(count)
    inward, across = ~own[rows] & own[columns], ~own[rows] & ~own[columns]
    parts, part_of = np.unique(_parts(program, entries, own)[columns[inward]], return_inverse=True)
    sparsely = len(parts) > _FEW_PARTS
    touching = matrices.from_entries((count, len(parts)), place[rows[inward]], part_of, np.ones(len(part_of)), sparsely)
    corner = place[rows[across]], place[columns[across]], np.ones(across.sum())
    linked = touching @ touching.T + matrices.from_entries((count, count), *corner, sparsely)
    i, j, _ = matrices.entries(linked.sorted_indices() if sparsely else linked)
    return i[i <= j], j[i <= j]


def colours(i: Indices, j: Indices, count: int) -> Indices:
    """Columns of one colour have no entry in the same row, so one solve gives them all (Curtis, Powell and Reid)."""
    if count <= _FEW_ROWS or 2 * np.bincount(np.append(i, j), minlength=1).max() > count:
        return np.arange(count)
    linked = matrices.from_entries((count, count), np.append(i, j), np.append(j, i), np.ones(2 * len(i)), True)
    clashes, found = linked @ linked, np.full(count, -1)
    for column, others in enumerate(np.split(clashes.indices, clashes.indptr[1:-1])):
        found[column] = np.bincount(found[others] + 1, minlength=len(others) + 2)[1:].argmin()
    return found


def _parts(program: Program, entries: Entries, own: Flags) -> Indices:
    """A label for each unknown, which is the same for own ones that entries or a cone tie together."""
    from scipy.sparse.csgraph import connected_components

    piece, inner = np.arange(program.size), own[entries.rows] & own[entries.columns]
    for cones, rows in program.cones:
        if (firsts := cones.units()) is not None:
            piece[rows] = rows.start + np.repeat(firsts, np.diff(firsts, append=rows.stop - rows.start))
    ends = piece[entries.rows[inner]], piece[entries.columns[inner]]
    ties = matrices.from_entries((program.size, program.size), *ends, np.ones(inner.sum()), True)
    # The ties run both ways, and this search needs no transpose.
    return np.asarray(connected_components(ties, connection="strong")[1][piece])
