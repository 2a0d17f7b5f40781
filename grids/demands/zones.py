"""Tables of demands that have a row for each zone and time, and not one for each stage."""

from collections.abc import Collection, Sequence
from itertools import pairwise

from ...base.errors import InputError
from ...files.tables.cells import Row, spaced
from ...files.tables.numbers import is_number
from .words import CLOCK, DATE, is_time, is_zone

Time = tuple[str, ...]


class Zones:
    """`column` has the zones' names, or is None. `demands` are the columns that are read."""

    def __init__(self, header: Row, rows: list[Row], demands: Collection[int]) -> None:
        others = [index for index in range(max(len(header.cells), len(rows[0].cells))) if index not in demands]
        clocks = [index for index in others if is_time(header.text(index)) or _is_stamp(rows[0].text(index))]
        self._rows = rows
        self._times = [tuple(row.text(index) for index in clocks) for row in rows]
        # When the clocks go back, one hour comes twice.
        self._repeats = bool(clocks) and 3 * len(set(self._times)) < 2 * len(rows)
        varying = [index for index in others if index not in clocks and len({row.text(index) for row in rows}) > 1]
        telling = [index for index in varying if self._repeats and self._tells_apart(index)]
        self.column = next(iter(telling or [index for index in varying if is_zone(header.text(index))]), None)
        self.names = [] if self.column is None else list(dict.fromkeys(map(self._name, rows)))

    def _name(self, row: Row) -> str:
        return spaced(row.text(self.column or 0))

    def _tells_apart(self, index: int) -> bool:
        labels = [row.text(index) for row in self._rows]
        is_worded = all(label and not is_number(label) for label in set(labels))
        # Under a date alone, numbers that come again may be the hours.
        are_codes = all(map(str.isdigit, labels)) and 2 * len(set(labels)) <= len(labels)
        is_name = is_worded or (are_codes and not any(map(_is_stamp, self._times[0])))
        return is_name and 3 * len(set(zip(self._times, labels, strict=True))) > 2 * len(labels)

    def refuse_repeats(self) -> None:
        """Hours may come again on the next day, and a date may have a row for each hour. A moment comes once."""
        stamp = " ".join(self._times[0])
        adjacent = any(earlier == later for earlier, later in pairwise(self._times))
        if self._repeats and CLOCK.search(stamp) and (adjacent or DATE.search(stamp)):
            raise InputError(
                f"its {len(self._rows):,} rows have only {len(set(self._times)):,} different times, as if there were "
                "a row for each zone; give each time one row, with a column for each zone"
            )

    def stages(self, names: Sequence[str]) -> list[list[Row]]:
        """For each time, the rows of these zones."""
        found: dict[Time, dict[str, Row]] = {}
        for time, row in zip(self._times, self._rows, strict=True):
            first = found.setdefault(time, {}).setdefault(self._name(row), row)
            if first is not row and self._name(row) in names:
                raise InputError(
                    f"{row.place}: {self._name(row)!r} already has a row for this time ({first.place}); keep one"
                )
        for rows in found.values():
            if missing := [name for name in names if name not in rows]:
                raise InputError(f"{next(iter(rows.values())).place}: this time has no row for {missing[0]!r}; add one")
        return [[rows[name] for name in names] for rows in found.values()]


def _is_stamp(text: str) -> bool:
    return not is_number(text) and bool(CLOCK.search(text) or DATE.search(text))
