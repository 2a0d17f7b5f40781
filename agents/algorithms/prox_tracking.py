"""The default method: push-sum, tracking and a proximal step, with nothing to tune."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from peeropt.agents.algorithms.base import Algorithm, Estimate
from peeropt.agents.algorithms.exchange import Inbox, Outgoing
from peeropt.transport.arrays import Array

if TYPE_CHECKING:
    from peeropt.agents.problems.local import LocalProblem

EPOCH, Q, LAST, HEAD = 0, 1, 2, 3


class State(NamedTuple):
    mass: Array
    news: Array
    seen: Array
    x: Array
    w: Array
    t: Array
    age: int
    solves: int


@dataclass(frozen=True)
class ProxTracking(Algorithm):
    """Any convex problem on any jointly strongly connected digraphs; `rho` and `q` adapt unless given."""

    rho: float | None = None
    q: int | None = None
    horizon: int = 1

    needs: ClassVar[tuple[str, ...]] = ("horizon",)

    def start(self, local: LocalProblem) -> State:
        x = local.start()
        w = x if local.form == "consensus" else np.zeros(local.rows)
        news = np.concatenate([[0, self.q or max(1, self.horizon // 5), np.inf, self.rho or 1.0], np.zeros(4)])
        return State(np.concatenate([w, 0 * w, [1.0]]), news, np.zeros(4), x, w, 0 * w, 0, 0)

    def send(self, state: State) -> Outgoing:
        return Outgoing(share={"mass": state.mass}, copy={"news": state.news})

    def receive(self, state: State, inbox: Inbox, local: LocalProblem) -> State:
        _, news, seen, x, w, t, age, solves = state
        mass = inbox.total("mass")
        age += 1
        for heard in inbox.each("news"):
            if heard[EPOCH] == news[EPOCH]:
                news = np.maximum(news, heard)
            elif heard[EPOCH] > news[EPOCH]:
                news, age = heard.copy(), 1
        if age % news[Q] == 0:
            size, weight = len(w), mass[-1]
            z, r = mass[size:-1], news[HEAD] / weight
            v = mass[:size] / weight - r * (z - t)
            if local.form == "consensus":
                x = w = local.prox(v, r)
            else:
                x, w = local.prox_price(v, r)
            change = (v - w) / r - t
            t = t + change
            seen = np.abs([z / weight, t, r * change, w]).max(axis=1)
            mass = np.concatenate([weight * w, z + change, [weight]])
            solves += 1
            if age >= max(self.horizon, 5 * news[Q]) * (1 + news[EPOCH] / 20):
                news, age = self._decide(news, seen), 0
        return State(mass, news, seen, x, w, t, age, solves)

    def _decide(self, news: Array, seen: Array) -> Array:
        epoch, q, last, rho, z, t, move, w = news.tolist()
        a, b = z / max(t, 1e-300), move / max(w, 1e-300)
        if epoch % 2 and max(a, b) > 0:
            factor = min(5.0, max(0.2, (a / max(b, 1e-300)) ** 0.5))
            if self.rho is None and not 0.5 <= factor <= 2:
                rho = min(1e12, max(1e-12, rho * factor))
            elif self.q is None and max(a, b) > last:
                q = min(2 * q, self.horizon)
            last = max(a, b)
        return np.concatenate([[epoch + 1, q, last, rho], seen])

    def estimate(self, state: State, local: LocalProblem) -> Estimate:
        extras = {"rho": float(state.news[HEAD]), "q": float(state.news[Q])}
        if local.form == "consensus":
            return Estimate(state.x, slope=state.t, exact=state.solves > 0, extras=extras)
        return Estimate(state.x, price=state.w, exact=state.solves > 0, extras=extras)
