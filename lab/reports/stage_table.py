"""A run's stages as a table of plain text, for the summary and the report."""

from collections.abc import Iterator

import numpy as np

from ...base.errors import listing
from ...experiments.results.record import GOOD_ENDS, RunRecord, StageResult
from . import words
from .grid_tables import Listing


def moves_in_words(stage: StageResult, most: int = 4) -> str:
    lost = [name for name in stage["left"] if name in stage["gone"]]
    moves = {"lost": lost, "left": [name for name in stage["left"] if name not in lost], "joined": stage["joined"]}
    return "; ".join(f"{listing(names, most)} {what}" for what, names in moves.items() if names)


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
    header = ("Stage", "Status", "Rounds", "Cost", *dispatch, *["Error"] * checked, "Agents")
    solved = sum(stage["status"] == "converged" for stage in stages)
    title = f"Stages: {solved:,} of {len(stages):,} converged" + (
        f", and {len(shown):,} are shown" * (len(shown) < len(stages))
    )
    return Listing(title, header, [tuple(_cells(stages[at], bool(unit), checked)) for at in shown])


def _cells(stage: StageResult, dispatch: bool, checked: bool) -> Iterator[str]:
    solved = stage["status"] in GOOD_ENDS
    yield from (f"{stage['stage']:,}", stage["status"], f"{stage['rounds']:,}")
    yield words.number(stage["objective"]) if solved else "–"
    if dispatch:
        yield "–" if stage["total"] is None else words.number(stage["total"][0])
        yield f"{-stage['price'][0]:z#.6g}" if solved and stage["price"] is not None else "–"
    if checked:
        yield words.small(stage["check"]["error"]) if "check" in stage and solved else "–"
    yield moves_in_words(stage)
