"""Faults that change the numbers in a message: noise, rounding, lies, and users' own.

They are applied where the message is heard, link by link. The outcome depends on the seed, the link and the round
alone, so it is the same on every runtime and in a replay.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Flags
from ...base.errors import RunError
from ...base.stacks import Indices
from ...base.tracebacks import in_words
from ...problems.local.problem import LocalProblem
from ...transport.faults.link_draws import Keys, keys_of, link_keys, normal, salted
from ...transport.faults.link_faults import FaultTimes, covers
from ...transport.settings import Conditions, Fault
from ..agent import AgentFailure
from ..methods.exchange import Layout
from .own_faults import Message, OwnFaults, apply

_NEEDS_LOSSY = 'strike() returned None, which loses the message, but reliable links lose none; set links.mode = "lossy"'


class StruckLinks(NamedTuple):
    """Some links by their ends; and for each fault, which of them it covers and their keys."""

    senders: Sequence[str]
    receivers: Sequence[LocalProblem]
    covered: dict[int, tuple[Indices, Keys]]


class Distortions:
    """`spared` are the fields by which a built-in method steers itself."""

    def __init__(
        self,
        conditions: Conditions,
        own: OwnFaults,
        spared: Collection[str],
        times: FaultTimes,
        now: Callable[[], float],
    ) -> None:
        self._conditions, self._own, self._spared, self._times, self._now = conditions, own, spared, times, now
        self._faults = {index: fault for index, fault in enumerate(conditions.faults) if fault.distorts}

    def active(self, round: int) -> list[int]:
        at_work = self._times.active(round, self._now()) if self._faults else []
        return [index for index in self._faults if at_work[index]]

    def on_links(self, senders: Sequence[str], receivers: Sequence[LocalProblem]) -> StruckLinks:
        names = [local.name for local in receivers]
        keys, covered = link_keys(keys_of(senders), keys_of(names)), {}
        for index, fault in self._faults.items():
            rows = np.flatnonzero([covers(fault, *ends) for ends in zip(senders, names, strict=True)])
            covered[index] = rows, salted(keys[rows], self._conditions.seed, index)
        return StruckLinks(senders, receivers, covered)

    def strike(self, heard: Array, links: StruckLinks, round: int, layout: Layout, spoken: Flags) -> None:
        """`heard` has a row for each link, and `spoken` says which hold a message. Both are changed in place."""
        for index in self.active(round):
            fault, (rows, keys), whole = self._faults[index], links.covered[index], self._times.first_round + round
            places = self._places(fault, layout)
            if fault.is_own:
                for row in rows[spoken[rows]].tolist():
                    views = {name: heard[row, place] for name, place in places.items()}
                    spoken[row] = self._strike_own(index, links.senders[row], links.receivers[row], whole, views)
                continue
            for name, place in places.items() if len(rows) else ():
                heard[rows, place] = _distorted(fault, heard[rows, place], keys, name, whole)

    def _places(self, fault: Fault, layout: Layout) -> dict[str, slice]:
        if twice := layout.shares.keys() & layout.copies.keys():
            raise RunError(
                f"the method sends {min(twice)!r} both as a share and as a copy, and the fault {fault.label} tells "
                "fields by their names; rename one of the two"
            )
        return {
            name: slice(place, place + 1) if isinstance(place, int) else place
            for name, place in (layout.shares | layout.copies).items()
            if name not in self._spared and (fault.fields is None or name in fault.fields)
        }

    def _strike_own(self, index: int, sender: str, to: LocalProblem, round: int, views: Mapping[str, Array]) -> bool:
        fields = {name: view.copy() for name, view in views.items()}
        try:
            arrives = apply(
                self._own[index], Message(sender, to.name, round, fields, (self._conditions.seed, index)), views
            )
            if not (arrives or self._conditions.links.lossy):
                raise RunError(_NEEDS_LOSSY)
        except Exception as error:
            label = self._faults[index].label
            blame = RunError(f"the fault {label} failed on a message from {sender!r}: {in_words(error)}")
            blame.__cause__ = error
            raise AgentFailure(to, blame) from error
        return arrives


def _distorted(fault: Fault, values: Array, keys: Keys, field: str, round: int) -> Array:
    if fault.type == "noise":
        return values + (fault.sigma or 0.0) * normal(salted(keys, field), round, values.shape[1])
    if fault.type == "quantize":
        return _rounded(values, fault.bits or 53)
    return values * (1.0 if fault.scale is None else fault.scale) + (fault.offset or 0.0)


def _rounded(values: Array, bits: int) -> Array:
    """To the nearest number with so many significant bits, and of two the even one."""
    fractions, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.rint(np.ldexp(fractions, bits)), exponents - bits))
