"""The parts of a grid that its lines hold together. It needs no library, so that a plain dispatch starts quickly."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

Bus = TypeVar("Bus", bound=Hashable)


def connected(buses: Iterable[Bus], lines: Iterable[tuple[Bus, Bus]]) -> list[list[Bus]]:
    """In the order of `buses`. A line to any other bus joins nothing."""
    parents = {bus: bus for bus in buses}

    def root(bus: Bus) -> Bus:
        while parents[bus] != bus:
            parents[bus] = parents[parents[bus]]
            bus = parents[bus]
        return bus

    for start, end in lines:
        if start in parents and end in parents:
            parents[root(start)] = root(end)
    found: dict[Bus, list[Bus]] = {}
    for bus in parents:
        found.setdefault(root(bus), []).append(bus)
    return list(found.values())
