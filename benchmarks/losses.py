"""One proximal step of common losses from CVXPY, beside a bare Clarabel solve: `python benchmarks/losses.py`."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from local_solves import Call, bare_seconds

from peeropt import Agent, Coupling, Problem, Quadratic
from peeropt.problems.local.problem import LocalProblem


def fitting(loss: Callable[[Any, Any], Any], samples: int, features: int, classes: int = 1) -> Agent:
    rng, x = np.random.default_rng(0), cp.Variable(features * classes)
    data = rng.normal(size=(samples, features))
    scores = data @ cp.reshape(x, (features, classes), order="C")
    truth = data @ rng.normal(size=(features, classes)) + 2 * rng.normal(size=(samples, classes))
    return Agent.from_cvxpy("a", x, loss(scores, truth))


def logistic(scores: Any, truth: Any) -> Any:
    return cp.sum(cp.logistic(-cp.multiply(np.sign(truth), scores)))


def softmax(scores: Any, truth: Any) -> Any:
    labels = truth == truth.max(axis=1, keepdims=True)
    return cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(labels, scores))


def hinge(scores: Any, truth: Any) -> Any:
    return cp.sum(cp.pos(1 - cp.multiply(np.sign(truth), scores)))


def flows(count: int) -> Agent:
    x = cp.Variable(count)
    return Agent.from_cvxpy("a", x, -cp.sum(cp.log(x)), coupling=Coupling(np.ones((1, count)), [1.0]))


def wide(size: int) -> Agent:
    return Agent("a", size, [Quadratic(1.0, np.cos(np.arange(size)))], 0, 1, coupling=Coupling(np.ones(size), [9]))


AGENTS = {
    "logistic, 60 samples of 10": lambda: fitting(logistic, 60, 10),
    "logistic, 2,000 samples of 50": lambda: fitting(logistic, 2000, 50),
    "softmax, 300 samples of 20 in 5 classes": lambda: fitting(softmax, 300, 20, 5),
    "hinge, 1,000 samples of 20": lambda: fitting(hinge, 1000, 20),
    "logarithm of one flow": lambda: flows(1),
    "logarithms of 200 flows": lambda: flows(200),
    "quadratic, 20,000 variables in one row": lambda: wide(20_000),
}


def steps(peers: Path | None = None) -> Iterator[str]:
    yield "| cost | ms for a step | bare Clarabel | ratio |\n" + "| --- " * 4 + "|"
    for name, make in AGENTS.items():
        agent = make()
        local = LocalProblem(Problem("coupled" if agent.coupling else "consensus", [agent]), 0)
        kind, v = ("prox_price", np.ones(1)) if agent.coupling else ("prox", np.cos(np.arange(local.size)) / 3)
        getattr(local, kind)(v, 1.0)
        began = time.process_time()
        for _ in range(3):
            getattr(local, kind)(v, 1.0)
        ours, bare = (time.process_time() - began) / 3, bare_seconds(Call(local, kind, (v, 1.0), 0.0))[1]
        yield f"| {name} | {1e3 * ours:.3g} | {1e3 * bare:.3g} | {ours / bare:.2g} |"


if __name__ == "__main__":
    print(*steps(), sep="\n")
