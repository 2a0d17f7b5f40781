"""The agents' own rows in the reports. They serve the record, the result and the warm start, and no verdict."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...base.arrays import Array
from ...base.errors import ProtocolError
from ...transport.messages import Report, Traffic
from ..plan import StagePlan, WarmStart
from .news import Outcome


def check_report(report: Report, plan: StagePlan, sizes: Sequence[int]) -> None:
    """`sizes` are those of the group's x."""
    agents, rows = len(sizes), len(plan.shape.inequality)
    expected = [(report.x, sum(sizes)), (report.dual, 0 if rows else sum(sizes))]
    expected += [(content, agents * rows) for content in (report.price, report.used, report.residual)]
    sound = all(len(content) == 8 * count * plan.open_rows for content, count in expected)
    sound &= not (len(report.x_average) | len(report.tuning)) % 8
    if not sound or any(len(values) != agents for values in report.extras.values()):
        raise ProtocolError(f"the report of {report.group!r} does not fit its problem's shape")


def total_traffic(reports: Sequence[Report]) -> Traffic:
    return Traffic(*(sum(getattr(report.traffic, field) for report in reports) for field in Traffic.__struct_fields__))


def fill_sealed(outcome: Outcome, reports: Sequence[Report]) -> None:
    """In a private run. Only the totals say whether the rows are worth starting from."""
    outcome.sealed = {report.group: report.sealed for report in reports}
    if math.isfinite(outcome.history[-1].objective + sum(outcome.price or ())):
        outcome.warm_start = WarmStart.of_sealed(outcome.sealed)


class OpenRows:
    """For one stage. It is given a report of each group, and `sizes` has those of each group's x."""

    def __init__(self, plan: StagePlan, sizes: Mapping[str, list[int]]) -> None:
        self._plan, self._sizes, self._coupled = plan, sizes, plan.layout.coupled
        self.order = np.argsort(np.concatenate(list(plan.members.values())))
        """For each agent in the problem's order, its row among those of all groups."""
        traced = set(plan.traced)
        places = {name: place for place, name in enumerate(plan.names) if name in traced}
        self.traced = np.array([places.get(name, -1) for name in plan.traced], int)

    def _table(self, reports: Sequence[Report], field: str, places: slice | np.ndarray = slice(None)) -> Array:
        """Where the agents take sums, only their root has all prices. The others give 0 for those that they lack."""
        table = np.frombuffer(b"".join(getattr(each, field) for each in reports), "<f8").reshape(len(self.order), -1)
        rows, root = table[self.order[places]], self._plan.root
        return np.where(rows != 0, rows, table[self.order[root]]) if field == "price" and root is not None else rows

    def traces(self, reports: Sequence[Report]) -> tuple[list[float], list[float]]:
        def means(field: str) -> list[float]:
            table = self._table(reports, field, self.traced)
            return list(np.where(self.traced < 0, np.nan, table.sum(axis=1) / table.shape[1]).tolist())

        return (means("price"), means("used")) if self._coupled else (means("x"), [])

    def fill(self, outcome: Outcome, reports: Sequence[Report]) -> None:
        plan = self._plan
        outcome.x = {name: [] for name in plan.names}
        for report in reports:
            names, sizes = [plan.names[index] for index in plan.members[report.group]], self._sizes[report.group]
            outcome.x.update(zip(names, _vectors(report.x, sizes), strict=True))
            outcome.x_average.update(zip(names, _vectors(report.x_average, sizes), strict=False))
            outcome.extras.update({name: report.extras_of(row) for row, name in enumerate(names) if report.extras})
        price = self._table(reports, "price")
        balance = -self._table(reports, "residual") if self._coupled else self._table(reports, "dual")
        if np.isfinite(sum(np.frombuffer(each.x, "<f8").sum() for each in reports) + price.sum() + balance.sum()):
            x = [np.array(each, "<f8").tobytes() for each in outcome.x.values()]
            first = next(report for report in reports if 0 in plan.members[report.group])
            outcome.warm_start = WarmStart(plan.names, x, price.tobytes(), balance.tobytes(), first.tuning)
        outcome.price = price.mean(axis=0).tolist() if self._coupled else None


def _vectors(content: bytes, sizes: Sequence[int]) -> list[list[float]]:
    """Each agent's part of a report's x or x_average; nothing if that is not there for all of them."""
    numbers, ends = np.frombuffer(content, "<f8").tolist(), np.cumsum(sizes).tolist()
    return [numbers[end - size : end] for size, end in zip(sizes, ends, strict=True) if len(numbers) == ends[-1]]
