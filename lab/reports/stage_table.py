"""A run's stages as a table of plain text, for the summary and the report."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from ...base.errors import listing
from ...base.spelling import as_number
from ...experiments.results.context import GridFacts
from ...experiments.results.record import GOOD_ENDS, RunRecord, StageResult
from . import words
from .clock import setting
from .grid_tables import Listing, fixed


def moves_in_words(stage: StageResult, most: int = 4) -> str:
    lost = [name for name in stage["left"] if name in stage["gone"]]
    moves = {"lost": lost, "left": [name for name in stage["left"] if name not in lost], "joined": stage["joined"]}
    return "; ".join(f"{listing(names, most)} {what}" for what, names in moves.items() if names)


def causes(result: RunRecord, most: int = 4, demands: bool = True) -> list[str]:
    """What began each stage. A folder of an early release tells only who came and went."""
    stages, facts = result.stages or [], (result.context and result.context.stages) or []
    unit = result.context.unit if result.context else ""
    found, in_order = [moves_in_words(stage, most) for stage in stages], _has_a_stage_for_each_change(result)
    for at, (before, after) in enumerate(pairwise(facts[: len(stages)]), 1):
        change, moves = f"changes.{after.step - 1}" if in_order else "unknown", found[at]
        demand = setting(result, f"{change}.demand")
        if after.step == before.step:
            # Where the coordinator stays up, owners hand over new data with no change of the experiment.
            data = "" if moves else "begun again" if stages[at - 1]["status"] == "interrupted" else "new data"
        elif not setting(result, f"{change}.problem") and (demand or _has_moved(before.total, after.total)):
            data = words.demand_in_words(float(demand) if demand else (after.total or [math.nan])[0], unit)
            data = data if demands else "" if moves else "new demand"
        else:
            data = "new data" if setting(result, f"{change}.problem") or not moves else ""
        found[at] = "; ".join(filter(None, (data, moves)))
    return found


def _has_a_stage_for_each_change(result: RunRecord) -> bool:
    """The stages of a list of demands come first, and a change with at_stage begins none."""
    settings = result.context.settings if result.context else {}
    is_listed = isinstance(as_number(settings.get("problem.demand", 0)), str)
    return not (is_listed or any(key.endswith(".at_stage") for key in settings))


def _has_moved(before: list[float] | None, after: list[float] | None) -> bool:
    return bool(before and after and len(after) == 1 and not math.isclose(before[0], after[0]))


def grids_of(result: RunRecord) -> list[GridFacts | None]:
    """For each stage of a power flow, if it has an answer."""
    facts = (result.context and result.context.stages) or []
    return [each.grid for each in facts] if len(facts) == len(result.stages or ()) else []


def grid_table(result: RunRecord, most: int) -> Listing:
    rows: list[tuple[str, ...]] = []
    for stage, grid in islice(zip(result.stages or (), grids_of(result), strict=False), most):
        if grid:
            areas = grid.areas.values()
            prices = [price for area in areas for price in (area.lowest_price, area.highest_price) if price is not None]
            powers = sum(area.generation for area in areas), sum(max(area.export, 0.0) for area in areas)
            ends = map(fixed, (min(prices), max(prices))) if prices else ("–", "–")
            rows.append((f"{stage['stage']:,}", *map(fixed, powers), *ends, listing(grid.congested, 6) or "none"))
    header = ("Stage", "Generation MW", "Exported MW", "Lowest price", "Highest price", "Congested lines")
    return Listing("The grid in each stage that has an answer", header, rows)


def table(result: RunRecord, most: int) -> Listing:
    """Of many stages, those in which something happens come first, and then an even sample."""
    stages, unit = result.stages or [], words.price_unit(result)
    notable = [
        at for at, each in enumerate(stages) if each["left"] or each["joined"] or each["status"] not in GOOD_ENDS
    ]
    sample = np.linspace(0, len(stages) - 1, max(most - len(notable), 2)).round().astype(int).tolist()
    shown = range(len(stages)) if len(stages) <= most else sorted({*notable[:most], *sample})
    checked = any("check" in stage for stage in stages)
    dispatch = (f"Demand ({unit})", "Price") if unit else ()
    header = ("Stage", "Status", "Rounds", "Cost", *dispatch, *["Error"] * checked, "Change")
    solved = sum(stage["status"] == "converged" for stage in stages)
    title = f"Stages: {solved:,} of {len(stages):,} converged" + (
        f", and {len(shown):,} are shown" * (len(shown) < len(stages))
    )
    # A dispatch has a column for its demand.
    began = causes(result, demands=not unit)
    return Listing(title, header, [(*_cells(stages[at], bool(unit), checked), began[at]) for at in shown])


def _cells(stage: StageResult, dispatch: bool, checked: bool) -> Iterator[str]:
    solved = stage["status"] in GOOD_ENDS
    yield from (f"{stage['stage']:,}", stage["status"], f"{stage['rounds']:,}")
    yield words.number(stage["objective"]) if solved else "–"
    if dispatch:
        yield "–" if stage["total"] is None else words.number(stage["total"][0])
        yield f"{-stage['price'][0]:z#.6g}" if solved and stage["price"] is not None else "–"
    if checked:
        yield words.small(stage["check"]["error"]) if "check" in stage and solved else "–"
