"""Whole runs on everything that CVXPY's DCP rules allow, against CVXPY's own solve of the central model."""

import importlib
import pkgutil
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import peeropt
from peeropt import Agent, Coupling, Problem, Quadratic
from peeropt.base.errors import InputError
from peeropt.problems.central.solve import solve_centrally
from support import cvxpy_models
from support.cvxpy_atoms import ATOMS, CONSTRAINTS
from support.runs import both_methods

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

TABLE = ATOMS | CONSTRAINTS
REFUSED = {"FiniteSet": "FiniteSet constraint is not convex", "OpRelEntrConeQuad": "CVXPY cannot compile"}
QUICK = {"abs", "log", "FiniteSet"}

ABSTRACT = "AffAtom AxisAtom BinaryOperator Cone Elementwise LogicExpression _NaryLogicExpression UnaryOperator Wrap"
INTERNAL = "SvecPSD SymbolicQuadForm"
NOT_DCP = """And Not Or Xor Prod asinh atan atan2 atanh ceil condition_number cos cumprod dist_ratio eye_minus_inv
    floor gen_lambda_max gmatmul length normcdf one_minus_pos pf_eigenvalue sign sin sinh tan tanh"""


def cases():
    for name, entry in TABLE.items():
        marks = [pytest.mark.skipif(bool(entry.needs) and not hasattr(cp, entry.needs), reason="needs a newer CVXPY")]
        marks += [] if name in QUICK else [pytest.mark.long]
        starts = [start for start in ("inside", "kink", "outside") if getattr(entry, start) is not None]
        for role in ("cost", "constraint"):
            for form in ("consensus", "coupled"):
                yield from (pytest.param(name, role, form, start, marks=marks) for start in starts)


def convex(name, e):
    atom = ATOMS[name].build(e)
    return atom if atom.is_convex() else -atom


@cache
def level(name):
    """A limit on the atom that cuts off its `inside` point."""
    e = cp.Variable(len(TABLE[name].inside))
    return least(convex(name, e), [e == np.array(TABLE[name].inside)]) - 0.2


def model(name, role, e):
    """The first agent's cost and constraints. As a cost, a constraint is the squared distance from its set."""
    if name in ATOMS:
        return (convex(name, e), []) if role == "cost" else (0, [convex(name, e) <= level(name)])
    if role == "constraint":
        return 0, CONSTRAINTS[name].build(e)
    private = cp.Variable(e.size)
    return cp.sum_squares(e - private), CONSTRAINTS[name].build(private)


def goal(name):
    """Where the second agent wants e, and the first does not."""
    return np.array(TABLE[name].inside if name in ATOMS else TABLE[name].outside, dtype=float)


def least(cost, constraints):
    top = cp.Variable()
    return cp.Problem(cp.Minimize(top), [cost <= top, *constraints]).solve(cp.CLARABEL)


@cache
def optimum(name, role):
    e = cp.Variable(len(goal(name)))
    cost, constraints = model(name, role, e)
    return least(cost + cp.sum_squares(e - goal(name)) + 1, constraints)


def cvxpy_solves(name, role):
    try:
        return np.isfinite(optimum(name, role))
    except cp.SolverError:
        return False


def two_agents(name, role, form, start):
    """The optimum is the same for every form and start, as e = x + shift only moves the origin."""
    shift = np.array(getattr(TABLE[name], start), dtype=float)
    size, target, x = len(shift), goal(name) - shift, cp.Variable(len(shift))
    ties = [Coupling(sign * np.eye(size), np.zeros(size)) if form == "coupled" else None for sign in (1, -1)]
    first = Agent.from_cvxpy("a", x, *model(name, role, x + shift), coupling=ties[0])
    second = Agent("b", size, [Quadratic(np.full(size, 2.0), -2 * target, target @ target + 1)], coupling=ties[1])
    return Problem(form, [first, second])


@both_methods
@pytest.mark.parametrize(("name", "role", "form", "start"), list(cases()))
def test_a_run_matches_cvxpy_or_is_refused(name, role, form, start, algorithm):
    if name in REFUSED and not (name == "OpRelEntrConeQuad" and cvxpy_solves(name, role)):
        with pytest.raises(InputError, match=REFUSED[name]):
            two_agents(name, role, form, start)
        return
    problem = two_agents(name, role, form, start)
    result = peeropt.solve(problem, runtime="sim", algorithm=algorithm)
    matches = result.objective == pytest.approx(optimum(name, role), rel=1e-4, abs=1e-5)
    assert result.status == "converged"
    assert matches
    if (form, start) == ("coupled", "inside"):
        assert solve_centrally(problem).objective == pytest.approx(optimum(name, role), rel=1e-6, abs=1e-6)


def subclasses(base):
    return {kind for child in base.__subclasses__() for kind in (child, *subclasses(child))}


def classes_in(node):
    return {type(node).__name__}.union(*map(classes_in, getattr(node, "args", ())))


def test_the_table_leaves_out_nothing_that_cvxpy_offers():
    for package in (cp.atoms, cp.constraints):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    known = set(f"{ABSTRACT} {INTERNAL} {NOT_DCP}".split())
    for name, entry in TABLE.items():
        if not entry.needs or hasattr(cp, entry.needs):
            built = entry.build(cp.Variable(len(entry.inside)))
            known = known.union(*map(classes_in, built if name in CONSTRAINTS else [built]))
    atoms = subclasses(cp.atoms.atom.Atom) - subclasses(cp.atoms.affine.affine_atom.AffAtom)
    offered = {kind.__name__ for kind in atoms | subclasses(cp.Constraint) if kind.__module__.startswith("cvxpy.")}
    assert offered - known == set()


@both_methods
@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("median", 2),
        ("classifier", 4 / 9),
        ("redispatch", 3219),
        pytest.param("precision", 11.840846, marks=pytest.mark.long),
        pytest.param("power", -13, marks=pytest.mark.skipif(not hasattr(cp, "PowCone3DApprox"), reason="older CVXPY")),
    ],
)
def test_whole_models(name, best, algorithm):
    problem = getattr(cvxpy_models, name)()
    result = peeropt.solve(problem, runtime="sim", algorithm=algorithm)
    assert (result.status, result.objective) == ("converged", pytest.approx(best, rel=1e-4))
    assert result.rounds <= 8000
    assert solve_centrally(problem).objective == pytest.approx(best, rel=1e-7)
