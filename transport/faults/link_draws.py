"""Random numbers for many links at once. Each follows from the seed, the fault, the link's two names and the round."""

from collections.abc import Sequence
from hashlib import sha256

import numpy as np
from numpy.typing import NDArray

from ...base.arrays import Array

Keys = NDArray[np.uint64]
# The constants of the SplitMix64 generator.
_STRIDE = 0x9E3779B97F4A7C15
_MIXERS = [tuple(row) for row in np.array([[30, 0xBF58476D1CE4E5B9], [27, 0x94D049BB133111EB]], np.uint64)]


def keys_of(texts: Sequence[str]) -> Keys:
    return np.frombuffer(b"".join(sha256(text.encode()).digest()[:8] for text in texts), "<u8")


def link_keys(senders: Keys, receivers: Keys) -> Keys:
    return _mixed(_mixed(senders) + receivers)


def salted(keys: Keys, *salt: int | str) -> Keys:
    return _mixed(keys + keys_of([repr(salt)]))


def uniform(keys: Keys, round: int) -> Array:
    return np.asarray(_drawn(keys, round) * 2.0**-64)


def normal(keys: Keys, round: int, count: int) -> Array:
    """A row of so many for each key, by the Box-Muller transform."""
    places = np.arange(1, count + 1, dtype=np.uint64) * np.uint64(_STRIDE)
    own = _mixed(_drawn(keys, round)[:, None] + places)
    radius = np.sqrt(-2 * np.log(uniform(own, 1) + 2.0**-64))
    return np.asarray(radius * np.cos(2 * np.pi * uniform(own, 2)))


def _drawn(keys: Keys, round: int) -> Keys:
    return _mixed(keys + np.uint64(round * _STRIDE % 2**64))


def _mixed(keys: Keys) -> Keys:
    for shift, factor in _MIXERS:
        keys = (keys ^ (keys >> shift)) * factor
    return keys
