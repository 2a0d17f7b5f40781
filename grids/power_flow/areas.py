"""Which area each bus belongs to: by the case, by a cut, or by a table of bus and area."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice, tee
from pathlib import Path

from ...base.errors import InputError, listing
from ...base.text import guess_notes, located
from ...files.tables.cells import Row, Uncomputed, computed, is_comment, is_error, spaced
from ...files.tables.read import table_readings
from .cut import cut, usual_count
from .grid import Grid

# 7, 7.0, 7,0 or 7.000e+00. A cell such as 7.000 may have a thousands mark, and is not taken.
_NUMBER = re.compile(r"[0-9]{1,15}(?:[.,](?!000$)0+|(?:[.,][0-9]+)?[eE]\+?0*[0-9])?")
_BUS_HEADINGS, _AREA_HEADINGS = ("bus", "node"), ("area", "zone", "region")
_TITLE_ROWS = 20
# The cells of a row of units, of a rule, or of a fence around the table.
_NO_ENTRY = re.compile(r"[-–—:=+]*|[(\[](?!bus|node)\D*[)\]]|[kMG]?[VW]|```\w*", re.IGNORECASE)


def assign_areas(grid: Grid, areas: int | Path | None, encoding: str | None) -> tuple[dict[int, str], list[str]]:
    """The name of each bus's area, and notes on how they came about."""
    if isinstance(areas, Path):
        with located(areas):
            return _read_areas(areas, grid, encoding)
    if areas is None and any(grid.areas[line.start] != grid.areas[line.end] for line in grid.lines):
        return {bus: f"area{number:.12g}" for bus, number in grid.areas.items()}, []
    parts = cut(grid, usual_count(len(grid.loads)) if areas is None else areas)
    names = {bus: f"area{number}" for number, part in enumerate(parts, 1) for bus in part}
    cause = "No line joins two of the case's own areas, so the" if areas is None else "The"
    return names, [f"{cause} grid was cut into {len(parts):,} areas."]


def _read_areas(path: Path, grid: Grid, encoding: str | None) -> tuple[dict[int, str], list[str]]:
    places: dict[str, str] = {}
    names: dict[int, str] = {}
    spellings: dict[str, str] = {}
    for place, bus, area in _entries(table_readings(path, encoding).values()):
        places.setdefault(area, f"{place}: ")
        if (other := spellings.setdefault(unicodedata.normalize("NFKC", area).casefold(), area)) != area:
            raise InputError(f"{place}: {area!r} is another spelling of {other!r}; write an area's name in one way")
        if bus not in grid.loads and bus not in grid.unused:
            raise InputError(f"{place}: the case has no bus {bus}; correct or remove this row")
        if names.setdefault(bus, area) != area:
            raise InputError(f"{place}: bus {bus} is already in {names[bus]!r}; give each bus one area")
    notes = guess_notes(path, encoding, "problem.encoding", places)
    if missing := [str(bus) for bus in grid.loads if bus not in names]:
        raise InputError(f"it gives no area for bus {listing(missing)}; add a row for each bus in service")
    return {bus: names[bus] for bus in grid.loads}, notes


def _entries(readings: Iterable[Iterator[Row]]) -> Iterator[tuple[str, int, str]]:
    rows, bus_column, area_column = _find_table(readings)
    for row in rows:
        if is_comment(row) and (area_column or _whole(row.text(bus_column)) is None):
            continue
        with located(row.place):
            bus = _whole(computed(row.text(bus_column)))
            area = spaced(computed(row.text(area_column)))
        if row.fault:
            raise InputError(f"{row.place}: {row.fault}")
        if bus is None or not area or is_error(area):
            raise InputError(f"{row.place}: {' '.join(row.texts)!r:.60} is not a bus number and an area; give both")
        yield row.place, bus, area if (number := _whole(area)) is None else f"area{number}"


def _whole(text: str) -> int | None:
    text = re.sub("[０-９]", lambda wide: str(int(wide[0])), text)
    number = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else 0.5
    return int(number) if number.is_integer() else None


def _find_table(readings: Iterable[Iterator[Row]]) -> tuple[Iterator[Row], int, int]:
    """The rows of data and the two columns: those under known headings, or else the only two."""
    plain = None
    for reading in readings:
        head, rows = tee(row for row in reading if not _is_blank(row))
        first = list(islice(head, _TITLE_ROWS))
        # From the last row up, since a title may have the headings' words too.
        for skipped, row in reversed(list(enumerate(first, 1))):
            area = None if _has_number(row) else next(_columns(row, _AREA_HEADINGS), None)
            buses = (bus for bus in _columns(row, _BUS_HEADINGS) if bus != area and _has_buses(first[skipped:], bus))
            if area is not None and (bus := next(buses, None)) is not None:
                return islice(rows, skipped, None), bus, area
        start = 0 if _has_buses(first[:1], 0) else 1
        if plain is None and _has_buses(first[start:], 0) and sum(map(bool, first[start].texts)) == 2:
            plain = islice(rows, start, None), 0, 1
    if plain is None:
        raise InputError("no table of areas was found; give two columns headed bus and area, with a row for each bus")
    return plain


def _columns(row: Row, headings: tuple[str, ...]) -> Iterator[int]:
    """Those with one of these words, the likeliest first: "area" goes before "area code", and that before "zone"."""
    words = sorted(enumerate(re.findall("[a-z]+", text.lower()) for text in row.texts), key=lambda each: len(each[1]))
    return (column for heading in headings for column, found in words if heading in found)


def _has_buses(rows: list[Row], column: int) -> bool:
    """One bad row at the top is then refused by its line."""
    return any(_whole(row.text(column)) is not None or isinstance(row.cell(column), Uncomputed) for row in rows[:2])


def _has_number(row: Row) -> bool:
    return any(_whole(text) is not None for text in row.texts)


def _is_blank(row: Row) -> bool:
    """A first cell such as "#1" beside a number may be an area's name."""
    named = re.match("[#%][0-9]", row.text(0)) and _has_number(row)
    is_empty = all(map(_NO_ENTRY.fullmatch, row.texts))
    return not row.fault and (is_empty or (is_comment(row) and not named))
