"""A warm start from an earlier result."""

import numpy as np

from ..base.errors import InputError
from ..coordinator.plan import WarmStart
from ..coordinator.stages.course import is_instructive
from .results.record import RunRecord
from .setup import Setup


def warm_start_from(result: object, setup: Setup) -> WarmStart | None:
    """None for a result whose iterates lead nowhere, such as an infeasible one."""
    if not isinstance(result, RunRecord):
        raise InputError(f"start: give the Result of an earlier run, not a {type(result).__name__}")
    if not result.x or not is_instructive(result.status, result.history["gap"][-1]):
        return None
    problem = setup.problem
    rows = 0 if result.price is None else len(result.price)
    if rows != problem.rows:
        raise InputError(f"start: its problem had {rows} coupling row(s), and this one has {problem.rows}; start cold")
    known = [local for local in setup.problems if len(result.x.get(local.name, ())) == local.size]
    if not known:
        raise InputError("start: it has no agent of the same name and size as one of this problem; start cold")
    x = [np.clip(result.x[local.name], local.lower, local.upper) for local in known]
    kept, price = result.warm_start, np.tile(np.zeros(0) if result.price is None else result.price, len(known))
    if rows:
        balance = np.array([-local.residual(own) for local, own in zip(known, x, strict=True)])
    else:
        slopes = kept.slopes if kept else {}
        balance = np.array([slopes.get(local.name) or np.zeros(local.size) for local in known], float)
    tuning = np.array(kept.tuning if kept else [], float)
    if not all(np.isfinite(each).all() for each in (*x, price, balance, tuning)) or (tuning[2:] <= 0).any():
        return None
    names = [local.name for local in known]
    return WarmStart(names, [own.tobytes() for own in x], price.tobytes(), balance.tobytes(), tuning.tobytes())
