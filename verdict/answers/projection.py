"""The way from a point to an agent's set, or to the directions in which that set never ends."""

import numpy as np

from ...base.arrays import Array
from ...problems.local.problem import restated
from ...problems.local.substitution import Coordinates, substitute
from ...problems.parts import matrices
from .least_value import set_of
from .rays import linear_slope, recession_cone
from .vicinity import Vicinity


class Projection:
    """Points are moves from the candidate's x, seen through the coupling rows if there are any.

    `far_out` they are directions instead, and the cost's linear part is one more row after the coupling rows.
    """

    def __init__(self, vicinity: Vicinity, far_out: bool) -> None:
        local, coordinates = vicinity.local, vicinity.coordinates
        rows = local.coupling if local.form == "coupled" else matrices.identity(local.size)
        if far_out:
            rows = matrices.stack([rows, linear_slope(local, vicinity.x)]) if local.form == "coupled" else rows
            coordinates = Coordinates(axes=coordinates.axes)
            problem, start = substitute(recession_cone(local), coordinates), np.zeros(local.size)
        else:
            problem, start = set_of(vicinity.view), coordinates.point_from_user(vicinity.x)
        rows = coordinates.turned(rows)
        self._coordinates = coordinates
        self._problem = restated(problem, coupling=rows, target=rows @ start, inequality=np.zeros(rows.shape[0], bool))

    def way_from(self, point: Array, units: Array) -> tuple[Array, Array]:
        """The shortest move in these units, and an x at its end. As a multiplier, even a tiny move is accurate."""
        y, price = self._problem.prox_price(-point / units**2, units**-2.0)
        return price * units**2, self._coordinates.point_to_user(y)
