"""Hosts' word that they have new data, which is gathered for a while so that one stage can take it all."""

from collections.abc import Callable, Iterable

from ...transport.node import Clock, Timer


class Offers:
    """`wake` is called when the first offer has waited its `seconds`."""

    def __init__(self, seconds: float, clock: Clock, wake: Callable[[], None]) -> None:
        self.groups: set[str] = set()
        self._seconds, self._clock, self._wake = seconds, clock, wake
        self._timer: Timer | None = None
        self._waited = False

    def add(self, groups: Iterable[str]) -> None:
        self.groups.update(groups)
        self._timer = self._timer or self._clock.call_later(self._seconds, self._stop_waiting)

    def are_ripe(self, needed: Callable[[], Iterable[str]]) -> bool:
        return bool(self.groups) and (self._waited or self.groups.issuperset(needed()))

    def clear(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self.groups, self._timer, self._waited = set(), None, False

    def _stop_waiting(self) -> None:
        self._waited = True
        self._wake()
