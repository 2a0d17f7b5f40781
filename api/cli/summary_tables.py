"""The summary's x, areas and stages, shortened to the lines that the screen has for them."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from rich.cells import cell_len

from ...base.arrays import Array
from ...experiments.results.record import RunRecord
from ...grids.power_flow.figures import GridFigures
from ...lab.reports import grid_tables, named_tables, stage_table
from ...lab.reports.words import has_operating_point
from ...problems.model.problem import Problem
from .screen import padded, shown, wrapped

_FEWEST_ROWS, _MOST_ROWS = 3, 60
_MOST_LISTED_AGENTS, _MOST_STAGES, _MOST_NUMBERS, _MOST_BUSES = 12, 12, 8, 30
_LONGEST_ALIGNED_NAME = 40
_REST = "which --json and --out give"

Table = Callable[[int], Iterator[str]]
"""Gives its lines, with at most so many rows."""


def tables(result: RunRecord, problem: Problem | None, width: int, room: int) -> list[str]:
    """All get fewer rows until they fit. Then the least important go, but never the first."""
    found = dict(_tables_of(result, problem, width))
    lines: list[str] = []
    for count in range(len(found), 0, -1):
        left_out = ", ".join(list(found)[count:])
        ending = [*wrapped(f"No room for: {left_out}. A report has them.", width), ""] if left_out else []
        fewest = _FEWEST_ROWS if count > 1 else 1
        for rows in range(max(min(room, _MOST_ROWS), fewest), fewest - 1, -1):
            lines = [line for table in list(found.values())[:count] for line in (*table(rows), "")]
            lines = [*lines[:-1], *ending] if ending else lines
            if len(lines) <= room:
                return lines
    return lines


def _tables_of(result: RunRecord, problem: Problem | None, width: int) -> Iterator[tuple[str, Table]]:
    if result.stages:
        yield "stages", partial(_stages, result, width)
    if (grid := result.grid) and has_operating_point(result):
        yield "areas", partial(_table, grid_tables.areas(grid), width)
        if "voltage" in grid:
            yield "voltages", partial(_table, grid_tables.voltages(grid), width)
        yield "congested lines", partial(_congested, grid_tables.congested(grid), width)
        yield "exchange", partial(_table, grid_tables.exchanges(grid), width)
        if 0 < len(grid["lmp"]) <= _MOST_BUSES:
            yield "nodal prices", partial(_nodal_prices, grid, width)
    elif named := list(named_tables.listings(result)):
        yield from ((each.title.lower(), partial(_table, each, width)) for each in named)
    elif result.x and result.price is not None:
        yield "the agents' x", _Allocation(result, problem, width).lines
    elif result.x:
        mean = f"x = {vector(np.mean(list(result.x.values()), axis=0))}  (the mean of {len(result.x):,} agents)"
        yield "x", lambda most: iter(wrapped(mean, width, "  "))


class _Allocation:
    """A few agents get a line each. Many single numbers stand in columns, without those that are 0."""

    def __init__(self, result: RunRecord, problem: Problem | None, width: int) -> None:
        self._x, self._unit, self._width = result.x, shown(unit_of(result)), width
        self._agents = {agent.name: agent for agent in problem.agents} if problem else {}
        self._scalars = all(len(x) == 1 for x in result.x.values())
        self._busy = [name for name, x in result.x.items() if x.any()] if self._scalars else []

    def lines(self, most: int) -> Iterator[str]:
        if self._busy and len(self._x) > min(most, _MOST_LISTED_AGENTS):
            return self._in_columns(most)
        return self._one_by_one(list(self._x)[: min(most, _MOST_LISTED_AGENTS)])

    def _limit(self, name: str) -> str:
        x, agent = self._x[name], self._agents.get(name)
        if agent is None or len(x) != 1:
            return ""
        return "lower" if x <= agent.lower else "upper" if x >= agent.upper else ""

    def _one_by_one(self, names: list[str]) -> Iterator[str]:
        width = min(max(cell_len(shown(name)) for name in names), _LONGEST_ALIGNED_NAME, self._width // 2)
        for name in names:
            limit = self._limit(name)
            text = f"{vector(self._x[name]):>12} {self._unit}  {limit and f'at its {limit} limit'}"
            if cell_len(label := f"  {padded(shown(name), width)}  ") > width + 4:
                yield from wrapped(name, self._width, "  ")
                label = " " * (width + 4)
            yield from wrapped(text, self._width, label)
        if len(self._x) > len(names):
            yield from wrapped(f"and {len(self._x) - len(names):,} more agents, {_REST}", self._width, "  ")

    def _in_columns(self, most: int) -> Iterator[str]:
        marks = {"lower": " min", "upper": " max", "": ""}
        cells = [(shown(name), vector(self._x[name]), marks[self._limit(name)]) for name in self._busy[: 8 * most]]
        names, values, limits = (max(map(cell_len, column)) for column in zip(*cells, strict=True))
        across = self._width // (names + values + limits + 4)
        if not across:
            yield from self._one_by_one(list(self._x)[:most])
            return
        cells = cells[: across * most]
        down = math.ceil(len(cells) / across)
        texts = [f"  {padded(name, names)} {value:>{values}}{limit:<{limits}} " for name, value, limit in cells]
        yield from ("".join(texts[row::down]).rstrip() for row in range(down))
        idle, more = len(self._x) - len(self._busy), len(self._busy) - len(cells)
        unlisted = [f"{idle:,} at 0"] * bool(idle) + [f"{more:,} more, {_REST}"] * bool(more)
        remarks = [f"in {self._unit}"] * bool(self._unit) + [f"not listed: {' and '.join(unlisted)}"] * bool(unlisted)
        yield from wrapped(f"({'; '.join(remarks)})", self._width, "  ") if remarks else ()


def _stages(result: RunRecord, width: int, most: int) -> Iterator[str]:
    return _table(stage_table.table(result, min(most, _MOST_STAGES)), width, _MOST_ROWS)


def _congested(lines: grid_tables.Listing, width: int, most: int) -> Iterator[str]:
    return _table(lines, width, most) if lines.rows else iter(["No line is congested."])


def _nodal_prices(grid: GridFigures, width: int, most: int) -> Iterator[str]:
    yield "Nodal prices, by bus"
    longest = max(cell_len(shown(name)) for name in grid["areas"])
    for name, area in grid["areas"].items():
        prices = [f"{bus}: {grid_tables.fixed(price)}" for bus, price in grid_tables.prices_in(grid, area).items()]
        across = max((width - longest - 1) // (max(map(len, prices), default=0) + 3), 1)
        for first in range(0, len(prices), across):
            yield f"  {padded('' if first else shown(name), longest)}  {'   '.join(prices[first : first + across])}"


def _table(table: grid_tables.Listing, width: int, most: int) -> Iterator[str]:
    """One that is too wide gets its header in two lines, then loses its indent, and after that its rows are wrapped."""
    body = [list(map(shown, row)) for row in table.rows[:most]]
    lines = _aligned(table, [list(map(shown, table.header)), *body])
    if max(map(cell_len, lines)) > width:
        tops, _, bottoms = zip(*(shown(heading).rpartition(" ") for heading in table.header), strict=True)
        lines = _aligned(table, [list(tops), list(bottoms), *body])
    yield from wrapped(table.title, width)
    indent = "  " if max(map(cell_len, lines)) <= width else ""
    for line in filter(None, lines):
        yield from wrapped(line[2:], width, indent)
    if len(table.rows) > most:
        yield f"  and {len(table.rows) - most:,} more, {_REST}"


def _aligned(table: grid_tables.Listing, rows: list[list[str]]) -> list[str]:
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    lefts = [heading in grid_tables.TEXT_COLUMNS for heading in table.header]
    return ["".join(f"  {padded(*each)}" for each in zip(row, widths, lefts, strict=True)).rstrip() for row in rows]


def unit_of(result: RunRecord) -> str:
    return result.context.unit if result.context else ""


def vector(values: Array) -> str:
    more = f", ... ({len(values):,} in all)" if len(values) > _MOST_NUMBERS else ""
    text = ", ".join(f"{value:z.6g}" for value in values[:_MOST_NUMBERS].tolist()) + more
    return number(values[0]) if len(values) == 1 else f"[{text}]"


def number(value: float) -> str:
    return f"{value:,.2f}" if 10 <= abs(value) < 1e15 else f"{value:z.6g}"
