"""Link faults for agents in lockstep, where a parcel holds the messages of many links: a mask says which are struck.

What befalls a message follows from the seed, the link's two names and the round.
"""

from collections.abc import Sequence
from hashlib import sha256

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Array
from ..base.stacks import Rows
from .link_faults import FaultTimes, burst_chances, covers
from .settings import Conditions, Fault

Flags = NDArray[np.bool_]
Keys = NDArray[np.uint64]
# The constants of the SplitMix64 generator.
_STRIDE = 0x9E3779B97F4A7C15
_MIXERS = [tuple(row) for row in np.array([[30, 0xBF58476D1CE4E5B9], [27, 0x94D049BB133111EB]], np.uint64)]


class LinkMasks:
    """For a group's links in. Link k leads from `senders[ends[0][k]]` to `receivers[ends[1][k]]`."""

    def __init__(
        self,
        conditions: Conditions,
        times: FaultTimes,
        senders: Sequence[str],
        receivers: Sequence[str],
        ends: tuple[Rows, Rows],
    ) -> None:
        self._times = times
        keys = _mixed(_mixed(_keys(senders)[ends[0]]) + _keys(receivers)[ends[1]])
        self._faults = {
            index: _MaskedFault(fault, _mixed(keys + _keys([repr((conditions.seed, index))])))
            for index, fault in enumerate(conditions.faults)
            if fault.on_links
        }
        for each in self._faults.values():
            if each.fault.agents is not None or each.fault.links is not None:
                pairs = zip(ends[0].tolist(), ends[1].tolist(), strict=True)
                each.covered = np.array([covers(each.fault, senders[a], receivers[b]) for a, b in pairs], bool)

    def strike(self, links: Rows, round: int, now: float) -> tuple[Flags, Array | None]:
        """Which of these links' messages are lost, and by how many seconds they are held up if any are."""
        lost, delay, active = np.zeros(len(links), bool), None, self._times.active(round, now)
        round += self._times.first_round
        for index, each in self._faults.items():
            if not active[index]:
                continue
            covered = True if each.covered is None else each.covered[links]
            if each.fault.type == "partition":
                lost |= covered
            elif each.fault.type == "drop":
                lost |= each.drops(links, round) & covered
            elif each.fault.type == "delay":
                delay = each.delays(links, round) * covered + (0.0 if delay is None else delay)
        return lost, delay


class _MaskedFault:
    def __init__(self, fault: Fault, keys: Keys) -> None:
        self.fault, self._keys = fault, keys
        self.covered: Flags | None = None
        self._chances = burst_chances(fault)
        self._next_chance = np.full(len(keys) if self._chances else 0, fault.probability or 0.0)

    def drops(self, links: Rows, round: int) -> Flags:
        if self._chances is None:
            return self._uniform(links, round) < (self.fault.probability or 0.0)
        enter, leave = self._chances
        lost: Flags = self._uniform(links, round) < self._next_chance[links]
        self._next_chance[links] = np.where(lost, 1 - leave, enter)
        return lost

    def delays(self, links: Rows, round: int) -> Array:
        jitter = (self.fault.jitter_ms or 0.0) * (2 * self._uniform(links, round) - 1)
        return np.maximum((self.fault.ms or 0.0) + jitter, 0.0) / 1000

    def _uniform(self, links: Rows, round: int) -> Array:
        return np.asarray(_mixed(self._keys[links] + np.uint64(round * _STRIDE % 2**64)) * 2.0**-64)


def _keys(texts: Sequence[str]) -> Keys:
    return np.frombuffer(b"".join(sha256(text.encode()).digest()[:8] for text in texts), "<u8")


def _mixed(keys: Keys) -> Keys:
    for shift, factor in _MIXERS:
        keys = (keys ^ (keys >> shift)) * factor
    return keys
