"""Costs given as callables: their solves, their checks, and their way to a worker."""

import json
import subprocess
import sys

import numpy as np
import pytest

from peeropt.base.errors import InputError
from peeropt.problems.central.solve import solve_centrally
from peeropt.problems.local.problem import LocalProblem
from peeropt.problems.model.model_file import load_model
from peeropt.problems.model.problem import Agent, Constraint, Coupling, Problem
from peeropt.problems.parts.code import load_object
from peeropt.problems.parts.costs import L1, Linear, Logistic, Quadratic, Quartic
from peeropt.problems.parts.functions import Function

IMPORTS = """
import numpy as np
from peeropt.problems.parts.functions import Function
from peeropt.problems.model.problem import Agent, Problem
"""
SQUARE = "def value(x): return x @ x\ndef gradient(x): return 2 * x\n"
WORKER = """
import json, sys, numpy as np
from peeropt.problems.local.problem import LocalProblem, Problem
print(LocalProblem(Problem.from_dict(json.load(sys.stdin), allow_code=True), 0).prox(np.full(2, 3.0), 1.0).round(9))
"""


def shrink(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - step, 0)


def twins(kind, size):
    """A data term, and the same function as callables."""
    rng = np.random.default_rng(size)
    if kind == "l1":
        return L1(1), Function(lambda x: np.abs(x).sum(), prox=shrink)
    term = Logistic(rng.normal(size=(6, size)), [1, -1] * 3) if kind == "logistic" else Quartic(1, 0.5)
    term = term.checked(size)
    return term, Function(term.value, term.gradient)


def coupled(term, size, constrained):
    rows = [Constraint(np.arange(1, size + 1), [0.4], "nonpositive")] * constrained
    first = Agent("a", size, [term, Linear(np.linspace(-2, 0.8, size))], -3, 3, rows, Coupling(np.ones(size), [1]))
    return Problem("coupled", [first, Agent("b", 1, [Quadratic([2], [0])], coupling=Coupling([1], [1]))])


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=300, **options)


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("kind", ["logistic", "quartic", "l1"])
def test_callables_give_the_answers_of_the_same_data_term(kind, size, constrained):
    problems = [coupled(term, size, constrained) for term in twins(kind, size)]
    exact, called = (LocalProblem(problem, 0) for problem in problems)
    v = np.linspace(0.7, -1, size)
    for r in (1e-8, 0.3, 1e8):
        assert called.prox(v, r) == pytest.approx(exact.prox(v, r), abs=1e-8)
        found, wanted = (np.concatenate(local.prox_price(np.array([0.4]), r)) for local in (called, exact))
        assert found == pytest.approx(wanted, rel=1e-8, abs=1e-8)
    assert called.subgradient(v) == pytest.approx(exact.subgradient(v), rel=1e-6)
    assert solve_centrally(problems[1]).objective == pytest.approx(solve_centrally(problems[0]).objective, rel=1e-8)


@pytest.mark.parametrize("size", [1, 3])
def test_a_gradient_need_not_exist_on_the_bounds(size):
    entropy = Function(lambda x: x @ np.log(x), lambda x: np.log(x) + 1)
    slope = np.linspace(9, -1, size)
    problem = Problem("consensus", [Agent("a", size, [entropy, Linear(slope)], lower=0)])
    assert LocalProblem(problem, 0).minimize(np.zeros(size)) == pytest.approx(np.exp(-1 - slope), rel=1e-9)
    assert solve_centrally(problem).objective == pytest.approx(-np.exp(-1 - slope).sum(), rel=1e-7)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (Function(lambda x: -x @ x, lambda x: -2 * x), "not convex"),
        (Function(lambda x: x @ x, lambda x: x), "gradient does not match"),
        (Function(lambda x: x @ x, lambda x: 1.0), "shape"),
        (Function(lambda x: x * x, lambda x: 2 * x), "shape"),
        (Function(lambda x: np.nan, lambda x: x), "NaN"),
        (Function(lambda x: x[5], lambda x: x), "IndexError"),
        (Function(lambda x: x @ x), "also gradient"),
        (Function(lambda x: x @ x, lambda x: 2 * x, smoothness=1), "smoothness"),
        (Function(lambda x: x @ x, lambda x: 2 * x, strong_convexity=3), "strong_convexity"),
        (Function(lambda x: x @ x, prox=shrink), "prox"),
    ],
)
def test_faulty_callables_are_refused(function, cause):
    with pytest.raises(InputError, match=f"agent 'a': .*{cause}"):
        Agent("a", 2, [function])


def test_a_lambda_cannot_be_sent_and_the_message_says_what_can():
    problem = Problem("consensus", [Agent("a", 2, [Function(lambda x: x @ x, lambda x: 2 * x)])])
    with pytest.raises(InputError, match=r"agent 'a': .*lambda.*model\.py:build.*runtime='sim'"):
        problem.to_dict()


@pytest.mark.parametrize("source", ["module", "script", "imported script"])
def test_only_functions_that_a_worker_can_import_safely_are_sent(tmp_path, source):
    (tmp_path / "my_costs.py").write_text(SQUARE)
    functions = "from my_costs import value, gradient\n" if source == "module" else SQUARE
    send = (
        "import json; print(json.dumps(Problem('consensus', [Agent('a', 2, [Function(value, gradient)])]).to_dict()))"
    )
    (tmp_path / "script.py").write_text(IMPORTS + functions + send)
    sent = python(*(("-c", "import script") if source == "imported script" else ("script.py",)), cwd=tmp_path)
    if source == "module":
        assert python("-c", WORKER, input=sent.stdout).stdout.strip() == "[1. 1.]"
    else:
        assert "is in the running script" in sent.stderr


def write_model(folder, weight):
    (folder / "model.py").write_text(
        f"{IMPORTS}\ndef build():\n    print('building')\n    w = {weight}\n"
        "    return Problem('consensus', [Agent(name, 2, [Function(lambda x: w * x @ x, lambda x: 2 * w * x)])"
        " for name in 'ab'])\n"
    )


def test_a_worker_rebuilds_the_lambdas_of_a_model_file(tmp_path):
    write_model(tmp_path, 2.5)
    data = load_model("model.py:build", tmp_path).subset([1]).to_dict()
    assert python("-c", WORKER, input=json.dumps(data)).stdout.strip() == "[0.5 0.5]"
    with pytest.raises(InputError, match="allow_code"):
        Problem.from_dict(data)


def test_a_model_that_differs_each_time_is_refused(tmp_path):
    write_model(tmp_path, "np.random.default_rng().uniform(1, 1e6)")
    with pytest.raises(InputError, match="different problem"):
        Problem.from_dict(load_model("model.py:build", tmp_path).to_dict(), allow_code=True)


@pytest.mark.parametrize(
    ("text", "reference", "cause"),
    [
        ("", "model.py", "file.py:name"),
        ("", "other.py:build", "no such file"),
        ("def built(): pass", "model.py:build", "did you mean 'built'"),
        ("\ndef build(:", "model.py:build", "line 2: SyntaxError"),
        ("def build():\n    1 / 0", "model.py:build", "line 2: ZeroDivisionError"),
        ("raise SystemExit(3)", "model.py:build", "line 1: SystemExit"),
        ("def build(): return 3", "model.py:build", "must return a peeropt.Problem"),
        ("build = 3", "model.py:build", "must be a function"),
    ],
)
def test_faulty_model_files_are_refused(tmp_path, text, reference, cause):
    (tmp_path / "model.py").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_model(reference, tmp_path)


def test_a_file_is_loaded_once_until_it_changes_and_shadows_nothing(tmp_path):
    for step in (1, 2):
        (tmp_path / "json.py").write_text(
            f"import dataclasses\n@dataclasses.dataclass\nclass M:\n    step: 'int' = {step}"
        )
        assert load_object("json.py:M", tmp_path) is load_object("json.py:M", tmp_path)
        assert load_object("json.py:M", tmp_path)().step == step
    assert sys.modules["json"] is json
