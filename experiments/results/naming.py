"""Putting the user's names into a verdict. The coordinator knows no problem, so it speaks in numbers.

Each reader's own process does this with what it holds, so nobody is told a name that they did not have.
"""

import re
from collections.abc import Callable, Mapping, Sequence

from msgspec.structs import replace

from ...coordinator.record.news import Outcome
from ...grids.power_flow.area_map import AreaMap, PowerFlow
from ...grids.power_flow.blame import shortage_in_words, tie_rows_in_words
from ...problems.local.problem import LocalProblem
from ...problems.model.problem import Problem
from ...problems.model.variables import entry_name
from ...problems.solvers.base import EmptySet

Naming = Callable[[str, int], str]
"""From a message, and the step of the stage that it is about."""

_NUMBERED = re.compile(r"(?:coupling )?(row|coordinate) (\d+) \(from 0\)")
_ONE_ROW = "the demand is "


def renamed(outcome: Outcome, naming: Naming) -> Outcome:
    if not outcome.stages:
        return outcome
    stages = [replace(each, message=naming(each.message, each.step)) for each in outcome.stages]
    same = outcome.message == outcome.stages[-1].message
    return replace(
        outcome, message=stages[-1].message if same else naming(outcome.message, stages[-1].step), stages=stages
    )


def needs_names(message: str) -> bool:
    return bool(_NUMBERED.search(message)) or message.startswith(_ONE_ROW) or str(EmptySet()) in message


def with_rows(message: str, rows: Mapping[int, str], local: LocalProblem | None = None) -> str:
    """`rows` has names by place, and `local` those of the coordinates of a consensus."""

    def name(found: re.Match[str]) -> str:
        place = int(found[2])
        return (rows.get(place) if found[1] == "row" else local and entry_name(local._variables, place)) or found[0]

    if message.startswith(_ONE_ROW) and 0 in rows:
        return f"in {rows[0]} {message}"
    return _NUMBERED.sub(name, message)


def with_sense(message: str, senses: Sequence[str]) -> str:
    """The coordinator has a `>=` row negated, and so sees a shortage in it as a surplus."""
    is_negated = message.startswith(_ONE_ROW) and list(senses) == [">="]
    return message.replace("below the least", "above the most") if is_negated else message


def with_conflict(message: str, local: LocalProblem, area: AreaMap | None) -> str:
    """If the message says that this agent's own set is empty."""
    if not _blames(message, local.name):
        return message
    from ...problems.local.conflict import conflict_in_words

    cause = shortage_in_words(local, area) if area else conflict_in_words(local)
    return f"{message}. {cause}" if cause else message


def in_terms_of(problem: Problem, message: str) -> str:
    maps = problem.maps if isinstance(problem, PowerFlow) else {}
    for index, name in enumerate(problem.names):
        if _blames(message, name):
            return with_conflict(message, LocalProblem(problem, index), maps.get(name))
    return with_rows(message, {}, LocalProblem(problem, 0))


def rows_of(problem: Problem) -> dict[int, str]:
    words = tie_rows_in_words(problem.maps.values()) if isinstance(problem, PowerFlow) else problem._row_words
    return {place: words.get(name, name) for place, name in enumerate(problem.row_names)}


def _blames(message: str, agent: str) -> bool:
    return message.startswith(f"agent {agent!r}: {EmptySet()}")
