"""Which method a stage gets under `auto`, from the outlines that its agents give of their problems."""

from collections.abc import Sequence

import numpy as np

from ...base.arrays import Flags
from ...base.stacks import Indices
from ...transport.messages import INTERIOR_POINT, PROX_TRACKING, Kind
from ..plan import Plan, StageMethod
from .scheduler import Cast

# The entries in the factors of the border: about a gigabyte. Those of one message must fit in a frame.
_MOST_FACTOR_ENTRIES, _MOST_MESSAGE_ENTRIES = 60_000_000, 15_000_000
_MOST_BORDER = 2**16 - 1
_USUAL_SUMS = 60


class Unfit(Exception):
    """interior-point was asked for by name, and cannot take the stage. The text says why."""


def choose(plan: Plan, cast: Cast, kinds: Indices, touched: Flags, timed: bool) -> StageMethod:
    """`kinds` and `touched` have a row for each agent of the cast. A `timed` stage is ended by the next change."""
    sums, names = plan.sums, cast.names
    if sums is None:
        return StageMethod()
    root = names.index(sums.root) if sums.root in names else int(touched.sum(axis=1).argmax())
    if not sums.insists and (reason := _reason_to_gossip(plan, kinds, timed)):
        return _gossip(reason)
    if reason := _obstacle(plan, names, kinds, touched, root):
        if sums.insists:
            raise Unfit(f"{INTERIOR_POINT} cannot take this problem, as {reason}. Use {PROX_TRACKING}")
        return _gossip(reason)
    if (
        not sums.insists
        and _USUAL_SUMS * (rounds := cast.timetable(root, sums.star).rounds_a_sum) > plan.rule.max_rounds
    ):
        return _gossip(f"a sum takes {rounds:,.0f} rounds, and stop.max_rounds allows too few of them")
    note = "" if sums.insists else f"The method is {INTERIOR_POINT}, as the agents' own problems take a solver."
    return StageMethod(INTERIOR_POINT, note, names[root], sums.star, plan.rule.tolerance)


def _gossip(reason: str) -> StageMethod:
    return StageMethod(PROX_TRACKING, f"The method is {PROX_TRACKING}, as {reason}.")


def taken_over(reason: str, round: int) -> StageMethod:
    return StageMethod(PROX_TRACKING, f"{PROX_TRACKING} took over from {INTERIOR_POINT} in round {round:,}: {reason}.")


def _reason_to_gossip(plan: Plan, kinds: Indices, timed: bool) -> str | None:
    if plan.conditions.links.lossy:
        return "the links are lossy"
    if plan.conditions.distorted:
        return "faults change the numbers that agents hear"
    if timed or not plan.rule.tolerance:
        return "the number of rounds is set beforehand"
    return "each agent's own problem has a closed form" if (kinds == Kind.CLOSED).all() else None


def _obstacle(plan: Plan, names: Sequence[str], kinds: Indices, touched: Flags, root: int) -> str | None:
    if (opaque := np.flatnonzero(kinds == Kind.OPAQUE)).size:
        return f"no cone states the cost of agent {names[opaque[0]]!r}"
    coupled = plan.shape.form == "coupled"
    border = touched.shape[1] if coupled else plan.shape.sizes[0]
    others = np.delete(touched, root, axis=0)
    widest = int(others.sum(axis=1).max(initial=0)) if coupled else border * (len(names) > 1)
    too_large = border > _MOST_BORDER or widest**2 > 2 * _MOST_MESSAGE_ENTRIES
    if too_large or (coupled and border**2 > _MOST_FACTOR_ENTRIES < factor_entries(others)):
        return f"the {border:,} {'rows' if coupled else 'variables'} that the agents share are too many to factorise"
    return None


def factor_entries(touched: Flags) -> int:
    """About the most that the border's factors hold, if each agent links all the rows that it touches.

    The agents are taken in turn, neighbours close together. A row is eliminated after the last agent that touches it,
    and its column and its row then span all rows that are still open.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    agents, incidence = len(touched), sparse.csr_array(touched)
    order = reverse_cuthill_mckee(sparse.block_array([[None, incidence], [incidence.T, None]], format="csr"), True)
    ordered = touched[order[order < agents]][:, touched.any(axis=0)]
    opened = np.bincount(ordered.argmax(axis=0), minlength=agents)
    closed = np.bincount(agents - 1 - ordered[::-1].argmax(axis=0), minlength=agents)
    return int(closed @ (2 * np.cumsum(opened - closed) + closed))
