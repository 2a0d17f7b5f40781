"""An answer in the user's own terms: the variables by their names, and the rows that bind."""

from collections.abc import Iterator, Mapping
from heapq import nlargest

import numpy as np

from ...base.arrays import Array
from ...experiments.results.binding import Binding, SharedRow
from ...experiments.results.record import GOOD_ENDS, RunRecord
from . import words
from .page import Table

_MOST_VARIABLES, _MOST_ENTRIES = 200, 8


def answer_tables(result: RunRecord) -> Iterator[Table]:
    if result.values and result.status in GOOD_ENDS:
        yield _variables(result.values)
    if result.context and result.context.binding:
        yield from _rows(result.context.binding)


def _variables(values: Mapping[str, Array]) -> Table:
    names, caption = list(values), "result.json has every entry, under values."
    if len(names) > _MOST_VARIABLES:
        caption = f"The {_MOST_VARIABLES} largest of {len(names):,}. {caption}"
        names = nlargest(_MOST_VARIABLES, names, key=lambda name: np.abs(values[name]).max())
    rows = [(name, *_described(values[name])) for name in names]
    return Table("Variables", ("Variable", "Shape", "Value"), rows, caption)


def _described(value: Array) -> tuple[str, str]:
    shape, known = " × ".join(f"{side:,}" for side in value.shape) or "scalar", value[np.isfinite(value)]
    # What the tolerance leaves of a zero is no digit of the answer.
    noise = 1e-7 * np.abs(known).max(initial=0.0)

    def shown(number: float) -> str:
        return words.number(0.0 if abs(number) <= noise else float(number))

    if value.size <= _MOST_ENTRIES or not known.size:
        return shape, ";  ".join(map(shown, value.ravel()[:_MOST_ENTRIES]))
    return shape, f"from {shown(known.min())} to {shown(known.max())}, with a sum of {shown(known.sum())}"


def _rows(binding: Binding) -> Iterator[Table]:
    if binding.shared:
        rows = [(row.name, _state(row), words.number(row.price)) for row in binding.shared]
        caption = (
            "The price is by how much the cost falls if an inequality is loosened by 1, or if an equality's right-hand "
            "side rises by 1."
        )
        caption += f" Of {binding.count:,} rows, these are the dearest." * (len(rows) < binding.count)
        yield Table("Shared rows", ("Row", "State", "Price"), rows, caption)
    if binding.own:
        caption = "The linear inequalities of single agents that hold with no slack. Bounds are in the allocation."
        yield Table("Own rows that bind", ("Row", "Agent"), binding.own, caption)


def _state(row: SharedRow) -> str:
    return "equality" if row.is_equality else "binds" if row.binds else f"slack of {words.number(row.slack)}"
