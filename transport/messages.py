"""Every message of the wire protocol. Each is a msgpack array: its tag, then its fields in order."""

import math
from enum import IntEnum
from hashlib import sha256
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from .settings import ON_PROCESSES

VERSION = 8
COORDINATOR = "coordinator"
AUTO, INTERIOR_POINT, PROX_TRACKING = "auto", "interior-point", "prox-tracking"
SOLVED, INFEASIBLE, UNBOUNDED, STUCK = "solved", "infeasible", "unbounded", "stuck"
"""How a method that ends by itself thinks that it has."""

Round = Annotated[int, msgspec.Meta(ge=0)]
Address = tuple[str, Annotated[int, msgspec.Meta(ge=0, le=65535)]]
INDEX = np.dtype("<i4")


def indices_in(content: bytes) -> NDArray[Any]:
    return np.frombuffer(content, INDEX)


class Record(msgspec.Struct, array_like=True, gc=False, forbid_unknown_fields=True):
    """A value inside a message or a checkpoint. No field is skipped, so nesting is as deep as the types here."""


# The handshake. These four keep their tags and fields in every version, so that a mismatch can be told.


class Challenge(Record, tag=0):
    nonce: bytes


class Hello(Record, tag=1):
    version: int
    name: str
    instance: str
    nonce: bytes
    proof: bytes


class Admit(Record, tag=2):
    name: str
    instance: str
    proof: bytes


class Refusal(Record, tag=3):
    reason: str
    final: bool = True


class Ping(Record, tag=4):
    """Keeps an idle connection from being taken for a dead one."""


# Between groups of agents. A group is named after its first agent. Each stage counts its rounds from 0.
# A `stage` in a message is a serial number, which a stage that begins again gets anew.


class Parcel(Record, tag=5):
    """One round's messages from one group to another: a row of little-endian doubles for each sending agent.

    Where the agents take sums, it holds a packed part for each hop.
    """

    sender: str
    receiver: str
    round: Round
    rows: memoryview
    stage: int = 0


class Want(Record, tag=6):
    """Asks for the parcels from `round` on. One that is not made yet is answered by NotYet."""

    sender: str
    receiver: str
    round: Round
    stage: int = 0


class NotYet(Record, tag=7):
    sender: str
    receiver: str
    round: Round
    stage: int = 0


# From a host to the coordinator. Reports, answers and failures are of the stage for which it last said Ready.


class Shape(Record):
    """What the coordinator must know to read a group's reports, and to see that all solve one problem."""

    form: str
    sizes: list[int]
    inequality: list[bool]
    method: str


class Member(Record):
    """`admission` is the signed word that lets in an agent of whom the coordinator has not heard."""

    agents: Annotated[list[str], msgspec.Meta(min_length=1)]
    shape: Shape
    voucher: bytes
    admission: bytes = b""


class Join(Record, tag=8):
    """A host with no `address` has opened no port. One that `listens` is told how each stage ends, and one that is
    `closed` takes part only with the members of its mark."""

    instance: str
    address: Address | None
    groups: list[Member]
    listens: bool = False
    closed: bool = False


class Kind(IntEnum):
    """What it takes to solve an agent's own problem: a closed form, a conic solver, or a user's code."""

    CLOSED = 0
    CONIC = 1
    OPAQUE = 2


class Holding(Record):
    """The outline of a group's data in a stage. For each agent and coupling row, `shares` has a double and `touched`
    a byte. `own` is `shares` as it would be without the experiment's changes, or empty if that is the same.
    `kinds` has a byte for each agent, if the method may take sums.

    In a private run `shares` is only a keyed digest, and `keys` has each agent's public key and its signature.
    """

    sizes: list[int]
    shares: bytes
    touched: bytes
    own: bytes = b""
    kinds: bytes = b""
    keys: list[bytes] = []


class Ready(Record, tag=22):
    stage: int
    groups: dict[str, Holding]


class Shares(Record, tag=31):
    """In answer to a roster: each group's masked shares of the right-hand side, and each agent's own share, sealed."""

    roster: bytes
    masked: dict[str, bytes]
    sealed: dict[str, bytes]


class Offer(Record, tag=23):
    """The host has newer data than it uses in this stage."""

    stage: int


class Traffic(Record):
    sent: int = 0
    bytes: int = 0
    dropped: int = 0
    resent: int = 0


class Report(Record, tag=9):
    """A group's progress at an agreed round. The byte fields hold a row of doubles for each agent, or nothing.

    The verdict reads only the total of the `parts`; see `verdict/standing.py`. `dual` is a consensus's slope.
    `cut_off` says that a neighbour has long been silent on a lossy link. `tuning` is the first agent's. `at` is when
    the group came to the round, by its host's clock. `ending` is the method's own, once it has one.

    In a private run `parts` is the group's masked tally, and what is `sealed` stands for all the agents' own numbers.
    """

    group: str
    round: Round
    parts: bytes
    x: bytes
    x_average: bytes
    price: bytes
    dual: bytes
    used: bytes
    residual: bytes
    extras: dict[str, list[float]]
    traffic: Traffic
    cut_off: bool = False
    tuning: bytes = b""
    at: float = 0.0
    ending: str = ""
    sealed: bytes = b""

    def extras_of(self, row: int) -> dict[str, float]:
        return {key: values[row] for key, values in self.extras.items() if not math.isnan(values[row])}

    @property
    def nbytes(self) -> int:
        """About the memory that it takes."""
        return 600 + len(self.parts) + 2 * len(self.x) + len(self.dual) + 3 * len(self.price)


class Samples(Record, tag=27):
    """Reports that are only for the record. With `now`, the host's time, they are all that are not yet judged."""

    group: str
    reports: list[Report]
    now: float | None = None


class Stood(Record, tag=28):
    """For the record: the group has stood waiting between these times, by its host's clock."""

    group: str
    since: float
    until: float


class Answer(Record, tag=10):
    """To the question with this token: a row of doubles for each of the group's agents.

    In a private run that is masked, and if the question is about another x than the reported one, that is `sealed`.
    """

    group: str
    token: int
    parts: bytes
    sealed: bytes = b""


class Event(Record, tag=11):
    """A fault or a recovery. `fault` counts the experiment's faults from 0. `checkpoint` is the round of one loaded."""

    kind: str
    round: int
    agents: list[str] = []
    detail: str = ""
    fault: int | None = None
    checkpoint: int | None = None

    @property
    def is_of_lasting_fault(self) -> bool:
        """Every host tells when such a fault begins and ends."""
        return self.fault is not None and self.detail not in ON_PROCESSES


class Reached(Record, tag=12):
    """A group has come to a round for which a fault of the coordinator is set."""

    round: Round


class Failure(Record, tag=13):
    """The stage cannot go on. Reports up to `round` are judged first, since one of them may end it better.

    The `cause` is the `host` itself, its `disk`, its `data` for this stage, that it cannot `rejoin` the stage after a
    restart, or the `silence` of a link.
    """

    reason: str
    round: int = -1
    status: Literal["failed", "diverged", "infeasible"] = "failed"
    cause: Literal["host", "disk", "data", "rejoin", "silence"] = "host"


class Heartbeat(Record, tag=14):
    pass


# From the coordinator to a host.


class Prepare(Record, tag=24):
    """Hosts are to drop any earlier stage, and fix their data as it is after `step` of the experiment's changes.

    `stays`: the coordinator waits for news when a stage has ended. `over`: this one has.
    """

    session: str
    stage: int
    step: int
    stays: bool
    over: bool


class Roster(Record, tag=30):
    """Who takes part in a private stage, with the `keys` and `touched` rows that each has stated.

    `entered` has the sealed shares that the host's agents gave last. It is None once the stage's are in the account.
    """

    stage: int
    names: list[str]
    keys: list[bytes]
    touched: bytes
    entered: dict[str, bytes] | None = None

    def digest(self, session: str) -> bytes:
        return sha256(msgspec.msgpack.encode((session, self.stage, self.names, self.keys, self.touched))).digest()


def parcel_number(roster: bytes) -> int:
    """What parcels carry in place of their stage, under the roster that has this digest."""
    return int.from_bytes(roster[:7])


class Opening(Record, tag=25):
    """For a group that takes part in the stage. `present` are its agents that do, and the rest has a row for each.

    They are `dealt` more of the right-hand side, beside their own shares in the rows that are `kept`. The other fields
    are their warm start, which is `sealed` in a private run. Any may be empty.
    """

    group: str
    present: list[int]
    dealt: bytes = b""
    kept: bytes = b""
    sealed: bytes = b""
    x: list[bytes] = []
    price: bytes = b""
    balance: bytes = b""
    tuning: bytes = b""


class Conclusion(Record, tag=26):
    """How a stage ended, with the x of the host's own agents that took part. Users know it by its `number`."""

    number: int
    stage: int
    status: str
    message: str
    rounds: int
    x: dict[str, list[float]]
    price: list[float] | None
    sealed: dict[str, bytes] = {}
    """In a private run these reports of the host's groups stand for x and the price."""


class Route(Record):
    """A group's own part of one round. Agents are counted within the group, and the byte fields hold an `INDEX` each.

    `sources` index the group's own payloads followed by the rows of the parcels in `dues`, in the order to add them:
    as many for each agent as `counts` says. In lockstep each row of each parcel also has the number of its link.
    `heard` names the sender of each row that is due, where the method or a fault may ask for that.
    """

    degrees: bytes
    sends: list[tuple[str, bytes]]
    dues: list[tuple[str, int]]
    counts: bytes
    sources: bytes
    links_out: bytes = b""
    links_in: bytes = b""
    heard: list[str] = []


class Block(Record, tag=15):
    """The routes of a stretch of the schedule's cycle, from its round `first`."""

    group: str
    first: Round
    routes: list[Route]


class Hop(Record):
    """A part on its way `up` to the root, or a reply on its way down with these `rows` only. An agent is named by its
    group and its row in that. In a flood, it is the part of the agent whose place is `origin`."""

    round: Round
    up: bool
    sender: str
    sender_row: int
    receiver: str
    receiver_row: int
    rows: bytes | None = None
    origin: int = 0


class Trees(Record, tag=29):
    """In place of blocks, where the agents take sums: the group's hops, which repeat after `length` rounds.

    `root` is its row, if it is in the group. For each sum, `turns` has the rounds by which the root has the total, and
    by which all have its reply.
    """

    group: str
    length: Annotated[int, msgspec.Meta(ge=1)]
    root: int | None
    turns: Annotated[list[tuple[int, int]], msgspec.Meta(min_length=1)]
    hops: list[Hop]
    root_place: int = 0
    """Among all the stage's agents."""
    places: list[int] = []
    """Those of the group's agents, if the parts are flooded."""


class InLinks(Record, tag=21):
    """For a group in lockstep, each link's sender as a place in `names`, and its receiver within the group."""

    group: str
    names: list[str]
    senders: bytes
    receivers: bytes


class Directory(Record, tag=16):
    """For each neighbouring group, its host's name and address. A host without one dials its neighbours."""

    hosts: dict[str, tuple[str, Address | None]]


class Grant(Record, tag=17):
    """Reports up to round `judged` are acknowledged, and rounds before `until` may be run."""

    judged: int
    until: Round


class Welcome(Record, tag=18):
    """Starts a stage, after `first_round` rounds of the whole run. If it is the `last`, nothing is set to follow.

    With `record_every`, groups send a sample at each round of the run that is a multiple of it.
    """

    session: str
    agents: int
    horizon: int
    max_rounds: int
    tolerance: float
    grant: Grant
    first_round: int = 0
    last: bool = True
    record_every: Round = 0
    method: str = ""
    """The one that takes the sums, for groups that are given trees."""


class Question(Record, tag=19):
    """About the group's report of this round. Each agent answers `length` doubles; see `verdict/questions.py`.

    The `content` is the same for all groups. `own` has an array for each agent, or nothing. On lossy links, where a
    group that restarts does not make the same report again, `at` is that of the report.
    """

    group: str
    token: int
    round: Round
    content: bytes
    length: Annotated[int, msgspec.Meta(ge=1)]
    own: list[bytes] = []
    at: float = 0.0
    blocks: Round = 0
    """How many times the answer ends in a number for each coupling row, which is 0 outside the agent's own."""


class Stop(Record, tag=20):
    status: str
    message: str
    resumable: bool


LinkMessage = Parcel | Want | NotYet
Message = (
    Challenge
    | Hello
    | Admit
    | Refusal
    | Ping
    | LinkMessage
    | Join
    | Ready
    | Shares
    | Offer
    | Report
    | Samples
    | Stood
    | Answer
    | Event
    | Reached
    | Failure
    | Heartbeat
    | Prepare
    | Roster
    | Opening
    | Conclusion
    | Block
    | Trees
    | InLinks
    | Directory
    | Grant
    | Welcome
    | Question
    | Stop
)
