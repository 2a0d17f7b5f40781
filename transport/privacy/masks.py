"""Pairwise masks (Bonawitz et al., 2017). Two agents draw one stream from a common key, which one adds and the other
subtracts. So each part looks random, and the masks cancel in the total."""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from .integers import LIMB, Unmaskable

KEY_BYTES = 32
# The rest of a counter block counts through the stream.
_NONCE_BYTES, _BLOCK_BYTES = 12, 16
_LIMBS_AT_ONCE = 2**15


class Key:
    """An agent's, for one stage and one life of its process. It is never stored, so no later life repeats its masks.

    A replay may send the same numbers under a mask again. Any others would give their difference away.
    """

    def __init__(self) -> None:
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

        self._private = X25519PrivateKey.generate()
        self.public = self._private.public_key().public_bytes_raw()
        self._covered: dict[tuple[int, bytes], bytes] = {}
        self._floor = 0

    def stream_with(self, other: bytes, context: bytes) -> Any:
        from cryptography.hazmat.primitives import hashes
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey
        from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
        from cryptography.hazmat.primitives.kdf.hkdf import HKDF

        shared = self._private.exchange(X25519PublicKey.from_public_bytes(other))
        key = HKDF(hashes.SHA256(), KEY_BYTES, salt=None, info=context).derive(shared)
        return Cipher(algorithms.AES(key), modes.CTR(bytes(_BLOCK_BYTES))).encryptor()

    def spend(self, round: int, nonce: bytes, numbers: Array) -> None:
        digest = sha256(numbers.tobytes()).digest()
        if round < self._floor or self._covered.setdefault((round, nonce), digest) != digest:
            raise Unmaskable(
                "a round gave other numbers when it was done again, and they may not go under the same mask. "
                "A private run needs costs that always give the same value at the same point"
            )

    def forget_before(self, floor: int) -> None:
        """Earlier rounds are refused from now on."""
        if floor > self._floor:
            self._floor = floor
            self._covered = {label: digest for label, digest in self._covered.items() if label[0] >= floor}


class Masks:
    """Those of the agent at this `place` among the public `keys`. `context` names the stage and all who are in it.

    Agents of one process may share their `streams`, so that each pair of them agrees on its key once.
    """

    def __init__(
        self, key: Key, place: int, keys: Sequence[bytes], context: bytes, streams: dict[tuple[int, int], Any]
    ) -> None:
        self.key, self.place = key, place
        self._keys, self._context, self._streams = keys, context, streams

    def nonce(self, round: int, topic: bytes, numbers: Array) -> bytes:
        """All agents get the same for one round and topic, and it is good for these numbers only."""
        nonce = sha256(b"%b %d %b" % (self._context, round, topic)).digest()[:_NONCE_BYTES].ljust(_BLOCK_BYTES, b"\0")
        self.key.spend(round, nonce, numbers)
        return nonce

    def circle(self, partners: Sequence[int]) -> "Circle":
        pairs = [(min(self.place, other), max(self.place, other)) for other in partners]
        for pair, other in zip(pairs, partners, strict=True):
            if pair not in self._streams:
                self._streams[pair] = self.key.stream_with(self._keys[other], self._context)
        return Circle([self._streams[pair] for pair in pairs], np.sign(np.subtract(partners, self.place, dtype=float)))


class Circle(NamedTuple):
    """Some partners with whom an agent masks the same numbers."""

    streams: list[Any]
    signs: Array

    def mask(self, count: int, nonce: bytes) -> Array:
        """So many limbs."""
        zeros, total, step = bytes(LIMB.itemsize * count), np.zeros(count), max(_LIMBS_AT_ONCE // count, 1)
        for first in range(0, len(self.streams), step):
            streams = self.streams[first : first + step]
            drawn = b"".join([stream.reset_nonce(nonce) or stream.update(zeros) for stream in streams])
            total += self.signs[first : first + step] @ np.ndarray((len(streams), count), LIMB, drawn)
        return total
