"""Faults injected into links: what befalls each frame. All of it follows from the seed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random

from ..frames import Frame
from ..messages import Event
from ..node import World
from ..settings import Conditions, Fault

# A throttled link drops what would wait longer than this, as a router's full queue does.
_LONGEST_QUEUE_SECONDS = 2.0
_MOST_DELAYED_FRAMES = 100_000


@dataclass
class Fate:
    """What becomes of one frame."""

    frame: Frame
    delay: float = 0.0
    copies: int = 1
    damaged: bool = False
    cut_at: int | None = None

    @property
    def lost(self) -> bool:
        return self.copies == 0 or self.damaged or self.cut_at is not None


@dataclass
class _Track:
    """One fault's memory of one link."""

    fault: Fault
    index: int
    random: Random
    in_burst: bool | None = None
    free_at: float = 0.0


@dataclass
class FaultTimes:
    """When the faults that last are at work, for one host. In each stage it notes those in force, and their ends.

    Faults count the rounds of the whole run, of which `first_round` came before this stage.
    """

    faults: tuple[Fault, ...]
    note: Callable[[Event], None]
    first_round: int = 0
    _began: dict[int, float] = field(default_factory=dict)
    _noted: set[int] = field(default_factory=set)
    _ended_in: dict[int, int] = field(default_factory=dict)
    _latest: tuple[int, float, list[bool]] = (-1, 0.0, [])

    def begin_stage(self, first_round: int) -> None:
        """Agents run past the end of a stage, and what they met there has yet to come."""
        self.first_round, self._latest = first_round, (-1, 0.0, [])
        self._began = {index: at for index, at in self._began.items() if self.faults[index].at_round < first_round}
        planned = {index: fault.until_round for index, fault in enumerate(self.faults) if fault.until_round is not None}
        self._ended_in = {index: round for index, round in (planned | self._ended_in).items() if round < first_round}
        self._noted.clear()

    def active(self, round: int, now: float) -> list[bool]:
        """For each of the experiment's faults. A round's messages all leave at one time, and share the answer."""
        if self._latest[:2] != (round, now):
            whole = self.first_round + round
            self._latest = round, now, [self._is_active(index, whole, now) for index in range(len(self.faults))]
        return self._latest[2]

    def _is_active(self, index: int, round: int, now: float) -> bool:
        fault = self.faults[index]
        if fault.on_processes or round < fault.at_round:
            return False
        began = self._began.setdefault(index, now)
        over = (fault.until_round is not None and round >= fault.until_round) or (
            fault.seconds is not None and now >= began + fault.seconds
        )
        if index not in self._noted and index not in self._ended_in:
            self._noted.add(index)
            self.note(Event("fault", fault.at_round, list(fault.agents or ()), fault.label, index))
        if over and index not in self._ended_in:
            self._ended_in[index] = round
            self.note(Event("healed", round, list(fault.agents or ()), fault.label, index))
        return not over


@dataclass
class LinkFaults:
    """Sends a host's frames through the experiment's link faults."""

    conditions: Conditions
    world: World
    times: FaultTimes
    _tracks: dict[tuple[str, str, bool], list[_Track]] = field(default_factory=dict)
    _delayed: int = 0

    def send(self, peer: str, link: tuple[str, str], round: int, frame: Frame, first: bool) -> Fate:
        """`first` marks a parcel's first try. Those draw from their own stream, which timing cannot disturb."""
        now = self.world.clock.time()
        active = self.times.active(round, now)
        fate = Fate(frame)
        for track in self._tracks_of(*link, first):
            if active[track.index]:
                _EFFECTS[track.fault.type](track, fate, now)
        if not fate.delay:
            self._transmit(peer, fate)
        elif self._delayed < _MOST_DELAYED_FRAMES:
            self._delayed += 1
            self.world.clock.call_later(fate.delay, lambda: self._release(peer, fate))
        else:
            fate.copies = 0
        return fate

    def _release(self, peer: str, fate: Fate) -> None:
        self._delayed -= 1
        self._transmit(peer, fate)

    def _transmit(self, peer: str, fate: Fate) -> None:
        if fate.copies and fate.cut_at is not None:
            self.world.network.reset(peer, fate.frame[: fate.cut_at])
            return
        for _ in range(fate.copies):
            self.world.network.send(peer, fate.frame)

    def _tracks_of(self, sender: str, receiver: str, first: bool) -> list[_Track]:
        key = (sender, receiver, first)
        if key not in self._tracks:
            self._tracks[key] = [
                _Track(fault, index, Random(repr((self.conditions.seed, index, key))))
                for index, fault in enumerate(self.conditions.faults)
                if fault.on_links and covers(fault, sender, receiver)
            ]
        return self._tracks[key]


def covers(fault: Fault, sender: str, receiver: str) -> bool:
    if fault.links is not None:
        return (sender, receiver) in fault.links
    if fault.agents is None:
        return True
    leaves, enters = sender in fault.agents, receiver in fault.agents
    if fault.type != "partition":
        return leaves or (enters and fault.type != "lie")
    return leaves != enters and fault.direction != ("in" if leaves else "out")


def _happens(track: _Track) -> bool:
    return track.random.random() < (track.fault.probability or 0.0)


def burst_chances(fault: Fault) -> tuple[float, float] | None:
    """To enter a burst of losses, and to leave one; None if losses are independent.

    This chain loses the fault's share in the long run, in bursts of its mean length if it can.
    """
    loss, burst = fault.probability or 0.0, fault.burst or 1.0
    if burst == 1 or loss == 1:
        return None
    leave = min(1 / burst, (1 - loss) / loss) if loss else 1.0
    return leave * loss / (1 - loss), leave


def _drop(track: _Track, fate: Fate, now: float) -> None:
    if track.in_burst is None or (chances := burst_chances(track.fault)) is None:
        track.in_burst = _happens(track)
    else:
        enter, leave = chances
        track.in_burst ^= track.random.random() < (leave if track.in_burst else enter)
    if track.in_burst:
        fate.copies = 0


def _delay(track: _Track, fate: Fate, now: float) -> None:
    jitter = (track.fault.jitter_ms or 0.0) * track.random.uniform(-1, 1)
    fate.delay += max((track.fault.ms or 0.0) + jitter, 0.0) / 1000


def _duplicate(track: _Track, fate: Fate, now: float) -> None:
    if _happens(track):
        fate.copies *= 2


def _corrupt(track: _Track, fate: Fate, now: float) -> None:
    if _happens(track):
        damaged = bytearray(fate.frame)
        damaged[track.random.randrange(len(damaged))] ^= track.random.randrange(1, 256)
        fate.frame, fate.damaged = damaged, True


def _throttle(track: _Track, fate: Fate, now: float) -> None:
    if track.free_at - now > _LONGEST_QUEUE_SECONDS:
        fate.copies = 0
        return
    track.free_at = max(track.free_at, now) + len(fate.frame) * 8 / (1000 * (track.fault.kbit_per_s or 1.0))
    fate.delay += track.free_at - now


def _reset(track: _Track, fate: Fate, now: float) -> None:
    if _happens(track):
        fate.cut_at = track.random.randrange(len(fate.frame))


def _partition(track: _Track, fate: Fate, now: float) -> None:
    fate.copies = 0


_EFFECTS: dict[str, Callable[[_Track, Fate, float], None]] = {
    "drop": _drop,
    "delay": _delay,
    "duplicate": _duplicate,
    "corrupt": _corrupt,
    "bandwidth": _throttle,
    "reset": _reset,
    "partition": _partition,
}
