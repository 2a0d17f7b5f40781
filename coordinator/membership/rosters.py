"""The opening of a private stage: all are told each other's keys, and answer with their masked shares."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from ...base.arrays import Array
from ...base.errors import ProtocolError
from ...transport.messages import Holding, Message, Roster, Shares
from ...transport.privacy.tallies import Form, fits, unmasked
from ..stages.course import Course
from ..stages.handover import Account, table_of
from ..stages.memory import Memory
from ..stages.scheduler import Cast
from .hosts import HostTable


@dataclass(frozen=True)
class TotalShares:
    """Over the stage's agents: their shares with the experiment's changes, their `own`, and those entered `before`."""

    stated: Array
    own: Array
    before: Array
    sealed: dict[str, bytes]

    def enter(self, account: Account) -> None:
        """The shares of those who are absent are what the others' earlier ones leave of the sum."""
        are_all_here = self.sealed.keys() >= account.sealed.keys()
        absent = 0.0 if are_all_here else account.table(1, len(self.own))[0] - self.before
        account.own, account.sealed = (absent + self.own).tobytes(), account.sealed | self.sealed


class Rosters:
    """Nothing here is kept on disk. A coordinator that restarts makes the same roster from the same keys."""

    def __init__(
        self, memory: Memory, course: Course, members: HostTable, send: Callable[[str, Message], None]
    ) -> None:
        self._memory, self._course, self._members, self._send = memory, course, members, send
        self._roster, self._digest = Roster(-1, [], [], b""), b""
        self._cast: Cast | None = None
        """That of the roster, until a host is ready anew."""
        self._groups: set[str] = set()
        self._told: set[str] = set()
        self._masked: dict[str, bytes] = {}
        self._sealed: dict[str, bytes] = {}

    def note(self, host: str) -> None:
        """It has said that it is ready, maybe with other keys."""
        self._cast = None
        self._told.discard(host)

    def is_outdated(self, holdings: Mapping[str, Holding]) -> bool:
        return self._made(self._course.cast, holdings) != self._roster

    def totals(self, holdings: Mapping[str, Holding]) -> TotalShares | None:
        """None until all have answered the present roster. Raises CutOff."""
        cast = self._course.scheduler.cast(self._memory.absent)
        if cast is not self._cast:
            self._call(cast, self._made(cast, holdings))
        if len(self._masked) < len(cast.members):
            return None
        stated, own, before = np.split(unmasked(self._masked.values(), self._form), 3)
        return TotalShares(stated, own, before, self._sealed)

    def _made(self, cast: Cast, holdings: Mapping[str, Holding]) -> Roster:
        keys = {
            place: holdings[name].keys[row]
            for name, places in cast.members.items()
            for place, row in zip(places, cast.present[name], strict=True)
        }
        touched = table_of(cast, holdings, lambda each: each.touched, bool)
        return Roster(self._memory.stage.serial, cast.names, [keys[place] for place in sorted(keys)], touched.tobytes())

    def _call(self, cast: Cast, roster: Roster) -> None:
        if roster != self._roster:
            self._roster, self._digest = roster, roster.digest(self._memory.session)
            self._groups, self._told, self._masked, self._sealed = set(cast.members), set(), {}, {}
        self._cast, kept = cast, self._memory.account.sealed
        # A host that has come back, and is not yet ready again, has other keys than these.
        ready = (name for name in cast.members if self._members.is_ready(name, roster.stage))
        for host in sorted({self._members.host_of[name] for name in ready} - self._told):
            entered = {name: kept[name] for name in self._members.agents_of(host) if name in kept}
            self._send(host, replace(roster, entered=None if self._memory.stage.opened else entered))
            self._told.add(host)

    def take(self, host: str, shares: Shares) -> None:
        if shares.roster != self._digest:
            return
        groups = self._groups.intersection(self._members.hosts[host].groups)
        agents = set(self._roster.names).intersection(self._members.agents_of(host))
        is_whole = (set(shares.masked), set(shares.sealed)) == (groups, agents)
        if not (is_whole and all(fits(part, self._form) for part in shares.masked.values())):
            raise ProtocolError("its shares do not fit the roster")
        self._masked |= shares.masked
        self._sealed |= shares.sealed

    @property
    def _form(self) -> Form:
        rows = len(self._roster.touched) // len(self._roster.names)
        return Form(3 * rows, 3, rows)
