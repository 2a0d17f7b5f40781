"""A .mat file, and a MATPOWER case in one: MATLAB's binary format, or the text that Octave saves as .mat."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError, listing
from ...base.text import MAX_BYTES, read_bytes
from ..documents import MAX_NESTING
from .expression import Matrix

_CURE = "load it in MATLAB or Octave, and write it with save('new.mat', '-v7')"
_HEADER_BYTES, _COMPRESSED = 128, 15


class SavedCase:
    """The tables of a case, which answer the same questions as those of a `CaseFile`."""

    def __init__(self, fields: Mapping[str, Any], prefix: str) -> None:
        self._fields, self._prefix = fields, prefix
        self.version = next((str(each)[:1] for each in np.ravel(fields.get("version", ()))), "")

    def table(self, field: str) -> Matrix | None:
        if (value := self._fields.get(field)) is None:
            return None
        table = np.atleast_2d(value.toarray() if hasattr(value, "toarray") else value)
        if table.dtype.kind not in "fiubc" or table.ndim != 2 or np.imag(table).any():
            raise InputError(f"{self._prefix}{field} is not a matrix of real numbers; save it as one")
        return np.real(table).astype(float)

    def has(self, field: str) -> bool:
        return field in self._fields and 0 not in np.shape(self._fields[field])

    def changes(self, field: str) -> list[int]:
        return []

    def place(self, field: str, row: int) -> str:
        return f"row {row + 1} of {self._prefix}{field}"


def read_variables(path: Path) -> dict[str, Any]:
    data = read_bytes(path)
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"this file is in MATLAB's format 7.3 (HDF5), which is not read; {_CURE}")
    try:
        return _octave_variables(data) if data.startswith(b"#") else _matlab_variables(data)
    except InputError:
        raise
    except Exception as error:  # A damaged file raises many kinds of error.
        raise InputError(f"this is not a readable .mat file ({error!s:.100}); {_CURE}") from None


def read_saved(path: Path) -> SavedCase:
    """The struct `mpc`, as MATPOWER looks for it; or else the tables as variables, or the one struct that has them."""
    variables = read_variables(path)
    cases = [name for name, value in variables.items() if isinstance(value, dict) and {"bus", "gen"} <= set(value)]
    if "mpc" not in cases and "bus" in variables and "gen" in variables:
        return SavedCase(variables, "")
    if "mpc" not in cases and len(cases) > 1:
        raise InputError(f"it holds the cases {listing(cases)}; save the one that you mean as mpc")
    if not cases:
        raise InputError(
            f"it holds no MATPOWER case, only {listing(variables) or 'nothing'}; "
            "save a struct mpc with the fields bus, gen and gencost"
        )
    name = "mpc" if "mpc" in cases else cases[0]
    return SavedCase(variables[name], f"{name}.")


def _matlab_variables(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    _limit_unpacked(data)
    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(io.BytesIO(data))
    return {name: _unwrapped(value) for name, value in variables.items() if not name.startswith("__")}


def _unwrapped(value: Any) -> Any:
    """A struct as a dict."""
    names = value.dtype.names if isinstance(value, np.ndarray) and value.size == 1 else None
    return {name: value[name].item() for name in names} if names else value


def _limit_unpacked(data: bytes) -> None:
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    start, room = _HEADER_BYTES, MAX_BYTES
    while order and start + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        if kind == _COMPRESSED:
            room -= len(zlib.decompressobj().decompress(data[start + 8 : start + 8 + length], room + 1))
        if room < 0:
            raise InputError(f"the file unpacks to over {MAX_BYTES >> 20} MiB; save the case alone")
        start += 8 + length


def _octave_variables(data: bytes) -> dict[str, Any]:
    if not data.replace(b"\r", b"").endswith(b"\n\n"):
        raise InputError(f"the file ends too early; {_CURE}")
    entries = iter(re.split(r"^# name: ", data.decode("latin-1").replace("\r\n", "\n"), flags=re.MULTILINE)[1:])
    return dict(_octave_entry(entry, entries, 0) for entry in entries)


def _octave_entry(entry: str, later: Iterator[str], depth: int) -> tuple[str, Any]:
    """A name and its value. The members of a struct or a cell array are the entries that follow it."""
    if depth > MAX_NESTING:
        raise InputError(f"structs are nested more than {MAX_NESTING} deep; save the case alone")
    name, _, body = entry.partition("\n")
    keys = dict(re.findall(r"^# (\w+): (.*)", body, re.MULTILINE))
    kind, words = keys["type"].removeprefix("global "), re.sub(r"^#.*", "", body, flags=re.MULTILINE).split()
    if "ndims" in keys:
        shape, words = [int(word) for word in words[: int(keys["ndims"])]], words[int(keys["ndims"]) :]
    else:
        shape = [int(keys.get("rows", 1)), int(keys.get("columns", 1))]
    if kind in ("scalar struct", "struct", "cell", "class", "function handle"):
        count = math.prod(shape) if kind == "cell" else int(keys.get("length", 0))
        members = dict(_octave_entry(member, later, depth + 1) for member in islice(later, count))
        return name, members if kind == "scalar struct" else kind
    if re.fullmatch(r"(float |u?int\d+ |bool )?(scalar|matrix)|bool|null_matrix", kind):
        numbers = np.array([math.nan if word == "NA" else float(word) for word in words])
        return name, numbers.reshape(shape, order="F" if "ndims" in keys else "C")
    # Any other value can only be refused, if it is read at all.
    return name, " ".join(words[:1]) if 0 not in shape else np.zeros(shape)
