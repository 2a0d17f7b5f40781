"""Checkpoint files: atomic, versioned and checksummed, on disk or in the simulator's memory."""

import os
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, TypeVar
from zlib import crc32

import msgspec

from .errors import RunError
from .migration import migrated
from .system import make_folder, sync_folder, when_not_in_use

FORMAT = 8
OWNER_ONLY = 0o600
_MAGIC = b"peeropt\n"
_HEADER = struct.Struct("!8sII")
_PREFIX = "round-"
_SUFFIX = ".checkpoint"
T = TypeVar("T")


class Damaged(Exception):
    """A file is torn or altered."""


class DiskFailure(RunError):
    """A `store` cannot be read or changed."""

    def __init__(self, store: "Store", message: str) -> None:
        super().__init__(message)
        self.store = store


class Store(ABC):
    """One node's or group's saved records, by name."""

    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def read(self, name: str) -> bytes: ...

    @abstractmethod
    def write(self, name: str, content: bytes) -> None: ...

    @abstractmethod
    def delete(self, name: str) -> None: ...

    @abstractmethod
    def part(self, name: str) -> "Store":
        """A store inside this one, whose records this one neither lists nor clears."""

    def save(self, name: str, record: object) -> None:
        body = msgspec.msgpack.encode(record)
        self.write(name, _HEADER.pack(_MAGIC, FORMAT, crc32(body, FORMAT)) + body)

    def load(self, name: str, kind: type[T]) -> T:
        content = self.read(name)
        if len(content) < _HEADER.size:
            raise Damaged(name)
        magic, version, checksum = _HEADER.unpack_from(content)
        body = memoryview(content)[_HEADER.size :]
        if magic != _MAGIC or crc32(body, version) != checksum:
            raise Damaged(name)
        if not 1 <= version <= FORMAT:
            raise RunError(f"the checkpoint {name} has format {version}; upgrade peeropt to read it")
        if version < FORMAT:
            body = memoryview(msgspec.msgpack.encode(migrated(msgspec.msgpack.decode(body), version)))
        return msgspec.msgpack.decode(body, type=kind)

    def rounds(self) -> list[int]:
        digits = (name.removeprefix(_PREFIX) for name in self.names())
        return sorted(int(text) for text in digits if text.isdecimal())

    def save_round(self, round: int, record: object) -> None:
        self.save(round_name(round), record)

    def newest(self, kind: type[T], up_to: float, on_damage: Callable[[int], None]) -> T | None:
        """The latest whole checkpoint up to a round. Damaged ones are reported and removed."""
        for round in reversed(self.rounds()):
            if round <= up_to:
                try:
                    return self.load(round_name(round), kind)
                except Damaged:
                    on_damage(round)
                    self.delete(round_name(round))
        return None

    def forget_before(self, floor: int) -> None:
        """Remove old checkpoints, keeping one from which `floor` can be reached."""
        for round in [round for round in self.rounds() if round <= floor][:-1]:
            self.delete(round_name(round))

    def forget_after(self, last: int) -> None:
        for round in self.rounds():
            if round > last:
                self.delete(round_name(round))

    def clear(self) -> None:
        for name in self.names():
            self.delete(name)


def round_name(round: int) -> str:
    return f"{_PREFIX}{round:09d}"


class MemoryStore(Store):
    def __init__(self) -> None:
        self.files: dict[str, bytes] = {}
        self._parts: dict[str, Store] = {}

    def part(self, name: str) -> Store:
        return self._parts.setdefault(name, MemoryStore())

    def names(self) -> list[str]:
        return list(self.files)

    def read(self, name: str) -> bytes:
        return self.files[name]

    def write(self, name: str, content: bytes) -> None:
        self.files[name] = content

    def delete(self, name: str) -> None:
        del self.files[name]


class DiskStore(Store):
    """`durable` waits for the disk, which a folder that must outlive a power cut needs and a temporary one does not."""

    def __init__(self, folder: Path, durable: bool) -> None:
        self.folder = folder
        self._durable = durable

    def part(self, name: str) -> Store:
        return DiskStore(self.folder / name, self._durable)

    def names(self) -> list[str]:
        return [path.stem for path in self.folder.glob("*" + _SUFFIX)]

    def read(self, name: str) -> bytes:
        try:
            return self._path(name).read_bytes()
        except OSError as error:
            raise DiskFailure(self, f"cannot read the checkpoint {self._path(name)}: {error.strerror}") from None

    def write(self, name: str, content: bytes) -> None:
        try:
            make_folder(self.folder, self._durable, mode=0o700)
            write_atomically(self._path(name), content, self._durable, OWNER_ONLY)
        except OSError as error:
            raise DiskFailure(
                self,
                f"cannot write a checkpoint in {self.folder}: {error.strerror}. "
                "Free some space there or choose another folder; earlier checkpoints are intact",
            ) from None

    def delete(self, name: str) -> None:
        try:
            when_not_in_use(lambda: self._path(name).unlink(missing_ok=True))
        except OSError as error:
            raise DiskFailure(self, f"cannot remove the checkpoint {self._path(name)}: {error.strerror}") from None

    def _path(self, name: str) -> Path:
        return self.folder / (name + _SUFFIX)


def _created(path: Path, mode: int) -> BinaryIO:
    return open(path, "wb", opener=lambda name, flags: os.open(name, flags, mode))


def write_secret(path: Path, content: bytes) -> None:
    # A file that is there already would keep its mode.
    path.unlink(missing_ok=True)
    with _created(path, OWNER_ONLY) as file:
        file.write(content)


def write_atomically(path: Path, content: bytes, durable: bool = True, mode: int = 0o666) -> None:
    """Readers see the old file or the new one, never a part. If `durable`, the new one outlives a power cut."""
    draft = path.with_name(path.name + ".draft")
    try:
        with _created(draft, mode) as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        when_not_in_use(lambda: draft.replace(path))
        if durable:
            sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)
