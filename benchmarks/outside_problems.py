"""The rounds of prox-tracking on other people's problems. docs/prox-tracking.md sums them up."""

import argparse
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import peeropt
from support.outside_problems import PROBLEMS
from support.prox_tracking import NETWORKS


def measure(name: str, network: str, max_rounds: int) -> tuple[str, float]:
    """The rounds, and the larger of the cost's error and the violation, both in the original model."""
    outside = PROBLEMS[name]()
    result = peeropt.solve(
        outside.problem, algorithm="prox-tracking", runtime="sim", network=NETWORKS[network], max_rounds=max_rounds
    )
    cost, violation = outside.judge(result.x)
    error = max(abs(cost - outside.optimum) / (abs(outside.optimum) or 1.0), violation)
    return f"{result.rounds:,}" + ("" if result.status == "converged" else f" ({result.status})"), error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=PROBLEMS)
    parser.add_argument("--max-rounds", type=int, default=100_000)
    arguments = parser.parse_args()
    for name in arguments.names:
        runs = [measure(name, network, arguments.max_rounds) for network in ("pool", "split", "ring")]
        print(f"| {name} | {' | '.join(rounds for rounds, _ in runs)} | {max(e for _, e in runs):.0e} |", flush=True)
