"""What the coordinator can ask the agents about a candidate answer.

An agent's part of a question is a list of arrays: its x, the largest size that each coordinate has had, and then the
topic's arguments. Its answer is one array, or nothing if it cannot tell. `lengths` are those of the coordinates in a
consensus problem and of the rows in a coupled one, with NaN where there is none. `duals` are one or more prices, or
slopes of this agent; either adds a linear term to its cost.
"""

from enum import IntEnum


class Topic(IntEnum):
    MEASURE = 0
    """No arguments. The cost, the size of its terms, its stake, its rounding, and the length of each variable. Then in
    a consensus problem how well each coordinate bears a change of slope (0 to 2), and the cost's slope and curvature
    in it; in a coupled one, for each row, how far the agent can move it, its Ax − b, and the size of those terms."""
    INSPECT = 1
    """Lengths, the tolerance, points. The violation of x, and for each point its violation and the change of cost."""
    BOUND = 2
    """Lengths, the total stake and the width of a box in lengths, duals. For each dual, how far the least value lies
    below that at x, the doubt in that, and the radius within which it holds."""
    SEPARATE = 3
    """Duals. For each, the most by which the linear term alone can fall below its value at x, over the whole set."""
    FOLLOW = 4
    """A direction, and the variables' lengths. The cost's slope far along it, or inf if the set ends; whether a utility
    falls without end there; the change of each coupling row and of the cost's linear part; and the sizes of the terms
    in those changes."""
    PROJECT = 5
    """Whether it is far out, units, and a move from x: of x itself, or of the coupling rows. The shortest further move
    into the agent's set, and an x there. Far out, the set is that of the directions in which it never ends, and the
    cost's linear part follows the coupling rows."""
    EXTEND = 6
    """The rows' lengths. How far the agent can move each row, once its variables have taken lengths from those."""
