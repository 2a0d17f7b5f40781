"""The example of three companies."""

import pytest

from support.companies import assert_example_solved, run_example


@pytest.mark.long
def test_three_companies_with_their_own_keys_and_models_reach_the_central_optimum(tmp_path):
    assert "west knows its output" in run_example(tmp_path)
    assert_example_solved(tmp_path / "split")
