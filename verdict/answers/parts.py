"""The agents' parts of a report: a row of `Standing` for each agent of a group."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.arrays import NO_LIMIT, RESOLUTION, Array
from ...problems.local.problem import LocalProblem
from ...problems.parts.scaling import blurred
from ..records import places_of
from ..standing import Layout, Standing, tails
from .dossier import Dossier, Past, Rows

_HUGE, _NO_ROOM = 1e40, 1e-300


class Parts:
    """`spans` are the agents' `span_of`."""

    def __init__(self, spans: Sequence[float], dossier: Dossier) -> None:
        self._spans, self._dossier = np.array(spans), dossier
        self._endless = self._spans == 0

    def of(self, round: int, rows: Rows, tuned: bool) -> Array:
        (objective, slack, violation), coupled = rows.figures.T, bool(rows.price.size)
        layout, common, spans = self._dossier.layout, rows.common, self._spans
        fields: dict[str, Any] = {
            "objective": objective,
            "violation": violation,
            "endless": self._endless,
            "tuned": tuned,
        }
        if coupled:
            weight, demand = np.abs(rows.used), rows.used - rows.residual
            if layout.on_sums:
                voices = self._dossier.voices(rows)
                common, fields["voices"] = np.where(voices, common, 0.0), voices
            sizes = np.maximum(weight, np.abs(demand))
            room = np.minimum(spans / 50, 200 * sizes.max(axis=1))
            mismatch = (np.abs(rows.dual - rows.price) * np.maximum(sizes, room[:, None])).sum(axis=1)
            fields.update(slack=np.abs(slack) + mismatch, balance=rows.residual, weight=blurred(weight), demand=demand)
        else:
            room = 1 / np.where(self._endless, np.inf, spans)
            fields.update(slack=np.abs(slack), balance=rows.dual, weight=np.abs(rows.dual))
        forces = np.abs(rows.dual * (rows.used if coupled else common)).sum(axis=1)
        fields["costs"], fields["forces"], fields["room"] = blurred(np.array([np.abs(objective), forces, room]))
        fields.update(self._moves(round, rows, self._dossier.past_at(round)), common=common)
        if "squares" not in layout.absent:
            fields.update(squares=common**2, tails=(rest := tails(common)), tail_squares=rest**2)
        return _table(fields, len(spans), layout)

    def _moves(self, round: int, rows: Rows, past: Past | None) -> dict[str, Any]:
        x, common, dual, largest = rows.x, rows.common.ravel(), rows.dual.ravel(), self._dossier.largest
        if self._dossier.layout.ends_itself:
            # Only whether they are finite.
            return {"size": 0 * largest(np.abs(x)), "dual_size": 0 * np.abs(rows.dual).max(axis=1)}
        own, shared = {"size": x}, {"common_size": common, "dual_size": dual}
        if past is not None:
            previous, review = past.previous, past.last_review(round)
            step, drift = x - previous.x, x - review.x
            own.update(step=step, drift=drift)
            shared.update(common_step=common - previous.common, common_drift=common - review.common)
            shared.update(dual_drift=dual - review.dual)
            if self._endless.any():
                share = (round - previous.round) / max(round - review.round, 1)
                steady = step * np.sign(drift) >= 0.3 * share * np.abs(drift)
                own["steady"] = np.where(np.abs(drift) > RESOLUTION * np.abs(x), steady, 0.0)
        found = dict(zip(own, largest(np.abs(list(own.values()))), strict=True))
        found.update(zip(shared, np.abs(list(shared.values())).reshape(-1, *rows.dual.shape).max(axis=2), strict=True))
        return found | {"steady": found.get("steady", 0) * self._endless}


def _table(fields: dict[str, Any], agents: int, layout: Layout) -> Array:
    """A scalar that is not given is 0."""
    table, places = np.zeros((agents, layout.length)), places_of(Standing, layout.width, layout.absent)
    for name, value in fields.items():
        if name in places:
            table[:, places[name]] = value
    return table


def span_of(local: LocalProblem) -> float:
    """How far the box lets the agent move, rounded up to a power of ten to keep the limits private; 0 if endless."""
    width = local.upper - local.lower
    if not width.max() < NO_LIMIT:
        return 0.0
    span = np.abs(abs(local.coupling) @ width if local.form == "coupled" else width).max()
    return 10.0 ** math.ceil(math.log10(min(span, _HUGE))) if span > 0 else _NO_ROOM * (local.form == "coupled")
