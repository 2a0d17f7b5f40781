"""Folder names for agents, whose own names may be any text."""

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

# Means the same on every file system, and cannot be an option, a variable or a pattern.
_PLAIN = re.compile(r"\w([\w .+-]*[\w+-])?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_MOST_BYTES = 200


def slug(name: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", name.lower()))[:40].rstrip("-") or "agent"


def folder_names(names: Sequence[str]) -> list[str]:
    """Each name itself where that is safe, and otherwise its letters and digits with a digest of the whole."""
    alike = Counter(map(_folded, names))
    # A plain name has no ~, so the two kinds cannot collide.
    return [
        name if alike[_folded(name)] == 1 and _is_plain(name) else f"{slug(name)}~{_digest(name)}" for name in names
    ]


def _is_plain(name: str) -> bool:
    try:
        # Under a locale such as Latin-1, file names have only its letters.
        os.fsencode(name)
    except UnicodeEncodeError:
        return False
    return bool(_PLAIN.fullmatch(name)) and not _WINDOWS_DEVICE.fullmatch(name) and len(name.encode()) <= _MOST_BYTES


def _folded(name: str) -> str:
    """The name as a file system that ignores case and composition sees it."""
    return unicodedata.normalize("NFKC", name).casefold()


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:12]
