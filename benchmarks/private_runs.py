"""Private runs beside open ones of the same method, in the simulator. Times are CPU seconds of the solve alone."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from real_models import built, optima
from workloads import case

import peeropt
from peeropt.transport import sim


def _problems() -> Iterator[tuple[str, peeropt.Problem]]:
    yield "IEEE 118", peeropt.load_problem(case("case118"))
    if optima():
        yield "`feeder`", peeropt.Problem.from_cvxpy(*built("feeder"))
    yield "case2383wp", peeropt.load_problem(case("case2383wp"), model="dcopf", areas=8)


def _measured(problem: peeropt.Problem, **settings: Any) -> tuple[peeropt.Result, float, int]:
    """The bytes are those of every frame, to and from the coordinator too."""
    sent, feed = [], sim.FrameDecoder.feed

    def counted(decoder: Any, data: bytes) -> Any:
        sent.append(len(data))
        return feed(decoder, data)

    with patch.object(sim.FrameDecoder, "feed", counted):
        began = time.process_time()
        result = peeropt.solve(problem, runtime="sim", algorithm="interior-point", **settings)
        return result, time.process_time() - began, sum(sent)


def private(peers: Path | None = None) -> Iterator[str]:
    yield "| problem | workers | rounds | difference in cost | in x | CPU time | bytes of the sums | all bytes |"
    yield "| --- " * 8 + "|"
    for name, problem in _problems():
        # The first run loads the libraries.
        _measured(problem, private=True, max_rounds=14)
        for workers in (1, "each"):
            (plain, seconds, sent), (hidden, longer, more) = (
                _measured(problem, private=each, workers=workers) for each in (False, True)
            )
            assert plain.status == hidden.status == "converged"
            x, other = (np.concatenate(list(each.x.values())) for each in (plain, hidden))
            errors = abs(hidden.objective / plain.objective - 1), np.abs(x - other).max() / np.abs(x).max()
            ratios = longer / seconds, hidden.messages["bytes"] / plain.messages["bytes"], more / sent
            cells = [
                f"{hidden.rounds} beside {plain.rounds}",
                *map("{:.0e}".format, errors),
                *map("{:.1f}".format, ratios),
            ]
            yield f"| {name} | {workers} | {' | '.join(cells)} |"


if __name__ == "__main__":
    for line in private():
        print(line, flush=True)
