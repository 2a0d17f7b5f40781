"""The words that head the columns of generator tables, in papers, in courses and in other tools' files."""

import re
import unicodedata
from dataclasses import dataclass

from ...files.tables.numbers import MEGAWATTS
from .units import parsed_unit

_POWER = (
    r"pg?i?|mw|gen|generation|(active)?power(output)?|output|production|supply|dispatch|capacity|cap|limit|econ?"
    r"|leistung|puissance|potencia|potenza"
)
_LEAST, _MOST = r"m[ií]n(imum|imale?|im[ao])?|lower|lb", r"m[aá]x(imum|imale?|im[ao])?|upper|ub"
_TERM = r"(cost|term)?(coefficient|coeff?)?"
# Each field's other words, without spaces or underscores. A column of an earlier rank goes before one of a later.
_RANKS = {
    "c2": (rf"(marginal)?cost(quadratic|quad|sq|squared)|[abc]?(quadratic|quad){_TERM}|cp2|costc2|c2cost",),
    "c1": (
        rf"(marginal)?cost(linear|lin)|[abc]?(linear|lin){_TERM}|cp1|costc1|c1cost",
        r"(shortrun)?marg(inal)?costs?|srmc|mc|incrementalcost|grenzkosten|co[uû]tmarginal|cost[eo]marginale?",
        r"(variable|var)costs?|cvar|variablekosten|co[uû]tvariable|cost[eo]variab(le|ile)|(offer|bid)(price)?",
        r"(generation|production|energy|operating|running|unit)?(costs?|price)|kosten|preis",
    ),
    "c0": (
        rf"cost(constant|const)|[abc]?(constant|const){_TERM}|noload(cost)?|nlc|cp0|costc0|c0cost",
        r"(fixed|fix)(costs?)?|costfixed|cfix|fixkosten|co[uû]tfixe|cost[eo]fi(jo|sso)",
    ),
    "pmin": (rf"({_POWER})({_LEAST})|({_LEAST})(stable)?({_POWER}|level|load|bound)?|lsl|mindest(leistung|last)",),
    "pmax": (
        rf"({_POWER})({_MOST})|({_MOST})({_POWER}|bound)?|hsl",
        r"pnom|(installed|nameplate|rated|nominal)?(capacity|cap)|(rated|nominal)power"
        r"|(nenn)?leistung|kapazität|capacité|capacidad",
        r"netcapacity|rating",
    ),
}
_WORDS = {field: [re.compile(words) for words in ranks] for field, ranks in _RANKS.items()}
_OWN = re.compile(r"(c[ _]?[012]|p[ _.-]?m(?:in|ax))(?![a-z0-9])[\s_,/:*.-]*(?:in\s)?(.*)", re.DOTALL)
# What may head the names, the best first.
_NAMES = (
    *("name", "generatorname", "genname", "unitname", "generator", "gen", "id", "genuid", "generatorid", "genid"),
    *("unit", "unitid", "unitno", "plantname", "plant", "stationname", "resource", "kraftwerk", "nom", "nombre"),
    *("powerplant", "genno", "generatorno", "agent", "anlage", "centrale"),
)
_LETTER = re.compile(r"(?:cost|coefficient|coeff?)?([abcαβγ]|alpha|beta|gamma)(?:i|cost|coefficient|coeff?)?")
_PLACES = dict.fromkeys(("a", "α", "alpha"), 0) | dict.fromkeys(("b", "β", "beta"), 1)
_NUMBERED = re.compile(r"(?!co2)\D+\d")
_MONEY = ("", "$", "€", "£", "¥", "₹", "chf", "euro", "euros")
_UNIT_LIKE = re.compile(r"[/%]|\b(?:[kmg]?(?:wh?|va)|p\.?u|\w*btu)\b")
_TRAILING_UNIT = re.compile(r"(?<![a-z])((?:usd|eur|gbp|[$€£])?[ _/]*(?:per)?[ _/]*[kmg]w(?:h?[23]?|[23]h)|pu)$")


@dataclass(frozen=True)
class Column:
    """Rank 0 is a field's own name, and −1 a column that the user has named."""

    index: int
    unit: str = ""
    rank: int = 0


def plain(heading: str) -> str:
    return unicodedata.normalize("NFKC", heading[:100]).lower().lstrip("#% ")


def letters(heading: str) -> str:
    return re.sub(r"[\W_]", "", plain(heading))


def stem(heading: str) -> tuple[str, str]:
    """The heading's letters, and what it has in brackets."""
    words, bracket = re.split(r"(?=[(\[])|$", plain(heading), maxsplit=1)
    return letters(words), bracket


def candidates(headings: list[str]) -> dict[str, list[Column]]:
    """The columns that could be each field, of every rank."""
    found: dict[str, list[Column]] = {}
    for index, heading in enumerate(headings):
        if not any(map(str.isalpha, heading)):
            continue
        if (word := letters(heading)) in _NAMES:
            found.setdefault("name", []).append(Column(index, rank=_NAMES.index(word)))
        elif own := _OWN.fullmatch(plain(heading)):
            found.setdefault(letters(own[1]), []).append(Column(index, own[2]))
        elif other := _by_other_words(index, plain(heading)):
            found.setdefault(other[0], []).append(other[1])
    return found if found.keys() & {"c2", "c1", "c0"} else found | _by_powers(headings)


def _by_powers(headings: list[str]) -> dict[str, list[Column]]:
    """a0, a1 and a2, or the like. Beside other numbered columns they may be the points or the blocks of a bid."""
    stems = enumerate(map(stem, headings))
    numbered = sorted((word, index, bracket) for index, (word, bracket) in stems if _NUMBERED.fullmatch(word))
    words = [word for word, _, _ in numbered]
    if not any(words == [f"{start}{power}" for power in range(3)] for start in ("a", "k", "cost", "coef", "coeff")):
        return {}
    return {f"c{word[-1]}": [Column(index, bracket, rank=1)] for word, index, bracket in numbered}


def _by_other_words(index: int, heading: str) -> tuple[str, Column] | None:
    """Only a unit may follow the words, so that "min up time" is no limit and "capacity factor" no capacity."""
    heading = re.sub(r"(?<=min|max)(?=[kmg]w$)", " ", heading)  # As in "PmaxMW".
    ends = [end.end() for end in re.finditer(r"[^\W_]+", re.split(r"[(\[]", heading)[0])]
    for end in reversed(ends[:5]):
        word, rest = letters(heading[:end]), re.sub(r"^[\s_,/:*.}-]*(in\s)?", "", heading[end:])
        for field, ranks in _WORDS.items():
            rank = next((rank for rank, words in enumerate(ranks, 1) if words.fullmatch(word)), 0)
            if rank and (unit := _as_unit(field, rest)) is not None:
                return field, Column(index, unit, rank)
    return None


def _as_unit(field: str, text: str) -> str | None:
    if field.startswith("c") and text.removesuffix("h") in MEGAWATTS:
        text = f"/{text}"
    unit = parsed_unit(field, text)
    return text if text.startswith(("(", "[")) or (unit and unit[0] in _MONEY) else None


def stated_unit(field: str, heading: str) -> str:
    """Of a column that the user has named, whatever its words."""
    if bracket := stem(heading)[1]:
        return bracket if parsed_unit(field, bracket) or _UNIT_LIKE.search(bracket) else ""
    unit = found[1].lstrip(" _") if (found := _TRAILING_UNIT.search(plain(heading))) else ""
    return f"/{unit}" if field.startswith("c") and re.match("[kmg]w", unit) else unit


def lettered(headings: list[str]) -> dict[int, Column]:
    """The columns a, b and c, or α, β and γ, by their places in the alphabet. The first or the last may be lacking.

    A table that has both sets has its emissions in the Greek ones.
    """
    latin: dict[int, Column] = {}
    greek: dict[int, Column] = {}
    for index, (word, bracket) in enumerate(map(stem, headings)):
        if letter := _LETTER.fullmatch(word):
            found = latin if letter[1] in "abc" else greek
            found.setdefault(_PLACES.get(letter[1], 2), Column(index, bracket, rank=1))
    return next((dict(sorted(found.items())) for found in (latin, greek) if 1 in found and len(found) > 1), {})
