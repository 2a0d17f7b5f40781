"""What an agent tells of its problem's shape, so that the coordinator can choose a method."""

from collections.abc import Iterable

from ...problems.local.lifted import unliftable
from ...problems.local.problem import LocalProblem
from ...transport.messages import Kind

# So many variables and rows take milliseconds, even in one dense program.
_BRIEF = 100


def kind_of(local: LocalProblem) -> Kind:
    cost = local.objective
    if cost.separable and not (local.constraints or local.shared_constraints) and _is_simple(local):
        return Kind.CLOSED
    return Kind.OPAQUE if unliftable(local) else Kind.CONIC


def are_brief(problems: Iterable[LocalProblem]) -> bool:
    """Whether nothing can take these agents long: but for a few small quadratics, all have closed forms."""
    others = [local for local in problems if kind_of(local) != Kind.CLOSED]
    return all(map(_is_quadratic_on_box, others)) and sum(each.size + each.rows for each in others) <= _BRIEF


def _is_quadratic_on_box(local: LocalProblem) -> bool:
    cost = local.objective
    return not (
        local.constraints or local.shared_constraints or cost.curved or cost.pieces or cost.proximal or cost.conic
    )


def _is_simple(local: LocalProblem) -> bool:
    return local.size == 1 or local.rows == 0
