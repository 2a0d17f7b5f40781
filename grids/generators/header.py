"""The header of a generator table: which column is which, or else the line with which the user can say so."""

import json
import re
from collections.abc import Mapping
from functools import cached_property

from ...base.errors import InputError, listing, nearest
from ...files.tables.cells import Row, headed
from ...files.tables.numbers import readings
from .units import NUMBERS, parsed_unit
from .words import Column, candidates, lettered, letters, stated_unit, stem

OWN_FIELDS = ("name", "c2", "c1", "c0", "pmin", "pmax")
_COSTS = ("c2", "c1", "c0")
_MEANINGS = {
    "c2": "the cost's quadratic term",
    "c1": "the cost of a MWh",
    "c0": "the cost's constant term",
    "pmin": "the least output",
    "pmax": "the greatest output",
}
# A field that a table lacks is 0, unless a column that is not understood may be that field.
_COEFFICIENT = r"^([abcαβγ]i?|alpha|beta|gamma|(a|b|k|cost)[0-3]|c3)$|coef"
_NO_LIMIT = r"time|(?<!s)up|d(ow)?n|minon|off|q(?!ue)|h(ou)?r|nommin|minp?nom$|ramp|v[am]|sum|soc"
_DOUBTS = {
    "c2": re.compile(rf"quad|cuad|squar|curv|slope|(second|2nd)(order|degree)|wh?2|^c?q(cost)?$|{_COEFFICIENT}"),
    "c0": re.compile(rf"const(?!r)|noload|intercept|^offset$|^(base|idle|fixedoperating)cost|{_COEFFICIENT}"),
    "pmin": re.compile(rf"^(?!.*({_NO_LIMIT})).*((?<!no|ad)(?<!ter)m[ií]n|lower)|^(ms[gl]|pl|p?low?|floor|mustrunmw)$"),
}
_FUEL = re.compile(
    r"heatrate|fuel(cost|price|use|cons|rate)|efficien|^(eff|eta)$|wirkungsgrad|rendement|brennstoff(kosten|preis)"
)
_HEAT_RATES = ("outputpct0", "hravg0", "fuelpricemmbtu")


class Header:
    """A row, as the header that it may be. `stated` is problem.columns."""

    def __init__(self, row: Row, stated: Mapping[str, str]) -> None:
        self.row, self.stated = row, stated
        self.headings = row.texts
        self._letters = lettered(self.headings)
        self._named = {field: headed(self.headings, heading) for field, heading in stated.items() if heading}
        self._taken = {index for indices in self._named.values() for index in indices}
        self._found = {
            field: free
            for field, columns in candidates(self.headings).items()
            if field not in stated and (free := [column for column in columns if column.index not in self._taken])
        }
        self.has_heat_rates = not {"c1", "c2"} & {*self._found, *stated} and all(map(self.find, _HEAT_RATES))

    @property
    def is_own(self) -> bool:
        """Whether it has all six columns by their own names."""
        ranks = {field: min(column.rank for column in columns) for field, columns in self._found.items()}
        return "name" in ranks and all(ranks.get(field) == 0 for field in OWN_FIELDS[1:])

    @property
    def is_pypsa(self) -> bool:
        return self.find("pnom") is not None

    @property
    def recognised(self) -> int:
        return len(self._found) + sum(map(bool, self._named.values())) + len(self._letters)

    @property
    def has_stated(self) -> bool:
        return all(self._named.values())

    @property
    def has_essentials(self) -> bool:
        fields = {*self._found, *self.stated}
        return self.has_stated and "pmax" in fields and bool("c1" in fields or self._letters or self.has_heat_rates)

    def find(self, word: str) -> Column | None:
        """The column whose heading has just these letters."""
        return self._by_word.get(word)

    @cached_property
    def _by_word(self) -> dict[str, Column]:
        return {letters(each): Column(index) for index, each in reversed(list(enumerate(self.headings)))}

    def columns(self, sample: Row) -> dict[str, Column]:
        """`sample` is a row of data, from which a refusal takes its suggestion."""
        chosen = {field: self.stated_column(field) for field in self._named if field != "pset"}
        found = dict(self._found)
        chosen |= self._shares(found, chosen)
        chosen |= {field: self._best(field, columns) for field, columns in found.items() if columns}
        if self._letters and not (set(_COSTS) <= {*chosen, *self.stated} or found.keys() & set(_COSTS)):
            chosen |= self._by_letters(chosen, sample)
        self._require_essentials(chosen)
        self._refuse_doubts(chosen)
        return chosen

    def line(self, **additions: str) -> str:
        """The cure of a refusal."""
        pairs = (
            f"{field} = {json.dumps(each, ensure_ascii=False)}" for field, each in {**self.stated, **additions}.items()
        )
        return f"say so with --set, or with this line under [problem]: columns = {{ {', '.join(pairs)} }}"

    def refusal(self, cause: str, condition: str, **additions: str) -> InputError:
        shown = listing((repr(heading[:60]) for heading in self.headings if heading), 40)
        return InputError(f"{cause}. The header has {shown}. {condition}, {self.line(**additions)}")

    def stated_column(self, field: str) -> Column:
        wanted, indices = self.stated[field], self._named[field]
        if not indices:
            shown = [heading for heading in self.headings if heading]
            raise InputError(f"problem.columns.{field}: the header has no column {wanted!r}; {nearest(wanted, shown)}")
        if len(indices) > 1:
            raise InputError(f"columns {indices[0] + 1} and {indices[1] + 1} are both {wanted!r}; rename one")
        if twins := [other for other in _COSTS if other != field in _COSTS and self._named.get(other) == indices]:
            raise InputError(f"problem.columns gives {wanted!r} as both {field} and {twins[0]}; correct one")
        unit = stated_unit(field, self.headings[indices[0]]) if field in NUMBERS else ""
        return Column(indices[0], unit, rank=-1)

    def _shares(self, found: dict[str, list[Column]], chosen: Mapping[str, Column]) -> dict[str, Column]:
        """PyPSA gives the limits as shares of a capacity. Their columns are taken out of `found`."""
        shares = {field: column for field in ("pmin", "pmax") if (column := self.find(f"{field}pu"))}
        skipped = {column.index for column in shares.values()}
        others = {field: [each for each in found.get(field, ()) if each.index not in skipped] for field in shares}
        limits = [*others.get("pmax", found.get("pmax", ())), *([chosen["pmax"]] if "pmax" in chosen else ())]
        if not limits or any(column.rank in (0, 1) for column in limits):
            return {}
        found |= others
        free = {field: column for field, column in shares.items() if column.index not in self._taken}
        if others.get("pmin") or "pmin" in self.stated:
            free.pop("pmin", None)
        sign = self.find("sign") if self.is_pypsa else None
        return {f"{field}_pu": column for field, column in free.items()} | ({"sign": sign} if sign else {})

    def _best(self, field: str, columns: list[Column]) -> Column:
        rank = min(column.rank for column in columns)
        columns = [column for column in columns if column.rank == rank]
        if field != "name" and len(columns) > 1:  # "pmax 2019" beside "pmax" is an extra column.
            columns = [column for column in columns if parsed_unit(field, column.unit)] or columns
        if len(columns) > 1:
            cause = f"columns {columns[0].index + 1} and {columns[1].index + 1} are both {field}"
            raise self.refusal(cause, "Rename one, or to take the first", **{field: self.headings[columns[0].index]})
        return columns[0]

    def _by_letters(self, chosen: Mapping[str, Column], sample: Row) -> dict[str, Column]:
        """Some books write a p² + b p + c, and others a + b p + c p². A unit or a stated column tells which."""
        orders = [{costs[place]: column for place, column in self._letters.items()} for costs in (_COSTS, _COSTS[::-1])]
        if 2 not in self._letters:  # Without a constant, a p + b p² is written too.
            orders.append({"c1": self._letters[0], "c2": self._letters[1]})
        fitting = [order for order in orders if self._agrees(order, chosen)]
        if len(fitting) > 1:
            fitting = [order for order in fitting if all(parsed_unit(f, order[f].unit) for f in order)] or fitting
        if len(fitting) < 2:
            return {field: column for order in fitting for field, column in order.items() if field not in self.stated}

        def size_of_c2(order: Mapping[str, Column]) -> float:
            return abs(min(readings(sample.text(order["c2"].index)).values(), default=0))

        likely = min((order for order in fitting if "c2" in order), key=size_of_c2)
        names = {field: self.headings[column.index] for field, column in likely.items()}
        doubt = f"{names['c2']!r} or {names['c0']!r}" if "c0" in names else repr(names["c2"])
        cause = f"it is not clear whether {doubt} is c2 in the cost c2 p² + c1 p + c0"
        raise self.refusal(cause, f"If it is {names['c2']!r}", **names)

    def _agrees(self, order: Mapping[str, Column], chosen: Mapping[str, Column]) -> bool:
        """Whether this reading of the letters fits the columns that the user has named."""
        fields = {column.index: field for field, column in order.items()}
        stated = {field: chosen[field].index for field in _COSTS if field in chosen}
        if len(order) == 2 and any(self.stated.get(field) == "" for field in order):
            return False
        return all(fields.get(index) == (field if field in order else None) for field, index in stated.items())

    def _require_essentials(self, chosen: Mapping[str, Column]) -> None:
        needed = ("pmax",) if self.has_heat_rates else ("c1", "pmax")
        if missing := [field for field in needed if field not in chosen and field not in self.stated]:
            wanted = " or ".join(f"{field} ({_MEANINGS[field]})" for field in missing)
            condition = "If it is among them (and likewise for c2, c0, pmin, name and status)"
            raise self.refusal(f"no column is known as {wanted}", condition, **dict.fromkeys(missing, "..."))

    def _refuse_doubts(self, chosen: Mapping[str, Column]) -> None:
        used = {column.index for column in chosen.values()}
        spare = [heading for index, heading in enumerate(self.headings) if index not in used]
        settled = {*chosen, *self.stated, *(["pmin"] if "pmin_pu" in chosen else [])}
        doubts: dict[str, str] = {}
        for field, pattern in _DOUBTS.items():
            suspects = (each for each in spare if pattern.search(letters(each)) or pattern.search(stem(each)[0]))
            if field not in settled and (free := [each for each in suspects if each not in doubts.values()]):
                doubts[field] = free[0]
        if doubts and not self.has_heat_rates:
            cause = " or ".join(f"{field} ({_MEANINGS[field]})" for field in doubts)
            suspect = listing(map(repr, doubts.values()))
            condition = 'If that is right ("" stands for a column that the table lacks)'
            raise self.refusal(f"no column is known as {cause}, but {suspect} may be", condition, **doubts)
        if (
            "c1" in chosen
            and chosen["c1"].rank > 2
            and (fuel := [each for each in spare if _FUEL.search(letters(each))])
        ):
            cost = self.headings[chosen["c1"].index]
            cause = f"it is not clear whether {cost!r} includes the fuel, since there is also {fuel[0]!r}"
            raise self.refusal(cause, "Add a column c1 with the whole cost of a MWh, or if this is it", c1=cost)
