"""The simulated world: virtual time, connections that carry real frames, and processes that can be struck."""

from collections.abc import Callable
from functools import partial
from heapq import heappop, heappush
from itertools import count
from random import Random

from ..base.errors import ProtocolError
from .frames import Frame, FrameDecoder
from .messages import COORDINATOR, Address
from .node import Node, World

_LEAST_LATENCY, _MOST_LATENCY = 50e-6, 150e-6  # seconds
_CONNECT_SECONDS = 0.001
# A node that yields has been computing, and without this a busy one would stop the clock.
_WORK_SECONDS = 0.001


class _Timer:
    __slots__ = ("callback", "owner")

    def __init__(self, owner: "SimProcess | None", callback: Callable[[], object]) -> None:
        self.owner = owner
        self.callback: Callable[[], object] | None = callback

    def cancel(self) -> None:
        self.callback = None


class Simulator:
    """Runs nodes one event at a time. The seed decides every latency, so it replays a run exactly."""

    def __init__(self, seed: int) -> None:
        self.now = 0.0
        self.restarts = 0
        self.acting: SimProcess | None = None
        """Whose event is running now."""
        self.processes: dict[str, SimProcess] = {}
        self.random = Random(seed)
        self._events: list[tuple[float, int, _Timer]] = []
        self._order = count()
        self._lives = count()

    def spawn(self, name: str, build: Callable[[World, str], Node]) -> None:
        """Start a process. `build` gets its world and a word that tells this life from earlier ones."""
        process = SimProcess(self, name, build, f"life-{next(self._lives)}")
        self.processes[name] = process
        process.node.start()
        for other in list(self.processes.values()) if name == COORDINATOR else [process]:
            other.seek_coordinator()

    def restart(self, name: str, build: Callable[[World, str], Node]) -> None:
        self.restarts += 1
        self.spawn(name, build)

    def at(self, when: float, callback: Callable[[], object], owner: "SimProcess | None" = None) -> _Timer:
        timer = _Timer(owner, callback)
        heappush(self._events, (when, next(self._order), timer))
        return timer

    def step(self) -> bool:
        """Run the next event; False if there is none."""
        if not self._events:
            return False
        self.now, order, timer = heappop(self._events)
        owner = timer.owner
        if timer.callback is None or (owner is not None and not owner.alive):
            return True
        if owner is not None and owner.wakes_at > self.now:
            heappush(self._events, (owner.wakes_at, order, timer))
        else:
            self.acting = owner
            timer.callback()
            self.acting = None
        return True


class _End:
    """One end of a connection."""

    other: "_End"

    def __init__(self, process: "SimProcess", peer: str) -> None:
        self.process = process
        self.peer = peer
        self.decoder = FrameDecoder()
        self.open = True
        self.last_arrival = 0.0

    def post(self, callback: Callable[[], object]) -> None:
        """Have something reach this end after all that is already on its way."""
        sim = self.process.sim
        arrival = sim.now + (_LEAST_LATENCY + (_MOST_LATENCY - _LEAST_LATENCY) * sim.random.random())
        if arrival > self.last_arrival:
            self.last_arrival = arrival
        sim.at(self.last_arrival, callback, self.process)

    def receive(self, data: Frame) -> None:
        try:
            for message in self.decoder.feed(data) if self.open else ():
                if message is not None and self.process.alive:
                    self.process.node.on_message(self.peer, message)
        except ProtocolError:
            self.close()

    def close(self) -> None:
        if not self.open:
            return
        self.open = False
        self.other.post(self.other.close)
        process = self.process
        if process.ends.get(self.peer) is self:
            del process.ends[self.peer]
            if process.alive:
                process.node.on_disconnect(self.peer)
                process.seek_coordinator()


class SimProcess:
    """One life of a process: its clock, its network and its fate."""

    def __init__(self, sim: Simulator, name: str, build: Callable[[World, str], Node], life: str) -> None:
        self.sim = sim
        self.name = name
        self.alive = True
        self.wakes_at = 0.0
        self.ends: dict[str, _End] = {}
        self._every_end: list[_End] = []
        self._build = build
        self.node = build(World(self, self, self), life)

    def time(self) -> float:
        return self.sim.now

    def call_later(self, delay: float, callback: Callable[[], object], /) -> _Timer:
        return self.sim.at(self.sim.now + (delay or _WORK_SECONDS), callback, self)

    def locate(self, peer: str, address: Address | None) -> None:
        """Simulated peers are found by name."""

    def origin(self, peer: str) -> str:
        return "simulator"

    def send(self, peer: str, frame: Frame) -> None:
        end = self.ends.get(peer) or self._connect(peer)
        if end is not None:
            end.other.post(partial(end.other.receive, frame))

    def send_aside(self, peer: str, frame: Frame) -> None:
        """It draws no latency, so that every other frame has the one that it would have had."""
        if (end := self.ends.get(peer)) is not None:
            far = end.other
            self.sim.at(max(self.sim.now, far.last_arrival), partial(far.receive, frame), far.process)

    def reset(self, peer: str, last_bytes: Frame = b"") -> None:
        self.send(peer, last_bytes)
        if peer in self.ends:
            self.ends[peer].close()

    def seek_coordinator(self) -> None:
        if self.name != COORDINATOR and COORDINATOR not in self.ends:
            self.call_later(_CONNECT_SECONDS, lambda: COORDINATOR in self.ends or self._connect(COORDINATOR))

    def _connect(self, peer: str) -> _End | None:
        target = self.sim.processes.get(peer)
        if target is None or not target.alive or self.name == COORDINATOR:
            return None
        near, far = _End(self, peer), _End(target, self.name)
        near.other, far.other = far, near
        target.own(far)
        self.own(near)
        far.post(partial(target.adopt, far))
        self.adopt(near)
        return near

    def own(self, end: _End) -> None:
        self._every_end = [*(known for known in self._every_end if known.open), end]

    def adopt(self, end: _End) -> None:
        replaced, self.ends[end.peer] = self.ends.get(end.peer), end
        # As over TCP: a host that still uses the replaced connection must learn to dial again.
        if replaced is not None and self.name == COORDINATOR:
            replaced.close()
        self.node.on_connect(end.peer)

    def crash(self, restart_after: float | None) -> None:
        self.exit()
        if restart_after is not None:
            self.sim.at(self.sim.now + restart_after, partial(self.sim.restart, self.name, self._build))

    def pause(self, seconds: float) -> None:
        self.wakes_at = self.sim.now + seconds

    def exit(self) -> None:
        self.alive = False
        for end in self._every_end:
            end.close()
