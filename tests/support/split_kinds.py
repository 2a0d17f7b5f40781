"""Models that fall apart only once they are restated: quadratic forms, geometric programs, cones by row, indicators.

Each takes a random generator, and gives a model and its owners.
"""

import cvxpy as cp
import numpy as np
from cvxpy.transforms import indicator
from scipy import sparse

MODELS, GEOMETRIC = [], []


def among(models):
    return lambda build: models.append(build) or build


def by_row(count, *variables):
    return {f"o{row}": [each[row] for each in variables] for row in range(count)}


def in_runs(count, x):
    return {f"o{number}": x[run] for number, run in enumerate(np.array_split(np.arange(x.size), count))}


def near(x, rng, low=-1, high=1):
    return cp.sum_squares(x - rng.uniform(low, high, x.shape))


@among(MODELS)
def full_covariance(rng):
    w, G = cp.Variable(8, nonneg=True), rng.normal(size=(8, 8))
    return cp.Problem(cp.Maximize(rng.random(8) @ w - w @ (G.T @ G) @ w), [cp.sum(w) == 1]), in_runs(4, w)


@among(MODELS)
def risk_limit_of_low_rank_in_mixed_units(rng):
    w, G = cp.Variable(9, bounds=[0, 1]), rng.normal(size=(3, 9)) * np.logspace(-2, 1, 9) * (np.arange(9) != 4)
    risk = cp.quad_form(w - 0.1, cp.Parameter((9, 9), PSD=True, value=G.T @ G))
    return cp.Problem(cp.Maximize(rng.random(9) @ w), [risk <= 0.01, cp.sum(w) <= 6]), in_runs(3, w)


@among(MODELS)
def concave_form_of_two_variables(rng):
    x, y, G = cp.Variable(2), cp.Variable(), rng.normal(size=(3, 3))
    both = cp.hstack([x, 2 * y + 1])
    return cp.Problem(cp.Maximize(cp.quad_form(both, -G.T @ G) + cp.sum(x))), {"a": x, "b": y}


def chain(size):
    steps = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size))
    return sparse.csc_array(steps.T @ steps)


@among(MODELS)
def singular_sparse_blocks(rng):
    x, P = cp.Variable(60), sparse.block_diag([chain(25), chain(5), 100 * chain(30)], format="csc")
    return cp.Problem(cp.Minimize(cp.quad_form(x, P, True) + rng.normal(size=60) @ x), [cp.abs(x) <= 2]), in_runs(4, x)


@among(MODELS)
def power_cones_with_own_exponents(rng):
    x, y, z = (cp.Variable(3) for _ in range(3))
    limits = [cp.PowCone3D(x, y, z, [0.2, 0.5, 0.7]), cp.sum(x) <= 2, cp.sum(y) <= 3]
    return cp.Problem(cp.Minimize(near(z, rng, 2, 3)), limits), by_row(3, x, y, z)


@among(MODELS)
def power_cones_of_matrices(rng):
    x, z = cp.Variable((3, 2)), cp.Variable((3, 2))
    limits = [cp.PowCone3D(x, rng.uniform(1, 2, (3, 2)), z, 0.3), cp.sum(x) <= 2]
    return cp.Problem(cp.Minimize(near(z, rng, 2, 3)), limits), by_row(3, x, z)


@among(MODELS)
def means_along_both_axes(rng):
    W, z, shares = cp.Variable((4, 3)), cp.Variable((4, 2)), rng.dirichlet(np.ones(3), (2, 4))
    limits = [cp.PowConeND(W, z[:, 0], shares[0], axis=1), cp.PowConeND(W.T, z[:, 1], shares[1].T), cp.sum(W, 0) <= 2]
    return cp.Problem(cp.Minimize(near(z, rng, 2, 3)), limits), {"a": [W[:3], z[:3]], "b": [W[3], z[3]]}


@among(MODELS if hasattr(cp, "RSOC") else [])
def rotated_cones_along_both_axes(rng):
    X, t, u = cp.Variable((4, 2)), cp.Variable(4), cp.Variable(4)
    limits = [cp.RSOC(t, u, X, axis=1), cp.RSOC(u, t + 1, 2 * X.T), cp.sum(t + u) <= 3]
    return cp.Problem(cp.Minimize(near(X, rng, 1, 3)), limits), {"a": [X[:3], t[:3], u[:3]], "b": [X[3], t[3], u[3]]}


@among(MODELS)
def entropy_cones(rng):
    x, z = cp.Variable(3), cp.Variable(3)
    limits = [cp.RelEntrConeQuad(x, rng.uniform(1, 2, 3), z, 3, 3), cp.sum(x) == 5]
    return cp.Problem(cp.Minimize(cp.sum(z)), limits), by_row(3, x, z)


@among(MODELS)
def soft_maxima_by_line(rng):
    x = cp.Variable((4, 3))
    lines = cp.log_sum_exp(x, axis=1), cp.log_sum_exp(2 * x.T, axis=0, keepdims=True), cp.log_sum_exp(-x, axis=1)
    cost = cp.sum(lines[0]) + cp.sum(lines[1]) + near(x, rng)
    return cp.Problem(cp.Minimize(cost), [lines[2] <= 1.5, cp.sum(x, 0) == 0]), {"a": x[:3], "b": x[3]}


@among(MODELS)
def bounds_on_soft_maxima_across_owners(rng):
    x = cp.Variable((3, 2))
    limits = [cp.log_sum_exp(x) <= 1, cp.log_sum_exp(x, axis=0) <= np.array([0.1, 2])]
    return cp.Problem(cp.Minimize(near(x, rng)), limits), by_row(3, x)


@among(MODELS)
def running_maxima(rng):
    x = cp.Variable((3, 4))
    cost = cp.sum(cp.multiply(rng.random((3, 4)), cp.cummax(x, axis=0))) + near(x, rng)
    return cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1]), {"a": x[:, :3], "b": x[:, 3]}


@among(MODELS)
def indicators(rng):
    x = cp.Variable((3, 2))
    own = [indicator([cp.norm(x[row]) <= 1, x[row, 0] >= 0.1 * row]) for row in range(3)]
    cost = sum(own) + 2 * indicator([x[:, 1] <= 0.8, cp.sum(x) == 2]) + near(x, rng, 0, 3)
    return cp.Problem(cp.Minimize(cost)), by_row(3, x) | {"o2": [x[2], own[2]]}


@among(MODELS)
def support_functions_of_slices(rng):
    x, y = cp.Variable((2, 2)), cp.Variable(2)
    support = cp.suppfunc(y, [cp.norm(y) <= 1])
    return cp.Problem(cp.Minimize(support(x[0]) + support(x[1]) + near(x, rng, 1, 2)), [cp.sum(x) == 1]), by_row(2, x)


@among(GEOMETRIC)
def power_control(rng):
    p, gains = cp.Variable(4, pos=True), rng.uniform(0.05, 0.2, (4, 4))
    return cp.Problem(cp.Minimize(cp.sum(p)), [(0.5 + gains @ p) / p <= 2.5, p >= 0.1, p <= 5]), by_row(4, p)


@among(GEOMETRIC)
def largest_box(rng):
    h, w, d = (cp.Variable(pos=True) for _ in range(3))
    limits = [2 * (h * w + h * d) <= cp.Parameter(pos=True, value=100), w * d <= 10, h / w <= 2, d / w >= 0.5]
    return cp.Problem(cp.Maximize(h * w * d), limits), {"a": h, "b": w, "c": d}


@among(GEOMETRIC)
def order_sizes_in_raw_units(rng):
    q = cp.Variable((3, 2), pos=True)
    cost = cp.sum(rng.uniform(1e7, 1e9, (3, 2)) / q) + cp.sum(cp.multiply(rng.uniform(1, 9, (3, 2)), q))
    return cp.Problem(cp.Minimize(cost), [cp.sum(q, axis=0) <= [9e3, 2e4], q[0, 0] == 2 * q[0, 1]]), by_row(3, q)


@among(GEOMETRIC)
def nested_atoms_and_an_office(rng):
    x, y = cp.Variable(3, pos=True), cp.Variable(pos=True)
    total = cp.sum(x)
    cost = cp.maximum(total**1.5, y * x[0]) + cp.pnorm(x, 2) * (y + 1 / y) + cp.max(1 / x) + cp.exp(x[1])
    limits = [cp.prod(x) >= 0.5, cp.minimum(x[0], y) >= 0.9, cp.one_minus_pos(x[2] * y / 4) >= 0.8]
    return cp.Problem(cp.Minimize(cost), limits), {"a": [x[0], y], "b": [x[1:], y], "office": [total, limits[0]]}


@among(GEOMETRIC)
def spectral_radius(rng):
    X = cp.Variable((3, 3), pos=True)
    limits = [X[0] == rng.uniform(1, 2, 3), cp.prod(X[1:]) == 1, X >= 0.3]
    return cp.Problem(cp.Minimize(cp.pf_eigenvalue(X)), limits), by_row(3, X)
