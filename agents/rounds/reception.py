"""What agents hear where that may differ from the schedule: a neighbour stays silent, or a fault changes its message.

A run of a built-in method with no such fault has no reception, and pays nothing for it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...base.arrays import Array, Flags
from ...base.errors import RunError
from ...problems.local.chance import Chance
from ...problems.local.problem import LocalProblem
from ...transport.settings import Conditions
from ..agent import UNEVEN, AgentFailure
from ..faults.distortion import Distortions, StruckLinks
from ..methods.base import Algorithm, is_built_in
from ..methods.exchange import Layout
from ..stacks.wiring import Hearing, Wiring
from .team import Table

# A round needs a row from every sender. That of a silent one is this NaN, which no arithmetic gives.
_SILENCE = np.uint64(0x7FF8_5111_E7CE_0000)


def needs_reception(method: Algorithm, conditions: Conditions) -> bool:
    """If so, groups must also be told the names of those whom they hear."""
    return conditions.distorted or not is_built_in(method)


def hushed(rows: Table, silent: Flags) -> Array:
    """The rows as they travel."""
    travelling = np.array(rows)
    travelling.view(np.uint64)[silent] = _SILENCE
    return travelling


def is_silence(rows: Array) -> Flags:
    return np.asarray((rows[:, :1].view(np.uint64) == _SILENCE).any(axis=1))


@dataclass
class Reception:
    """For the agents of one group, in one stage."""

    problems: Sequence[LocalProblem]
    distortions: Distortions
    chance: Chance
    _links: dict[Wiring | str, StruckLinks] = field(default_factory=dict)

    def hear(
        self, table: Table, wiring: Wiring, round: int, layout: Layout, silent: Flags | None
    ) -> tuple[Table, Hearing]:
        """`table` has the group's own payloads, of which some may be `silent`, and then the rows from outside."""
        hearing, agents, self.chance.round = wiring.hearing, len(self.problems), round
        if not hearing.names:
            # A group is named after its first agent, so the names are sent only where groups may have more.
            hearing.names = [*(local.name for local in self.problems), *(wiring.route.heard or wiring.dues)]
        struck = self.distortions.active(round)
        if not struck and silent is None and not _may_hold_silence(table[agents:]):
            return table, hearing
        rows, sources, receivers = self.as_array(table), hearing.sources, np.repeat(np.arange(agents), hearing.counts)
        quiet = is_silence(rows)
        quiet[:agents] = False if silent is None else silent
        heard, spoken = rows[sources], ~quiet[sources]
        if struck:
            if wiring not in self._links:
                ends = [hearing.names[row] for row in sources], [self.problems[row] for row in receivers.tolist()]
                self._links[wiring] = self.distortions.on_links(*ends)
            self.distortions.strike(heard, self._links[wiring], round, layout, spoken)
        rows = np.concatenate((rows[:agents], heard[spoken]))
        names = hearing.names[:agents] + [hearing.names[row] for row in sources[spoken].tolist()]
        changed = Hearing(np.bincount(receivers[spoken], minlength=agents), np.arange(agents, len(rows)), names)
        return list(rows) if type(table) is list else rows, changed

    def hear_one(self, sender: str, message: Array, round: int, layout: Layout) -> Array | None:
        """For a group of one agent. None if the message is lost."""
        if not self.distortions.active(round):
            return message
        if sender not in self._links:
            self._links[sender] = self.distortions.on_links([sender], self.problems)
        heard, spoken = message[None].copy(), np.ones(1, bool)
        self.distortions.strike(heard, self._links[sender], round, layout, spoken)
        return heard[0] if spoken[0] else None

    def as_array(self, table: Table) -> Array:
        for local, payload in zip(self.problems, table, strict=False) if type(table) is list else ():
            if len(payload) != len(table[0]):
                raise AgentFailure(local, RunError(UNEVEN))
        return np.asarray(table)


def _may_hold_silence(rows: Table) -> bool:
    if type(rows) is list:
        return any(math.isnan(row.item(0)) for row in rows if len(row))
    return bool(np.isnan(rows[:, :1]).any())
