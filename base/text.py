"""Bytes into text. Every reader decodes here, and every refusal begins with the file's name."""

import codecs
import gzip
import io
import os
import re
import stat
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError, nearest

MAX_BYTES = 256 * 2**20

_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_GZIP = b"\x1f\x8b"
_BINARY = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or give a workbook the ending .xlsx",
    _GZIP: "compressed with gzip; unpack it",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file; save it as .xlsx or .csv",
    b"MATLAB 5.0": "a binary MATLAB file; give a case or a matrix the ending .mat",
}


@contextmanager
def located(place: object) -> Iterator[None]:
    """Begin every refusal raised inside with the place, once."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{place}:", f"{place},", f"{place} ")):
            raise
        raise InputError(f"{place}: {error}") from None


def path_from(given: object, argument: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{argument}: give a path, as text or a Path, not {given!r:.40}")
    return Path(given)


def read_bytes(path: str | Path, limit: int = MAX_BYTES) -> bytes:
    file = Path(path)
    try:
        status = file.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder; name a file in it")
        if not stat.S_ISREG(status.st_mode):  # Opening a pipe would wait for a writer for ever.
            raise InputError(f"{path}: this is a pipe or a device; save its content as a file")
        if status.st_size > limit:
            raise InputError(f"{path}: the file has {status.st_size:,} bytes, above the limit of {limit >> 20} MiB")
        return file.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; {_similar_file(file)}") from None
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read ({error.strerror}); check its path and rights") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{str(path)!r} cannot be a file's name; check the path") from None


def _similar_file(file: Path) -> str:
    cure = nearest(file.name, (other.name for other in file.parent.glob("*")))
    return cure if cure.startswith("did you") else f"looked in {file.absolute().parent}"


def read_text(path: str | Path, encoding: str | None = None, *, lenient: bool = False, limit: int = MAX_BYTES) -> str:
    """The file's text, with "\\n" for every line end. A byte-order mark outranks `encoding`.

    With `lenient`, what is not Unicode is read as cp1252, and the caller takes the names through `guess_notes`.
    """
    data = read_bytes(path, limit)
    with located(path):
        text = _decode(_unpacked(data, limit) if _is_packed(path, data) else data, encoding, lenient)
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _is_packed(path: str | Path, data: bytes) -> bool:
    """A browser may unpack a file and leave its name."""
    return Path(path).suffix.lower() == ".gz" and data.startswith(_GZIP)


def _unpacked(data: bytes, limit: int) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as packed:
            data = packed.read(limit + 1)
    except (EOFError, OSError, zlib.error):
        raise InputError("the packed file is damaged or cut short; write or copy it again") from None
    if len(data) > limit:
        raise InputError(f"unpacked, the file is above the limit of {limit >> 20} MiB")
    return data


def _decode(data: bytes, encoding: str | None, lenient: bool) -> str:
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise InputError(f"this is not text but {kind}")
    codec = (b"\0" in data and _wide_codec(data)) or (None if data.startswith(codecs.BOM_UTF8) else encoding)
    try:
        text = data.decode(codec or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not a known encoding; try one such as cp1252, cp1251 or shift_jis") from None
    except UnicodeError as error:
        if codec or not lenient:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"line {line}: the text is not {codec or 'UTF-8'}; save the file as UTF-8") from None
        text = "".join(map(_western, re.split(rb"([,;|\t\r\n])", data)))
    if "\0" in text:
        raise InputError("this is not a text file (it holds zero bytes); save it as UTF-8 text")
    return text


def _wide_codec(data: bytes) -> str | None:
    """A table is no prose, so no reading is too untidy. But one that loses the line ends, or all of ASCII, is wrong."""
    from charset_normalizer import from_bytes

    matches, kept = from_bytes(data, cp_isolation=_WIDE, threshold=100), "\n" if b"\n" in data else "[\t -~]"
    return next((each.encoding for each in matches if re.search(kept, str(each))), None)


def _western(cell: bytes) -> str:
    """Cell by cell, since two programs may have written to one file."""
    with suppress(UnicodeError):
        return cell.decode()
    return cell.decode("cp1252", "replace")


def is_guessed(path: Path, encoding: str | None) -> bool:
    """Whether a file that has been read leniently needed that."""
    with suppress(InputError):
        return not (path.suffix.lower() == ".xlsx" or read_text(path, encoding))
    return True


def guess_notes(path: Path, encoding: str | None, key: str, names: Mapping[str, str]) -> list[str]:
    """A code page cannot be told from its bytes. `key` is the option for it, and `names` has each name's place."""
    accented = [name for name in names if not name.isascii()]
    if not (accented and is_guessed(path, encoding)):
        return []
    if name := next((each for each in accented if "\ufffd" in each), ""):
        cure = f"save the file as UTF-8, or set {key}, such as to cp850"
        raise InputError(f"{names[name]}{name!r} is neither UTF-8 nor cp1252; {cure}")
    note = "The file is not UTF-8, so its names were read as cp1252, which gives {!r}. If that is wrong, set {}."
    return [] if accented[0].encode() in read_bytes(path) else [note.format(accented[0], key)]
