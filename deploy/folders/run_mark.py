"""mark.json: how `split` makes the mark of a run, and how a member holds its own folder to it."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import msgspec
import numpy as np

from ...agents.methods.magnitudes import touched
from ...base.arrays import Flags
from ...base.errors import InputError, listing
from ...base.text import located, read_text
from ...experiments.setup import Setup
from ...problems.local.problem import LocalProblem
from ...problems.model.problem import Problem
from ...problems.parts.coupling import family_of
from ...transport.messages import COORDINATOR
from ...transport.trust.credentials import Credentials
from ...transport.trust.members import Mark, Marked, hidden_names
from .common import ADMISSION_FILE, AGENT_FILE, MARKED_FORMAT, Versioned, check_format
from .own_data import ROWS_FILE, Fitter

MARK_FILE = "mark.json"
_SPLIT_AGAIN = "Ask whoever split the run for a new folder, and compare its mark"


def mark_run(setup: Setup, credentials: Mapping[str, Credentials]) -> Mark:
    """An agent has a part in a row if it has one after any of the experiment's changes."""
    parts = {local.name: touched(local) for local in setup.problems}
    for local in (local for revision in setup.script.revisions() for local in revision.problems):
        parts[local.name] = parts[local.name] | touched(local)
    agents = [Marked(name, credentials[name].public_key, np.packbits(rows).tobytes()) for name, rows in parts.items()]
    rows, coordinator = setup.script.rows, credentials[COORDINATOR].public_key
    return Mark(setup.conditions.private, coordinator, agents, rows.senses, hidden_names(list(rows.places)), rows.size)


def read_mark(folder: Path, settings_format: int, private: bool, expect: str | None = None) -> Mark | None:
    """None for a folder of an earlier release, or of a newcomer."""
    is_newcomer = (folder / ADMISSION_FILE).exists()
    if is_newcomer or settings_format < MARKED_FORMAT:
        why = "its agent was admitted after the run was split" if is_newcomer else "an earlier release made it"
        if private or expect is not None:
            needs = "a private run" if private else "--expect"
            raise InputError(f"{folder}: it has no mark, as {why}, and {needs} needs one. {_SPLIT_AGAIN}")
        return None
    with located(folder / MARK_FILE):
        mark = _decoded(read_text(folder / MARK_FILE))
    if expect is not None and _letters(expect) != _letters(str(mark)):
        raise InputError(
            f"{folder}: its mark is {mark}, and you expect {expect!r:.80}. Unless that is mistyped, the folder has "
            "other members, keys or rows than you agreed on; do not join with it"
        )
    if private != mark.private:
        raise InputError(
            f"{folder}: its settings say private = {str(private).lower()}, and its mark is that of "
            f"{'a private' if mark.private else 'an open'} run; to change that for all members, split again"
        )
    return mark


def _letters(mark: str) -> str:
    return re.sub(r"[\s-]", "", mark).lower()


@lru_cache(maxsize=1)
def _decoded(text: str) -> Mark:
    """Once, since a process may have a thousand folders, each with a mark of a thousand members."""
    try:
        check_format(msgspec.json.decode(text, type=Versioned).format)
        return msgspec.json.decode(text, type=Mark)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"it is damaged ({error}); copy it again from where it was made") from None


def check_own_key(mark: Mark, folder: Path, name: str, credentials: Credentials) -> None:
    """Each member checks its own entry. So if all have one mark, every key in it is its owner's."""
    if mark.keys.get(name) != credentials.public_key:
        raise InputError(f"{folder / MARK_FILE}: it does not have this folder's key for {name!r}. {_SPLIT_AGAIN}")


def check_own_rows(mark: Mark, fitter: Fitter, stated: Problem, data: Sequence[LocalProblem]) -> None:
    """Likewise for the rows. `data` is the agent's own problem, and what the experiment's changes make of it."""
    if fitter.name not in mark.places:
        raise InputError(f"the mark has no agent {fitter.name!r}. {_SPLIT_AGAIN}")
    own, first = fitter.own, data[0]
    names = {name: place for place, name in enumerate(stated.row_names)} if first.rows > 1 else {}
    names |= own.rows.places if own else {}
    size = first.size if first.form == "consensus" else None
    alike = (first.inequality.tolist(), size) == ([sense != "==" for sense in mark.senses], mark.size)
    if not alike or (own and own.rows.senses != mark.senses):
        raise InputError(f"its rows or their senses are not those of the mark. {_SPLIT_AGAIN}")
    if moved := [name for name, place in names.items() if not mark.has_row(name, place)]:
        raise InputError(f"the mark does not have its row {moved[0]!r} where {ROWS_FILE} has. {_SPLIT_AGAIN}")
    marked, used = mark.touched[mark.places[fitter.name]], np.any([touched(local) for local in data], axis=0)
    if (beyond := used & ~marked).any():
        raise InputError(
            f"it has a part in {rows_in_words(beyond, names)}, and by the mark it has none. Leave that out, or split "
            "again with stand-in data that has a part there"
        )
    # The others would believe that one more agent hides their parts.
    idle = marked & ~used
    idle[[names[row] for row in (*fitter.agreed, *fitter.waived) if row in names]] = False
    if mark.row_names and idle.any():
        raise InputError(
            f"by the mark it has a part in {rows_in_words(idle, names)}, and its data has none. If that is meant, "
            f"tell the other owners, and list the row under without_rows in {AGENT_FILE}"
        )


def rows_in_words(rows: Flags, names: Mapping[str, int]) -> str:
    """A whole family of rows goes by its name."""
    places, by_place = np.flatnonzero(rows).tolist(), {place: name for name, place in names.items()}
    partly = {family_of(name) for name, place in names.items() if not rows[place]}
    named = (by_place[place] for place in places if place in by_place)
    words = [
        repr(name) for name in dict.fromkeys(name if family_of(name) in partly else family_of(name) for name in named)
    ]
    numbers = [str(place) for place in places if place not in by_place]
    return f"the row{'s' * (len(places) > 1)} {listing(words + numbers)}{' (from 0)' * bool(numbers)}"
