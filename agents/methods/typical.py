"""The typical size of a figure over the agents, from maxima alone.

One agent that is very dear or very stiff decides a maximum. So several lots are drawn instead: each agent's ticket is a
whole number that follows from its name, with its figure in the fraction. The highest ticket of a lot is then a random
agent's, and the median over the lots is typical.
"""

import math
from collections.abc import Mapping
from hashlib import shake_128

_LOTS = 31
# The logarithm of any double, over this, lies between −1/2 and 1/2.
_LOG_RANGE = 1500.0
_NO_TICKET = -1.0


def tickets(name: str, figure: float) -> dict[str, float]:
    """What an agent proposes. One whose figure is 0 or infinite has no say."""
    draws = shake_128(name.encode(errors="replace")).digest(2 * _LOTS)
    fraction = 0.5 + math.log(figure) / _LOG_RANGE if 0 < figure < math.inf else None
    return {
        f"lot {lot}": _NO_TICKET if fraction is None else 256 * draws[2 * lot] + draws[2 * lot + 1] + fraction
        for lot in range(_LOTS)
    }


def typical(maxima: Mapping[str, float]) -> float:
    """The median of the winning figures, to seven digits; 1 if no agent had one."""
    winners = [maxima[f"lot {lot}"] for lot in range(_LOTS)]
    if _NO_TICKET in winners:
        return 1.0
    return math.exp((sorted(ticket % 1 for ticket in winners)[_LOTS // 2] - 0.5) * _LOG_RANGE)
