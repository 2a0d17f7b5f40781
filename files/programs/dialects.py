"""What other tools write and HiGHS would misread, put in a form that it reads rightly. Lines keep their places."""

import re
from typing import NamedTuple

from ...base.errors import InputError

_SECTIONS = {
    *("NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"),
    *("QUADOBJ", "QMATRIX", "QSECTION", "MIN", "MAX", "MINIMIZE", "MAXIMIZE"),
}
_WHOLE = "so it has been cut short; write or copy it again"
_SIGNS = "[]+-/:<>= "
# Characters for private use, which HiGHS takes for letters.
_STAND_INS = "".join(chr(0xF0000 + ord(sign)) for sign in _SIGNS)
_HIDDEN, _SHOWN = str.maketrans(_SIGNS, _STAND_INS), str.maketrans(_STAND_INS, _SIGNS)
_SUBSCRIPT = re.compile(r"\[(?<=[\w\])].)[^\s\[\]^*]++\]|\((?<=\w.)[^\s()+/:<>=-]*+[^\s()]++\)")
_NAME_COLUMNS = (5, 15, 40)
_NOT_FIXED = re.compile(
    r"""\n(?: \t | [ ](?!(?:
        | (?:[NLGE][ ]|[ ][NLGE])[ ]\S.{0,7}                                   # a row
        | (?:FR|MI|PL|BV)[ ].{8}[ ]{2}\S.{0,7}                                 # a bound with no number
        | .{13}'MARKER'[ ]{17}'\w+'
        | ..[ ].{8}[ ]{2}\S.{7}[ ]{2}(?=[ ]*[-+.\d])(?:[ ]*\S+ | .{12}[ ]{3}\S.{7}[ ]{2}[ ]*\S+)  # one or two numbers
    )[ ]*\n))""",
    re.VERBOSE,
)


class Tidied(NamedTuple):
    """`maximises` is None where HiGHS is to find that out."""

    text: str
    maximises: bool | None = None
    notes: tuple[str, ...] = ()


def tidy_lp(text: str) -> Tidied:
    """Gurobi writes names such as x[a-b], whose signs HiGHS takes for operators."""
    if not re.search(r"(?i)\bend\s*(?:\\[^\n]*+\s*)*+\Z", text[-100_000:]):
        if re.search(r"(?im)^\s*(?:max|min)\w*\s*:[^;]*+;", text[:10_000]):
            raise InputError("this is lp_solve's LP format, and peeropt reads CPLEX's; write it as MPS, with -wfmps")
        if not re.search(r"(?im)^[ \t]*end[ \t]*$", text[-100_000:]):
            raise InputError(f"the file does not end with the line End, {_WHOLE}")
    return Tidied(_SUBSCRIPT.sub(lambda found: found[0].translate(_HIDDEN), text))


def as_written(name: str) -> str:
    return name if name.isascii() else name.translate(_SHOWN)


def tidy_mps(text: str) -> Tidied:
    text = f"\n{text}\n"
    if not (end := re.search(r"(?i)\n[ \t]*+ENDATA[ \t]*\n", text)):
        raise InputError(f"the file has no line ENDATA, {_WHOLE}")
    rest = re.search(r"(?m)^[ \t]*[^\s*]", text[end.end() :])
    notes: tuple[str, ...] = ("The file goes on after its ENDATA, and that part is not read.",) if rest else ()
    text, sense = _without(text[: end.end()], "OBJSENSE")
    text, objective = _without(text, "OBJNAME")
    if not sense and _pulp_maximises(text) and _is_pulp_4(text):
        notes += ("PuLP has negated the objective that it maximises, so the cost is the negative of the model's.",)
    text = _without_spaces(text)
    _check_sections(text)
    # GLPK ends some lines with a comment.
    text = re.sub(r"\$(?<=[ \t].)[ \t][^\n]*", "", text)
    return Tidied((_first_cost(text, objective) if objective else text)[1:], _maximises(sense, text), notes)


def _without(text: str, section: str) -> tuple[str, str]:
    """Also the one word of that section. HiGHS passes over some spellings of it in silence."""
    found = re.search(rf"(?i)\n[ \t]*+{section}(?:\s|(?<=\n)\*[^\n]*+)++(\S+)[ \t]*(?=\n)", text)
    if not found:
        return text, ""
    return text[: found.start()] + "\n*" * found[0].count("\n") + text[found.end() :], found[1]


def _without_spaces(text: str) -> str:
    """Names in the fixed format may hold spaces. HiGHS's own reader of that takes 3,5 for 3, and loses bounds."""
    if _NOT_FIXED.search(text):
        return text

    def hidden(found: re.Match[str]) -> str:
        return found[1] + found[2].rstrip().replace(" ", " ".translate(_HIDDEN)).ljust(len(found[2]))

    for column in _NAME_COLUMNS:
        text = re.sub(rf"(\n .{{{column - 2}}})(?=\S.{{0,5}} \S)(.{{1,8}})", hidden, text)
    return text


def _maximises(sense: str, text: str) -> bool:
    if not sense:
        return _pulp_maximises(text) and not _is_pulp_4(text)
    if not re.fullmatch(r"(?i)(?:min|max)(?:imi[sz]e|imum)?", sense):
        raise InputError(f"OBJSENSE is {sense[:40]!r}; write MIN or MAX")
    return sense.upper().startswith("MAX")


def _pulp_maximises(text: str) -> bool:
    """By default it says so only in a comment."""
    return bool(re.match(r"(?i)\s*\*SENSE: *max", text))


def _is_pulp_4(text: str) -> bool:
    """That negates the objective under the same comment. It writes 1.000000000000e0, and earlier ones e+00."""
    return bool(re.search(r"\.\d{12}e(?:\d|-\d\b)", text))


def _first_cost(text: str, objective: str) -> str:
    """HiGHS takes the first free row for the cost, so this one trades places with that."""
    rows = list(re.finditer(r"\n[ \t]*+N[ \t]+(\S+)[ \t]*(?=\n)", text))
    if not (named := next((row for row in rows if row[1] == objective), None)):
        raise InputError(f"OBJNAME is {objective[:60]!r}, and no row of the type N has that name; correct it")
    if (first := rows[0]) is named:
        return text
    return text[: first.start()] + named[0] + text[first.end() : named.start()] + first[0] + text[named.end() :]


def _check_sections(text: str) -> None:
    """HiGHS takes a section that it does not know for data, and data that begins with a section's name for that."""
    for found in re.finditer(r"\n([^\s*]\S*+)[ \t]*+(?=\n)", text):
        if found[1].upper() not in _SECTIONS:
            raise InputError(
                f"line {_line(text, found)}: the section {found[1][:40]!r} is not supported; state the model with "
                "linear rows, bounds and a linear or quadratic cost"
            )
    rows = re.search(r"(?i)\n[ \t]*+ROWS\s", text)
    clash = re.compile(r"(?i)\n[ \t]++(NAME|OBJSENSE|QSECTION|QCMATRIX|CSECTION)[ \t]+\S+[ \t]+\S")
    if rows and (named := clash.search(text, rows.end())):
        raise InputError(f"line {_line(text, named)}: the name {named[1]!r} would be read as a section; choose another")


def _line(text: str, found: re.Match[str]) -> int:
    return text.count("\n", 0, found.end())
