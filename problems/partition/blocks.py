"""Owners from a decomposition in GCG's .dec format, which lists the rows of each block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...base.errors import InputError, nearest
from ...base.text import read_text
from ..parts.coupling import family_of
from ..parts.matrices import Indices, Matrix
from .structure import NOBODY, Partition, Structure

MASTER = "master"
_SETTINGS = ("PRESOLVED", "NBLOCKS", "CONSDEFAULTMASTER", "INCOMPLETE")
_ROW_LISTS = ("BLOCK", "BLOCKCONS", "BLOCKCONSS", "MASTERCONS", "MASTERCONSS")
_VARIABLE_LISTS = ("BLOCKVAR", "BLOCKVARS", "MASTERVAR", "MASTERVARS", "LINKINGVAR", "LINKINGVARS")
_MOST_COMPARED = 20_000

Listed = dict[str, tuple[int, str | None]]
"""For each name, its line and its owner."""


@dataclass
class Blocks:
    """`source` is the file's name. The master's rows and the linking variables have no owner."""

    source: str
    names: dict[str, None] = field(default_factory=dict)
    rows: Listed = field(default_factory=dict)
    variables: Listed = field(default_factory=dict)

    def refusal(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.source}: line {line}: {cause}")


def read_blocks(path: str | Path, encoding: str | None = None) -> Blocks:
    source, words = str(path), _words(read_text(path, encoding, lenient=True))
    blocks, settings = Blocks(source), {}
    listed: Listed | None = None
    owner: str | None = None
    for line, word in words:
        if (keyword := word.upper()) in _SETTINGS:
            settings[keyword] = _number(blocks, words, line, word)
        elif keyword in _ROW_LISTS or keyword in _VARIABLE_LISTS:
            listed = blocks.rows if keyword in _ROW_LISTS else blocks.variables
            owner = MASTER if keyword.startswith("MASTERVAR") else None
            if keyword.startswith("BLOCK"):
                owner = f"block{_number(blocks, words, line, word)}"
                blocks.names[owner] = None
        elif listed is None:
            raise blocks.refusal(line, f"{word[:60]!r} is not a keyword of a .dec file, such as NBLOCKS or BLOCK")
        elif (earlier := listed.setdefault(word, (line, owner)))[1] != owner:
            raise blocks.refusal(line, f"{word!r} is in line {earlier[0]} too; list it once")
    if settings.get("PRESOLVED"):
        raise InputError(
            f"{source}: it is for a presolved model (PRESOLVED 1); write one for the model as it is stated"
        )
    if not blocks.names:
        raise InputError(f"{source}: it has no BLOCK; list the rows of each owner under BLOCK 1, BLOCK 2 and so on")
    if (count := settings.get("NBLOCKS", len(blocks.names))) != len(blocks.names):
        raise InputError(
            f"{source}: NBLOCKS is {count}, and it lists {len(blocks.names)}; check that the file is whole"
        )
    return blocks


def _words(text: str) -> Iterator[tuple[int, str]]:
    for line, content in enumerate(text.split("\n"), 1):
        yield from ((line, word) for word in content.partition("\\")[0].split())


def _number(blocks: Blocks, words: Iterator[tuple[int, str]], line: int, keyword: str) -> int:
    word = next(words, (line, ""))[1]
    if not (word.isascii() and word.isdigit() and len(word) < 10):
        raise blocks.refusal(line, f"{keyword} must be followed by a whole number, not {word[:40]!r}")
    return int(word)


def by_blocks(structure: Structure, blocks: Blocks) -> Partition:
    """A variable belongs to the first block that holds it, and to the master if none does."""
    names, count = [*blocks.names, MASTER], len(structure.variables)
    takers = np.full(structure.incidence.shape[0], NOBODY)
    takers[: len(structure.rows)] = _owners(blocks, blocks.rows, structure.rows, structure.families, "row")
    takers = _with_terms(structure.incidence, count, takers)
    entries, holders = structure.incidence[:, :count].tocoo(), np.full(count, len(blocks.names))
    taken = takers[entries.row] != NOBODY
    np.minimum.at(holders, entries.col[taken], takers[entries.row[taken]])
    stated = _owners(blocks, blocks.variables, structure.variables, structure.families, "variable")
    found = Partition(names, np.where(stated == NOBODY, holders, stated), takers)
    busy = {*found.holders.tolist(), *found.copies(structure.incidence)[0].tolist()}
    if idle := [name for number, name in enumerate(blocks.names) if number not in busy]:
        raise InputError(f"{blocks.source}: {idle[0]} has no variable; list its rows, and check that the file is whole")
    return found if len(blocks.names) in busy else found._replace(names=names[:-1])


def _owners(blocks: Blocks, listed: Listed, names: Sequence[str], families: bool, kind: str) -> Indices:
    keys = [name if name in listed or not families else family_of(name) for name in names]
    if unknown := listed.keys() - set(keys):
        name = min(unknown, key=lambda each: listed[each][0])
        cure = nearest(name[:100], keys[:_MOST_COMPARED])
        raise blocks.refusal(listed[name][0], f"the model has no {kind} {name[:100]!r}; {cure}")
    numbers = {name: number for number, name in enumerate((*blocks.names, MASTER))}
    owners = {name: numbers[owner] for name, (_, owner) in listed.items() if owner}
    return np.array([owners.get(key, NOBODY) for key in keys], np.intp)


def _with_terms(incidence: Matrix, variables: int, takers: Indices) -> Indices:
    """A row's taker also takes the rows of the terms in it."""
    entries = incidence[:, variables:].tocoo()
    while True:
        of_terms, wider = np.full(entries.shape[1], NOBODY), takers.copy()
        np.maximum.at(of_terms, entries.col, takers[entries.row])
        open_ones = takers[entries.row] == NOBODY
        np.maximum.at(wider, entries.row[open_ones], of_terms[entries.col[open_ones]])
        if (wider == takers).all():
            return takers
        takers = wider
