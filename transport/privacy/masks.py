"""Pairwise masks (Bonawitz et al., 2017). Two agents draw one stream from a common key, which one adds and the other
subtracts. So each part looks random, and the masks cancel in the total."""

from collections.abc import Iterable, Sequence
from hashlib import sha256
from typing import Any

import numpy as np

from ...base.arrays import Array
from .integers import LIMB, Unmaskable

KEY_BYTES = 32
# The rest of a counter block counts through the stream.
_NONCE_BYTES, _BLOCK_BYTES = 12, 16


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
    """Those of the agent at this `place` among the public `keys`. `context` names the stage and all who are in it."""

    def __init__(self, key: Key, place: int, keys: Sequence[bytes], context: bytes) -> None:
        self.key, self.place = key, place
        self._keys, self._context = keys, context
        self._streams: dict[int, Any] = {}

    def nonce(self, round: int, topic: bytes, numbers: Array) -> bytes:
        """All agents get the same for one round and topic, and it is good for these numbers only."""
        nonce = sha256(b"%b %d %b" % (self._context, round, topic)).digest()[:_NONCE_BYTES].ljust(_BLOCK_BYTES, b"\0")
        self.key.spend(round, nonce, numbers)
        return nonce

    def add_to(self, limbs: Array, partners: Iterable[int], nonce: bytes) -> None:
        zeros = bytes(LIMB.itemsize * limbs.size)
        for partner in partners:
            if (stream := self._streams.get(partner)) is None:
                stream = self._streams[partner] = self.key.stream_with(self._keys[partner], self._context)
            stream.reset_nonce(nonce)
            mask = np.ndarray(limbs.shape, LIMB, stream.update(zeros))
            (np.add if self.place < partner else np.subtract)(limbs, mask, out=limbs)
