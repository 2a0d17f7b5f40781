"""The method and the experiment of docs/own-method.md, as a user would save them."""

import json
import re
from unittest.mock import patch

import numpy as np
import pytest

import peeropt
from peeropt.agents.methods.registry import build_method
from peeropt.agents.stacks.stack import Stack
from support import method_problems as problems

PAGE = (problems.ROOT / "docs" / "own-method.md").read_text(encoding="utf-8")
CODE, EXPERIMENT = (re.search(rf"```{language}[^\n]*\n(.*?)```", PAGE, re.DOTALL)[1] for language in ("python", "toml"))


def test_the_method_is_short():
    assert len(CODE.splitlines()) < 40


@pytest.mark.parametrize("runtime", ["sim", "tcp"])
def test_the_method_finds_the_least_squares_fit(tmp_path, runtime):
    problem = problems.regression()
    (tmp_path / "my_method.py").write_text(CODE)
    (tmp_path / "experiment.toml").write_text(EXPERIMENT)
    (tmp_path / "problem.json").write_text(json.dumps(problem.to_dict()))

    result = peeropt.solve(tmp_path / "experiment.toml", runtime=runtime)

    assert result.status == "converged", result.message
    terms = [agent.cost[0] for agent in problem.agents]
    fit = np.linalg.lstsq(np.vstack([term.A for term in terms]), np.concatenate([term.b for term in terms]))[0]
    np.testing.assert_allclose(result.x["a0"], fit, atol=1e-4)


@pytest.mark.parametrize("name", ["HeavyBall", "CautiousBall"])
def test_the_stackable_methods_give_the_same_x_as_a_stack_and_alone(tmp_path, name, caplog):
    variant = re.search(r"```py\n(.*?)```", PAGE, re.DOTALL)[1]
    (tmp_path / "my_method.py").write_text(CODE.replace("    forms =", "    stackable = True\n    forms =") + variant)
    run = {"runtime": "sim", "algorithm": f"{tmp_path / 'my_method.py'}:{name}"}
    with patch.object(Stack, "receive", autospec=True, side_effect=Stack.receive) as receive:
        stacked, alone = (peeropt.solve(problems.regression(), workers=each, **run) for each in (1, "each"))
    assert stacked.status == "converged"
    assert receive.call_count >= stacked.rounds and not caplog.messages
    assert np.array_equal(list(stacked.x.values()), list(alone.x.values()))


@pytest.mark.parametrize(
    ("old", "new", "options", "words"),
    [
        ("step: float = 0.01", "step: float", {}, "algorithm.step: .*no default"),
        ("", "", {"momentun": 0.1}, "did you mean 'momentum'"),
        ("", "", {"step": "small"}, "algorithm.step: .*a number"),
        ("@dataclass(frozen=True)", "", {}, "put @dataclass"),
        ("HeavyBall(Algorithm)", "HeavyBall", {}, "subclass of peeropt.Algorithm"),
        ("def receive", "def recieve", {}, "define receive"),
        ('step_option = "step"', 'needs = ("horizon",)', {}, "'horizon'; declare that as a field"),
        ('step_option = "step"', 'needs = ("step",)', {}, "'step', which the runtime does not offer"),
        ('("consensus",)', '("concensus",)', {}, "did you mean 'consensus'"),
        ('("consensus",)', '"consensus"', {}, "forms must be a tuple"),
    ],
)
def test_slips_in_the_class_are_refused(tmp_path, old, new, options, words):
    (tmp_path / "my_method.py").write_text(CODE.replace(old, new))
    with pytest.raises(peeropt.InputError, match=words):
        build_method("my_method.py:HeavyBall", options, tmp_path)
