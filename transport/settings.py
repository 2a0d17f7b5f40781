"""The settings of links and faults, which hosts and the coordinator share."""

from pathlib import PurePath
from typing import Annotated, Any, Literal

import msgspec

Positive = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
NotNegative = Annotated[float, msgspec.Meta(ge=0, le=1e9)]
Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]

_ON_FRAMES = ("drop", "delay", "duplicate", "corrupt", "bandwidth", "reset", "partition")
_LOSING = ("drop", "corrupt", "reset", "partition")
_ON_NUMBERS = ("noise", "quantize", "lie")
ON_PROCESSES = ("pause", "crash")
FAULT_TYPES = (*_ON_FRAMES, *_ON_NUMBERS, "sleep", "slow", *ON_PROCESSES)


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A table of an experiment file."""


class LinkSettings(Section, frozen=True, kw_only=True):
    mode: Literal["reliable", "lossy"] = "reliable"
    round_timeout_ms: Positive = 20.0
    patience_seconds: Positive = 60.0
    running_totals: bool = True
    on_loss: Literal["fail", "continue"] = "fail"

    @property
    def continues(self) -> bool:
        return self.on_loss == "continue"

    @property
    def lossy(self) -> bool:
        return self.mode == "lossy"

    @property
    def beat_seconds(self) -> float:
        return min(1.0, self.patience_seconds / 8)


class Fault(Section, frozen=True, kw_only=True, omit_defaults=True):
    """`type` is one of FAULT_TYPES, or "file.py:Class" for a user's own, whose fields are in `options`."""

    type: str
    at_round: Count = 0
    until_round: Count | None = None
    seconds: Positive | None = None
    agents: tuple[str, ...] | None = None
    links: tuple[tuple[str, str], ...] | None = None
    probability: Annotated[float, msgspec.Meta(ge=0, le=1)] | None = None
    burst: Annotated[float, msgspec.Meta(ge=1, le=1e9)] | None = None
    ms: NotNegative | None = None
    jitter_ms: NotNegative | None = None
    kbit_per_s: Positive | None = None
    direction: Literal["both", "in", "out"] | None = None
    restart_after: NotNegative | None = None
    sigma: Annotated[float, msgspec.Meta(ge=0)] | None = None
    bits: Annotated[int, msgspec.Meta(ge=1, le=64)] | None = None
    scale: float | None = None
    offset: float | None = None
    fields: tuple[str, ...] | None = None
    options: dict[str, Any] | None = None

    @property
    def is_own(self) -> bool:
        return self.type not in FAULT_TYPES

    @property
    def label(self) -> str:
        """The type, without any folder. A class that has no file is only its name."""
        return PurePath(self.type).name.removeprefix(":")

    @property
    def named(self) -> tuple[str, ...]:
        """The agents that it names, by themselves or as the ends of links."""
        return (*(self.agents or ()), *(name for link in self.links or () for name in link))

    @property
    def on_links(self) -> bool:
        """Whether it strikes frames on their way."""
        return self.type in _ON_FRAMES

    @property
    def distorts(self) -> bool:
        """Whether it changes the numbers that agents hear."""
        return self.type in _ON_NUMBERS or self.is_own

    @property
    def on_processes(self) -> bool:
        """Whether it strikes a process once. Any other lasts for some rounds."""
        return self.type in ON_PROCESSES


class Conditions(Section, frozen=True, kw_only=True):
    """What the network is to be like. In a `private` run it carries only masked parts of totals."""

    seed: int = 0
    links: LinkSettings = LinkSettings()
    faults: tuple[Fault, ...] = ()
    private: bool = False

    @property
    def faulty_links(self) -> bool:
        return any(fault.on_links for fault in self.faults)

    @property
    def loses_frames(self) -> bool:
        """A throttled link does not count, since it drops frames only when they are seconds late anyway."""
        return any(fault.type in _LOSING for fault in self.faults)

    @property
    def drops_frames(self) -> bool:
        return any(fault.type == "drop" for fault in self.faults)

    @property
    def cuts_connections(self) -> bool:
        """A corrupt frame does, as all behind it is in doubt."""
        return any(fault.type in ("corrupt", "reset") for fault in self.faults)

    @property
    def longest_delay(self) -> float:
        """In seconds, if all the faults that delay a frame meet on one link."""
        return sum((each.ms or 0.0) + (each.jitter_ms or 0.0) for each in self.faults if each.type == "delay") / 1000

    @property
    def distorted(self) -> bool:
        return any(fault.distorts for fault in self.faults)

    @property
    def maskable(self) -> bool:
        """Whether agents can meet the faults in lockstep: none needs a frame for each link, or an agent's own pace."""
        alone = ("corrupt", "bandwidth", "reset", "sleep")
        return not any(fault.type in alone or (fault.distorts and self.links.lossy) for fault in self.faults)
