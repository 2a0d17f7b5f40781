"""The examination of a method that ends by itself. Its word on how it ended only says what to look for."""

import numpy as np

from ...transport.messages import INFEASIBLE, UNBOUNDED
from .diagnosis import prove_infeasible, prove_unbounded
from .examiner import Examiner, Findings
from .inquiry import Inquiry
from .optimality import Failed
from .residuals import Residuals
from .snapshot import Snapshot

# Earlier iterates can lie anywhere between the limits, and so must give the examination no scale.
_UNDER_WAY = 0.1


def inquire(examiner: Examiner, snapshot: Snapshot, residuals: Residuals, ending: str, due: bool) -> Inquiry[Findings]:
    """An ending is examined only while it is `due`."""
    trends = examiner.trends
    if not examiner.tolerance or not np.isfinite(snapshot.x.sum() + snapshot.dual.sum()):
        return Findings()
    if not trends.early_x and trends.previous_x not in (b"", snapshot.x.tobytes()):
        trends.early_x = snapshot.x.tobytes()
    if residuals.worst <= _UNDER_WAY:
        trends.travelled = examiner.travelled(snapshot).tobytes()
    if not (ending and due):
        return Findings()
    if ending not in (INFEASIBLE, UNBOUNDED):
        return Findings((yield from examiner.examine(snapshot)))
    early = np.frombuffer(trends.early_x or trends.previous_x)
    prove = prove_infeasible if ending == INFEASIBLE else prove_unbounded
    return Findings(diagnosis=(yield from prove(examiner.candidate(snapshot), early, trends)))


def objection(ending: str, findings: Findings) -> str:
    """Why this ending gave no status."""
    if isinstance(findings.optimality, Failed):
        return f"the examination found that {findings.optimality.reason}"
    return (
        f"the problem looked {ending}, but that was not proved"
        if ending in (INFEASIBLE, UNBOUNDED)
        else "it broke down"
    )
