"""What an agent tells of its problem's shape, so that the coordinator can choose a method."""

from ...problems.local.lifted import unliftable
from ...problems.local.problem import LocalProblem
from ...transport.messages import Kind


def kind_of(local: LocalProblem) -> Kind:
    cost = local.objective
    if cost.separable and not (local.constraints or local.shared_constraints) and _is_simple(local):
        return Kind.CLOSED
    return Kind.OPAQUE if unliftable(local) else Kind.CONIC


def _is_simple(local: LocalProblem) -> bool:
    return local.size == 1 or local.rows == 0
