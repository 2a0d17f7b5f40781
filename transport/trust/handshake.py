"""Who may connect. The listener speaks first, and each side proves its name before anything else is read."""

import hmac
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from ...base.errors import ProtocolError
from ..messages import VERSION, Admit, Challenge, Hello, Message, Refusal

if TYPE_CHECKING:
    from ssl import SSLContext

HANDSHAKE_FRAME_LIMIT = 4096


class Refused(ProtocolError):
    """One side turned the other away. If not `final`, trying again later may succeed."""

    def __init__(self, reason: str, final: bool = True) -> None:
        super().__init__(reason)
        self.final = final


class Trust(Protocol):
    """How the members of one run know each other."""

    def context(self, server: bool) -> "SSLContext | None": ...

    def prove(self, transcript: bytes) -> bytes: ...

    def verify(self, name: str, transcript: bytes, proof: bytes, certificate: bytes) -> None:
        """Raise Refused unless the peer has shown that it is `name` in this run."""

    def vouches(self, voucher: bytes, name: str, host: str) -> bool:
        """Whether the agent `name` has agreed to be hosted by `host`."""


@dataclass(frozen=True)
class SharedSecret:
    """For runs on one machine, whose processes all get the run's secret. The secret itself never travels."""

    secret: bytes

    def context(self, server: bool) -> None:
        return None

    def prove(self, transcript: bytes) -> bytes:
        return hmac.digest(self.secret, transcript, "sha256")

    def verify(self, name: str, transcript: bytes, proof: bytes, certificate: bytes) -> None:
        if not hmac.compare_digest(proof, self.prove(transcript)):
            raise Refused("it does not hold this run's secret")

    def vouches(self, voucher: bytes, name: str, host: str) -> bool:
        return True


@dataclass(frozen=True)
class Identity:
    """`instance` tells one life of a process from another of the same name."""

    name: str
    instance: str


class Handshake:
    """One side of it. `expected` is the peer that we dialled, or None on the listening side."""

    def __init__(self, own: Identity, trust: Trust, expected: str | None, certificate: bytes) -> None:
        self.peer: Identity | None = None
        self._own = own
        self._trust = trust
        self._expected = expected
        self._certificate = certificate
        self._nonce = os.urandom(16)

    def opening(self) -> Challenge | None:
        return Challenge(self._nonce) if self._expected is None else None

    def answer(self, message: Message | None) -> Hello | Admit | None:
        """The reply to a message. `peer` is set once the other side has proved itself."""
        own = self._own
        match message:
            case Challenge(nonce) if self._expected is not None:
                return Hello(VERSION, own.name, own.instance, self._nonce, self._proof(b"dial", nonce))
            case Hello(version, name, instance, nonce, proof) if self._expected is None:
                if version != VERSION:
                    raise Refused(f"it speaks protocol version {version}, and this run speaks {VERSION}")
                self._accept(b"dial", Identity(name, instance), proof)
                return Admit(own.name, own.instance, self._proof(b"admit", nonce))
            case Admit(name, instance, proof) if self._expected is not None:
                if name != self._expected:
                    raise Refused(f"{name!r} answered at the address of {self._expected!r}")
                self._accept(b"admit", Identity(name, instance), proof)
                return None
            case Refusal(reason, final) if self._expected is not None:
                raise Refused(f"this process was turned away: {reason}", final)
        raise ProtocolError("it did not follow the handshake")

    def _proof(self, role: bytes, nonce: bytes) -> bytes:
        return self._trust.prove(role + nonce + self._own.name.encode())

    def _accept(self, role: bytes, peer: Identity, proof: bytes) -> None:
        self._trust.verify(peer.name, role + self._nonce + peer.name.encode(), proof, self._certificate)
        self.peer = peer
