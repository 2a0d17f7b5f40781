"""Which units of a generator table are out of service."""

import re
from dataclasses import dataclass, field

from ...base.errors import InputError
from ...base.text import located
from ...files.tables.cells import Row, computed
from ...files.tables.numbers import readings
from .header import Header
from .words import Column, letters, stem

_SUBJECT = r"(gen|generator|unit|plant|machine)?(is)?"
_AT_WORK = (
    r"inserv(ice)?|active|enabled?|on|online|onoff|avail(able|ability)?|operational|operating|inoperation|inuse"
    r"|running|committed|connected"
)
_STATUS = re.compile(
    rf"{_SUBJECT}({_AT_WORK}|op|operation|service|commit(ment)?|current|betriebs)?stat(us|e)?"
    r"(flag|code|01|10|1(on|in|active).*)?|zustand|[eé]tat|statut|estado|stato"
)
_RUNNING = re.compile(
    rf"{_SUBJECT}({_AT_WORK})(flag)?|inbetrieb|aktiv|verfügbar(keit)?|enservi(ce|cio)|disponible|acti(f|vo)"
)
_STOPPED = re.compile(
    rf"{_SUBJECT}(out(of)?serv(ice)?|inactive|disabled|off|offline|unavailable|outage|retired|decommissioned"
    r"|(in|under)maintenance)(flag)?|au(ss|ß)erbetrieb|horsservice"
)
# Answers to the heading's question, and words that tell the state under any heading.
_ANSWERS = {
    **dict.fromkeys(("true", "t", "yes", "y", "x", "wahr", "ja", "vrai", "oui", "verdadero", "si", "sí", "vero"), True),
    **dict.fromkeys(("false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso"), False),
    **dict.fromkeys("✓✔☑✅", True),
    **dict.fromkeys("✗✘☐❌", False),
}
_ON = re.compile(
    r"on(line)?|in(service|operation)?|active|enabled|available|up|running|operating|operational|op|existing|committed"
    r"|normal|ein|an|aktiv|inbetrieb|enservice"
)
_OFF = re.compile(
    r"off(line)?|out(ofservice|age)?|oos|os|inactive|disabled|unavailable|down|stopped|shutdown|retired|mothballed"
    r"|tripped|decommissioned|(in|under)?maintenance|not(inservice|available)"
    r"|aus|inaktiv|au(ss|ß)erbetrieb|horsservice"
)


@dataclass
class Statuses:
    """`off` has the places of the rows that are out of service, and `used` the columns that say so."""

    off: set[str] = field(default_factory=set)
    used: set[int] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)


def read_statuses(header: Header, stated: Column | None, used: set[int], rows: list[Row]) -> Statuses:
    """A unit is out of service if any column says so. One that has only a status's heading is passed over."""
    statuses = Statuses()
    for index, heading in enumerate(header.headings):
        word = stem(heading)[0]
        is_stated = stated is not None and index == stated.index
        is_known = any(words.fullmatch(word) for words in (_STATUS, _RUNNING, _STOPPED))
        if not is_stated and (not is_known or "status" in header.stated or index in used):
            continue
        texts = {row.place: _text(row, index) for row in rows}
        numbers = {number for text in texts.values() if (number := _number(text)) is not None}
        # Unit commitment tables give the hours for which a unit has been on (8) or off (−5).
        are_codes = _STATUS.fullmatch(word) and all(number >= 0 and number % 1 == 0 for number in numbers)
        if not (is_stated or are_codes or numbers <= {-1, 0, 1}):
            statuses.notes.append(f"The column {heading!r} holds more than 0 and 1, so it switches no unit off.")
            continue
        inverted = _STOPPED.fullmatch(word) is not None
        states = {place: is_on(text, inverted) for place, text in texts.items()}
        if is_stated or any(state is not None for state in states.values()):
            statuses.used.add(index)
            statuses.off |= _off_rows(header, heading, texts, states, blank_is_on=inverted or header.is_pypsa)
        elif "status" in word and len(set(texts.values())) > 1:
            statuses.notes.append(f"The words in the column {heading!r} are not known, so it switches no unit off.")
    return statuses


def _text(row: Row, index: int) -> str:
    with located(row.place):
        return computed(row.text(index))


def _number(text: str) -> float | None:
    return min(readings(text).values(), key=abs, default=None)


def is_on(text: str, inverted: bool) -> bool | None:
    """None if the text does not tell. As in MATPOWER, a number above 0 is a yes."""
    word, number = letters(text) or text[:1], _number(text)
    if number is not None or word in _ANSWERS:
        return (_ANSWERS[word] if number is None else number > 0) != inverted
    return True if _ON.fullmatch(word) else False if _OFF.fullmatch(word) else None


def _off_rows(
    header: Header, heading: str, texts: dict[str, str], states: dict[str, bool | None], blank_is_on: bool
) -> set[str]:
    """Where only the units that are off are marked, an empty cell is a unit in service."""
    blank_is_on = blank_is_on or True not in states.values()
    for place, text in texts.items():
        if states[place] is None and (text or not blank_is_on):
            raise InputError(
                f"{place}: {heading!r} is {repr(text[:40]) if text else 'empty'}, which does not tell whether the unit "
                f"is in service; write 1 or 0, or to ignore that column, {header.line(status='')}"
            )
    return {place for place, state in states.items() if state is False}
