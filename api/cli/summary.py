"""The result in words, and the exit status that goes with it."""

from collections.abc import Iterator
from itertools import islice
from typing import NoReturn

import numpy as np
import typer

from ...base.arrays import Array
from ...experiments.grid_figures import GridFigures
from ...experiments.record import GOOD_ENDS, RunRecord
from ...lab.reports import grid_tables, stage_table
from ...lab.reports.words import bound_in_words
from ...problems.model import Problem
from .terminal import plain

_MOST_AGENTS, _MOST_NUMBERS = 60, 8
_MOST_LINES, _MOST_BUSES, _MOST_STAGES = 20, 30, 16


def finish(result: RunRecord, as_json: bool, problem: Problem | None = None) -> NoReturn:
    print(result.to_json() if as_json else "\n".join(map(plain, _summary(result, problem))))
    raise typer.Exit(0 if result.status in GOOD_ENDS else 1)


def _summary(result: RunRecord, problem: Problem | None) -> Iterator[str]:
    if result.grid:
        yield from _power_flow(result.grid)
    elif result.x:
        yield from _allocation(result, problem) if result.price is not None else _consensus(result)
        yield ""
    rounds = f"{result.rounds:,} rounds of {result.algorithm}"
    if result.stages:
        yield from (line.rstrip() for line in _table(stage_table.table(result, _MOST_STAGES), 2 * _MOST_STAGES))
        yield f"{result.status} in the last stage, after {rounds} in all: {result.message}"
    else:
        yield f"{result.status} after {rounds}: {result.message}"
    if result.x:
        yield from (f"  {label:<14}{text}" for label, text in _figures(result))
    yield from (f"Note: {note}" for note in result.notes)


def _figures(result: RunRecord) -> Iterator[tuple[str, str]]:
    unit = _unit(result)
    yield "cost", _number(result.objective)
    if result.certificate:
        yield "lower bound", bound_in_words(result.certificate, _number)
    if result.grid:
        yield "supply", f"{_number(sum(result.grid['generation'].values()))} MW"
    elif result.price is not None and unit and len(result.price) == 1:
        yield "supply", f"{_number(sum(float(x.sum()) for x in result.x.values()))} {unit}"
        yield "price", f"{_number(-result.price[0])} for one more {unit} (the multiplier is its negative)"
    elif result.price is not None:
        yield "price", _vector(result.price)
    yield "violation", f"{result.violation:.1e}"
    yield "disagreement", f"{result.disagreement:.1e}"
    if check := result.check:
        found = f"central cost {_number(check['objective'])}, relative error {check['error']:.1e}"
        yield "check", found if check["status"] == "optimal" else f"the central solve ended {check['status']}"
    yield "time", f"{result.seconds['rounds']:.2f} s, after {result.seconds['startup']:.2f} s to start"
    counts = {**result.messages, "restarts": result.restarts}
    yield "messages", ", ".join(f"{count:,} {what}" for what, count in counts.items() if count or what == "sent")


def _allocation(result: RunRecord, problem: Problem | None) -> Iterator[str]:
    limits = {agent.name: agent for agent in problem.agents} if problem else {}
    shown = list(islice(result.x.items(), _MOST_AGENTS))
    width = min(max(len(plain(name)) for name, _ in shown), 40)
    for name, x in shown:
        note = ""
        if len(x) == 1 and (agent := limits.get(name)):
            note = "at its lower limit" if x <= agent.lower else "at its upper limit" if x >= agent.upper else ""
        yield f"  {plain(name):<{width}}  {_vector(x):>12} {_unit(result)}  {note}".rstrip()
    if len(result.x) > len(shown):
        yield f"  and {len(result.x) - len(shown):,} more agents, which --json and --out give"


def _power_flow(grid: GridFigures) -> Iterator[str]:
    yield from _table(grid_tables.areas(grid), _MOST_AGENTS)
    yield from _table(grid_tables.exchanges(grid), _MOST_LINES)
    lines = grid_tables.congested(grid)
    yield from _table(lines, _MOST_LINES) if lines.rows else ("No line is congested.", "")
    if 0 < len(grid["lmp"]) <= _MOST_BUSES:
        yield "Nodal prices, by bus"
        width = max(len(plain(name)) for name in grid["areas"])
        for name, area in grid["areas"].items():
            prices = (f"{bus}: {grid_tables.fixed(price)}" for bus, price in grid_tables.prices_in(grid, area).items())
            yield f"  {plain(name):<{width}}  {'   '.join(prices)}"
        yield ""


def _table(table: grid_tables.Listing, most: int) -> Iterator[str]:
    rows = [[plain(cell) for cell in row] for row in (table.header, *table.rows[:most])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = ["<" if heading in grid_tables.TEXT_COLUMNS else ">" for heading in table.header]
    yield table.title
    for row in rows:
        yield "".join(f"  {cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True))
    if len(table.rows) > most:
        yield f"  and {len(table.rows) - most:,} more, which --json and --out give"
    yield ""


def _unit(result: RunRecord) -> str:
    return result.context.unit if result.context else ""


def _consensus(result: RunRecord) -> Iterator[str]:
    yield f"  x = {_vector(np.mean(list(result.x.values()), axis=0))}  (the mean of {len(result.x):,} agents)"


def _vector(values: Array) -> str:
    more = f", ... ({len(values):,} in all)" if len(values) > _MOST_NUMBERS else ""
    text = ", ".join(f"{value:z.6g}" for value in values[:_MOST_NUMBERS].tolist()) + more
    return _number(values[0]) if len(values) == 1 else f"[{text}]"


def _number(value: float) -> str:
    return f"{value:,.2f}" if 10 <= abs(value) < 1e15 else f"{value:z.6g}"
