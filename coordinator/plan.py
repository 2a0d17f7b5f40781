"""All that the coordinator is given. There is no cost or constraint in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256

import msgspec
import numpy as np

from ..transport.messages import INDEX, Shape
from ..transport.settings import Conditions
from .graphs import Edges
from .stopping import Rule


@dataclass(frozen=True)
class Plan:
    """`groups` and the cycle's edges index `names`. A group steps as one, and is named after its first agent."""

    names: list[str]
    groups: list[list[int]]
    packed_cycle: list[bytes]
    horizon: int
    shape: Shape
    rule: Rule
    conditions: Conditions
    startup_seconds: float

    @cached_property
    def members(self) -> dict[str, list[int]]:
        return {self.names[group[0]]: group for group in self.groups}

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
        fixed = (self.names, self.groups, cycle, self.shape, self.conditions.links.mode)
        return sha256(msgspec.msgpack.encode(fixed)).digest()


def pack_cycle(cycle: Sequence[Edges]) -> list[bytes]:
    return [edges.astype(INDEX).tobytes() for edges in cycle]
