"""The random numbers of a user's method. They follow from the seed, the agent and the round, so a replay repeats."""

from __future__ import annotations

from hashlib import sha256

import numpy as np


class Chance:
    """For the agents of a group, whose methods are called one at a time. Their stage began at `first_round`."""

    def __init__(self, seed: int = 0, first_round: int = 0) -> None:
        self.round = 0
        self._seed, self._first_round = seed, first_round
        self._call = "start"
        self._generators: dict[str, np.random.Generator] = {}

    def begin(self, call: str) -> None:
        """Each call has a stream of its own, since some are made more or less often as the run is recorded."""
        self._call = call
        self._generators.clear()

    def generator(self, agent: str) -> np.random.Generator:
        if agent not in self._generators:
            round = self._first_round + (self.round if self._call == "receive" else 0)
            self._generators[agent] = generator_for(self._seed, agent, self._call, round)
        return self._generators[agent]


def generator_for(*key: int | str) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(sha256(ascii(key).encode()).digest()[:16], "little"))
