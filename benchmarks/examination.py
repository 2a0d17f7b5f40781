"""The share of a run's time that goes into examinations: `python benchmarks/examination.py`."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import peeropt
from peeropt.coordinator.stages.monitor import Monitor
from peeropt.verdict.answers.answerer import Answerer

IEEE118 = Path(__file__).parents[1] / "examples/ieee118.toml"


def added_share() -> float:
    """What the agents' answers and the coordinator's inquiries add to one simulated run, by CPU time."""
    spent = 0.0

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal spent
            began = time.process_time()
            found = method(*arguments)
            # Taking up a report that needs no question is no part of an examination.
            spent += (time.process_time() - began) * (found is not False)
            return found

        return call

    with (
        patch.object(Answerer, "answer", timed(Answerer.answer)),
        patch.object(Monitor, "advance", timed(Monitor.advance)),
    ):
        began = time.process_time()
        peeropt.solve(IEEE118, runtime="sim")
        return spent / (time.process_time() - began - spent)


if __name__ == "__main__":
    shares = [added_share() for _ in range(15)]
    print(f"{statistics.median(shares):.1%} added, from {min(shares):.1%} to {max(shares):.1%}")
