"""What each fault cost: the rounds and the time until the error was back where it had been."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from ...experiments.results.record import RunRecord
from ...transport.settings import Fault
from .clock import RowClock, Steps, is_timed, links_of
from .incidents import Incident, incidents_of
from .measures import common_measures, worst

MOST_FAULTS = 100
LEAST_RISE = 0.05
"""A smaller share of the error is no rise."""
# Below this an error is rounding, and so is a difference of less than this share of it.
_ROUNDING, _SLACK = 1e-12, 1e-3
# What a fault did may show only some rounds after its end, as when an agent goes on from an old checkpoint.
_FEWEST_ROUNDS_AFTER = 20

# The error never falls evenly. So a stall is a fall at under this share of the usual rate, over some rounds.
_STALL, _SHORTEST_STALL = 1 / 3, 5

Finding = Literal[
    "back",
    "never back",
    "stalled",
    "never rose",
    "time only",
    "too coarse",
    "overloaded",
    "no before",
    "no after",
    "failed",
]


@dataclass
class Cost:
    """`level` is the error in the last row before the fault, and `peak` the highest from then until it was back.

    `rounds` and `seconds` run from the fault's beginning until it was back, and `delay` is the time by which the
    rounds were held up. If the error `stalled`, `rounds` are those that this lost.
    `spacing` is the most rounds between two of the rows that were used.
    """

    incident: Incident
    finding: Finding
    level: float = math.nan
    peak: float = math.nan
    rounds: float = math.nan
    seconds: float = math.nan
    delay: float = math.nan
    spacing: int = 1
    on_healing: float = math.nan
    """The error when the fault ended, if the rounds went on through it."""
    last: float = math.nan
    """The error at the end of the run, or where the problem was `changed`."""
    changed: bool = False
    is_recast: bool = False
    """Whether the run went on with other agents meanwhile."""
    is_shared: bool = False
    """Whether another fault came or went meanwhile."""


def costs_of(result: RunRecord) -> list[Cost]:
    """Of the first faults. An early release's record cannot tell, and gives none."""
    if not (len(result.history.get("round", ())) and is_timed(result)):
        return []
    judge = _Judge(result)
    return [judge.cost(incident) for incident in judge.incidents[:MOST_FAULTS]]


class _Judge:
    def __init__(self, result: RunRecord) -> None:
        self.incidents = incidents_of(result)
        self._result, self._clock, self._lossy = result, RowClock(result), links_of(result).lossy
        self._rounds, self._times = self._clock.rounds, self._clock.times
        measures = common_measures([result])
        # A row may lack the gap, for want of a proof. One that lacks a violation has blown up.
        errors = np.maximum(worst(result, measures[-2:]), np.fmax(result.history[measures[0]], 0))
        self._errors = np.where(np.isnan(errors), np.inf, errors)
        self._stages = result.history.get("stage", np.zeros(len(errors)))
        # Any other stage began because an agent was lost or came back.
        self._changes = {b["stage"] for a, b in pairwise(result.stages or ()) if a["gone"] == b["gone"]}

    def cost(self, incident: Incident) -> Cost:
        before = self._row_before(incident)
        if incident.is_throughout or before < 0:
            return Cost(incident, "no before")
        last = self._last_row_of_problem(before)
        cost = Cost(incident, "no after", float(self._errors[before]), last=float(self._errors[last]))
        cost.changed = last < len(self._rounds) - 1
        # On reliable links any fault of the links may hold up a round for longer than the patience.
        may_stop = incident.is_outage or (not self._lossy and Fault(type=incident.kind).on_links)
        if self._result.status == "failed" and incident.until == math.inf and may_stop and not cost.changed:
            cost.finding = "failed"
        elif last > before:
            cost.delay = self._delay(incident)
            during = min(self._clock.row_at(incident.until) + 1, last)
            cost.is_recast = bool(self._stages[during] > self._stages[before])
            if not (cost.is_recast or self._lossy or incident.distorts):
                # Reliable links give the calm run's rounds, so an error that rises is the method's own doing.
                cost.finding = "time only"
            elif incident.start == 0:
                cost.finding = "no before"
            else:
                self._follow_error(cost, before, last)
        until = float(np.fmax(incident.since + cost.seconds, incident.until))
        others = (each for each in self.incidents if each is not incident and not each.is_throughout)
        cost.is_shared = any(incident.since < each.until and each.since < until for each in others)
        return cost

    def _row_before(self, incident: Incident) -> int:
        """The row of a round has the state with which that round begins."""
        if incident.index is None:
            return self._clock.row_at(incident.since)
        row = int(np.searchsorted(self._rounds, incident.start, side="right")) - 1
        # A stage that begins because of this fault may go back to an earlier round.
        stage = self._stages[max(self._clock.row_at(incident.since), 0)]
        while row > 0 and self._stages[row] > stage and self._stages[row] not in self._changes:
            row -= 1
        return row

    def _last_row_of_problem(self, row: int) -> int:
        """A change makes the error jump, and the fault is not to blame for that."""
        later = min((stage for stage in self._changes if stage > self._stages[row]), default=math.inf)
        return int(np.searchsorted(self._stages, later)) - 1

    def _delay(self, incident: Incident) -> float:
        """How much longer the rounds took while it lasted, and while the run caught up, than at their usual pace."""
        steps, seconds = np.maximum(np.diff(self._rounds), 1), np.diff(self._times)
        during = self._clock.over(incident.since, incident.until)
        lasting = [each for each in self.incidents[:MOST_FAULTS] if not each.is_throughout]
        calm = self._steps_outside(lasting)
        if incident.is_outage and not calm.any():
            # Other faults cover the whole run, so the usual pace is that under them.
            calm = self._steps_outside([each for each in lasting if each.is_outage])
        pace = self._clock.pace_in(calm) if calm.any() else 0.0 if incident.is_outage else math.nan
        after = int(np.flatnonzero(during)[-1]) + 1 if during.any() else len(during)
        while (
            after < len(during)
            and calm[after]
            and not self._clock.is_overloaded
            and seconds[after] > 10 * pace * steps[after] + 0.01
        ):
            during[after], after = True, after + 1
        return float(np.maximum((seconds - pace * steps)[during].sum(), 0.0))

    def _steps_outside(self, incidents: list[Incident]) -> Steps:
        steps: Steps = np.isfinite(np.diff(self._times))
        for each in incidents:
            steps &= ~self._clock.over(each.since, each.until)
        return steps

    def _follow_error(self, cost: Cost, before: int, last: int) -> None:
        incident, errors, rounds = cost.incident, self._errors, self._rounds
        risen, back = (max(cost.level * (1 + share), _ROUNDING) for share in (LEAST_RISE, _SLACK))
        if incident.start + 1 < incident.end <= rounds[last]:
            cost.on_healing = float(errors[np.searchsorted(rounds, incident.end)])
        watched = min(self._last_row_to_watch(incident, before), last)
        high = before + np.flatnonzero(errors[before : watched + 1] > risen)
        low = high[-1] + np.flatnonzero(errors[high[-1] : last + 1] <= back) if len(high) else high
        end = int(low[0]) if len(low) else last if len(high) else watched
        cost.peak, cost.spacing = (
            float(errors[before + 1 : end + 1].max()),
            int(np.diff(rounds[before : end + 1]).max()),
        )
        if len(low):
            cost.rounds, cost.seconds = max(rounds[end] - incident.start, 0), float(self._times[end]) - incident.since
            cost.finding = "back" if cost.spacing == 1 or 2 * cost.spacing <= cost.rounds else "too coarse"
        elif len(high):
            cost.finding = "never back"
        elif cost.spacing > 1 and 2 * cost.spacing > min(incident.end, rounds[last]) - incident.start:
            cost.finding = "too coarse"
        elif self._clock.is_overloaded:
            cost.finding = "overloaded"
        else:
            cost.rounds = self._rounds_lost(before, min(int(np.searchsorted(rounds, incident.end)), watched))
            cost.finding = "never rose" if math.isnan(cost.rounds) else "stalled"

    def _rounds_lost(self, first: int, last: int) -> float:
        """Between these rows, beside the error's rate of fall while no fault lasts. NaN if it did not stall."""
        falls, steps = -np.diff(np.log(np.clip(self._errors, _ROUNDING, 1 / _ROUNDING))), np.diff(self._rounds)
        lasting = [each for each in self.incidents[:MOST_FAULTS] if not each.is_throughout]
        calm = self._steps_outside(lasting) & (np.diff(self._stages) == 0)
        for each in lasting:
            # What rises just after a fault is that fault's doing.
            before = max(self._row_before(each), 0)
            watched = slice(before, self._last_row_to_watch(each, before))
            calm[watched] = False
        rounds, fall = steps[first:last].sum(), falls[first:last].sum()
        rate = falls[calm].sum() / max(steps[calm].sum(), 1)
        # Until the news of a fault has spread, the error still falls. So its later half may show the stall alone.
        late = (first + last) // 2
        slowest = min(fall / max(rounds, 1), falls[late:last].sum() / max(steps[late:last].sum(), 1))
        is_slow = max(slowest, 0) < _STALL * rate and fall < rate * rounds
        is_stall = is_slow and rounds >= _SHORTEST_STALL and self._errors[last] > _ROUNDING
        return float(rounds - max(fall, 0) / rate) if is_stall else math.nan

    def _last_row_to_watch(self, incident: Incident, before: int) -> int:
        """For a rise: through the fault and as long again, but not into the next one."""
        end = incident.end
        if incident.absences and incident.until < math.inf:
            end = max(end, self._clock.round_at(incident.until))
        horizon = end + max(end - incident.start, _FEWEST_ROUNDS_AFTER)
        row = int(np.searchsorted(self._rounds, horizon))
        later = [self._row_before(each) for each in self.incidents[:MOST_FAULTS] if each.since >= incident.until]
        return max(min([row, *later]), before + 1)
