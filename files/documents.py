"""JSON and TOML files, within limits, and refused with the line and a cure."""

import json
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..base.text import located, read_text

MAX_TOML_BYTES = 2**20
MAX_NESTING = 32

_JSON_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_TOML_STRING = r'"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)' + r"|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*|" + _JSON_STRING
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def read_json(path: str | Path, encoding: str | None = None) -> Any:
    text = read_text(path, encoding)
    with located(path):
        if not text.strip():
            raise InputError("the file is empty; it should hold a JSON object")
        _limit_nesting(re.sub(_JSON_STRING, "", text))
        try:
            return json.loads(text, object_pairs_hook=_object)
        except json.JSONDecodeError as error:
            cure = _json_cure(text, error.pos)
            raise InputError(f"line {error.lineno}, column {error.colno}: not JSON ({error.msg}); {cure}") from None
        except KeyError as error:
            key = error.args[0]
            raise InputError(f"{_repeated_key_place(text)}the key {key!r} is given twice; keep one") from None
        except ValueError:
            raise InputError("a whole number has thousands of digits; write it with an exponent") from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        raise KeyError(Counter(key for key, _ in pairs).most_common(1)[0][0])
    return result


def _repeated_key_place(text: str) -> str:
    """The line of a repeated key in the first object to close with one. The JSON parser does not tell it."""
    keys: list[dict[str, list[int]]] = []
    for token in re.finditer(rf"({_JSON_STRING})(\s*:)?|[{{}}]", text):
        if token[0] == "{":
            keys.append({})
        elif token[2]:
            keys[-1].setdefault(json.loads(token[1]), []).append(token.start())
        elif token[0] == "}" and len(places := max(keys.pop().values(), key=len, default=[])) > 1:
            line = text.count("\n", 0, places[1]) + 1
            return f"line {line}: "
    return ""


def _json_cure(text: str, position: int) -> str:
    before, rest = text[:position].rstrip(), text[position:].lstrip()
    if not rest:
        return "the file ends too early, so check that it is whole"
    if rest.startswith(("//", "/*", "#")):
        return "remove the comment"
    if re.match(r",\s*[\]}]", rest) or (before.endswith(",") and rest[0] in "]}"):
        return "remove the comma before the closing bracket"
    if rest[0] in "'‘’“”„":
        return 'use straight double quotes (")'
    return f"correct the text at {rest[:20].splitlines()[0]!r}"


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(path, limit=MAX_TOML_BYTES)
    with located(path):
        bare = re.sub(_TOML_STRING, "s", text, flags=re.DOTALL)
        _limit_nesting(bare)
        if re.search(rf"(?:\.[\w \t-]++){{{MAX_NESTING}}}", bare):
            raise InputError(f"a dotted key is nested more than {MAX_NESTING} deep, which is the limit")
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(_toml_message(text, str(error))) from None
        except ValueError:
            raise InputError("a whole number has thousands of digits; write it with an exponent") from None


def _toml_message(text: str, error: str) -> str:
    cause, _, place = error.rpartition(" (at ")
    lines = text.rstrip("\n").split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip(" \t")
    cures = (
        (cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")), "it is given twice, so keep one"),
        (re.search("[‘’“”„]", line), 'use straight quotes (")'),
        (re.search(r"[^\S \t]|[\u200b\ufeff]", line), "replace the invisible character with a plain space"),
        ("\\" in line, "write a path with / or in 'single quotes'"),
        (re.search(r"=\s*(True|False|TRUE|FALSE)\b", line), "write true and false in lower case"),
        (re.search(r"=\s*[-+]?\d+,\d", line), "write numbers with a decimal point and no comma"),
        (re.search(r"=\s*[^\W\d]", line), 'put text in "quotes"'),
    )
    cure = next((cure for applies, cure in cures if applies), "write key = value, with brackets and quotes closed")
    return f"line {number}: {line[:60]!r} is not TOML ({cause}); {cure}"


def _limit_nesting(text_without_strings: str) -> None:
    depth = 0
    for bracket in text_without_strings.encode("ascii", "ignore").translate(None, _NOT_BRACKETS):
        depth += 1 if bracket in b"[{" else -1
        if depth > MAX_NESTING:
            raise InputError(f"brackets are nested more than {MAX_NESTING} deep, which is the limit")
