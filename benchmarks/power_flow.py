"""DC optimal power flow by area on public cases, against PYPOWER. It prints the table of docs/power-flow.md."""

import argparse
import os
import sys
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np

import peeropt
from support.power_flow import case_file, furthest, pypower, tables_of, unique

# The optimum, and the iterations to 1e-2 that PowerModelsADA's ADMM is published with.
CASES = {
    "14_ieee": (2_051.53, 15),
    "24_ieee_rts": (61_001.24, 174),
    "30_ieee": (7_504.44, 21),
    "39_epri": (136_816.16, 69),
    "73_ieee_rts": (183_003.72, 75),
    "179_goc": (751_888.45, 37),
    "300_ieee": (517_585.53, 26),
    "588_sdet": (310_092.84, 656),
    "case2383wp": (1_796_340.10, None),
}
# Its own areas have 2,375, 4, 2 and 2 buses.
CUTS = {"case2383wp": 8}
HEADER = "case|areas|status|cost|optimum|rounds|to 1e-2|PowerModelsADA|seconds|flows, MW|nodal prices"


def rounds_to(accuracy: float, result: peeropt.Result, optimum: float) -> str:
    """The first report from which the cost's error, the violation and the disagreement all stay that small."""
    history = result.history
    errors = np.max([np.abs(history["objective"] / optimum - 1), history["violation"], history["disagreement"]], axis=0)
    first = np.flatnonzero(~(errors <= accuracy)).max(initial=-1) + 1
    return f"{history['round'][first]:,}" if first < len(errors) else "–"


def agreement(found: dict[str, float], expected: dict[str, float]) -> str:
    """The largest difference, and the share of the figures that are unique and so can be compared."""
    shared = {key: value for key, value in expected.items() if key in found}
    return f"{furthest(found, shared):.0e} ({len(shared) * 100 // len(found)}%)" if shared else "–"


def measure(name: str, arguments: argparse.Namespace) -> tuple[int, list[str]]:
    file, (optimum, published) = case_file(name), CASES.get(name, (None, None))
    optimum = optimum or pypower(tables_of(file)).cost
    problem = peeropt.load_problem(file, model="dcopf", areas=None if arguments.own_areas else CUTS.get(name))
    network = {"schedule": "pool"} if arguments.network == "pool" else {"graph": arguments.network}
    settings = {"algorithm": arguments.method, "runtime": arguments.runtime, "max_rounds": arguments.max_rounds}
    result = peeropt.solve(problem, network=network, **settings)
    cells = [name, str(len(problem.agents)), result.status, f"{result.objective:,.2f}", f"{optimum:,.2f}"]
    cells += [f"{result.rounds:,}", rounds_to(1e-2, result, optimum), str(published or "–")]
    cells += [f"{result.seconds['rounds']:.1f}"]
    if arguments.quick or not result.grid:
        return result.rounds, [*cells, "–", "–"]
    reference, grid = unique(tables_of(file)), result.grid
    return result.rounds, [*cells, agreement(grid["flow"], reference.flow), agreement(grid["lmp"], reference.lmp)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, help="of pglib, as 14_ieee, or of MATPOWER, as case30")
    parser.add_argument("--method", default="prox-tracking")
    parser.add_argument("--runtime", choices=("tcp", "sim"), default="tcp")
    parser.add_argument("--network", default="pool", help="the schedule pool, or a graph: complete, coupling")
    parser.add_argument("--max-rounds", type=int)
    parser.add_argument("--own-areas", action="store_true", help="do not cut case2383wp into 8")
    parser.add_argument("--quick", action="store_true", help="do not compare flows and prices with PYPOWER's")
    arguments, headings, total = parser.parse_args(), HEADER.split("|"), []
    print(f"| {' | '.join(headings)} |\n{'| --- ' * len(headings)}|")
    for name in arguments.cases:
        rounds, cells = measure(name, arguments)
        total += [] if name.startswith("case") else [rounds]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"\nThe {len(total)} pglib cases took {sum(total):,} rounds together, on {arguments.network}.")


if __name__ == "__main__":
    main()
