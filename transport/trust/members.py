"""The mark of a run: its members' names and keys, and the coupling rows that each has a part in. It does no I/O."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import msgspec
import numpy as np

from ...base.arrays import Flags
from ..messages import COORDINATOR, Directory, Welcome

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

# Whoever makes the folders could search for two runs with one mark, which takes 2^80 tries at this length.
_SHOWN_BYTES = 20
_NAME_BYTES = 16


def spelled(digest: bytes) -> str:
    """For the telephone, and one word for the shell."""
    letters = base64.b32encode(digest[:_SHOWN_BYTES]).decode().lower()
    return "-".join(letters[place : place + 4] for place in range(0, len(letters), 4))


def hidden_names(rows: Sequence[str]) -> bytes:
    """An owner is told the names of its own rows only, and can check those against this."""
    return b"".join(hashlib.sha256(name.encode()).digest()[:_NAME_BYTES] for name in rows)


class Marked(msgspec.Struct, frozen=True, array_like=True):
    """An agent, its public key, and a bit for each coupling row."""

    name: str
    key: bytes
    rows: bytes


class Mark(msgspec.Struct, frozen=True, dict=True):
    """All that the digest covers. `size` is that of a consensus, and `coordinator` is its public key."""

    private: bool
    coordinator: bytes
    agents: list[Marked]
    senses: list[str]
    row_names: bytes
    size: int | None

    def __post_init__(self) -> None:
        rows = len(self.senses)
        fits = len(self.row_names) in (0, _NAME_BYTES * rows) and len(self.keys) == len(self.agents) + 1
        fits &= all(len(each.rows) == -(-rows // 8) for each in self.agents)
        if not (fits and self.agents and all(len(key) == 32 for key in self.keys.values())):
            raise ValueError("its members, keys and rows do not fit together")

    def __str__(self) -> str:
        return spelled(self.digest)

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(msgspec.msgpack.encode(("peeropt mark", *msgspec.structs.astuple(self)))).digest()

    @cached_property
    def keys(self) -> dict[str, bytes]:
        return {COORDINATOR: self.coordinator} | {each.name: each.key for each in self.agents}

    @cached_property
    def places(self) -> dict[str, int]:
        return {each.name: place for place, each in enumerate(self.agents)}

    @cached_property
    def touched(self) -> Flags:
        packed = np.frombuffer(b"".join(each.rows for each in self.agents), np.uint8)
        table = packed.reshape(len(self.agents), len(self.agents[0].rows))
        return np.unpackbits(table, axis=1)[:, : len(self.senses)].astype(bool)

    def has_row(self, name: str, place: int) -> bool:
        return self.row_names[_NAME_BYTES * place : _NAME_BYTES * (place + 1)] == hidden_names([name])


class Members:
    """The mark as one process holds it, with the keys of its `own` agents. If `closed`, nobody else may take part."""

    def __init__(self, mark: Mark, own: Mapping[str, "Ed25519PrivateKey"], closed: bool) -> None:
        self.mark, self.closed = mark, closed
        self.names, self.touched = list(mark.places), mark.touched
        self._own = own

    def rows_of(self, agent: str) -> Flags:
        return np.asarray(self.touched[self.mark.places[agent]])

    def sign(self, content: bytes, agent: str | None = None) -> bytes:
        """As one of this process's agents; by default the first."""
        return self._own[next(iter(self._own)) if agent is None else agent].sign(self._said(content))

    def verify(self, agent: str, content: bytes, signature: bytes) -> bool:
        from cryptography.exceptions import InvalidSignature
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

        if agent not in self.mark.places:
            return False
        try:
            Ed25519PublicKey.from_public_bytes(self.mark.keys[agent]).verify(signature, self._said(content))
        except InvalidSignature:
            return False
        return True

    def objection(self, told: Directory | Welcome) -> str | None:
        """Why a stage of which the coordinator has said this is not one of the marked run."""
        if not self.closed:
            return None
        if isinstance(told, Welcome):
            more = f"the stage has {told.agents:,} agents, and the mark {self.mark} only {len(self.names):,}"
            return more if told.agents > len(self.names) else None
        named = (name for group, (host, _) in told.hosts.items() for name in (group, host))
        stranger = next((name for name in named if name not in self.mark.places), None)
        return (
            stranger and f"the stage has the agent {stranger!r}, who is not among the members of the mark {self.mark}"
        )

    def _said(self, content: bytes) -> bytes:
        """The same keys sign handshakes and vouchers, and may serve in other runs."""
        return b"peeropt: as a member I say " + self.mark.digest + content
