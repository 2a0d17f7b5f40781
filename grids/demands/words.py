"""What the headings and the cells of a table of demands say."""

import re

from ...base.errors import InputError
from ...files.tables.numbers import MEGAWATTS

LOAD = re.compile(r"demand|load|^pd\b", re.IGNORECASE)
POWER = re.compile(r"(?<![a-z])[kmg]w(?![a-z])", re.IGNORECASE)
CLOCK, DATE = re.compile(r"\d:\d\d"), re.compile(r"\d+([-./])(\d\d?|[A-Za-z]{3})\1\d+")
_UNIT = re.compile(r"(?<![a-z])([kmg]?wh?|p\.?u|%)(?![a-z])")
_WHOLE = re.compile(
    r"(total|hourly|system|sys|net|gross|actual|electric(ity|al)?|active|power|demand|load|last|nachfrage|bedarf|charge"
    r"|demanda|consumption|verbrauch|value|pd?|in|[kmg]?w)+"
)
_TIME = re.compile(
    r".*(time|date|stamp|period|interval|hour|minute|year|month|week|season|zeit|datum|stunde).*|day|days|t|h|hr|he|min"
    r"|utc|tz|dst|step|stage|slot|snapshot|quarter|start|end|tag|monat|jahr|heure|jour|hora|fecha"
)
_OTHER = re.compile(
    r"price|preis|prix|cost|lmp|rrp|eur|usd|temp.*|humidity|frequency|hz|mvar|index|unnamed|id|no|nr|row"
)
_ZONE = re.compile(
    r"(load|price|bidding|control)?(zone|region|area|bus|node|country|location|substation|feeder|ptid|gebiet)"
    r"(id|name|code)?"
)


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", heading.lower())


def is_whole_demand(heading: str) -> bool:
    """Such as "Total load (MW)". With any other word it may be the demand of one part."""
    return _WHOLE.fullmatch(re.sub(r"[\W_]", "", heading.lower())) is not None


def is_time(heading: str) -> bool:
    return not (LOAD.search(heading) or POWER.search(heading)) and any(map(_TIME.fullmatch, _words(heading)))


def is_no_demand(heading: str) -> bool:
    return not heading or is_time(heading) or is_zone(heading) or any(map(_OTHER.fullmatch, _words(heading)))


def is_only_a_label(heading: str) -> bool:
    """Such as "day", but not "day peak"."""
    return bool(words := _words(heading)) and all(map(is_no_demand, words))


def is_west(heading: str, headings: list[str]) -> bool:
    """A W is not for watts where a like heading has an E."""
    return unit_of(heading) == "w" and re.sub(r"(?<![a-z])w(?![a-z])", "e", heading.lower()) in map(str.lower, headings)


def is_zone(heading: str) -> bool:
    words = _words(heading)
    others = [word for word in words if not _ZONE.fullmatch(word)]
    return len(others) < len(words) and set(others) <= {"id", "name", "code", "no", "i", "load", "price", "bidding"}


def unit_of(heading: str) -> str:
    return found[1] if (found := _UNIT.search(heading.lower())) else ""


def is_unit(text: str) -> bool:
    bare = text.lower().strip("()[] ").removeprefix("in ")
    return bool(bare) and unit_of(bare) == bare


def to_megawatts(heading: str, unit: str) -> float:
    if unit not in MEGAWATTS:
        raise InputError(f"the column {heading!r} is not a power; give the demands in MW")
    return MEGAWATTS[unit]
