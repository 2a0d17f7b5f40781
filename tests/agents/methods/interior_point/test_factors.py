"""Each way to factorise, against numpy's dense solve."""

import numpy as np
import pytest
from scipy import sparse

from peeropt.agents.methods.interior_point import factors


def quasi_definite(size, density, regularisation, seed):
    """Its pattern is the same for every seed."""
    half = size // 2
    A = sparse.random_array((half, half), density=density, rng=np.random.default_rng(0)) + sparse.eye_array(half)
    A.data = np.random.default_rng(seed).uniform(1, 2, A.nnz) * np.where(np.arange(A.nnz) % 2, 1, -1)
    return sparse.block_array([[regularisation * sparse.eye_array(half), A.T], [A, -sparse.eye_array(half)]]).tocoo()


@pytest.mark.parametrize(
    ("size", "density", "few", "kind"),
    [(10, 0.3, 0, None), (60, 0.1, 0, None), (200, 0.6, 0, None), (400, 0.005, 0, "Thin"), (400, 0.005, -1, "Wide")],
)
@pytest.mark.parametrize("regularisation", [1.0, 1e-18, 0.0], ids=["sound", "unsound", "zero"])
def test_a_solve_is_right_and_owes_nothing_to_the_matrix_before(size, density, few, kind, regularisation, monkeypatch):
    if few:
        monkeypatch.setattr(factors, "_THIN", 0)
        monkeypatch.setattr(factors, "_FEW", 0)
    before, matrix = quasi_definite(size, density, 1.0, 1), quasi_definite(size, density, 1.0, 2)
    matrix.data[(matrix.row == matrix.col) & (matrix.row < size // 2)] = regularisation
    used, fresh = (factors.Pattern(matrix.row.astype(np.intp), matrix.col.astype(np.intp), size) for _ in range(2))
    assert (used._unpivoted and type(used._unpivoted.__self__).__name__) == (kind and f"_{kind}Factors")
    used.factorise(before.data)
    solve, sides = used.factorise(matrix.data), np.random.default_rng(3).normal(size=(size, 3))
    expected = np.linalg.solve(matrix.toarray(), sides)
    assert solve(sides) == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())
    assert solve(sides[:, 1]) == pytest.approx(expected[:, 1], abs=1e-6 * np.abs(expected).max())
    np.testing.assert_array_equal(solve(sides), fresh.factorise(matrix.data)(sides))
