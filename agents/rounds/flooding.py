"""Sums among a few agents with no way back down: each part goes to all, and every agent acts as the root."""

from typing import Any

from ...transport.messages import Hop
from ..sums.parts import Part, added, packed, unpacked
from .summing import SumRounds


class FloodRounds(SumRounds):
    """All add the parts in the order of the agents, so they have the same total and decide alike."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._known: list[dict[int, Part]] = [{} for _ in self._rows]
        """For each agent, the parts of this sum that it has heard, by their agents' places."""

    def _is_root(self, row: int) -> bool:
        return True

    def _carried(self, hop: Hop) -> Part:
        return self._parts_at(hop.sender_row)[hop.origin]

    def _take(self, hop: Hop, part: Part) -> None:
        self._known[hop.receiver_row][hop.origin] = part

    def _after(self, turn: int) -> None:
        if turn + 1 in self._ends:
            for row, agent in enumerate(self._agents):
                total = self._at(row, added, [part for _, part in sorted(self._parts_at(row).items())])
                self._at(row, agent.receive, self._at(row, agent.decide, total), True)
            self._known, self.state = [{} for _ in self._rows], object()

    def _parts_at(self, row: int) -> dict[int, Part]:
        return self._known[row] | {self._trees.places[row]: self._at(row, self._agents[row].offer)}

    def save(self) -> Any:
        return [super().save(), [[list(parts), packed(list(parts.values()))] for parts in self._known]]

    def restore(self, round: int, saved: Any) -> None:
        super().restore(round, saved[0])
        self._known = [dict(zip(origins, unpacked(parts), strict=True)) for origins, parts in saved[1]]
