"""Why a power flow has no answer, in the grid's terms."""

from collections.abc import Iterable, Iterator

from ...base.errors import listing
from ...problems.local.problem import LocalProblem
from .area_map import AcColumns, AreaMap, LineMap

_TIE_ROWS = {"flow": "flow", "angle": "angle", "reactive": "reactive flow", "current": "current", "voltage": "voltage"}


def tie_rows_in_words(maps: Iterable[AreaMap]) -> dict[str, str]:
    """By the names of the coupling rows."""
    ties = (line for known in maps for line in known.lines if line.neighbour is not None)
    return {f"{row}[{line.name}]": f"the {words} of {_line(line)}" for line in ties for row, words in _TIE_ROWS.items()}


def shortage_in_words(local: LocalProblem, known: AreaMap) -> str | None:
    """For an area that cannot balance its buses whatever its neighbours do."""
    from ...problems.local.conflict import culprits

    found, rows = culprits(local, only=0), [(bus, unit) for unit in ("MW", "MVAr") for bus in known.buses]
    buses = [
        f"bus {rows[row][0]} {'lacks' if miss < 0 else 'cannot get rid of'} {abs(miss):.4g} {rows[row][1]}"
        for part, row, miss in found
        if part == 0 and miss
    ]
    bounded = [row for part, row, _ in found if isinstance(part, str)]
    limits = [names[row] for names in _limited(known) for row in bounded if row in names]
    said = [f"at best {listing(buses, 3)}"] * bool(buses)
    said += [f"the limits that bind are those of {listing(list(dict.fromkeys(limits)), 3)}"] * bool(limits)
    return f"In this area {'; '.join(said)}" if said else None


def _limited(known: AreaMap) -> Iterator[dict[int, str]]:
    """What the columns of x stand for, the most telling kind first."""
    yield dict(enumerate(map(_line, known.lines), len(known.generators)))
    yield dict(enumerate(known.generators))
    if known.ac:
        columns = AcColumns(known)
        yield {column: f"the voltage at bus {bus}" for bus, column in columns.voltage.items()}
        yield {column: f"the reactive power of {name}" for name, column in columns.reactive.items()}


def _line(line: LineMap) -> str:
    return f"{line.name} (bus {line.start} to {line.end})"
