"""All that a host is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from ...problems.local.problem import LocalProblem
from ...transport.messages import Address, Conclusion, Join, Member, Shape
from ...transport.settings import Conditions
from ...transport.trust.members import Members
from ..faults.own_faults import OwnFaults
from ..methods.base import Algorithm
from .holdings import Assignment, Revision


@dataclass(frozen=True)
class HostSetup:
    """`method_label` tells this method and its options from any other; an empty host in `address` is filled in.

    Without an `address` the host has opened no port.
    `revisions` are the agents' data after the experiment's changes. If it is `fed`, more come while the run goes on.
    `listener` is told how each stage ends, the agents' problems in it, and whether those are their newest.
    """

    assignments: Sequence[Assignment]
    method: Algorithm
    method_label: str
    conditions: Conditions
    startup_seconds: float
    address: Address | None = ("", 0)
    coordinator: Address = ("", 0)
    revisions: Sequence[Revision] = ()
    fed: bool = False
    listener: Callable[[Conclusion, Mapping[str, LocalProblem], bool], None] | None = None
    outage_seconds: float = 0.0
    """How long to wait for a coordinator that stays up between stages, when it has gone."""
    own_faults: OwnFaults = field(default_factory=dict)
    marked: Members | None = None
    """None where one process has started the run, or the folder has no mark."""

    @property
    def name(self) -> str:
        return self.assignments[0].name

    @property
    def closed(self) -> bool:
        return self.marked is not None and self.marked.closed

    @property
    def members(self) -> list[Member]:
        return [_member(assignment, self.method_label) for assignment in self.assignments]

    def join(self, instance: str) -> Join:
        return Join(instance, self.address, self.members, self.listener is not None, self.closed)


def _member(assignment: Assignment, method_label: str) -> Member:
    problems = assignment.problems
    shape = Shape(problems[0].form, [local.size for local in problems], problems[0].inequality.tolist(), method_label)
    return Member([local.name for local in problems], shape, assignment.voucher, assignment.admission)
