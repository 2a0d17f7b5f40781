"""Who masks with whom. All who have a part in a number must hang together by masks, or a subtotal would be bare.

Every agent works that out alike, from which rows each touches.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...base.arrays import Flags

ROW = np.dtype("<u4")
# With more crowded rows than this, trying all their pairs would take longer than masking with everybody.
_MOST_CROWDS = 64


def _reach(count: int) -> int:
    return (count - 1).bit_length()


def in_ring(members: Sequence[int], index: int) -> list[int]:
    """The partners of the member at this index: log₂ n on either side. Only all of them together can unmask it."""
    count = len(members)
    steps = range(-_reach(count), _reach(count) + 1)
    return sorted({members[(index + step) % count] for step in steps} - {members[index]})


def _distinct(rows: Flags) -> list[Flags]:
    return list({row.tobytes(): row for row in rows}.values())


def in_rows(touched: Flags) -> Flags:
    """Whether two agents mask what they have in common, so that there is a ring for each row and each pair of rows."""
    linked = np.zeros((len(touched), len(touched)), bool)
    circles = {tuple(np.flatnonzero(column).tolist()) for column in _distinct(touched.T)}
    # In a small circle all are partners, and so they are in any part of it.
    crowds = [circle for circle in circles if len(circle) > 2 * _reach(len(circle)) + 1]
    is_simple = len(crowds) <= _MOST_CROWDS
    for circle in circles.difference(crowds if is_simple else ()):
        linked[np.ix_(circle, circle)] = True
    if is_simple:
        overlaps = (tuple(sorted(set(first).intersection(second))) for first, second in combinations(crowds, 2))
        for circle in {*crowds, *overlaps}:
            for index, agent in enumerate(circle):
                linked[agent, in_ring(circle, index)] = True
    np.fill_diagonal(linked, False)
    return linked


class Company:
    """Who takes part in a stage's sums. `touched` has each agent's rows, or in a consensus all coordinates.

    Agents other than the root mask among themselves, which hides them from the root. Each masks with the root too,
    which hides any subtotal from those who pass it on.
    """

    def __init__(self, touched: Flags, root: int) -> None:
        self.touched, self.root = touched | ~touched.any(axis=0), root
        self.touched[root] = False
        self._linked = in_rows(self.touched)
        self.touched[root] = True
        self._others = [place for place in range(len(touched)) if place != root]

    def circles(self, place: int) -> dict[tuple[bool, bytes], list[int]]:
        """An agent's partners, by what it masks with them: the plain sums or not, and which rows."""
        if place == self.root:
            in_sums = with_rows = set(self._others)
        else:
            in_sums = {self.root, *in_ring(self._others, place - (place > self.root))}
            with_rows = {self.root, *np.flatnonzero(self._linked[place]).tolist()}
        circles = defaultdict(list)
        for other in sorted(in_sums | with_rows):
            rows = self.touched[place] & self.touched[other] & (other in with_rows)
            circles[other in in_sums, np.flatnonzero(rows).astype(ROW).tobytes()].append(other)
        return circles
