"""The agents' reports for one round, put together as arrays with a row for each agent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from ...base.errors import ProtocolError
from ...transport.messages import FIGURES, Report, Shape, Traffic


@dataclass(frozen=True)
class Snapshot:
    """`x` runs through all agents' decisions. `consensus` is what they must agree on: their prices, or else their x."""

    round: int
    coupled: bool
    cut_off: bool
    inequality: Array
    objective: Array
    slack: Array
    violation: Array
    span: Array
    x: Array
    consensus: Array
    dual: Array
    used: Array
    residual: Array
    places: Sequence[slice]
    """Where in `x` each agent's part lies."""
    names: Sequence[str] = ()

    def allowed_price(self, price: Array) -> Array:
        """With 0 for what is negative in a `<=` row."""
        return np.where(self.inequality, np.maximum(price, 0.0), price)

    def by_agent(self, flat: Array) -> list[Array]:
        """An array like `x`, in the problem's order of agents."""
        return [flat[place] for place in self.places]


def width_of(shape: Shape) -> int:
    return len(shape.inequality) if shape.form == "coupled" else shape.sizes[0]


def check_report(report: Report, shape: Shape) -> None:
    agents, numbers = len(shape.sizes), sum(shape.sizes)
    rows = agents * len(shape.inequality)
    expected = [
        (report.figures, agents * len(FIGURES)),
        (report.x, numbers),
        (report.dual, agents * width_of(shape)),
        *((content, rows) for content in (report.price, report.used, report.residual)),
    ]
    sound = (
        all(len(content) == 8 * count for content, count in expected)
        and not (len(report.x_average) | len(report.tuning)) % 8
    )
    if not sound or any(len(values) != agents for values in report.extras.values()):
        raise ProtocolError(f"the report of {report.group!r} does not fit its problem's shape")


def _numbers(reports: Sequence[Report], field: str) -> Array:
    return np.frombuffer(b"".join(getattr(report, field) for report in reports), "<f8")


def assemble(
    reports: Sequence[Report],
    order: Sequence[int],
    shape: Shape,
    places: Sequence[slice] = (),
    names: Sequence[str] = (),
    root: int | None = None,
) -> Snapshot:
    """`order` lists the reports' rows in the problem's order of agents, so that no sum depends on the grouping.

    Where the agents take sums, only their `root` has all prices. The others give 0 for those that they lack.
    """
    coupled = shape.form == "coupled"

    def table(field: str) -> Array:
        rows: Array = _numbers(reports, field).reshape(len(order), -1)[order]
        return rows

    objective, slack, violation, span = table("figures").T
    if coupled and root is not None:
        prices = table("price")
        consensus = dual = np.where(prices != 0, prices, prices[root])
    else:
        consensus, dual = table("price" if coupled else "x"), table("dual")
    return Snapshot(
        round=min(report.round for report in reports),
        coupled=coupled,
        cut_off=any(report.cut_off for report in reports),
        inequality=np.array(shape.inequality, bool),
        objective=objective,
        slack=slack,
        violation=violation,
        span=span,
        x=_numbers(reports, "x"),
        consensus=consensus,
        dual=dual,
        used=table("used"),
        residual=table("residual"),
        places=places,
        names=names,
    )


def vectors(content: bytes, sizes: Sequence[int]) -> list[list[float]] | None:
    """Each agent's part of a report's x or x_average; None if that is not there for all of them."""
    numbers = np.frombuffer(content, "<f8").tolist()
    ends = np.cumsum(sizes).tolist()
    return (
        [numbers[end - size : end] for size, end in zip(sizes, ends, strict=True)] if len(numbers) == ends[-1] else None
    )


def extras_of(report: Report, index: int) -> dict[str, float]:
    return {key: values[index] for key, values in report.extras.items() if not math.isnan(values[index])}


def total_traffic(reports: Sequence[Report]) -> Traffic:
    return Traffic(*(sum(getattr(report.traffic, field) for report in reports) for field in Traffic.__struct_fields__))
