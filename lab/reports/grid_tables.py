"""The result of a power flow as tables of plain text, for the terminal and for the report."""

from collections.abc import Iterator
from typing import NamedTuple

from ...grids.power_flow.ac_figures import Relaxation
from ...grids.power_flow.figures import AreaFigures, GridFigures

TEXT_COLUMNS = ("Area", "From", "To", "Line", "Where", "Status", "Change", "Variable", "Row")


class Listing(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


class Exchange(NamedTuple):
    """The net flow between two areas, in its own direction, and the tie lines between them that are at a limit."""

    sender: str
    receiver: str
    power: float
    congested: list[str]


def areas(grid: GridFigures) -> Listing:
    """An area's load is what it generates and does not export, so it includes shunts and the losses of lines."""
    rows = []
    for name, area in grid["areas"].items():
        generation, export, prices = area["generation"], sum(area["export"].values()), prices_in(grid, area).values()
        ends = map(fixed, (min(prices), max(prices))) if prices else ("–", "–")
        rows.append((name, f"{len(area['buses']):,}", *map(fixed, (generation, generation - export, export)), *ends))
    header = ("Area", "Buses", "Generation MW", "Load MW", "Export MW", "Lowest price", "Highest price")
    return Listing("Areas", header, rows)


def exchanges(grid: GridFigures) -> Listing:
    rows: list[tuple[str, ...]] = [(each.sender, each.receiver, fixed(each.power)) for each in exchanges_in(grid)]
    return Listing("Exchange", ("From", "To", "MW"), rows)


def congested(grid: GridFigures) -> Listing:
    """Tie lines come first."""
    rows: list[tuple[str, ...]] = []
    for name, line in sorted(grid["congested"].items(), key=lambda item: -len(item[1]["areas"])):
        prices = (fixed(grid["lmp"][str(bus)]) if str(bus) in grid["lmp"] else "–" for bus in line["buses"])
        place = " to ".join(line["areas"]) if len(line["areas"]) > 1 else f"in {''.join(line['areas'])}"
        rows.append((name, place, *map(str, line["buses"]), fixed(line["limit"]), *prices))
    header = (
        "Line",
        "Where",
        "From bus",
        "To bus",
        f"Limit {'MVA' if 'voltage' in grid else 'MW'}",
        "From price",
        "To price",
    )
    return Listing("Congested lines", header, rows)


def nodal_prices(grid: GridFigures) -> Listing:
    found = [(price, bus, name) for name, area in grid["areas"].items() for bus, price in prices_in(grid, area).items()]
    found.sort(key=lambda each: (-round(each[0], 2), each[1]))
    rows: list[tuple[str, ...]] = [(str(bus), name, fixed(price)) for price, bus, name in found]
    return Listing("Nodal prices, highest first", ("Bus", "Area", "Price"), rows)


def voltages(grid: GridFigures) -> Listing:
    rows: list[tuple[str, ...]] = []
    for name, area in grid["areas"].items():
        found = voltages_in(grid, area)
        ends = (pick(found, key=lambda bus: round(found[bus], 4)) for pick in (min, max))
        rows.append((name, *(cell for bus in ends for cell in (f"{found[bus]:.4f}", str(bus)))))
    return Listing("Voltages, per unit", ("Area", "Lowest", "At bus", "Highest", "At bus"), rows)


def relaxation(found: Relaxation) -> str:
    """Whether the answer is an operating point, as what follows "the answer is"."""
    cones = f"the cones are {found['cone_gap']:.3g} MVA from tight"
    cycles = f", and the angles around a cycle miss by up to {found['cycle_gap']:.3g} degrees" * (
        found["cycle_gap"] > 0
    )
    if found["exact"]:
        return f"a real operating point, and so the AC optimum: {cones}{cycles}"
    if found["exact"] is None:
        return f"not known to be an operating point or a bound, as the run did not converge: {cones}{cycles}"
    return f"only a lower bound on the AC cost, and no real operating point: {cones}{cycles}"


def voltages_in(grid: GridFigures, area: AreaFigures) -> dict[int, float]:
    return {bus: grid["voltage"][str(bus)] for bus in area["buses"]}


def prices_in(grid: GridFigures, area: AreaFigures) -> dict[int, float]:
    return {bus: grid["lmp"][str(bus)] for bus in area["buses"] if str(bus) in grid["lmp"]}


def exchanges_in(grid: GridFigures) -> Iterator[Exchange]:
    order = {name: place for place, name in enumerate(grid["areas"])}
    ties: dict[frozenset[str], list[str]] = {}
    for name, line in grid["congested"].items():
        ties.setdefault(frozenset(line["areas"]), []).append(name)
    for name, area in grid["areas"].items():
        for other, power in area["export"].items():
            if order.get(other, -1) > order[name]:
                sender, receiver = (name, other) if power >= 0 else (other, name)
                yield Exchange(sender, receiver, abs(power), ties.get(frozenset((name, other)), []))


def fixed(value: float) -> str:
    return f"{value:z,.2f}"
