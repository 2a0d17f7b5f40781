"""What an owner leaves with the coordinator under its own key: the coordinator keeps it, and cannot read it."""

import os
from collections.abc import Sequence
from typing import TypeVar

import msgspec
import numpy as np

from ...base.arrays import Array

T = TypeVar("T")
_NONCE_BYTES = 12
_OWN_ROWS = "rows of a report"


class OwnRow(msgspec.Struct, array_like=True):
    """An agent's part of a result, and what it would start the next stage from. The bytes hold doubles."""

    x: bytes
    price: bytes
    balance: bytes
    tuning: bytes
    extras: dict[str, float] = {}


def table_of(content: bytes, agents: int) -> Array:
    """A row of doubles for each agent."""
    return np.frombuffer(content, "<f8").reshape(agents, len(content) // (8 * agents))


def dealt(names: Sequence[str], x: Sequence[bytes], price: bytes, balance: bytes, tuning: bytes) -> dict[str, OwnRow]:
    """Each agent's row of a warm start's tables."""
    rows = zip(names, x, table_of(price, len(names)), table_of(balance, len(names)), strict=True)
    return {name: OwnRow(own, prices.tobytes(), balances.tobytes(), tuning) for name, own, prices, balances in rows}


def new_secret() -> bytes:
    return os.urandom(32)


def sealed(record: object, secret: bytes, purpose: str = _OWN_ROWS) -> bytes:
    from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

    nonce = os.urandom(_NONCE_BYTES)
    return nonce + ChaCha20Poly1305(secret).encrypt(nonce, msgspec.msgpack.encode(record), purpose.encode())


def unsealed(content: bytes, secret: bytes, purpose: str, kind: type[T]) -> T | None:
    """None unless it was sealed with this secret and for this purpose."""
    from cryptography.exceptions import InvalidTag
    from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

    nonce, body = content[:_NONCE_BYTES].ljust(_NONCE_BYTES), content[_NONCE_BYTES:]
    try:
        return msgspec.msgpack.decode(ChaCha20Poly1305(secret).decrypt(nonce, body, purpose.encode()), type=kind)
    except InvalidTag:
        return None


def own_rows(content: bytes, secret: bytes) -> dict[str, OwnRow]:
    """Those of a group's agents, by name."""
    return unsealed(content, secret, _OWN_ROWS, dict[str, OwnRow]) or {}
