"""A search for a point that all agents' sets share, or for proof that they share none, by cutting planes.

Where a problem has no answer the iterates only come near such a proof, which must be exact. So the coordinator names a
point, and each agent tells the way to its own set. That shows a half-space which holds the set. The next point is the
nearest one in all half-spaces so far; if there is none, their multipliers separate the sets. That takes each agent's
own answer, so it is tried only where rows are open.
"""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Flags
from ..questions import Project
from .inquiry import Candidate, Inquiry

MOST_UNKNOWNS = 500
_MOST_STEPS = 40
_MOST_NEW_CUTS = 100
_NOISE = 1e-13


class Found(NamedTuple):
    """Each agent's x at what may be a shared point, or else a dual that may separate the sets, or neither."""

    points: list[Array] | None = None
    dual: Array | None = None


class Space(NamedTuple):
    """Where to search: among the x of a consensus problem, or among each agent's part of the coupled rows.

    Every agent is asked about the point less its row of `offsets`. In a coupled problem the parts must add up to
    `total`, or to less in the rows of `inequality`. `units` weigh the coordinates, and `close` is near enough.
    """

    far_out: bool
    units: Array
    close: Array
    offsets: Array
    total: Array | None = None
    inequality: Flags | None = None


def search(candidate: Candidate, space: Space, start: Array) -> Inquiry[Found]:
    """`start` has one row for all agents, or in a coupled problem one for each."""
    agents, sizes, width = candidate.snapshot.agents, candidate.snapshot.outline.sizes, len(space.units)
    if start.size > MOST_UNKNOWNS:
        return Found()
    cuts = _Cuts(space, len(start))
    point: Array | None = start / space.units
    for _ in range(_MOST_STEPS):
        assert point is not None
        point, multipliers = cuts.nearest(point)
        if point is None:
            return Found(dual=cuts.dual(multipliers, agents) / space.units)
        asked = candidate.giving(list(point * space.units - space.offsets))
        answers = yield from asked.ask_each(Project(space.far_out, space.units), width + max(sizes))
        moves = answers[:, :width]
        if not np.isfinite(moves).all():
            return Found()
        outside = (np.abs(moves) > space.close).any(axis=1)
        if not outside.any():
            break
        for agent in np.flatnonzero(outside)[:_MOST_NEW_CUTS]:
            cuts.add(int(agent), point, moves[agent] / space.units)
    # A solver's noise can keep the moves from ever being close, and yet the points may hold, as in rows with slack.
    return Found(points=[answer[width : width + size] for answer, size in zip(answers, sizes, strict=True)])


class _Cuts:
    """Half-spaces normalsᵀz ≥ levels. The first are the ties of a coupled problem, which have no owner."""

    def __init__(self, space: Space, rows: int) -> None:
        self._normals: list[Array] = []
        self._levels: list[float] = []
        self._owners: list[int] = []
        self._coupled = space.total is not None
        if space.total is not None and space.inequality is not None:
            for row, level in zip(np.eye(len(space.units)), space.total / space.units, strict=True):
                for sign in (-1,) if row @ space.inequality else (-1, 1):
                    self._normals.append(np.tile(sign * row, (rows, 1)))
                    self._levels.append(sign * level)
        self._ties = len(self._levels)

    def add(self, agent: int, point: Array, move: Array) -> None:
        normal, distance = np.zeros_like(point), float(np.linalg.norm(move))
        normal[agent if self._coupled else 0] = np.where(np.abs(move) > _NOISE * distance, move / distance, 0.0)
        self._normals.append(normal)
        self._levels.append(float((normal * point).sum()) + distance)
        self._owners.append(agent)

    def nearest(self, point: Array) -> tuple[Array | None, Array]:
        """Lawson and Hanson's least-distance programming. With no such point, the multipliers show why."""
        from scipy.optimize import nnls

        normals = np.reshape(self._normals, (-1, point.size))
        lacking = np.array(self._levels) - normals @ point.ravel()
        worst = lacking.max(initial=0.0)
        if worst <= 0:
            return point, lacking
        # A half-space this far behind the point takes no part in the step, and would only cost digits.
        system = np.vstack([normals.T, np.maximum(lacking / worst, -1e8)])
        sizes, last = np.linalg.norm(system, axis=0), np.eye(len(system))[-1]
        try:
            multipliers = nnls(system / sizes, last, maxiter=30 * sum(system.shape))[0] / sizes
        except (RuntimeError, ValueError):
            # It ran out of steps, or the numbers overflowed.
            return None, np.zeros(len(sizes))
        misfit = system @ multipliers - last
        if not -misfit[-1] > _NOISE:
            return None, multipliers
        return point - worst * (misfit[:-1] / misfit[-1]).reshape(point.shape), multipliers

    def dual(self, multipliers: Array, agents: int) -> Array:
        """A price, or a row of slopes for each agent."""
        multipliers = np.where(multipliers > _NOISE * multipliers.max(), multipliers, 0.0)
        parts = -multipliers[:, None] * np.array(self._normals)[:, 0]
        if self._coupled:
            return np.asarray(parts[: self._ties].sum(axis=0))
        slopes = np.zeros((agents, parts.shape[1]))
        np.add.at(slopes, self._owners, parts)
        return slopes
