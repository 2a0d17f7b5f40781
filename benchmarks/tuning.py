"""Finds DISROPT's best method and step for a dispatch, on a matrix model of its two methods for coupled problems.

DISROPT gets every advantage: the true answer picks the step, the iterate and the round at which to stop.
"""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np
from workloads import Edges

from peeropt import Problem

_MOST_ROUNDS = 3000
# The error must stay small this long, so that a lucky crossing does not count.
_STAY = 20


class Dispatch:
    def __init__(self, problem: Problem, optimum: float, edges: Edges) -> None:
        rows = [
            (a.cost[0].P.item(), a.cost[0].q[0], a.cost[0].r, a.lower[0], a.upper[0], a.coupling.b[0])
            for a in problem.agents
        ]
        self.p, self.q, self.r, self.lower, self.upper, self.share = np.transpose(rows)
        self.optimum = optimum
        links = np.zeros((len(rows), len(rows)))
        links[tuple(np.transpose(edges))] = 1
        degree = links.sum(axis=1)
        self.laplacian = np.diag(degree) - links
        self.weights = links / (1 + np.maximum.outer(degree, degree))
        self.weights += np.diag(1 - self.weights.sum(axis=1))

    def error(self, x: np.ndarray) -> float:
        cost = (self.p * x**2 / 2 + self.q * x + self.r).sum()
        return max(abs(cost / self.optimum - 1), abs(x.sum() / self.share.sum() - 1))

    def dual_subgradient(self, step: float, decay: float, average: bool) -> Iterator[np.ndarray]:
        price, mean, weight = 0 * self.p, 0 * self.p, 0.0
        for k in range(_MOST_ROUNDS):
            price, alpha = self.weights @ price, step / (k + 1) ** decay
            x = np.clip((price - self.q) / self.p, self.lower, self.upper)
            price, weight = np.maximum(price + alpha * (self.share - x), 0), weight + alpha
            mean = mean + alpha / weight * (x - mean)
            yield mean if average else x

    def primal_decomposition(self, step: float, decay: float, penalty: float) -> Iterator[np.ndarray]:
        need = self.share
        for k in range(_MOST_ROUNDS):
            x = np.clip(need, self.lower, self.upper)
            price = np.where(need > self.upper, penalty, np.where(need < self.lower, 0, self.p * x + self.q))
            need = need - step / (k + 1) ** decay * self.laplacian @ price
            yield x

    def _rounds(self, iterates: Iterator[np.ndarray], accuracy: float, fewer_than: int) -> int | None:
        good = 0
        for done, x in enumerate(islice(iterates, fewer_than + _STAY - 2), 1):
            good = good + 1 if self.error(x) <= accuracy else 0
            if good == _STAY:
                return done - _STAY + 1
        return None

    def best(self, accuracy: float) -> dict[str, Any]:
        best: dict[str, Any] = {"rounds": _MOST_ROUNDS}
        for step, decay in product(np.logspace(-4, 2, 25).tolist(), (0, 0.25, 0.5, 0.75, 1)):
            dual = [
                ({"method": "dual-subgradient", "average": a}, self.dual_subgradient(step, decay, a))
                for a in (False, True)
            ]
            primal = [
                (
                    {"method": "primal-decomposition", "arguments": {"M": m, "update_runavg": False, "event": None}},
                    self.primal_decomposition(step, decay, m),
                )
                for m in (20.0, 100.0)
            ]
            for task, iterates in dual + primal:
                if rounds := self._rounds(iterates, accuracy, best["rounds"]):
                    best = task | {"step": step, "decay": decay, "rounds": rounds}
        return best
