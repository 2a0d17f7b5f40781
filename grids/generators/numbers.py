"""The costs and limits of a table's generators, from its cells and from what stands beside it."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ...base.errors import InputError
from ...base.text import located
from ...files.tables.cells import Cell, Row, Uncomputed, computed
from ...files.tables.numbers import MEGAWATTS, decimal_mark, readings
from ..dispatch import Generator, check_limits, piecewise_cost, polynomial_cost
from .beside import Beside, Curve
from .dialects import PYPSA_DEFAULTS, heat_rate_cost, with_shares
from .held import Held, is_committable
from .rows import Columns, GeneratorTable
from .units import NUMBERS, parsed_unit

_ABSENT = dict.fromkeys(NUMBERS, 0.0) | {"pmax": math.inf}


class Numbers:
    """The numbers of the rows that are in service, under one decimal mark."""

    def __init__(
        self,
        table: GeneratorTable,
        columns: Columns,
        factors: dict[str, float],
        rows: list[Row],
        held: Held,
        decimal: str | None,
    ) -> None:
        self._header, self._factors, self._rows, self._held = table.header, dict(factors), rows, held
        self._columns = {field: column for field, column in columns.items() if field not in ("name", "status")}
        self._columns |= held.columns
        if held.places:
            self._factors["pset"] = _set_point_factor(held.columns["pset"].unit, factors.get("pmax", 1.0))
        standby = table.header.find("standbycost")
        if standby and any(is_committable(table.header, row) for row in rows):
            self._columns["standby"] = standby
        self._defaults = PYPSA_DEFAULTS if table.header.is_pypsa and not table.header.is_own else {}
        cells = ((row.place, self._cell(row, field)) for row in rows for field in self._columns)
        texts = ((place, cell) for place, cell in cells if isinstance(cell, str))
        self._decimal = decimal or decimal_mark(texts, comma_separated=table.separator == ",")

    @property
    def used(self) -> set[int]:
        return {column.index for column in self._columns.values()}

    def greatest_shares(self, names: Mapping[str, str]) -> dict[str, float]:
        shares = {}
        for row in self._rows:
            with located(row.place):
                shares[names[row.place]] = self._number(row, "pmax_pu") if "pmax_pu" in self._columns else 1.0
        return shares

    def generators(self, names: Mapping[str, str], beside: Beside) -> list[Generator]:
        generators = []
        for row in self._rows:
            name = names[row.place]
            with located(row.place):
                values = self._values(row, beside.values.get(name, {}), name in beside.curves)
                generators.append(self._generator(row, name, values, beside.curves.get(name)))
        self._refuse_shares([unit for unit in generators if unit.pmin < unit.pmax or not self._held.places])
        return generators

    def _values(self, row: Row, beside: Mapping[str, float], has_curve: bool) -> dict[str, float]:
        is_held = row.place in self._held.places
        if is_held and self._held.is_bare:
            scaling = self._optional(row, "scaling")
            output = self._number(row, "pset") * (1.0 if scaling is None else scaling)
            return {field: self._optional(row, field) or 0.0 for field in NUMBERS[:4]} | dict.fromkeys(
                NUMBERS[4:], output
            )
        given = {**beside, **({"c1": 0.0} if has_curve else {})}
        fields = (*NUMBERS, "pmin_pu", "pmax_pu", "sign", "standby", *(["pset"] if is_held else []))
        cells = {field: self._number(row, field) for field in fields if field in self._columns and field not in given}
        values = _ABSENT | cells | given
        if is_committable(self._header, row):  # No unit is switched off, so it pays for standing by.
            values["c0"] += values.get("standby", 0.0)
        return values

    def _generator(self, row: Row, name: str, values: dict[str, float], curve: Curve | None) -> Generator:
        *coefficients, pmin, pmax = map(with_shares(values).__getitem__, NUMBERS)
        check_limits(pmin, pmax)
        sign = values.get("sign", 1.0)
        if self._header.has_heat_rates:
            unit = Generator(name, heat_rate_cost(partial(self._optional, row), pmin, pmax), pmin, pmax)
        else:
            unit = Generator(name, polynomial_cost(coefficients, pmin, pmax), pmin, pmax)
        unit = _on_curve(unit, curve, values["pmax"], sign) if curve else unit
        return _held_at(unit, sign * values["pset"]) if "pset" in values else unit

    def _refuse_shares(self, generators: list[Generator]) -> None:
        """Some tools mean a share of the capacity by a heading such as "Min_Power"."""
        column, floors = self._columns.get("pmin"), [unit for unit in generators if unit.pmin]
        are_small = all(0 < unit.pmin <= 1 for unit in floors) and any(unit.pmax > 20 for unit in floors)
        if are_small and column and column.rank > 0 and not column.unit:
            heading = self._header.headings[column.index]
            cause = f"{heading!r} is never above 1, so it may be a share of the capacity"
            raise self._header.refusal(cause, "Convert it to MW, or if it is in MW", pmin=heading)

    def _cell(self, row: Row, field: str) -> Cell:
        """Without the currency sign, or the "MW", that a cell format adds."""
        cell = row.cell(self._columns[field].index)
        if not isinstance(cell, str) or isinstance(cell, Uncomputed):
            return cell
        if field.startswith("c"):
            return re.sub(r"^(-?)[$€£]\s?|\s?[$€£]$", r"\1", cell)
        return cell.removesuffix("MW").rstrip() if self._factors.get(field) == 1 else cell

    def _optional(self, row: Row, field: str) -> float | None:
        return (
            None
            if field not in self._columns or str(self._cell(row, field)).lower() in ("", "na", "nan")
            else self._number(row, field)
        )

    def _number(self, row: Row, field: str) -> float:
        cell = computed(self._cell(row, field))
        if cell == "" and field in self._defaults:
            return self._defaults[field]
        if cell == "":
            none = {"pmin": "0 or -inf", "pmax": "inf", "pmax_pu": "1"}.get(field, "0")
            raise InputError(f"{field} is empty; give a number ({none} for none)")
        value = readings(cell).get(self._decimal, math.nan) if isinstance(cell, str) else cell
        if math.isnan(value):
            raise InputError(f"{field} is {cell!r:.42}, which is not a number; write it like 1234{self._decimal}5")
        return value * self._factors.get(field, 1.0)


def _set_point_factor(unit: str, of_capacity: float) -> float:
    parsed = parsed_unit("pmax", unit)
    if parsed is None or (not parsed[1] and of_capacity != 1):
        raise InputError("the set points need not be in MW; put their unit in their heading, as in 'p_set (MW)'")
    return MEGAWATTS[parsed[1] or "mw"]


def _on_curve(unit: Generator, curve: Curve, capacity: float, sign: float) -> Generator:
    """PyPSA keeps a unit between the ends of its curve."""
    points = sorted((sign * output, cost) for output, cost in curve.points(capacity))
    pmin, pmax = max(unit.pmin, points[0][0]), min(unit.pmax, points[-1][0])
    with located(f"its curve in {curve.place}"):
        check_limits(pmin, pmax)
        return Generator(unit.name, [*unit.cost, *piecewise_cost(points, pmin, pmax)], pmin, pmax)


def _held_at(unit: Generator, output: float) -> Generator:
    nearest = min(max(output, unit.pmin), unit.pmax)  # A limit may be a product, and so be rounded.
    if not (math.isfinite(output) and math.isclose(output, nearest)):
        raise InputError(
            f"the unit is held at {output:g} MW, outside its limits of {unit.pmin:g} to {unit.pmax:g} MW; correct one"
        )
    return replace(unit, pmin=output, pmax=output)
