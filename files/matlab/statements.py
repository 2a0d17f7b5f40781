"""MATLAB source, cut into statements without their comments."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...base.errors import InputError

# Stands for "..." and its line end: white space that still counts as a line.
CONTINUED = "\v"

_OUTSIDE = re.compile(r"""[%#'"\[\](){};,\n]""")
_INSIDE = re.compile(r"""[%#'"\[\](){}]""")
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_STRINGS = re.compile(rf"(?:{_STRING.pattern})(?:[\s;,]++(?:{_STRING.pattern}))*+")  # A table of names, at once.
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)


@dataclass(frozen=True)
class Statement:
    line: int
    text: str


def count_lines(text: str) -> int:
    return text.count("\n") + text.count(CONTINUED)


def statements(source: str) -> Iterator[Statement]:
    """Only brackets, quotes and comments are visited, so a table of numbers costs one search."""
    source += "\n"
    parts: list[str] = []
    line, start, at, depth = 1, 0, 0, 0
    found = None
    while True:
        if found is None or found.start() < at:
            found = (_INSIDE if depth else _OUTSIDE).search(source, at)
        if found is None:
            break
        stop, mark = found.start(), found[0]
        if (dots := source.find("...", at, stop)) >= 0:
            parts += source[at:dots], CONTINUED
            at = source.index("\n", dots) + 1
            continue
        parts.append(source[at:stop])
        at = stop + 1
        if mark in "%#":
            at = _comment_end(source, stop)
            parts.append(CONTINUED * source.count("\n", stop, at))
        elif mark in ";,\n":
            if text := "".join(parts).strip():
                yield Statement(line, text)
            line += source.count("\n", start, at)
            parts, start = [], at
        elif mark == '"' or (mark == "'" and not re.match(r"[\w)\]}.']", source[stop - 1])):
            if not (string := (_STRINGS if depth else _STRING).match(source, stop)):
                line += source.count("\n", start, stop)
                raise InputError(f"line {line}: a quote is never closed; close it")
            parts.append(string[0])
            at = string.end()
        else:
            parts.append(mark)
            depth += (mark in "[({") - (mark in "])}")
            if depth < 0:
                line += source.count("\n", start, stop)
                raise InputError(f"line {line}: {mark!r} closes nothing; check the brackets")
    if depth or "".join(parts).strip():
        raise InputError(f"line {line}: this statement never ends; check its brackets, and that the file is whole")


def _comment_end(source: str, start: int) -> int:
    """The end of a comment's line, or of the line that closes a %{ ... %} block."""
    if source[start + 1] == "{" and _BLOCK_MARK.match(source, begin := source.rfind("\n", 0, start) + 1):
        depth = 0
        for mark in _BLOCK_MARK.finditer(source, begin):
            depth += 1 if mark[1] == "{" else -1
            if not depth:
                return mark.end()
        return len(source) - 1
    return source.index("\n", start)
