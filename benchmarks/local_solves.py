"""`prox-tracking` on the models of `../shared/models` and the `complete` graph, in the simulator, in CPU seconds.

`round_costs` sets a round beside bare Clarabel solves of its local problems, and `convergence` runs each model to its
end. `python benchmarks/local_solves.py round_costs svm_l1 feeder --seconds 5` takes some models, under another limit.
"""

import argparse
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple
from unittest.mock import patch

import clarabel
import numpy as np
from measuring import REPEATS
from real_models import MODELS, PROMISE, built, error_in, optima
from scipy import sparse

import peeropt
from peeropt.problems.local.lifted import KINDS, lift
from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.parts import matrices
from peeropt.problems.parts.cones import Cone
from peeropt.problems.solvers.interior import clarabel_cone

RUN = {"runtime": "sim", "network": "complete", "algorithm": "prox-tracking"}
ROUNDS, SAMPLES = 100, 200


class OutOfTime(BaseException):
    """Not an Exception, which a run would take for an agent's failure."""


@contextmanager
def at_most(seconds: float) -> Iterator[None]:
    def stop(*_: Any) -> None:
        raise OutOfTime

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        with suppress(OutOfTime):
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


class Call(NamedTuple):
    local: LocalProblem
    kind: str
    arguments: tuple[Any, ...]
    began: float


def calls_of_a_run(problem: peeropt.Problem, seconds: float) -> list[Call]:
    """Its local solves. With a tolerance of 0 it has reports, but no examination."""
    calls: list[Call] = []

    def noting(kind: str, solve: Callable[..., Any]) -> Callable[..., Any]:
        def noted(local: LocalProblem, *arguments: Any) -> Any:
            calls.append(Call(local, kind, tuple(map(np.copy, arguments)), time.process_time()))
            if calls[-1].began > calls[0].began + seconds and len(calls) > 3 * len(problem.agents):
                raise OutOfTime
            return solve(local, *arguments)

        return noted

    with ExitStack() as stack, suppress(OutOfTime):
        for kind in ("prox", "prox_price", "minimize"):
            stack.enter_context(patch.object(LocalProblem, kind, noting(kind, getattr(LocalProblem, kind))))
        peeropt.solve(problem, tolerance=0, max_rounds=ROUNDS, **RUN)
    return calls


def conic_program(call: Call) -> tuple[Any, Any, Any, Any, list[Cone]]:
    """What the call solves, as Clarabel takes it. Each touched coupling row has a variable for its Ax − b."""
    local, lifted = call.local, lift(call.local)
    rows = np.flatnonzero(matrices.largest(local.coupling, 1)) if call.kind == "prox_price" else np.arange(0)
    first, width = len(lifted.q), len(lifted.q) + len(rows)
    q, bend, eye = np.append(lifted.q, 0.0 * rows), np.zeros(width), sparse.eye_array(width, format="csr")
    v, r = np.broadcast_arrays(*(*call.arguments, 0.0)[:2])
    if call.kind == "prox_price":
        q[first:], bend[first:] = v[rows], r[rows]
    else:
        linear, bend[: local.size] = (-v / r, 1 / r) if call.kind == "prox" else (v, r)
        q[: local.size] += linear
    capped, floored = np.flatnonzero(np.isfinite(local.upper)), np.flatnonzero(np.isfinite(local.lower))
    ties = matrices.csr(local.coupling[rows]) @ eye[: local.size] - eye[first:]
    A = [matrices.from_entries((len(lifted.b), width), *lifted.A, True), eye[capped], -eye[floored], ties]
    b = [lifted.b, local.upper[capped], -local.lower[floored], local.target[rows]]
    cones = [*(cone for kind in KINDS for cone in lifted.cones[kind]), Cone("nonnegative", len(capped) + len(floored))]
    cones += [Cone("nonnegative" if signed else "zero", 1) for signed in local.inequality[rows]]
    P = matrices.from_entries((width, width), *lifted.P, True) + sparse.diags_array(bend)
    return sparse.triu(P, format="csc"), q, sparse.vstack(A, format="csc"), np.concatenate(b), cones


def bare_seconds(call: Call) -> tuple[float, float]:
    """At Clarabel's default accuracy: from the finished matrices to the answer, and of its iterations alone."""
    *data, cones = conic_program(call)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    own_cones, began = [clarabel_cone(cone) for cone in cones if cone.rows], time.process_time()
    solver = clarabel.DefaultSolver(*data, own_cones, settings)
    set_up = time.process_time()
    solver.solve()
    ended = time.process_time()
    return ended - began, ended - set_up


def problems(names: list[str] | None) -> Iterator[tuple[str, Any, peeropt.Problem, float]]:
    """The models that have an answer: each name, model, split problem and optimum."""
    expected = optima()
    for name in names or [name for name, optimum in expected.items() if not isinstance(optimum, str)]:
        model, owners = built(name)
        with suppress(peeropt.InputError):
            yield name, model, peeropt.Problem.from_cvxpy(model, owners), expected[name]


def costs_of(problem: peeropt.Problem, seconds: float) -> tuple[float, ...]:
    """For each local solve after the first round, which sets solvers up: all that a run does, and `bare_seconds`."""
    count, rng = len(problem.agents), np.random.default_rng(0)
    if len(calls := calls_of_a_run(problem, seconds)[count:]) < 2:
        return ()
    ours = (calls[-1].began - calls[0].began) / (len(calls) - 1)
    # Agents differ in size, so each is sampled as often as the others.
    rounds = rng.permutation(max(len(calls) // count, 1))[: max(min(SAMPLES, int(seconds / 2 / ours)) // count, 1)]
    return ours, *np.mean([bare_seconds(call) for round in rounds for call in calls[round * count :][:count]], axis=0)


def round_costs(peers: Path | None = None, names: list[str] | None = None, seconds: float = 1.5) -> Iterator[str]:
    ratios = []
    yield "| model | ms for each solve | a call of Clarabel | its iterations | ratios |\n" + "| --- " * 5 + "|"
    for name, _, problem, _ in problems(names):
        if name == "multitask_nuclear" and not names:  # its few rounds would take ten minutes
            continue
        if not all(turns := [costs_of(problem, seconds) for _ in range(REPEATS)]):
            yield f"| `{name}` | closed forms | | | |"
            continue
        ours, *bare = np.median(turns, axis=0)
        ratios.append(ours / np.array(bare))
        times = " | ".join(f"{1e3 * each:.2f}" for each in (ours, *bare))
        yield f"| `{name}` | {times} | {ratios[-1][0]:.1f} and {ratios[-1][1]:.1f} |"
    for label, column in zip(("a call", "its iterations"), np.transpose(ratios), strict=False):
        yield f"Beside {label} the median ratio is {median(column):.1f}, and the worst {max(column):.1f}."
    if not ratios:
        yield f"no {MODELS}"


def convergence(peers: Path | None = None, names: list[str] | None = None, seconds: float = 60.0) -> Iterator[str]:
    """Each answer is judged in the model as it is written."""
    right = []
    yield "| model | status | rounds | seconds |\n" + "| --- " * 4 + "|"
    for name, model, problem, optimum in problems(names):
        result, began = None, time.process_time()
        with at_most(seconds):
            result = peeropt.solve(problem, **RUN)
        spent, converged = time.process_time() - began, result is not None and result.status == "converged"
        right.append(converged and error_in(model, result, optimum) <= PROMISE)
        outcome = f"{result.status}{', WRONG' * (converged > right[-1])} | {result.rounds:,}" if result else "cut off |"
        yield f"| `{name}` | {outcome} | {spent:.1f} |"
    yield f"{sum(right)} of {len(right)} converge within {seconds:g} seconds." if right else f"no {MODELS}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=["round_costs", "convergence"])
    parser.add_argument("names", nargs="*", help="of the models; by default all that have an answer")
    parser.add_argument("--seconds", type=float, default=argparse.SUPPRESS, help="the limit for each model")
    options = vars(parser.parse_intermixed_args())
    for line in globals()[options.pop("benchmark")](**options):
        print(line, flush=True)
