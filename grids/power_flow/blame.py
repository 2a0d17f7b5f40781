"""Why a power flow has no answer, in the grid's terms."""

from collections.abc import Iterable

from ...base.errors import listing
from ...problems.local.problem import LocalProblem
from .area_map import AreaMap, LineMap


def tie_rows_in_words(maps: Iterable[AreaMap]) -> dict[str, str]:
    """By the names of the coupling rows."""
    ties = (line for known in maps for line in known.lines if line.neighbour is not None)
    return {f"{what}[{line.name}]": f"the {what} of {_line(line)}" for line in ties for what in ("flow", "angle")}


def shortage_in_words(local: LocalProblem, known: AreaMap) -> str | None:
    """For an area that cannot balance its buses whatever its neighbours do."""
    from ...problems.local.conflict import culprits

    found, first = culprits(local, only=0), len(known.generators)
    buses = [
        f"bus {known.buses[row]} {'lacks' if miss < 0 else 'cannot get rid of'} {abs(miss):.4g} MW"
        for part, row, miss in found
        if part == 0 and miss
    ]
    bounded = [row for part, row, _ in found if isinstance(part, str)]
    limits = [_line(known.lines[row - first]) for row in bounded if 0 <= row - first < len(known.lines)]
    limits += [known.generators[row] for row in bounded if row < first]
    said = [f"at best {listing(buses, 3)}"] * bool(buses)
    said += [f"the limits that bind are those of {listing(list(dict.fromkeys(limits)), 3)}"] * bool(limits)
    return f"In this area {'; '.join(said)}" if said else None


def _line(line: LineMap) -> str:
    return f"{line.name} (bus {line.start} to {line.end})"
