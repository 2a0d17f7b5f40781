"""The examination of a method that ends by itself. Its word on how it ended only says what to look for."""

from ...transport.messages import INFEASIBLE, STUCK, UNBOUNDED
from .accuracy import Failed
from .diagnosis import prove_infeasible, prove_unbounded
from .examiner import Examiner, Findings
from .inquiry import Inquiry
from .snapshot import Snapshot


def inquire(examiner: Examiner, snapshot: Snapshot, ending: str, due: bool) -> Inquiry[Findings]:
    """An ending is examined only while it is `due`."""
    if not (ending and due and examiner.tolerance and snapshot.is_finite):
        return Findings()
    if ending == INFEASIBLE:
        return Findings(diagnosis=(yield from prove_infeasible(examiner.candidate(snapshot))))
    if ending == UNBOUNDED:
        return Findings(diagnosis=(yield from prove_unbounded(examiner.candidate(snapshot), examiner.trends)))
    found = yield from examiner.examine(snapshot)
    if ending == STUCK and isinstance(found, Failed):
        # A cost that falls like a logarithm has no ray of the kind that the method can find, but leads x far out.
        return Findings(found, (yield from prove_unbounded(examiner.candidate(snapshot), examiner.trends)))
    return Findings(found)


def objection(ending: str, findings: Findings) -> str:
    """Why this ending gave no status."""
    if isinstance(findings.optimality, Failed):
        return f"the examination found that {findings.optimality.reason}"
    return (
        f"the problem looked {ending}, but that was not proved"
        if ending in (INFEASIBLE, UNBOUNDED)
        else "it broke down"
    )
