"""What the generator tables of PyPSA and of RTS-GMLC mean beyond a column for each field."""

import itertools
from collections.abc import Callable, Mapping

from ...base.errors import InputError
from ...files.tables.cells import Row
from ...problems.parts.costs import Term
from ..dispatch import piecewise_cost, polynomial_cost
from .header import Header
from .words import Column, letters

# What PyPSA takes an empty cell for.
PYPSA_DEFAULTS = {"c2": 0.0, "c1": 0.0, "pmin_pu": 0.0, "pmax_pu": 1.0, "sign": 1.0, "standby": 0.0}
_PYPSA_SWITCHES = {
    "pnomextendable": "Capacities are not extended: each unit has its p_nom.",
    "committable": "No unit is switched off to save cost: each keeps to its least output.",
}


def with_shares(values: Mapping[str, float]) -> dict[str, float]:
    """Limits that are shares of a capacity, in MW. PyPSA's `sign` turns a unit's own power into MW for the grid."""
    capacity, sign = values["pmax"], values.get("sign", 1.0)
    if not sign:
        raise InputError("sign is 0; use 1 for a generator")
    limits = {field: values[field] for field in ("pmin", "pmax")}
    limits |= {
        field: share and share * capacity for field in limits if (share := values.get(f"{field}_pu")) is not None
    }
    least, most = [sign * limit + 0.0 for limit in limits.values()][:: 1 if sign > 0 else -1]
    costs = {f"c{power}": values[f"c{power}"] / sign**power for power in range(4)}
    return costs | {"pmin": least, "pmax": most}


def pypsa_notes(header: Header, rows: list[Row]) -> list[str]:
    return [
        note
        for word, note in _PYPSA_SWITCHES.items()
        if (column := header.find(word)) and any(letters(row.text(column.index)) in ("true", "1") for row in rows)
    ]


def heat_rate_columns(header: Header) -> dict[str, Column]:
    """Each by its heading in RTS-GMLC."""
    headings = ["Fuel Price $/MMBTU", "VOM", "Output_pct_0", "HR_avg_0"]
    for point in itertools.count(1):
        pair = [f"Output_pct_{point}", f"HR_incr_{point}"]
        if not all(header.find(letters(heading)) for heading in pair):
            break
        headings += pair
    return {heading: column for heading in headings if (column := header.find(letters(heading)))}


def heat_rate_cost(number: Callable[[str], float | None], pmin: float, pmax: float) -> list[Term]:
    """The fuel up to the first point at an average heat rate, then at incremental ones, in BTU/kWh; and VOM a MWh.

    `number` gives the cell under a heading, or None if there is none.
    """
    price, upkeep = number("Fuel Price $/MMBTU"), number("VOM") or 0.0
    points, slope = [(0.0, 0.0)], None
    for point in itertools.count():
        share, rate = number(f"Output_pct_{point}"), number(f"HR_incr_{point}" if point else "HR_avg_0")
        if share is None or rate is None or price is None or (point and not share):
            break
        (output, cost), slope = points[-1], rate / 1000 * price + upkeep
        points.append((share * pmax, cost + (share * pmax - output) * slope))
    if slope is None:
        raise InputError("the fuel price, Output_pct_0 or HR_avg_0 is empty; give a number (0 for none)")
    if len(set(points[1:])) == 1:
        return polynomial_cost([slope, 0.0], pmin, pmax)
    return piecewise_cost(points[1:], pmin, pmax)
