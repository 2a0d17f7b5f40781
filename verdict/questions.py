"""What the coordinator can ask about a report, each question with the record that an agent answers.

A question is the same for all agents, and the coordinator reads only the total of their answers. An agent that cannot
tell answers NaN. `lengths` are those of the coordinates in a consensus problem and of the rows in a coupled one, with
NaN where there is none. A *dual* is a price or a recipe for slopes; either adds a linear term to each agent's cost.

Only where rows are open may a question bring each agent an array of its `own`, or be read agent by agent.
"""

from enum import IntEnum
from typing import NamedTuple, TypeAlias, TypeVar, cast

import msgspec
import numpy as np

from ..base.arrays import NOTHING, Array, Flags
from ..base.stacks import Number
from .records import length_of

T = TypeVar("T")


class Point(IntEnum):
    """Which of an agent's x is meant. The three after the first have ever more of what has all but vanished at 0."""

    REPORTED = 0
    CLEANED = 1
    CLEANED_MORE = 2
    ZERO = 3
    PREVIOUS = 4
    EARLY = 5
    """From when it was first seen to move. Later it may be too far out for detail."""
    UNDISTORTED = 6
    """From before a fault changed the numbers that agents hear."""
    OWN = 7


class Record(msgspec.Struct, array_like=True, frozen=True, tag=True):
    pass


class Subject(Record, frozen=True):
    """In a consensus it has the agents' mean of this point, and of the largest size that each coordinate has had."""

    point: Point = Point.REPORTED
    centre: Array = NOTHING
    travelled: Array = NOTHING


# Where the agents are.


class Locate(Record, frozen=True):
    """In a consensus."""


class Located(NamedTuple):
    x: Array
    travelled: Array


class Clean(Record, frozen=True):
    pass


class Cleaned(NamedTuple):
    """1 if `CLEANED` differs from x, 1 if `CLEANED_MORE` differs from that, and about the size of what is left."""

    once: Number
    twice: Number
    size: Number


class Measure(Record, frozen=True):
    pass


class RowsMeasured(NamedTuple):
    """The cost, the size of its terms, its stake and its rounding. `spans`: how far a length of x moves each row."""

    objective: Number
    terms: Number
    stake: Number
    rounding: Number
    spans: Array
    residual: Array
    sizes: Array
    price: Array


class CoordinatesMeasured(NamedTuple):
    """`marked` is 1 where it has a length. `slopes` and `curvatures` are the cost's, and `forces` is |dual|."""

    objective: Number
    terms: Number
    stake: Number
    rounding: Number
    lengths: Array
    marked: Array
    offsets: Array
    slopes: Array
    curvatures: Array
    forces: Array


class Extend(Record, frozen=True):
    """Its variables that have no length are to take one from these of the rows."""

    lengths: Array


class Extended(NamedTuple):
    spans: Array


class Need(Record, frozen=True):
    of_costs_too: bool = False
    """Whether the way from 0 to a cost's kinks and to its lowest point counts."""


class Needed(NamedTuple):
    """How far from 0 its data forces each coordinate, or its part of each row."""

    needs: Array


class Compare(Record, frozen=True):
    """With the total of the offsets from the centre, and with the mean length."""

    offsets: Array
    lengths: Array


class Compared(NamedTuple):
    """Its share of the offsets, squared and to the power `PEAK`. 1 if its length is not far below the mean, and then
    the logarithm of that length."""

    squares: Array
    peaks: Array
    kept: Array
    logs: Array


PEAK = 12


class Stiffen(Record, frozen=True):
    lengths: Array
    short: Array


class Stiffened(NamedTuple):
    """1 if its slope lasts over the length. What it has at stake over its own length, and within the short one."""

    steady: Array
    stake: Array
    short_stake: Array


# Whether points lie in their sets.


class Inspect(Record, frozen=True):
    lengths: Array
    tolerance: float


class Inspected(NamedTuple):
    """1 if x breaks the set by more than is allowed, and the square of that ratio. The cost's change to the centre."""

    outside: Number
    squares: Number
    change: Number


class Visit(Record, frozen=True):
    """This point, or else the agent's own. It is outside if it breaks the set by `leeway` times what is allowed."""

    lengths: Array
    tolerance: float
    leeway: float
    point: Array | None = None
    at_least: bool = False
    """Whether a lower bound on the change will do, with no word on the domain of the cost."""


class Visited(NamedTuple):
    outside: Number
    change: Number


# Duals, and the bounds that they give.


class Source(IntEnum):
    ZERO = 0
    REPORTED = 1
    DRIFT = 2
    """The change in the reported slope since the last review."""
    OWN = 3


class Takers(IntEnum):
    """Who takes a change of slope: all by the size of their slopes, or else those of the highest rank."""

    LARGE = 0
    STURDY = 1
    """A cost that bends ranks above a box, and that above neither."""
    STURDY_BUT_WORST = 2
    BEST = 3


class Slopes(Record, frozen=True):
    """An agent's slope is that of the `source`, plus `along` times its offset, with 0 for what is within `floor`.

    Then the takers, who have at least this `rank` in a coordinate, subtract each of the `shifts`. Last comes `scale`.
    """

    source: "Source | Slopes"
    takers: Takers = Takers.LARGE
    along: Array = NOTHING
    floor: Array = NOTHING
    among: "Rank | None" = None
    rank: Array = NOTHING
    shifts: list[Array] = []
    scale: float = 1.0


class Price(Record, frozen=True):
    rows: Array


Dual: TypeAlias = Price | Slopes


class Balance(Record, frozen=True):
    slopes: list[Slopes]


class Balanced(NamedTuple):
    """Its slope and the size of that. 1 for each rank that it reaches."""

    slope: Array
    size: Array
    first: Array
    second: Array
    third: Array


class Bound(Record, frozen=True):
    """The least value at each dual. Where there is none, that in a box which is `width` times as wide as it takes to
    change the `stake` at the dual that the examination tried `first`."""

    lengths: Array
    stake: float
    width: float
    first: Dual
    duals: list[Dual]


class Bounded(NamedTuple):
    """The least value lies `depth` below that at x, give or take `doubt`. `above` is how far x seems to beat it. Slopes
    are `worth` so much at the offset. If it is `boxed`, `nearness` is 1 over the square of the radius."""

    depth: Number
    doubt: Number
    above: Number
    boxed: Number
    nearness: Number
    worth: Number


class Rank(Record, frozen=True):
    """By a score of how badly it does in a bound of one dual. Scores from `worst` up and from `best` down are those."""

    bound: Bound
    worst: float = 0.0
    best: float = 0.0


class Ranked(NamedTuple):
    """The score to the powers 1, 2, −1 and −2."""

    score: Number
    square: Number
    inverse: Number
    inverse_square: Number


class Offer(Record, frozen=True):
    """The prices of the worst agents, and those of the rest weighed by their scores."""

    among: Rank


class Offered(NamedTuple):
    weight: Array
    price: Array


class Pull(Record, frozen=True):
    """Its excess is its reported slope, in these units, times the direction, less the level."""

    units: Array
    direction: Array
    level: float


class Pulled(NamedTuple):
    excess: Number
    square: Number
    slope: Array
    """In the units, times the excess."""


# Problems that have no answer.


class Separate(Record, frozen=True):
    duals: list[Dual]


class Separated(NamedTuple):
    """The most by which the linear term alone can fall below its value at x, over the whole set."""

    depth: Number
    worth: Number


class Pace(Record, frozen=True):
    """A direction: its own, or the `ray` in these `units`, or else the way it has gone `since` that point."""

    since: Point
    ray: Array = NOTHING
    units: Array = NOTHING


class Paced(NamedTuple):
    """About the most lengths by which a variable moves, and 1 if that is far."""

    fastest: Number
    far: Number


class Follow(Record, frozen=True):
    """The direction divided by `pace`, without the variables that then move by less than `still`."""

    way: Pace
    pace: float
    still: float


class Followed(NamedTuple):
    """The cost's slope far out, or inf if the set ends. 1 if a utility falls without end there. The change of each
    coupling row and, last, of the cost's linear part; and the sizes of the terms in those."""

    slope: Number
    sinks: Number
    changes: Array
    terms: Array


# Only where rows are open. An answer that holds an x is filled up with zeros.


class Project(Record, frozen=True):
    """Its own array is a move from x: of x itself, or of the coupling rows. It gives the shortest further move into its
    set, and an x there. `far_out`, the set is that of the directions in which it never ends, and the cost's linear part
    follows the coupling rows."""

    far_out: bool
    units: Array


class Show(Record, frozen=True):
    """It gives its x."""


class Touch(Record, frozen=True):
    """It gives 1 if it has a variable in this coupling row."""

    row: int


Query: TypeAlias = (
    Locate
    | Clean
    | Measure
    | Extend
    | Need
    | Compare
    | Stiffen
    | Inspect
    | Visit
    | Balance
    | Bound
    | Rank
    | Offer
    | Pull
    | Separate
    | Pace
    | Follow
    | Project
    | Show
    | Touch
)


class Asked(Record, frozen=True):
    """The content of a `Question`."""

    subject: Subject
    query: Query


def blocks_in(query: Query, rows: int) -> int:
    """How many times the answer ends in a number for each coupling row that is 0 outside the agent's own."""
    kind = {Measure: RowsMeasured, Need: Needed}.get(type(query))
    return length_of(kind, 1) - length_of(kind, 0) if rows and kind else 0


def with_prices_of(part: T, rows: Flags) -> T:
    """A question, or a part of one, with 0 for the prices of all other rows. Its answer is the same."""
    if isinstance(part, Price):
        return cast(T, Price(np.where(rows, part.rows, 0.0)))
    if isinstance(part, Record):
        return type(part)(*(with_prices_of(each, rows) for each in msgspec.structs.astuple(part)))
    return cast(T, [with_prices_of(each, rows) for each in part]) if isinstance(part, list) else part
