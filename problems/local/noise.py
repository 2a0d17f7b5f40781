"""A solver leaves traces in variables that must be 0. A row with no other terms has no scale to make them small."""

import numpy as np

from ...base.arrays import Array
from ..parts.cones import LINEAR_CONES
from .problem import LocalProblem

# Of a variable's natural length, and of a row's own terms.
_TRACE, _MISSED = 1e-8, 1e-9


def without_traces(local: LocalProblem, x: Array) -> Array:
    """With 0 in place of the traces that keep a row from holding."""
    if local.form == "coupled" and local.size > 1:
        x = _cleared_for_coupling(local, x)
    rows = [each for each in (*local.constraints, *local.shared_constraints) if each.cone in LINEAR_CONES]
    if not rows:
        return x
    faint = (np.abs(x) < _TRACE * local._natural_lengths()) & (local.lower <= 0) & (local.upper >= 0)
    # What is cleared for one row can be missed in the next, and each pass clears at least one variable.
    while True:
        traces = np.zeros(len(x), bool)
        for each in rows:
            sizes = abs(each.A)
            missed = np.abs(each.project_polar(each.A @ x - each.b)) > _MISSED * (sizes @ np.abs(x))
            traces |= (missed & (each.b == 0) & (sizes @ np.abs(x * ~faint) == 0)).astype(float) @ sizes > 0
        if not (traces := traces & (x != 0)).any():
            return x
        x = np.where(traces, 0.0, x)


def _cleared_for_coupling(local: LocalProblem, x: Array) -> Array:
    """No agent sees whether a coupling row holds, so there a trace must be faint beside the rest of x."""
    shares = np.abs(x) / local._natural_lengths()
    faint = (shares < _TRACE * shares.max()) & (local.lower <= 0) & (local.upper >= 0)
    if not x[faint].any():
        return x
    sizes = abs(local.coupling)
    idle = (local.target == 0) & (sizes @ np.abs(x * ~faint) == 0)
    return np.where(idle.astype(float) @ sizes > 0, 0.0, x)
