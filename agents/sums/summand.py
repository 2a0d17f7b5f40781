"""One agent of a method that proceeds by sums. Such a method knows nothing of the graph, nor of rounds."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from ..states import flatten, rebuild
from .parts import Part, packed, unpacked

T = TypeVar("T")


class Sum(NamedTuple):
    """An agent's part. At the root, `decide` turns the total into the reply that all agents get."""

    part: Part
    decide: Callable[[Part], Part]


Summing: TypeAlias = Generator[Sum, Part, T]
"""It yields each sum that it needs, is sent the reply, and at last returns its result."""


class Stepper(Protocol):
    """A method at one agent. All agents must ask for their sums alike."""

    def start(self) -> Any: ...

    def step(self, state: Any) -> Summing[Any]:
        """To the next state. It must follow from this state and the sums alone."""


class Summand:
    """A step that is under way cannot be saved. So what it has heard is, and it is taken again from its state."""

    def __init__(self, stepper: Stepper) -> None:
        self.state = stepper.start()
        self._stepper = stepper
        self._step: Summing[Any] | None = None
        self._sum: Sum | None = None
        self._heard: list[Part] = []
        """The totals at the root, and the replies at the others."""

    def offer(self) -> Part:
        return self._asked().part

    def decide(self, total: Part) -> Part:
        self._heard.append(total)
        return self._asked().decide(total)

    def receive(self, reply: Part, is_root: bool) -> None:
        self._asked()
        assert self._step is not None
        if not is_root:
            self._heard.append(reply)
        try:
            self._sum = self._step.send(reply)
        except StopIteration as end:
            self.state, self._step, self._sum, self._heard = end.value, None, None, []

    def _asked(self) -> Sum:
        if self._sum is None:
            self._step = self._stepper.step(self.state)
            self._sum = next(self._step)
        return self._sum

    def save(self) -> list[Any]:
        return [flatten(self.state), packed(self._heard)]

    def restore(self, saved: list[Any], is_root: bool, awaits_reply: bool) -> None:
        """`awaits_reply`: the root has decided on its last total, and that sum has yet to end."""
        self.state, heard = rebuild(saved[0], self.state), unpacked(saved[1])
        for count, part in enumerate(heard, 1):
            reply = self.decide(part) if is_root else part
            if not (is_root and awaits_reply and count == len(heard)):
                self.receive(reply, is_root)
