"""The passes of preconditioning where the agents take sums. What gossip pools as a maximum is found from sums alone."""

from functools import partial

import numpy as np

from ....base.arrays import NOTHING, Array
from ....problems.local.problem import LocalProblem
from ....problems.local.substitution import Coordinates
from ...sums.parts import Part
from ...sums.summand import Sum, Summing
from .conditioning import concluded, following, surveyed
from .consensus_passes import begin_consensus
from .coupled_passes import begin_coupled, from_rows, next_coupled, split_by_row
from .own_rows import OwnRows
from .passes import DONE, ELECT, ROWS, Conditioning, factors_in
from .views import private_coordinates, private_fit

_ROUNDING, _RIDGE = 1e-12, 1e-13


def preconditioned(local: LocalProblem, rows: OwnRows) -> Summing[tuple[Coordinates, Array]]:
    """The agent's coordinates, and the ρ that the data suggests. Only the root's ρ counts."""
    if local.form == "consensus":
        agreed = yield from _agree_on_coordinates(local, rows)
        return agreed.coordinates, agreed.rho
    own = begin_coupled(local, 0)[0]
    figures, columns = split_by_row(own.survey, rows.count)
    figures, held = yield from _largest(figures, columns[:, rows.held], rows)
    columns[:, rows.held] = held
    rho = next_coupled(own._replace(survey=np.nan_to_num(from_rows(figures, columns)))).rho
    return private_coordinates(local, private_fit(local)), rho


def _agree_on_coordinates(local: LocalProblem, rows: OwnRows) -> Summing[Conditioning]:
    own = begin_consensus(local, 0)
    while own.in_pass != DONE:
        if own.in_pass == ROWS:
            own = surveyed((yield from _fit_factors(own)), local, NOTHING)
            continue
        if own.in_pass != ELECT:
            # The rest of the survey is room for the factors.
            used = own.survey[: 2 + 5 * local.size]
            own = own._replace(survey=np.append((yield from _largest(used, None, rows))[0], own.survey[len(used) :]))
        own = concluded(own, local, NOTHING, 0)
    return own


def _largest(figures: Array, columns: Array | None, rows: OwnRows) -> Summing[tuple[Array, Array]]:
    """Roughly: the mean of those that are not below the mean. That is exact where an entry takes two values at most.

    An agent has no say in an entry that is not finite. Where nobody has, the result is NaN.
    """
    own = np.append(figures, NOTHING if columns is None else columns)
    level, counted = np.zeros(len(own)), np.isfinite(own)
    for _ in range(2):
        said = np.array([counted, np.where(counted, own - level, 0.0)])
        sums = said[:, : len(figures)].ravel()
        if columns is None:
            count, excess = (yield Sum(Part(sums), lambda total: total)).sums.reshape(2, -1)
        else:
            part = rows.part(sums, *said[:, len(figures) :].reshape(2 * len(columns), len(rows.held)))
            reply = yield Sum(part, lambda total: rows.reply(total.sums, *rows.totals(total)))
            count, excess = np.hstack((reply.sums.reshape(2, -1), rows.heard(reply).reshape(2, columns.size)))
        level = level + excess / np.where(count > 0, count, np.nan)
        counted &= own >= level - _ROUNDING * np.abs(level)
    return level[: len(figures)], level[len(figures) :].reshape(-1 if columns is None else columns.shape)


def _fit_factors(own: Conditioning) -> Summing[Conditioning]:
    """A sum of the factors' squares loses half their digits. So a second is taken, in the axes of the first."""
    units = np.append(np.linalg.norm(own.coordinates.axes, axis=1), 1.0)
    factors = factors_in(own, own.survey) * units
    reply = yield Sum(_squares(factors), partial(_rough_roots, factors.shape))
    roots, inverses = reply.sums.reshape(2, *factors.shape)

    def conclude(total: Part) -> Part:
        found = _root(total.sums.reshape(factors.shape), 0.0)[0] @ roots / units
        return Part(following(own._replace(survey=found.ravel()), "consensus", 0)._replace(survey=NOTHING).pack())

    reply = yield Sum(_squares(factors @ inverses), conclude)
    return own.unpack(reply.sums)._replace(survey=np.zeros(len(own.survey)))


def _squares(factors: Array) -> Part:
    return Part((factors.mT @ factors).ravel())


def _rough_roots(shape: tuple[int, ...], total: Part) -> Part:
    """And their inverses. A column that has no data stays 0."""
    squares = total.sums.reshape(shape)
    sizes = np.sqrt(squares.diagonal(axis1=1, axis2=2))[:, None, :]
    scales = 1 / np.where(sizes > 0, sizes, np.inf)
    turn, lengths = _root(squares * scales * scales.mT, _RIDGE)
    return Part(np.ravel([turn * sizes, (turn * scales / lengths**2).mT]))


def _root(squares: Array, ridge: float) -> tuple[Array, Array]:
    """A factor whose rows are orthogonal, and their lengths."""
    values, vectors = np.linalg.eigh(squares)
    lengths = np.sqrt(np.maximum(values, 0.0) + ridge)[..., None]
    return lengths * vectors.mT, lengths
