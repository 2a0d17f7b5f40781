"""Each paper's method gives the iterates of an independent matrix-form implementation."""

import json

import numpy as np
import pytest

import peeropt
from support.method_problems import ROOT

CASES = ["drdga", "ddgt", "dlpds", "dppds", "rfdgm", "dpda", "dpda-tv"]


@pytest.mark.parametrize(("case", "runtime"), [*((case, "sim") for case in CASES), ("drdga", "tcp"), ("ddgt", "tcp")])
def test_the_iterates_are_the_expected_ones(case, runtime):
    folder = (ROOT.parent / "shared" if case == "ddgt" else ROOT / "tests") / "cases" / case
    if case == "ddgt" and not folder.exists():
        pytest.skip("this case holds the e-mail network, which is kept outside the repository, in ../shared")
    expected = json.loads((folder / "expected.json").read_text())

    result = peeropt.solve(folder / "experiment.toml", runtime=runtime)

    assert result.status == "finished", result.message
    assert result.x.keys() == expected["x"].keys()
    for name, x in expected["x"].items():
        np.testing.assert_allclose(result.x[name], x, rtol=0, atol=expected["within"])
