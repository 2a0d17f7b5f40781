"""Where the shares of a group's agents are on lossy links, whether they step alone or in lockstep."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Array, Flags
from ...base.stacks import Indices
from ...transport.totals import add_share, gain_of

# Methods divide by their weight. An agent that is left with less sits rounds out until more arrives.
_LEAST_WEIGHT = 0.02


@dataclass
class Ledger:
    """The first three have a row for each agent. `sent` and `counted` have a running total for each link out and in.

    `kept` holds an agent's own shares during a round, and for as long as it is `asleep`.
    """

    weights: Array
    asleep: Flags
    kept: Array
    sent: Array
    counted: Array

    @classmethod
    def blank(cls, agents: int, shared: int, links_out: int, links_in: int) -> Ledger:
        sent, counted = (np.zeros((2, links, shared + 1)) for links in (links_out, links_in))
        return cls(np.ones(agents), np.zeros(agents, bool), np.zeros((agents, shared)), sent, counted)

    def give(self, own: Array, degrees: Indices | int, links: Indices, senders: Indices, silent: Flags | None) -> Array:
        """The new totals of this round's links out. An agent that is asleep has given its shares already."""
        weights, kept = self.weights / (degrees + 1.0), own.copy()
        keeping = self.asleep if silent is None else self.asleep | silent
        if some_keep := np.count_nonzero(keeping):
            weights[keeping], kept[self.asleep] = self.weights[keeping], self.kept[self.asleep]
        self.weights, self.kept = weights, kept
        if not len(links):
            return self.sent[:, :0]
        shares = np.concatenate((own, weights[:, None]), 1)
        if some_keep:
            shares[keeping] = 0.0
        totals = self.sent[:, links] = add_share(self.sent.take(links, 1), shares.take(senders, 0))
        return totals

    def gains(self, links: Indices, totals: Array) -> Array:
        """What these links have carried beyond what has been counted."""
        return gain_of(totals, self.counted.take(links, 1))

    def credit(self, links: Indices, receivers: Indices, totals: Array, gains: Array) -> None:
        if np.count_nonzero(grown := has_grown(gains)) < len(links):
            links, receivers, totals, gains = links[grown], receivers[grown], totals[:, grown], gains[grown]
        self.counted[:, links] = totals
        held = np.concatenate((self.kept, self.weights[:, None]), 1)
        np.add.at(held, receivers, gains)
        self.kept, self.weights = held[:, :-1], held[:, -1]

    def close_round(self, round: int, period: int) -> None:
        """Say who sits this round out."""
        light = self.weights < (_LEAST_WEIGHT if self.kept.size else -np.inf)
        self.asleep = light | self.asleep if bars_waking(round, period) else light

    def in_mid_round(self) -> Ledger:
        """To be saved. The round has added its shares to the totals, so all agents then keep what is left."""
        return replace(self, asleep=np.ones(len(self.weights), bool))


def has_grown(gains: Array) -> Flags:
    """A sender that restarted from a checkpoint has gone back on its totals.

    Taking that difference could make a weight negative, so its link carries nothing until it has passed the old mark.
    """
    return gains[:, -1] > 0


def bars_waking(round: int, period: int) -> bool:
    """An agent that woke at the same point of every cycle would never use its other links.

    So now and then nobody wakes for nearly a cycle, and each such stretch ends one round later in the cycle.
    """
    return round % (period * period + 1) < period - 1
