"""The units of a generator table's columns."""

import re
import unicodedata

from ...base.errors import InputError
from ...files.tables.numbers import MEGAWATTS

NUMBERS = ("c3", "c2", "c1", "c0", "pmin", "pmax")

_EXAMPLES = {"c3": "$/MW^3h", "c2": "$/MW^2h", "c1": "$/MWh", "c0": "$/h", "pmin": "MW", "pmax": "MW"}
_POWERS = {"c3": -3, "c2": -2, "c1": -1, "c0": 0, "pmin": 1, "pmax": 1}
# What follows the currency, once brackets, slashes and spaces are gone.
_PER = {"c3": r"h?([kmg]?w)(?:3h?|h3)", "c2": r"h?([kmg]?w)(?:2h?|h2)", "c1": r"h?([kmg]?w)h?", "c0": r"h?()"}
_CURRENCIES = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£"}


def parsed_unit(field: str, text: str) -> tuple[str, str] | None:
    """A unit's currency and power, each "" where it is not stated; None if it is not a unit of this field."""
    text = re.sub(r"[\s()\[\]{}^*·⋅-]", "", unicodedata.normalize("NFKC", text).lower())
    if not text:
        return "", ""
    if field not in _PER:
        return ("", text) if text in MEGAWATTS else None
    currency, _, per = re.sub(r"_?per_?|_", "/", text).partition("/")
    match = re.fullmatch(_PER[field], re.sub("hour|hr", "h", per.replace("/", "")))
    if not match or not re.fullmatch(r"[a-z]{0,5}[$€£¥₹¢]|[a-z]{1,4}|cents?|euros?|", currency) or currency[-1:] == "w":
        return None
    return _CURRENCIES.get(currency, currency), match[1]


def unit_factors(units: dict[str, str], other_unit: str) -> dict[str, float]:
    """What turns each field into MW, or cost per MW. `other_unit` is one, not MW, that the file names elsewhere."""
    powers, money = {}, {}
    for field, text in units.items():
        if (unit := parsed_unit(field, text)) is None:
            raise InputError(f"{field} has the unit {text!r}, which is not known; convert it to {_EXAMPLES[field]}")
        money[field], powers[field] = unit
    currencies = {money[field] for field in _PER if field in units}
    # A bare column may well be in dollars like its neighbour, but not in cents or thousands.
    if len(currencies) > 1 and not re.fullmatch(r"[$€£¥₹]|[a-z]{3}", "/".join(currencies - {""})):
        shown = ", ".join(f"{field} in {money[field] or 'no unit'}" for field in _PER if field in units)
        raise InputError(f"the costs may be in different money ({shown}); give all in the same")
    other_unit = next((power[:-1] + "W" for power in powers.values() if power not in ("", "mw")), other_unit)
    bare = [field for field in units if _POWERS[field] and not powers[field]]
    if other_unit and bare:
        wanted = ", ".join(f"{field} ({_EXAMPLES[field]})" for field in bare)
        raise InputError(
            f"the table speaks of {other_unit.replace('gW', 'GW')}, so a column without a unit need not be in MW; "
            f"put the true units in the header, in the form {wanted}"
        )
    return {field: MEGAWATTS[powers[field] or "mw"] ** _POWERS[field] for field in units}
