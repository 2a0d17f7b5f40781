"""A step that the agents raise while the tracked gradient creeps, and lower for good once it swings.

How large a step gradient tracking bears depends on the graph, which no agent knows, and on the curvature at the answer,
which may be far below its bound. So the agents watch windows of rounds, and spread what they see by max-consensus.
Late news does no harm, as the methods keep their fixed point while agents' steps differ.
"""

from typing import NamedTuple

import numpy as np

from peeropt.agents.algorithms.scales import length
from peeropt.transport.arrays import Array

# Rounding noise swings for ever, and on an infeasible problem the gradient creeps for ever.
_LEAST, _MOST = 1e-6, 256.0


class News(NamedTuple):
    """What travels. Within a window, each of these only grows."""

    window: float = 0.0
    divisor: float = 1.0  # of the agreed step
    has_fallen: float = 0.0
    just_changed: float = 1.0  # if so, the last window is no guide to this one
    last_travel: float = 0.0
    travel: float = 0.0  # the largest sum of the lengths of one agent's directions in this window
    detour: float = 0.0  # the most by which such a sum exceeds the length of the directions' sum


class Pace(NamedTuple):
    news: News
    rounds: int
    drift: Array
    travel: float
    weight: float = 1.0  # on lossy links, shared like the tracker


def first_pace(size: int) -> Pace:
    return Pace(News(), 0, np.zeros(size), 0.0)


def paced(pace: Pace, heard: list[Array], direction: Array, window: int) -> Pace:
    """The pace after hearing the neighbours' news, and going one more round along `direction`."""
    news = pace.news
    for other in (numbers.tolist() for numbers in heard):
        if other[0] > news.window:
            news = News(*other)
        elif other[0] == news.window:
            news = News._make(map(max, news, other))
    stride = length(direction)
    if 2 * stride > news.last_travel > 0:
        # One round goes half as far as the whole last window: this is blowing up, and cannot wait.
        news = _fallen(news, window / 2, stride * window)
    elif news.window == pace.news.window and pace.rounds >= window:
        news = _next_window(news)
    if news.window > pace.news.window:
        pace = first_pace(len(direction))
    drift, travel = pace.drift + direction, pace.travel + stride
    news = news._replace(travel=max(news.travel, travel), detour=max(news.detour, travel - length(drift)))
    return Pace(news, pace.rounds + 1, drift, travel)


def _next_window(news: News) -> News:
    growth = news.travel / news.last_travel if news.last_travel and not news.just_changed else 0.0
    if growth > 2 or (growth > 0.95 and news.detour > 0.3 * news.travel):
        return _fallen(news, growth, news.travel)
    if not news.has_fallen and 0.7 < growth < 1.2 and news.detour < 0.05 * news.travel:
        return News(news.window + 1, max(news.divisor / 2, 1 / _MOST), last_travel=news.travel)
    return News(news.window + 1, news.divisor, news.has_fallen, just_changed=0.0, last_travel=news.travel)


def _fallen(news: News, growth: float, travel: float) -> News:
    # If the step rose too far, the one before is known to work. Otherwise fast growth calls for a deep cut.
    cut = 2.0 if news.divisor < 1 else 2 * min(growth, 2.0) ** 2
    return News(news.window + 1, min(news.divisor * cut, 1 / _LEAST), has_fallen=1.0, last_travel=travel)
