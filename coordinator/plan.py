"""All that the coordinator is given, and its part for one stage. There is no cost or constraint in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256

import msgspec
import numpy as np

from ..base.arrays import Flags
from ..transport.messages import AUTO, INDEX, PROX_TRACKING, Shape
from ..transport.settings import Conditions
from ..verdict.criteria.stopping import Rule
from ..verdict.standing import Layout
from .schedules.graphs import Edges

MOST_TRACED_AGENTS = 24


class WarmStart(msgspec.Struct, array_like=True):
    """Where the agents were at the end of a stage. The tables have a row of doubles for each of `names`."""

    names: list[str]
    x: list[bytes]
    price: bytes
    balance: bytes
    tuning: bytes
    sealed: dict[str, bytes] = {}
    """In a private run, each group's last report stands for all that."""

    @classmethod
    def of_sealed(cls, sealed: dict[str, bytes]) -> "WarmStart":
        return cls([], [], b"", b"", b"", sealed)


class Step(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """One of the experiment's changes. The whole right-hand side becomes `total`, or moves by `shift`."""

    at_round: int | None = None
    leave: list[str] = []
    join: list[str] = []
    total: list[float] | None = None
    shift: list[float] | None = None


class Drawing(msgspec.Struct, frozen=True):
    """How to make the schedule again for other agents. `graph` is a built-in one, or "coupling"."""

    graph: str
    schedule: str
    directed: bool
    period: int
    fraction: float


class Sums(msgspec.Struct, frozen=True):
    """That the agents may take sums, for the `method` that the user named. `star`: the network is ours."""

    method: str = AUTO
    root: str | None = None
    star: bool = False


class StageMethod(msgspec.Struct, frozen=True):
    """What `Sums` came to for a stage, and a `note` on why; empty where the plan leaves no choice.

    `root` is the agent at which sums are taken, if any are, and `star` says that all talk to it directly. The sums
    keep their first `tolerance` in a run that is resumed with another, as a replay must take the steps that it took.
    """

    name: str = ""
    note: str = ""
    root: str | None = None
    star: bool = False
    tolerance: float | None = None
    floods: bool = False
    """Whether each part goes to all agents, so that the root is only the one whose prices are on record."""


@dataclass(frozen=True)
class Plan:
    """`groups` and the cycle's edges index `names`. A group steps as one, and is named after its first agent.

    `names` has those who join later too, and `steps[0]` makes them leave before the first stage.
    """

    names: list[str]
    groups: list[list[int]]
    packed_cycle: list[bytes]
    horizon: int
    shape: Shape
    rule: Rule
    conditions: Conditions
    startup_seconds: float
    steps: list[Step] = field(default_factory=lambda: [Step()])
    drawing: Drawing | None = None
    """None for a network of the user's own, which only loses the links of those who are absent."""
    start: WarmStart | None = None
    shares: dict[str, list[float]] = field(default_factory=dict)
    """The right-hand sides of agents that may never show up."""
    launch: str = ""
    """Names the launcher's call that started all the hosts, if one did."""
    stays: bool = False
    """Whether to wait for news when the last stage has ended."""
    gather_seconds: float = 0.0
    """How long the first host with new data waits for the others to have some too."""
    record_every: int = 0
    """The rounds between two rows of the record; 0 gives a row for each report."""
    named: bool = False
    """Whether groups are told the name of each agent that they hear."""
    sums: Sums | None = None

    @cached_property
    def members(self) -> dict[str, list[int]]:
        return {self.names[group[0]]: group for group in self.groups}

    def traced(self, struck: bool = True) -> list[str]:
        """An even spread, and the ones to look at: those who come and go, and those who are `struck` by faults."""
        if self.conditions.private:
            return []
        places = {round(place) for place in np.linspace(0, len(self.names) - 1, MOST_TRACED_AGENTS)}
        changing = list(dict.fromkeys(name for step in self.steps for name in (*step.leave, *step.join)))[:8]
        # The few that one fault names come before the many that a partition cuts off.
        named = sorted((fault.named for fault in self.conditions.faults if struck), key=len)
        hit = list(dict.fromkeys(name for names in named for name in names if name in self.names))[:16]
        return [self.names[place] for place in sorted(places | set(map(self.names.index, changing + hit)))]

    @property
    def lockstep(self) -> bool:
        """Whether agents step together although the links are lossy."""
        return self.conditions.links.lossy and len(self.groups) < len(self.names)

    @property
    def cycle(self) -> list[Edges]:
        return [np.frombuffer(content, INDEX).astype(np.int64).reshape(-1, 2) for content in self.packed_cycle]

    def fingerprint(self) -> bytes:
        """What must not change between a checkpoint and its use."""
        cycle = [np.frombuffer(content, INDEX).astype("<i8").tobytes() for content in self.packed_cycle]
        # A run from before `auto` was the default goes on under it.
        chooses = self.sums is not None and self.sums.method != PROX_TRACKING
        shape = msgspec.structs.replace(self.shape, method=f"{PROX_TRACKING} {{}}") if chooses else self.shape
        fixed = (self.names, self.groups, cycle, shape, self.conditions.links.mode)
        steps = () if self.steps == [Step()] else self.steps
        private = ("private",) if self.conditions.private else ()
        return sha256(msgspec.msgpack.encode((*fixed, *steps, *private))).digest()


@dataclass(frozen=True)
class StagePlan:
    """`names` are the agents that are present. `members` has their places in it, by the groups that have any."""

    names: list[str]
    members: dict[str, list[int]]
    horizon: int
    shape: Shape
    rule: Rule
    conditions: Conditions
    traced: list[str]
    warm: bool
    first_round: int = 0
    record_every: int = 0
    root: int | None = None
    """The place of the agent at which sums are taken, if any are."""
    ends_itself: bool = False
    """Whether the method stops at its answer, as interior-point does."""
    touched: Flags | None = None
    """The coupling rows of each agent, once the stage is open."""

    @property
    def open_rows(self) -> bool:
        """Whether the coordinator is told each agent's own numbers, and not only their totals."""
        return not self.conditions.private

    @property
    def layout(self) -> Layout:
        rows = len(self.shape.inequality)
        return Layout(rows > 0, rows or self.shape.sizes[0], self.root is not None, self.ends_itself)


def pack_cycle(cycle: Sequence[Edges]) -> list[bytes]:
    return [edges.astype(INDEX).tobytes() for edges in cycle]
