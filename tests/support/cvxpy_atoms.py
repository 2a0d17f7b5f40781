"""Every convex or concave atom and every kind of constraint in CVXPY, each on a vector e of a few entries."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import symmetric_wrap
from cvxpy.transforms.partial_optimize import partial_optimize


class Entry(NamedTuple):
    """`build` gives an atom's scalar expression, or a list of constraints. The rest are values of e.

    At `inside` an atom is smooth and well above its least value. `needs` is a name that an older CVXPY lacks.
    """

    build: Callable
    inside: tuple
    kink: tuple | None = None
    outside: tuple | None = None
    needs: str = ""


def symmetric(e):
    return symmetric_wrap(cp.bmat([[e[0], e[1]], [e[1], e[2]]]))


def square(e):
    return cp.reshape(e, (2, 2), order="C")


def total(atom, *arguments, **options):
    return lambda e: cp.sum(getattr(cp, atom)(e, *arguments, **options))


def smooth(build, needs=""):
    return Entry(build, (1.5, -0.7), needs=needs)


def kinked(build, kink=(0, 0), needs=""):
    return Entry(build, (1.5, -0.7), kink, needs=needs)


def positive(build, needs="", inside=(1.5, 0.7)):
    """The edge of the domain stands in for a kink."""
    return Entry(build, inside, (0, 0), (-1, 0.5), needs)


def definite(build, needs=""):
    return Entry(lambda e: build(symmetric(e)), (1.5, 0.3, 0.9), (0, 0, 0), (-1, 0.2, 1), needs)


def spectral(build):
    return Entry(lambda e: build(symmetric(e)), (1.5, 0.3, -0.9), (1, 0, 1))


def perspective(e):
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    return cp.perspective(cp.square(x) + 1, s) + cp.transforms.indicator([x == e[0], s == e[1]])


def support(e):
    y = cp.Variable(2)
    return cp.suppfunc(y, [cp.norm(y) <= 1, y >= -0.5])(e)


def partial(e):
    x, u = cp.Variable(2), cp.Variable(2)
    inner = cp.Problem(cp.Minimize(cp.norm1(x - u) + cp.sum_squares(u)))
    least = partial_optimize(inner, opt_vars=[u])
    return least + cp.transforms.indicator([x == e])


A, B = np.array([[1.0, 2], [-1, 0.5], [0.3, -1]]), np.array([0.0, 0, 1])
EXACT = "PowCone3DApprox"  # came with `approx=False`

ATOMS = {
    "abs": kinked(total("abs")),
    "cummax": kinked(total("cummax")),
    "cvar": kinked(lambda e: cp.cvar(A @ e - B, 0.5), needs="cvar"),
    "dotsort": kinked(lambda e: cp.dotsort(e, np.array([2.0, 1]))),
    "entr": positive(total("entr")),
    "exp": smooth(total("exp")),
    "geo_mean": positive(cp.geo_mean),
    "geo_mean exact": Entry(lambda e: cp.geo_mean(e, [1, 2, 4], approx=False), (1, 2, 3), (0, 0, 0), (-1, 1, 1), EXACT),
    "harmonic_mean": positive(cp.harmonic_mean),
    "hinge": kinked(lambda e: cp.sum(cp.pos(1 - A @ e)), (1, 0)),
    "huber": kinked(total("huber"), (1, -1)),
    "huber with a scale": Entry(lambda e: cp.huber(e[0], 1, e[1]), (1.5, 0.7), (0, 0), (1, -1), "HuberPerspectiveAtom"),
    "inv_pos": positive(total("inv_pos")),
    "inv_prod": positive(cp.inv_prod),
    "kl_div": positive(lambda e: cp.kl_div(e[0], e[1])),
    "lambda_max": spectral(cp.lambda_max),
    "lambda_min": spectral(cp.lambda_min),
    "lambda_sum_largest": spectral(lambda S: cp.lambda_sum_largest(S, 1)),
    "lambda_sum_smallest": spectral(lambda S: cp.lambda_sum_smallest(S, 1)),
    "log": positive(total("log")),
    "log1p": Entry(total("log1p"), (1.5, -0.3), (-1, -1), (-2, 0)),
    "log_det": definite(cp.log_det),
    "log_normcdf": smooth(total("log_normcdf")),
    "log_sum_exp": smooth(cp.log_sum_exp),
    "loggamma": positive(total("loggamma"), inside=(3.5, 0.4)),
    "logistic": smooth(total("logistic")),
    "matrix_frac": definite(lambda S: cp.matrix_frac(np.array([1.0, -0.5]), S)),
    "max": kinked(cp.max),
    "maximum": kinked(total("maximum", 0.5), (0.5, 0.5)),
    "min": kinked(cp.min),
    "minimum": kinked(total("minimum", 0.5), (0.5, 0.5)),
    "mixed_norm": Entry(lambda e: cp.mixed_norm(square(e), 2, 1), (1.5, 0.3, -0.9, 0.4), (0, 0, 0, 0)),
    "neg": kinked(total("neg")),
    "norm1": kinked(lambda e: cp.norm1(A @ e - B)),
    "norm2": kinked(cp.norm),
    "normNuc": Entry(lambda e: cp.normNuc(square(e)), (1.5, 0.3, -0.9, 0.4), (0, 0, 0, 0)),
    "norm_inf": kinked(cp.norm_inf),
    "partial_optimize": kinked(partial, (0.5, 0.5)),
    "perspective": positive(perspective),
    "pnorm 3": kinked(lambda e: cp.pnorm(e, 3)),
    "pnorm 0.5": positive(lambda e: cp.pnorm(e, 0.5)),
    "pnorm -1": positive(lambda e: cp.pnorm(e, -1)),
    "pnorm exact": kinked(lambda e: cp.pnorm(e, 1.7, approx=False), needs=EXACT),
    "pos": kinked(total("pos")),
    "power 1.5": positive(total("power", 1.5)),
    "power 4": smooth(total("power", 4)),
    "power -2": positive(total("power", -2)),
    "power exact": positive(total("power", 1.5, approx=False), EXACT),
    "power 0.3 exact": positive(total("power", 0.3, approx=False), EXACT),
    "ptp": kinked(cp.ptp),
    "quad_form": smooth(lambda e: cp.quad_form(e, A.T @ A)),
    "quad_over_lin": Entry(lambda e: cp.quad_over_lin(e[0], e[1]), (1.5, 0.7), (0, 0), (1, -1)),
    "quantile": kinked(lambda e: cp.sum(cp.maximum(0.9 * (A @ e - B), -0.1 * (A @ e - B)))),
    "quantum_rel_entr": definite(lambda S: cp.quantum_rel_entr(S, np.eye(2) / 2, (1, 1)), "quantum_rel_entr"),
    "rel_entr": positive(lambda e: cp.rel_entr(e[0], e[1])),
    "scalene": kinked(total("scalene", 2, 3)),
    "sigma_max": Entry(lambda e: cp.sigma_max(square(e)), (1.5, 0.3, -0.9, 0.4), (1, 0, 0, 1)),
    "sqrt": positive(total("sqrt")),
    "square": smooth(total("square")),
    "std": kinked(cp.std),
    "sum_largest": kinked(lambda e: cp.sum_largest(A @ e, 2)),
    "sum_smallest": kinked(lambda e: cp.sum_smallest(A @ e, 2)),
    "sum_squares": smooth(cp.sum_squares),
    "suppfunc": kinked(support),
    "tr_inv": definite(cp.tr_inv),
    "tv": kinked(cp.tv),
    "var": smooth(cp.var),
    "von_neumann_entr": definite(cp.von_neumann_entr),
    "xexp": positive(lambda e: cp.sum(cp.xexp(cp.pos(e)))),
}


def operator_entropy(e):
    unit = cp.Constant(np.eye(2))
    return [cp.OpRelEntrConeQuad(symmetric(e), unit, unit, 1, 1)]


CONSTRAINTS = {
    "Equality": Entry(lambda e: [e[0] == 2 * e[1]], (2, 1), None, (1, -1)),
    "Zero": Entry(lambda e: [cp.Zero(e[0] - 2 * e[1])], (2, 1), None, (1, -1)),
    "Inequality": Entry(lambda e: [A[:2] @ e <= 0], (0, -1), (0, 0), (1, 1)),
    "NonNeg": Entry(lambda e: [cp.NonNeg(A[:2] @ e)], (0, 1), (0, 0), (1, -1)),
    "NonPos": Entry(lambda e: [cp.NonPos(A[:2] @ e)], (0, -1), (0, 0), (-1, 1)),
    "SOC": Entry(lambda e: [cp.SOC(e[0], e[1:])], (2, 1, 0), (0, 0, 0), (0.5, 1, -1)),
    "RSOC": Entry(lambda e: [cp.RSOC(e[0], e[1], e[2:])], (2, 1, 1), (0, 0, 0), (0.5, 0.5, -2), "RSOC"),
    "PSD": Entry(lambda e: [symmetric(e) >> 0], (2, 1, 2), (0, 0, 0), (1, 2, 0.5)),
    "ExpCone": Entry(lambda e: [cp.ExpCone(*e)], (0, 1, 2), (0, 0, 0), (1, 1, 1)),
    "PowCone3D": Entry(lambda e: [cp.PowCone3D(*e, 0.3)], (1, 2, 0.5), (0, 0, 0), (1, 0.5, 2)),
    "PowCone3DApprox": Entry(lambda e: [cp.PowCone3DApprox(*e, 0.25)], (1, 2, 0.5), (0, 0, 0), (1, 0.5, 2), EXACT),
    "PowConeND": Entry(
        lambda e: [cp.PowConeND(e[:3], e[3], np.array([0.2, 0.3, 0.5]))], (1, 2, 1, 0.5), (0, 0, 0, 0), (1, 0.5, 1, -2)
    ),
    "RelEntrConeQuad": Entry(lambda e: [cp.RelEntrConeQuad(*e, 2, 2)], (1, 1, 1), (0, 0, 0), (2, 1, 0)),
    "OpRelEntrConeQuad": Entry(operator_entropy, (1, 0.1, 1), (0, 0, 0), (3, 1, 2)),
    "FiniteSet": Entry(lambda e: [cp.FiniteSet(e, [0, 1, 3])], (1, 1), None, (2, 2)),
}
