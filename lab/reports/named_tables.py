"""The answer to a file's program by the file's own names, as tables for the terminal."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...base.arrays import Array
from ...experiments.results.record import RunRecord
from .grid_tables import Listing


def listings(result: RunRecord) -> Iterator[Listing]:
    """There are none unless all variables are single numbers. A table has its largest numbers first."""
    if not result.values or any(value.ndim for value in result.values.values()):
        return
    yield _listing("Variables", ("Variable", "Value"), list(result.values), np.array(list(result.values.values())))
    if result.row_names and result.price is not None:
        yield _listing("Shared rows", ("Row", "Price"), result.row_names, result.price)


def _listing(title: str, header: tuple[str, str], names: Sequence[str], numbers: Array) -> Listing:
    order = np.argsort(-np.abs(numbers), kind="stable")
    rows = [(names[place], f"{number:z.6g}") for place, number in zip(order, numbers[order].tolist(), strict=True)]
    return Listing(title, header, list(rows))
