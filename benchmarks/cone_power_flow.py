"""The cone relaxation of AC power flow, against pglib's BASELINE.md. docs/power-flow.md has some rows."""

import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import peeropt
from support.power_flow import baseline, case_file

HEADER = "case|areas|status|rounds|CPU seconds|cost|gap, %|pglib's|cones, MVA|cycles, degrees"


def socopf(peers: Path | None = None, names: list[str] | None = None) -> Iterator[str]:
    """In the simulator, from the file to the result with its nodal prices."""
    published, furthest = baseline(), 0.0
    typical = [name for name, (buses, _, _) in published.items() if buses <= 600 and "__" not in name]
    yield f"| {HEADER.replace('|', ' | ')} |\n" + "| --- " * (HEADER.count("|") + 1) + "|"
    for name in names or [*typical, "1354_pegase"]:
        began, (_, ac_cost, expected) = time.process_time(), published[name]
        problem = peeropt.load_problem(case_file(name), model="socopf")
        result = peeropt.solve(problem, runtime="sim", max_rounds=1000)
        gap, found = 100 * (1 - result.objective / ac_cost), result.grid["relaxation"]
        furthest = max(furthest, abs(gap - expected))
        yield (
            f"| {name} | {len(problem.agents)} | {result.status} | {result.rounds} | {time.process_time() - began:.1f} "
            f"| {result.objective:,.2f} | {gap:.3f} | {expected:.2f} | {found['cone_gap']:,.0f} "
            f"| {found['cycle_gap']:.1f} |"
        )
    yield f"The gaps differ from pglib's by at most {furthest:.3f} points."


if __name__ == "__main__":
    for line in socopf(names=sys.argv[1:]):
        print(line, flush=True)
