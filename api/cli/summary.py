"""The result in words, on one screen, and the exit status that goes with it."""

import math
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NoReturn

import typer

from ...experiments.results.record import GOOD_ENDS, RunRecord
from ...lab.reports import grid_tables
from ...lab.reports.words import bound_in_words, has_operating_point
from ...problems.model.problem import Problem
from . import screen
from .report import is_reported
from .summary_tables import number, tables, unit_of, vector


def finish(
    result: RunRecord, as_json: bool, problem: Problem | None = None, out: Path | None = None, resumes: bool = False
) -> NoReturn:
    """`out` is the folder that keeps the run, and `resumes` says that the command takes --resume."""
    print(result.to_json() if as_json else "\n".join(summary(result, problem, out, resumes)))
    raise typer.Exit(0 if result.status in GOOD_ENDS else 1)


def summary(result: RunRecord, problem: Problem | None, out: Path | None, resumes: bool) -> list[str]:
    """The verdict and the notes are always whole, and come last. The tables get the lines that those leave."""
    width, height = screen.size()
    lines = screen.wrapped(_verdict(result), width)
    for label, text in _figures(result, problem) if result.x or not math.isnan(result.objective) else ():
        lines += screen.wrapped(text, width, f"  {label:<14}")
    for note in result.notes:
        lines += screen.wrapped(note, width, "Note: ")
    lines += _next_step(result, out, resumes, width)
    return [*tables(result, problem, width, height - len(lines)), *lines]


def _verdict(result: RunRecord) -> str:
    rounds = f"{result.rounds:,} rounds of {result.algorithm}"
    when = f"in the last stage, after {rounds} in all" if result.stages else f"after {rounds}"
    return f"{result.status} {when}: {result.message}"


def _figures(result: RunRecord, problem: Problem | None) -> Iterator[tuple[str, str]]:
    yield "cost", number(result.objective)
    if result.certificate:
        yield "lower bound", bound_in_words(result.certificate, number)
    yield from _supply_and_price(result, problem)
    yield "violation", f"{result.violation:.1e}, and disagreement {result.disagreement:.1e}"
    if check := result.check:
        found = f"central cost {number(check['objective'])}, relative error {check['error']:.1e}"
        yield "check", found if check["status"] == "optimal" else f"the central solve ended {check['status']}"
    yield "time", f"{result.seconds['rounds']:.2f} s, after {result.seconds['startup']:.2f} s to start"
    counts = {**result.messages, "restarts": result.restarts}
    yield "messages", ", ".join(f"{count:,} {what}" for what, count in counts.items() if count or what == "sent")


def _supply_and_price(result: RunRecord, problem: Problem | None) -> Iterator[tuple[str, str]]:
    price, unit = result.price, unit_of(result)
    if result.grid and not has_operating_point(result):
        return
    if result.grid:
        yield "supply", f"{number(sum(result.grid['generation'].values()))} MW"
        if "relaxation" in result.grid:
            yield "losses", f"{number(result.grid['losses'])} MW"
            yield "answer", grid_tables.relaxation(result.grid["relaxation"])
        if result.grid["lmp"]:
            yield "prices", "each is what one more MW of load at its bus would cost"
        return
    if price is None:
        return
    senses = _senses(problem)
    if unit and len(price) == 1:
        if result.x:
            yield "supply", f"{number(sum(float(x.sum()) for x in result.x.values()))} {unit}"
        # Only a row with the sense >= is negated, and its multiplier is never negative.
        if senses or price[0] <= 0:
            cost = price[0] if ">=" in senses else -price[0]
            sign = "is the same" if ">=" in senses else f"has the opposite sign: {number(price[0])}"
            yield "price", f"{number(cost)} for one more {unit}. The result's `price` is a multiplier, and {sign}"
            return
    effect = "raising a row's right-hand side by 1 changes the cost by minus its price"
    yield "price", f"{vector(price)}; {effect}{', or by plus for a >= row' * (not senses or '>=' in senses)}"


def _senses(problem: Problem | None) -> set[str]:
    sense = () if problem is None else problem.sense
    return {sense} if isinstance(sense, str) else set(sense.values() if isinstance(sense, Mapping) else sense)


def _next_step(result: RunRecord, out: Path | None, resumes: bool, width: int) -> list[str]:
    command = f"`peeropt report {'DIR' if out is None else shlex.quote(str(out))}`"
    if out is None:
        step = f"keep the run with --out DIR; {command} then plots it."
    elif resumes and result.status in ("interrupted", "max_rounds"):
        more = " and a higher stop.max_rounds" * (result.status == "max_rounds")
        step = f"go on with --resume{more}, or plot the run so far with {command}."
    elif not resumes and is_reported(out):
        step = "open report.html, which is beside the result."
    else:
        step = f"plot the run with {command}."
    return screen.wrapped(step, width, "Next: ", command)
