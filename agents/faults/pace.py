"""Faults that change an agent's pace: it takes longer over each round, or sits some out."""

import math
from collections.abc import Callable, Sequence

from ...transport.faults.link_draws import keys_of, salted, uniform
from ...transport.faults.link_faults import FaultTimes
from ...transport.settings import Conditions


class Pace:
    """For a group. Agents that sleep are each a group by themselves, and so are slow ones unless all are slow."""

    def __init__(self, names: Sequence[str], conditions: Conditions, times: FaultTimes, now: Callable[[], float]):
        own = [
            (index, fault)
            for index, fault in enumerate(conditions.faults)
            if fault.type in ("slow", "sleep") and (fault.agents is None or not set(fault.agents).isdisjoint(names))
        ]
        self._slow = [(index, fault) for index, fault in own if fault.type == "slow"]
        self._sleep = [
            (index, fault.probability or 0.0, salted(keys_of(names[:1]), conditions.seed, index))
            for index, fault in own
            if fault.type == "sleep"
        ]
        self._times, self._now = times, now

    def next_round(self, round: int) -> float:
        """The first after this one that may be slow."""
        first = self._times.first_round
        coming = (fault for _, fault in self._slow if fault.until_round is None or first + round < fault.until_round)
        return min((max(fault.at_round - first, round + 1) for fault in coming), default=math.inf)

    def seconds(self, round: int) -> float:
        """How much longer this round takes."""
        active = self._times.active(round, self._now()) if self._slow else []
        return sum(fault.ms or 0.0 for index, fault in self._slow if active[index]) / 1000

    def sleeps_through(self, round: int) -> bool:
        """Whether the agent is sure to sleep, so that it stands still through no fault of its method."""
        return any(chance == 1 and self._times.active(round, self._now())[index] for index, chance, _ in self._sleep)

    def sleeps(self, round: int) -> bool:
        if not self._sleep:
            return False
        active, whole = self._times.active(round, self._now()), self._times.first_round + round
        return any(active[index] and uniform(key, whole).item() < chance for index, chance, key in self._sleep)
