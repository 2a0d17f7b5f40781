"""Link faults for agents in lockstep, where a parcel holds many links' messages: a mask says which are struck."""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array, Flags
from ...base.stacks import Indices
from ..settings import Conditions, Fault
from .link_draws import Keys, keys_of, link_keys, salted, uniform
from .link_faults import FaultTimes, burst_chances, covers


class LinkMasks:
    """For a group's links in. Link k leads from `senders[ends[0][k]]` to `receivers[ends[1][k]]`."""

    def __init__(
        self,
        conditions: Conditions,
        times: FaultTimes,
        senders: Sequence[str],
        receivers: Sequence[str],
        ends: tuple[Indices, Indices],
    ) -> None:
        self._times = times
        keys = link_keys(keys_of(senders)[ends[0]], keys_of(receivers)[ends[1]])
        self._faults = {
            index: _MaskedFault(fault, salted(keys, conditions.seed, index))
            for index, fault in enumerate(conditions.faults)
            if fault.on_links
        }
        for each in self._faults.values():
            if each.fault.agents is not None or each.fault.links is not None:
                pairs = zip(ends[0].tolist(), ends[1].tolist(), strict=True)
                each.covered = np.array([covers(each.fault, senders[a], receivers[b]) for a, b in pairs], bool)

    def strike(self, links: Indices, round: int, now: float) -> tuple[Flags, Array | None]:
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

    def drops(self, links: Indices, round: int) -> Flags:
        if self._chances is None:
            return self._uniform(links, round) < (self.fault.probability or 0.0)
        enter, leave = self._chances
        lost: Flags = self._uniform(links, round) < self._next_chance[links]
        self._next_chance[links] = np.where(lost, 1 - leave, enter)
        return lost

    def delays(self, links: Indices, round: int) -> Array:
        jitter = (self.fault.jitter_ms or 0.0) * (2 * self._uniform(links, round) - 1)
        return np.maximum((self.fault.ms or 0.0) + jitter, 0.0) / 1000

    def _uniform(self, links: Indices, round: int) -> Array:
        return uniform(self._keys[links], round)
