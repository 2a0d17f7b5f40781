"""What a launcher sends to the processes that it starts, and the lifeline that ends them when it dies."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from threading import Thread
from typing import Any, TypeVar

import msgspec

from ...base.store import DiskStore
from ...coordinator.plan import Step
from ...transport.frames import FrameDecoder
from ...transport.messages import Address
from ...transport.settings import Conditions
from ...transport.trust.handshake import SharedSecret, Trust

COORDINATOR_FOLDER = "coordinator"
LOST_COORDINATOR = 3
"""A worker's exit status when the coordinator stopped answering."""
T = TypeVar("T")


def group_folder(first_agent: int) -> str:
    return f"group-{first_agent}"


class Job(msgspec.Struct, kw_only=True):
    """Members know each other by `secret` or, if `keys` names a folder of certificates, by mutual TLS."""

    checkpoints: str
    temporary: bool
    secret: bytes = b""
    keys: str | None = None

    def store(self, name: str) -> DiskStore:
        return DiskStore(Path(self.checkpoints) / name, durable=not self.temporary)

    def trust(self) -> Trust:
        if self.keys is None:
            return SharedSecret(self.secret)
        from ...transport.trust.credentials import MutualTls

        return MutualTls(Path(self.keys))


class NewData(msgspec.Struct, tag="data"):
    """What a step gives to a worker's agents, as a packed problem; empty if it gives them nothing."""

    step: int
    problem: bytes


class WorkerJob(Job, kw_only=True):
    """`problem` holds the agents of `groups`, in that order, and no others. Packed, it takes a tenth of the memory."""

    groups: list[list[int]]
    problem: bytes
    method: str
    options: dict[str, Any]
    method_label: str
    conditions: Conditions
    startup_seconds: float
    coordinator: Address
    listen: Address
    import_paths: list[str]
    vouchers: list[bytes] = []
    revisions: list[NewData] = []
    fed: bool = False
    owners_secret: bytes = b""


class CoordinatorJob(Job, kw_only=True):
    """`listener` is an inherited socket, which keeps the port the same across restarts."""

    plan: bytes
    listener: int


class End(msgspec.Struct, tag="end"):
    """The launcher's word to end the run."""

    status: str
    message: str


class NewStep(msgspec.Struct, tag="step"):
    number: int
    step: Step


Order = End | NewStep | NewData


def read_job(kind: type[T], on_order: Callable[[Order], object]) -> T:
    """Read the job from standard input. When the launcher's end of that closes, this process ends too."""
    frames = _frames()
    try:
        job = msgspec.convert(next(frames), kind)
    except StopIteration:
        sys.exit(1)

    def watch() -> None:
        for order in frames:
            on_order(msgspec.convert(order, Order))
        if isinstance(job, Job) and job.temporary:
            shutil.rmtree(job.checkpoints, ignore_errors=True)
        os._exit(1)

    Thread(target=watch, daemon=True).start()
    return job


def _frames() -> Iterator[Any]:
    decoder = FrameDecoder(decoder=msgspec.msgpack.Decoder())
    while data := os.read(0, 2**16):
        # The decoder lets go of a frame only when it has been read to its end, and a job can be large.
        messages = list(decoder.feed(data))[::-1]
        while messages:
            yield messages.pop()
