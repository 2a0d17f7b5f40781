"""Which method a stage gets, and whether by sums or gossip, from the outlines that agents give of their problems."""

from collections.abc import Collection, Sequence

import numpy as np
from msgspec.structs import replace

from ...base.arrays import Flags
from ...base.stacks import Indices
from ...transport.messages import AUTO, INTERIOR_POINT, PROX_TRACKING, Kind
from ..plan import Plan, StageMethod, Sums
from .scheduler import Cast

# The entries in the factors of the border: about a gigabyte. Those of one message must fit in a frame.
_MOST_FACTOR_ENTRIES, _MOST_MESSAGE_ENTRIES = 60_000_000, 15_000_000
# So many times as long is an entry under its mask.
_MASKED_SIZE = 4
_MOST_BORDER = 2**16 - 1
_USUAL_SUMS = 60
# More agents with closed forms are quicker in stacks, which sums do not have.
_FEW_AGENTS = 32
# Links times rows. Where all hear each other, longer messages than that cost more than the second round of a sum.
_MOST_GOSSIPED = 20_000
_TRIED_ROOTS = 8
# A flood saves up to half the rounds of a sum, and sends agents/2 times as many parts.
_MOST_FLOODING = 5


class Unfit(Exception):
    """interior-point was asked for by name, and cannot take the stage. The text says why."""


def choose(
    plan: Plan, cast: Cast, kinds: Indices, touched: Flags, timed: bool, portless: Collection[str] = ()
) -> StageMethod:
    """`kinds` and `touched` have a row for each agent of the cast. A `timed` stage is ended by the next change."""
    sums, names = plan.sums, cast.names
    if sums is None:
        return StageMethod()
    rows = np.where([name in portless for name in names], -1, touched.sum(axis=1))
    root = names.index(sums.root) if sums.root in names else int(rows.argmax())
    # On a star only the root needs a port.
    needs_star = sums.star and len(portless) > 1 and not _reason_to_gossip(plan)

    def tracking(reason: str = "", by_sums: bool = False) -> StageMethod:
        note = reason and f"The method is {PROX_TRACKING}, as {reason}."
        if by_sums or needs_star or plan.conditions.private:
            return StageMethod(PROX_TRACKING, note, names[root], sums.star)
        if not _sums_save_time(plan, cast, kinds, touched):
            return StageMethod(PROX_TRACKING, note)
        if sums.root in names:
            return StageMethod(PROX_TRACKING, note, sums.root)
        nearest = _nearest(cast, touched)
        return StageMethod(PROX_TRACKING, note, names[nearest], floods=_flood_saves_time(cast, touched, nearest))

    if sums.method == PROX_TRACKING:
        return tracking()
    if sums.method == AUTO and (reason := _reason_to_track(plan, kinds, timed)):
        return tracking(reason)
    if reason := _obstacle(plan, names, kinds, touched, root):
        if sums.method == INTERIOR_POINT:
            raise Unfit(f"{INTERIOR_POINT} cannot take this problem, as {reason}. Use {PROX_TRACKING}")
        return tracking(reason, by_sums=sums.star)
    if sums.method == AUTO and (reason := _too_few_rounds(plan, sums, cast, root)):
        return tracking(reason)
    reason = "it takes the fewest masked sums" if plan.conditions.private else "the agents' own problems take a solver"
    note = f"The method is {INTERIOR_POINT}, as {reason}." if sums.method == AUTO else ""
    return StageMethod(INTERIOR_POINT, note, names[root], sums.star, plan.rule.tolerance)


def taken_over(before: StageMethod, reason: str, round: int) -> StageMethod:
    """Over the same sums."""
    note = f"{PROX_TRACKING} took over from {INTERIOR_POINT} in round {round:,}: {reason}."
    return replace(before, name=PROX_TRACKING, note=note, tolerance=None)


def allows(plan: Plan, begun: StageMethod) -> bool:
    """Whether a run under this plan can go on with a stage that another has begun."""
    return begun.name != INTERIOR_POINT or (plan.sums is not None and plan.sums.method != PROX_TRACKING)


def _reason_to_gossip(plan: Plan) -> str | None:
    if plan.conditions.links.lossy:
        return "the links are lossy"
    return "faults change the numbers that agents hear" if plan.conditions.distorted else None


def _reason_to_track(plan: Plan, kinds: Indices, timed: bool) -> str | None:
    if reason := _reason_to_gossip(plan):
        return reason
    if timed or not plan.rule.tolerance:
        return "the number of rounds is set beforehand"
    # Closed forms are quick in stacks, and a private run has none.
    is_quick = (kinds == Kind.CLOSED).all() and not plan.conditions.private
    return "each agent's own problem has a closed form" if is_quick else None


def _too_few_rounds(plan: Plan, sums: Sums, cast: Cast, root: int) -> str | None:
    if _USUAL_SUMS * (rounds := cast.timetable(root, sums.star).rounds_a_sum) > plan.rule.max_rounds:
        return f"a sum takes {rounds:,.0f} rounds, and stop.max_rounds allows too few of them"
    return None


def _sums_save_time(plan: Plan, cast: Cast, kinds: Indices, touched: Flags) -> bool:
    """For prox-tracking, they do where gossip would carry rows through agents that have no part in them."""
    agents = len(touched)
    if _reason_to_gossip(plan) or touched.all() or (agents > _FEW_AGENTS and (kinds == Kind.CLOSED).all()):
        return False
    return cast.horizon > 1 or (agents - 1) * touched.size > _MOST_GOSSIPED


def _flood_saves_time(cast: Cast, touched: Flags, root: int) -> bool:
    agents = len(touched)
    if agents > _MOST_FLOODING or (agents - 1) * touched.size > _MOST_GOSSIPED:
        return False
    return cast.flood.rounds_a_sum < cast.timetable(root, star=False, overlap=True).rounds_a_sum


def _nearest(cast: Cast, touched: Flags) -> int:
    """Of the agents with most rows, the one at which a sum takes the fewest rounds."""
    widest = np.argsort(-touched.sum(axis=1), kind="stable")[:_TRIED_ROOTS].tolist()
    return int(min(widest, key=lambda root: cast.timetable(root, star=False, overlap=True).rounds_a_sum))


def _obstacle(plan: Plan, names: Sequence[str], kinds: Indices, touched: Flags, root: int) -> str | None:
    if (opaque := np.flatnonzero(kinds == Kind.OPAQUE)).size:
        return f"no cone states the cost of agent {names[opaque[0]]!r}"
    coupled = plan.shape.form == "coupled"
    border = touched.shape[1] if coupled else plan.shape.sizes[0]
    others = np.delete(touched, root, axis=0)
    widest = int(others.sum(axis=1).max(initial=0)) if coupled else border * (len(names) > 1)
    entries = widest**2 // 2 * (_MASKED_SIZE if plan.conditions.private else 1)
    too_large = border > _MOST_BORDER or entries > _MOST_MESSAGE_ENTRIES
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
