"""A schedule for agents that move about the unit square, and hear those within range.

Each goes straight on and bounces off the walls. A schedule must repeat, so after a way of length 1 all turn back.
"""

import math

import numpy as np

from ...base.arrays import Array
from .cycles import check_size
from .graphs import Edges, tidy


def positions(agents: int, speed: float, seed: int) -> Array:
    """For each round of the way out, a point for each agent."""
    random = np.random.default_rng(seed)
    starts, angles = random.random((agents, 2)), random.uniform(0, 2 * math.pi, agents)
    rounds = math.ceil(1 / speed) + 1 if speed else 1
    check_size(2 * rounds * agents)
    straight = starts + speed * np.arange(rounds)[:, None, None] * np.column_stack((np.cos(angles), np.sin(angles)))
    return np.asarray(1 - np.abs(straight % 2 - 1))


def within_range(way_out: Array, reach: float) -> list[Edges]:
    """The cycle of graphs, there and back."""
    from scipy.spatial import KDTree

    graphs = []
    for points in way_out:
        tree = KDTree(points)
        check_size(2 * len(way_out) * int(tree.count_neighbors(tree, reach)))
        pairs = tree.query_pairs(reach, output_type="ndarray").astype(np.int64)
        graphs.append(tidy(pairs, len(points), directed=False))
    return graphs + graphs[-2:0:-1]


def connecting_range(agents: int) -> float:
    """About where agents that stand still at random points come to be connected."""
    return math.sqrt((1 + math.log(agents)) / (math.pi * agents))
