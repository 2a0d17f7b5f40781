"""A step that the agents raise while the tracked gradient creeps, and lower for good once it swings.

How large a step gradient tracking bears depends on the graph, which no agent knows, and on the curvature at the answer,
which may be far below its bound. So the agents watch windows of rounds, and spread what they see by max-consensus.
Late news does no harm, as the methods keep their fixed point while agents' steps differ.
"""

from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ....base.last_axis import entries, entry, larger, length, numbers, smaller
from ....base.stacks import Number, anyone, where

# Rounding noise swings for ever, and on an infeasible problem the gradient creeps for ever.
_LEAST, _MOST = 1e-6, 256.0


class StepSurvey(NamedTuple):
    """What travels. Within a window, each of these only grows."""

    window: float = 0.0
    divisor: float = 1.0  # of the agreed step
    has_fallen: float = 0.0
    just_changed: float = 1.0  # if so, the last window is no guide to this one
    last_travel: float = 0.0
    travel: float = 0.0  # the largest sum of the lengths of one agent's directions in this window
    detour: float = 0.0  # the most by which such a sum exceeds the length of the directions' sum


class StepControl(NamedTuple):
    news: StepSurvey
    rounds: int
    drift: Array
    travel: float
    weight: float = 1.0  # on lossy links, shared like the tracker


def first_control(size: int) -> StepControl:
    return StepControl(StepSurvey(), 0, np.zeros(size), 0.0)


def adapted(control: StepControl, heard: list[Array], direction: Array, window: int) -> StepControl:
    """The step control after hearing the neighbours' news, and going one more round along `direction`."""
    news, stride = _pooled(control.news, heard), length(direction)
    # One round that goes half as far as the whole last window is blowing up, and cannot wait.
    blown = (2 * stride > news.last_travel) & (news.last_travel > 0)
    over = (news.window == control.news.window) & (control.rounds >= window)
    if anyone(blown | over):
        news = where(blown, _fallen(news, window / 2, stride * window), where(over, _next_window(news), news))
    if anyone(anew := news.window > control.news.window):
        control = where(anew, first_control(direction.shape[-1]), control)
    drift, travel = control.drift + direction, control.travel + stride
    news = StepSurvey(*news[:-2], larger(news.travel, travel), larger(news.detour, travel - length(drift)))
    return StepControl(news, control.rounds + 1, drift, travel)


def _pooled(own: StepSurvey, heard: list[Array]) -> StepSurvey:
    """The largest figures of the latest window."""
    news = numbers(own)
    for other in heard:
        lead = entry(other, 0) - entry(news, 0)
        news = where(lead == 0, np.maximum(news, other), where(lead > 0, other, news))
    return StepSurvey(*entries(news))


def _next_window(news: StepSurvey) -> StepSurvey:
    comparable = (news.last_travel != 0) & (news.just_changed == 0)
    growth = where(comparable, news.travel, 0.0) / where(comparable, news.last_travel, 1.0)
    swings = (growth > 2) | ((growth > 0.95) & (news.detour > 0.3 * news.travel))
    creeps = (news.has_fallen == 0) & (growth > 0.7) & (growth < 1.2) & (news.detour < 0.05 * news.travel)
    raised = StepSurvey(news.window + 1, larger(news.divisor / 2, 1 / _MOST), last_travel=news.travel)
    kept = StepSurvey(news.window + 1, news.divisor, news.has_fallen, just_changed=0.0, last_travel=news.travel)
    return where(swings, _fallen(news, growth, news.travel), where(creeps, raised, kept))


def _fallen(news: StepSurvey, growth: Number, travel: Number) -> StepSurvey:
    # If the step rose too far, the one before is known to work. Otherwise fast growth calls for a deep cut.
    growth = smaller(growth, 2.0)
    cut = where(news.divisor < 1, 2.0, 2 * growth * growth)
    return StepSurvey(news.window + 1, smaller(news.divisor * cut, 1 / _LEAST), has_fallen=1.0, last_travel=travel)
