"""Problems whose outcome is known by construction, disguised by another origin, other units and mixed coordinates.

Run `python tests/support/disguises.py FIRST COUNT` for a range of seeds, with `--algorithm NAME` for another method
than the default, or `--big` for big numbers in place of missing limits. A run is judged from its x alone, in the
original units.
"""

import argparse
import sys
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

import peeropt
from peeropt import Agent, Constraint, Coupling, LeastSquares, Linear, PiecewiseLinear, Problem, Quadratic

PROMISE = 1e-4
MAX_ROUNDS = 8000
EPSILON = np.finfo(float).eps
NETWORKS = ({}, {}, {"graph": "ring", "schedule": "static"}, {"schedule": "split", "period": 3}, {"directed": False})


@dataclass
class Part:
    """One agent in the original units: qᵀx + ½‖Ax − b‖² + max(pieces), on rows Gx ≤ h, Ex = e and a box."""

    q: np.ndarray
    squares: tuple | None = None
    as_quadratic: bool = False
    pieces: tuple | None = None
    rows: list = field(default_factory=list)
    box: tuple | None = None
    coupling: tuple | None = None

    def cost(self, x):
        squares = np.square(self.squares[0] @ x - self.squares[1]).sum() / 2 if self.squares else 0.0
        return self.q @ x + squares + (np.max(self.pieces[0] @ x + self.pieces[1]) if self.pieces else 0.0)

    def marks(self):
        """Rows that span the directions in which the set ends or the cost bends."""
        size = len(self.q)
        rows = [np.zeros((1, size)), *(a for a, _, _ in self.rows), np.eye(size) * bool(self.box)]
        rows += [self.squares[0]] if self.squares else []
        return np.vstack(rows + ([np.diff(self.pieces[0], axis=0)] if self.pieces else []))

    def violation(self, x):
        found = [abs(a @ x - b) if cone == "zero" else a @ x - b for a, b, cone in self.rows]
        return max([0.0, *found, *((*(self.box[0] - x), *(x - self.box[1])) if self.box else ())])


def optimal_part(rng, x, family):
    """A part and the slope at which x is best for it. Its linear term is still to be chosen."""
    size, part = len(x), Part(np.zeros(len(x)))
    slope = np.zeros(size)
    if family == "squares" or (family == "mixed" and rng.random() < 0.5):
        A = rng.normal(size=(rng.integers(1, size + 4), size))
        part.squares, part.as_quadratic = (A, A @ x + rng.normal(size=len(A))), rng.random() < 0.3
        slope += (A @ x - part.squares[1]) @ A
    elif family == "mixed" and rng.random() < 0.4:
        A = rng.normal(size=(3, size))
        part.pieces = A, -A @ x - [0, 0, 1]
        slope += (A[0] + A[1]) / 2
    for _ in range(rng.integers(0, 3) if family != "squares" else 0):
        a = rng.normal(size=size)
        active, cone = rng.random() < 0.35, "zero" if rng.random() < 0.1 else "nonpositive"
        part.rows.append((a, a @ x + (0.0 if active or cone == "zero" else rng.uniform(0.3, 2)), cone))
        slope += a * rng.uniform(0.3, 2) * active
    if rng.random() < (0.8 if family == "linear" else 0.4):
        held = rng.random(size) < (0.25 if family != "squares" else 0.0)
        upper = np.where(rng.random(size) < 0.2, np.inf, x + rng.uniform(0.3, 3, size))
        part.box = x - rng.uniform(0.3, 3, size) * ~held, upper
        slope -= rng.uniform(0.3, 2, size) * held
    return part, slope


def solvable(rng, form):
    count, family = rng.integers(2, 6), rng.choice(["squares", "mixed", "linear"])
    if form == "consensus":
        x = rng.normal(size=rng.integers(1, 5))
        parts, slopes = zip(*(optimal_part(rng, x, family) for _ in range(count)), strict=True)
        shares = rng.normal(size=(count, len(x)))
        for part, share in zip(parts, shares - shares.mean(axis=0), strict=True):
            part.q = share - np.mean(slopes, axis=0)
        return list(parts), [], sum(part.cost(x) for part in parts)
    rows = rng.integers(1, 4)
    sense = rng.choice(["==", "<="], rows)
    idle = (sense == "<=") & (rng.random(rows) < 0.3)
    price = np.where(sense == "==", rng.choice([-1, 1], rows), ~idle) * rng.uniform(0.3, 2, rows)
    parts, optimum, shares = [], 0.0, rng.normal(size=(count, rows))
    for share in shares - shares.mean(axis=0):
        x = rng.normal(size=rng.integers(1, 4))
        part, slope = optimal_part(rng, x, family)
        A = rng.normal(size=(rows, len(x)))
        part.q, part.coupling = -slope - price @ A, (A, A @ x + share + idle / count)
        parts.append(part)
        optimum += part.cost(x)
    return parts, sense.tolist(), optimum


def infeasible(rng, form):
    """Rows are added whose weighted sum asks for 0 ≤ −margin."""
    parts, sense, _ = solvable(rng, form)
    margin = 10 ** rng.uniform(-1.5, 0.5)
    if form == "consensus":
        normals = rng.normal(size=(rng.integers(2, len(parts) + 1), len(parts[0].q)))
        normals -= normals.mean(axis=0)
        for part, a in zip(parts, normals, strict=False):
            part.rows.append((a, -margin / len(normals), "nonpositive"))
        return parts, sense, "infeasible"
    for part in parts:
        (A, b), limit = part.coupling, rng.uniform(0, 1)
        part.rows, part.box = [(-A[0], limit - b[0], "nonpositive")], None
        b[0] -= limit + margin / len(parts)
    return parts, sense, "infeasible"


def unbounded(rng, form):
    """Feasible at a known point, with every row parallel to a falling ray or opening along it."""
    count, size = rng.integers(2, 6), rng.integers(1, 5)
    x, ray, rows = rng.normal(size=size), rng.normal(size=size), rng.integers(1, 3)
    ray /= np.linalg.norm(ray)
    across = np.eye(size) - np.outer(ray, ray)
    parts, rises, changes = [], rng.normal(size=count), rng.normal(size=(count, rows))
    rises -= rises.mean() + 10 ** rng.uniform(-1, 0)
    for rise, change in zip(rises, changes - changes.mean(axis=0), strict=True):
        part = Part(rise * ray + (across @ rng.normal(size=size) if size > 1 else 0.0))
        if size > 1:
            part.squares = rng.normal(size=(size, size)) @ across, rng.normal(size=size)
        a = across @ rng.normal(size=size) * (size > 1) - ray * (size == 1 or rng.random() < 0.5)
        part.rows = [(a, a @ x + rng.uniform(0.3, 2), "nonpositive")]
        if form == "coupled":
            A = np.outer(change, ray) + rng.normal(size=(rows, size)) @ across * (size > 1)
            part.coupling = A, A @ x
        parts.append(part)
    return parts, ["=="] * rows * (form == "coupled"), "unbounded"


def running_off(rng, form):
    """Infeasible, but the cost falls along a ray that leaves the conflict as it is. Far out that looks small."""
    parts, sense, _ = unbounded(rng, form)
    margin, owners = 10 ** rng.uniform(-1.5, 0.5), parts[: rng.integers(1, 3)]
    if form == "coupled" and rng.random() < 0.7:
        factor = rng.choice([-1, 1]) * rng.uniform(0.3, 3)
        for part in parts:
            A, b = part.coupling
            part.coupling = np.vstack([A, factor * A[0]]), np.append(b, factor * b[0] + margin * (part is parts[0]))
        return parts, [*sense, "=="], "infeasible"
    # The rows of a least-squares term run across the ray.
    a = parts[0].squares[0][0] if parts[0].squares else np.zeros(1)
    if not a.any():
        return running_off(rng, form)
    level, other = rng.normal(), owners[-1] if form == "consensus" else owners[0]
    owners[0].rows.append((a / np.linalg.norm(a), level, "nonpositive"))
    other.rows.append((-a / np.linalg.norm(a), -level - margin, "nonpositive"))
    return parts, sense, "infeasible"


class Disguise:
    """The original x is matrix·y − origin, where y is what the agents solve for."""

    def __init__(self, rng, size, farthest, mixing, decades=8):
        self.origin = rng.choice([-1, 1], size) * farthest * 10 ** rng.uniform(-1, 0, size)
        self.condition = mixing if size > 1 else 1.0
        self.mixed, mix = self.condition > 1, np.eye(size)
        if self.mixed:
            left, right = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in "lr")
            mix = left * np.geomspace(1, 1 / mixing, size) @ right
        self.matrix = mix * 10 ** rng.uniform(-decades, decades, size)

    def original(self, y):
        return self.matrix @ y - self.origin

    def rows(self, A, b):
        return A @ self.matrix, b + A @ self.origin

    def rounding(self, part):
        """How far stating the part in doubles can move it, in the original units."""
        power = 2 if part.as_quadratic else 1
        return EPSILON * self.condition**power * max(np.abs(self.origin).max(), 1.0)

    def agent(self, rng, name, part, unit, row_units):
        cost = [Linear(unit * part.q @ self.matrix, -unit * part.q @ self.origin)]
        if part.squares:
            A, b = (np.sqrt(unit) * each for each in self.rows(*part.squares))
            cost.append(Quadratic(A.T @ A, -b @ A, b @ b / 2) if part.as_quadratic else LeastSquares(A, b))
        if part.pieces:
            A, b = self.rows(part.pieces[0], -part.pieces[1])
            cost.append(PiecewiseLinear(unit * A, -unit * b))
        rows, lower, upper = list(part.rows), None, None
        if part.box and self.mixed:
            sides = [
                (sign * a, sign * b)
                for sign, side in zip((-1, 1), part.box, strict=True)
                for a, b in zip(np.eye(len(side)), side, strict=True)
            ]
            rows += [(a, b, "nonpositive") for a, b in sides if np.isfinite(b)]
        elif part.box:
            lower, upper = ((side + self.origin) / self.matrix.diagonal() for side in part.box)
        scaled = [(10 ** rng.uniform(-8, 8), *self.rows(a, b), cone) for a, b, cone in rows]
        constraints = [Constraint([scale * a], [scale * b], cone) for scale, a, b, cone in scaled]
        coupling = None
        if part.coupling:
            A, b = self.rows(*part.coupling)
            coupling = Coupling(row_units[:, None] * A, row_units * b)
        return Agent(name, len(part.q), cost, lower, upper, constraints, coupling)


@dataclass
class Draw:
    parts: list
    sense: list
    truth: float | str
    disguises: list
    unit: float
    problem: Problem
    network: dict

    @property
    def rounding(self):
        return max(disguise.rounding(part) for disguise, part in zip(self.disguises, self.parts, strict=True))

    @property
    def is_flat(self):
        """Whether a whole line is optimal. Rounding the data can tilt it, which makes the stated problem unbounded."""
        blocks = [part.marks() for part in self.parts]
        if not self.sense:
            return np.linalg.matrix_rank(np.vstack(blocks)) < len(self.parts[0].q)
        rows = np.vstack([block_diag(*blocks), np.hstack([part.coupling[0] for part in self.parts])])
        return np.linalg.matrix_rank(rows) < rows.shape[1]

    @property
    def kind(self):
        """Where stating the problem in doubles moves it by over a tolerance, no answer can be asked for."""
        if self.rounding > 1e-6:
            return "beyond doubles"
        return self.truth if isinstance(self.truth, str) else "flat" if self.is_flat else "solvable"


def with_big_limits(seed):
    """1e20 or 1e30, which mean none. Where that leaves the outcome as it is, also less: from 1e7 times the data.

    In every fifth draw x runs off to limits from 100 times the data on. Those beyond 1e6 times come in plain units:
    a conflict that is tiny both in itself and beside x is within any solver's tolerance.
    """
    rng = np.random.default_rng([seed, 20])
    if seed % 5 == 0:
        beyond = 10 ** rng.uniform(2, 16)
        return limited(draw(seed, running_off, decades=8 * (beyond < 1e6)), beyond)
    case = draw(seed)
    endless = case.truth == "unbounded" or (case.truth != "infeasible" and case.is_flat)
    return limited(case, 0.0 if endless or rng.random() < 0.5 else 10 ** rng.uniform(7, 18))


def limited(case, beyond):
    agents = []
    for agent, disguise in zip(case.problem.agents, case.disguises, strict=True):
        extent = np.abs(np.linalg.inv(disguise.matrix)) @ (np.abs(disguise.origin) + 1)
        limit = beyond * extent if beyond else np.where(extent < 1e17, 1e20, 1e30)
        agents.append(replace(agent, lower=np.maximum(agent.lower, -limit), upper=np.minimum(agent.upper, limit)))
    return replace(case, problem=Problem(case.problem.form, agents, case.sense or "=="))


def draw(seed, near_origin=None, decades=8):
    """A kind of problem that is given stays `near_origin`, so that its conflict is not small beside its data."""
    rng = np.random.default_rng(seed)
    form = rng.choice(["consensus", "coupled"])
    kind = near_origin or rng.choice([solvable, infeasible, unbounded], p=[0.7, 0.15, 0.15])
    parts, sense, truth = kind(rng, form)
    farthest, mixing = 10 ** rng.uniform(0, 9) * (rng.random() < 0.8), 10 ** (rng.uniform(0, 3) * (rng.random() < 0.5))
    farthest = 0.0 if near_origin else farthest
    disguises = [Disguise(rng, len(part.q), farthest, mixing, decades) for part in parts]
    disguises = disguises[:1] * len(parts) if form == "consensus" else disguises
    unit, row_units = 10 ** rng.uniform(-8, 8), 10 ** rng.uniform(-decades, decades, len(sense))
    agents = [each.agent(rng, f"a{i}", parts[i], unit, row_units) for i, each in enumerate(disguises)]
    if form == "coupled" and rng.random() < 0.5:
        # Only the total of the right-hand sides is part of the problem, and users often deal it out evenly.
        even = np.mean([agent.coupling.b for agent in agents], axis=0)
        agents = [
            Agent(a.name, a.size, a.cost, a.lower, a.upper, a.constraints, Coupling(a.coupling.A, even)) for a in agents
        ]
    problem = Problem(str(form), agents, sense or "==")
    return Draw(parts, sense, truth, disguises, unit, problem, NETWORKS[rng.integers(len(NETWORKS))])


def falsehood(case, result):
    """What is untrue about the result, or None."""
    if result.status in ("infeasible", "unbounded"):
        # Rounding the data can part sets that met in one point only, or tilt a flat cost.
        return None if result.status == case.truth or case.kind == "beyond doubles" else f"it is not {result.status}"
    if result.status != "converged":
        return None
    if isinstance(case.truth, str):
        return None if case.rounding > 1e-3 else f"it is {case.truth}"
    x = [disguise.original(y) for disguise, y in zip(case.disguises, result.x.values(), strict=True)]
    allowed = PROMISE + 30 * case.rounding
    points = x if case.sense else [np.mean(x, axis=0)] * len(x)
    size = max(1.0, np.abs(np.concatenate(x)).max())
    errors = {
        "cost": abs(sum(map(Part.cost, case.parts, points)) - case.truth) / max(1.0, abs(case.truth)),
        "violation": max(map(Part.violation, case.parts, points)) / size,
        "disagreement": 0.0 if case.sense else np.abs(np.array(x) - points).max() / size,
    }
    if case.sense:
        total = sum(part.coupling[0] @ own - part.coupling[1] for part, own in zip(case.parts, x, strict=True))
        errors["coupling"] = np.where(np.array(case.sense) == "==", np.abs(total), total).max() / size
    if wrong := {what: f"{error:.1e}" for what, error in errors.items() if not error <= allowed}:
        return f"errors of {wrong}"
    excess = result.certificate["lower_bound"] / case.unit - case.truth
    return f"the bound passes the optimum by {excess:.1e}" if excess > 1e-12 else None


def try_seed(seed, big=False, **settings):
    case = with_big_limits(seed) if big else draw(seed)
    settings = {"network": case.network, "seed": seed, "max_rounds": MAX_ROUNDS} | settings
    return case, peeropt.solve(case.problem, runtime="sim", **settings)


def is_decided(case, result):
    return result.status == (case.truth if isinstance(case.truth, str) else "converged")


def main(first, count, **settings):
    counts, false = Counter(), 0
    for seed in range(first, first + count):
        case, result = try_seed(seed, **settings)
        counts[case.kind, result.status] += 1
        untrue = falsehood(case, result)
        false += bool(untrue)
        if untrue or not (is_decided(case, result) or case.kind == "beyond doubles"):
            about = f"{case.kind} {case.problem.form}, {result.status} in round {result.rounds}"
            print(f"seed {seed}: {about}: {f'FALSE: {untrue}' if untrue else result.message[:130]}", flush=True)
    for (kind, status), number in sorted(counts.items()):
        print(f"{kind}: {number} {status}")
    print(f"{false} false")
    return false


def seeds_parser():
    parser = argparse.ArgumentParser()
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--big", action="store_true")
    return parser


if __name__ == "__main__":
    parser = seeds_parser()
    parser.add_argument("max_rounds", type=int, nargs="?", default=MAX_ROUNDS)
    parser.add_argument("--algorithm", default="auto")
    sys.exit(bool(main(**vars(parser.parse_args()))))
