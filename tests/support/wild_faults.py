"""Disguised problems under a short, wild lie or noise, which throws iterates and prices far out.

Run `python tests/support/wild_faults.py FIRST COUNT` for a range of seeds, with `--big` for big limits.
"""

import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from peeropt import InputError

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])

from support import disguises

METHODS = 3 * ["prox-tracking"] + ["nids", "extra", "admm", "rfdgm", "dpda", "dykstra", "tracking-admm", "ddgt"]


def draw_fault(rng, early):
    def power(low, high, signed=False):
        return float(10 ** rng.uniform(low, high) * (rng.choice([-1, 1]) if signed else 1))

    start, kind = int(rng.integers(5, 40)), rng.integers(4)
    fault = [
        {"type": "lie", "agents": ["a0"], "scale": power(1, 9, signed=True)},
        {"type": "lie", "agents": ["a1"], "offset": power(3, 20, signed=True)},
        {"type": "noise", "sigma": power(3, 20)},
        {"type": "lie", "agents": ["a0"], "scale": power(1, 9), "offset": power(0, 12)},
    ][kind]
    start = start % 7 if early else start
    return fault | {"at_round": start, "until_round": start + int(rng.integers(1, 13 if rng.random() < 0.7 else 60))}


def try_seed(seed, big=False):
    """With the first method, in a random order, that takes the problem."""
    rng = np.random.default_rng([seed, 7])
    fault, methods = draw_fault(rng, early=seed % 3 == 0), rng.permutation(METHODS).tolist()
    links = {"mode": str(rng.choice(["reliable", "lossy"]))}
    for method in methods:
        with suppress(InputError):
            return disguises.try_seed(seed, big, algorithm=method, faults=[fault], links=links, max_rounds=400)
    raise AssertionError(f"no method takes seed {seed}")


def main(first, count, big):
    counts, false = Counter(), 0
    for seed in range(first, first + count):
        case, result = try_seed(seed, big)
        counts[result.status] += 1
        if untrue := disguises.falsehood(case, result):
            false += 1
            print(f"seed {seed}: {result.status} in round {result.rounds}: FALSE: {untrue}", flush=True)
    print(*(f"{number} {status}" for status, number in counts.most_common()), f"{false} false", sep="\n")
    return false


if __name__ == "__main__":
    sys.exit(bool(main(**vars(disguises.seeds_parser().parse_args()))))
