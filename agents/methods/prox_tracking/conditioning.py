"""How the agents of prox-tracking agree on coordinates and a first ρ that suit their data, before they iterate.

It takes a few passes of one horizon each. In a pass all pool a survey, and each then draws its conclusion. Rival
conclusions are settled by a fixed order during the next pass. Only speed depends on any of it.
"""

from __future__ import annotations

from hashlib import sha256

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import as_bytes
from ....base.stacks import Number, anyone, per_agent, when, where
from ....problems.local import basis
from ....problems.local.problem import LocalProblem
from ....problems.parts.scaling import blurred
from ..exchange import Inbox, in_turn, sent
from .consensus_passes import next_consensus
from .coupled_passes import next_coupled
from .first_rho import steepness
from .passes import DEAL, DONE, HEAD, ROWS, SIZES, SLOPES, Conditioning, factors_in, padded


def pooled(own: Conditioning, inbox: Inbox, local: LocalProblem, z: Array) -> Conditioning:
    """After hearing the neighbours. Mostly they have decided as this agent has, and only the surveys are merged."""
    packed = sent(inbox, "conditioning")
    decided = packed.shape[-1] - own.survey.shape[-1]
    decisions, survey, intricate = as_bytes(packed[..., :decided]), own.survey, own.in_pass == ROWS
    surveying = anyone(own.in_pass != DONE)
    for other in in_turn(inbox, "conditioning"):
        intricate = intricate | (as_bytes(other[..., :decided]) != decisions)
        survey = np.fmax(survey, other[..., decided:]) if surveying else survey
    merged = own._replace(survey=where(own.in_pass != DONE, survey, own.survey)) if surveying else own
    return when(intricate, lambda _, some: per_agent(some, _reconciled, own, inbox, some, z), merged, local)


def _reconciled(own: Conditioning, inbox: Inbox, local: LocalProblem, z: Array) -> Conditioning:
    """The latest pass wins, with one of its conclusions, and its surveys are merged."""
    decided = HEAD + len(own.origin) + len(own.axes) + len(own.rho)
    for packed in inbox.each("conditioning"):
        if (packed[0], packed[1]) > (own.in_pass, own.repeats):
            own = surveyed(own.unpack(packed), local, z)
        if (packed[0], packed[1]) == (own.in_pass, own.repeats):
            if own.in_pass > SIZES and packed[:decided].tobytes() > own.pack()[:decided].tobytes():
                own = own.unpack(packed)._replace(survey=own.survey)
            if own.in_pass != DONE:
                own = own._replace(survey=_merged(own, packed[decided:]))
    return own


def _merged(own: Conditioning, survey: Array) -> Array:
    if own.in_pass != ROWS:
        return np.asarray(np.fmax(own.survey, survey))
    if np.array_equal(own.survey, survey):
        return survey.copy()
    return np.ravel(
        [basis.join(*pair) for pair in zip(factors_in(own, own.survey), factors_in(own, survey), strict=True)]
    )


def surveyed(own: Conditioning, local: LocalProblem, z: Array) -> Conditioning:
    """With this agent's own figures for a pass that has just begun."""
    figures = np.zeros(0)
    if own.in_pass == DEAL:
        figures = np.abs(z)
    elif own.in_pass == ROWS:
        figures = np.ravel([_smudged(factor) for factor in basis.factors(local, own.coordinates)])
    elif own.in_pass == SLOPES:
        figures = blurred(np.concatenate(steepness(local, own.origin, own.coordinates.axes)))
    return own._replace(survey=padded(own.survey, figures))


def _smudged(factor: Array) -> Array:
    """Stretched by up to a third along directions that only this agent knows, so that its data cannot be read off."""
    random = np.random.default_rng(list(sha256(factor.tobytes()).digest()))
    turn = np.linalg.qr(random.normal(size=factor.shape))[0]
    return np.asarray(random.uniform(0.75, 4 / 3, (len(factor), 1)) * turn @ factor)


def concluded(own: Conditioning, local: LocalProblem, z: Array, ends: Number) -> Conditioning:
    """The next pass, which lasts until round `ends`."""
    after = per_agent(local, following, own, local.form, ends)
    return when(after.in_pass != DONE, lambda after, some: per_agent(some, surveyed, after, some, z), after, local)


def following(own: Conditioning, form: str, ends: int) -> Conditioning:
    after = next_consensus(own) if form == "consensus" else next_coupled(own)
    repeats = own.repeats + 1 if after.in_pass == own.in_pass else 0
    return after._replace(repeats=repeats, ends=ends, survey=np.zeros(len(own.survey)))
