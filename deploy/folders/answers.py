"""What an agent's owner gets at the end of each stage, and its file in the agent's folder."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.store import OWNER_ONLY, write_atomically
from ...experiments.results.naming import with_conflict, with_rows, with_sense
from ...experiments.results.record import GOOD_ENDS, strict
from ...grids.power_flow.blame import tie_rows_in_words
from ...grids.power_flow.figures import area_figures
from ...problems.local.problem import LocalProblem
from ...problems.model.variables import values_of
from ...transport.messages import Conclusion, Stop
from .agent import AgentFolder
from .area_files import FIGURES_FILE
from .common import FORMAT

log = logging.getLogger("peeropt")

RESULT_FILE = "result.json"


@dataclass(frozen=True, eq=False)
class OwnResult:
    """One agent's part of a stage's result. It is the optimum only if `status` is "converged".

    `x` is None if the agent took no part. `current` says that the stage used the newest data that the agent was given,
    and that the agent has not stopped or failed since. In a private run the `price` is NaN outside its own rows.
    """

    stage: int
    status: str
    message: str
    rounds: int = 0
    x: Array | None = None
    price: Array | None = None
    values: dict[str, Array] | None = None
    current: bool = False


class Answers:
    """One agent's, through one life of its process. `settled` is the last one to the data that is now in use."""

    def __init__(self, agent: AgentFolder) -> None:
        self.settled: OwnResult | None = None
        self._agent = agent
        self._last: OwnResult | None = None
        self._local: LocalProblem | None = None

    def add(self, agent: AgentFolder, conclusion: Conclusion, local: LocalProblem | None, in_use: bool) -> OwnResult:
        """`in_use`: the stage had the data that the agent now uses. That may still not be the newest."""
        current = in_use and not agent.refusal and agent.present_stamps() == agent.stamps
        answer = self._last = _answer_of(agent, conclusion, local, current)
        self._agent, self._local = agent, local
        _write_answer(agent, answer, local)
        left_out = answer.x is None and answer.status in GOOD_ENDS
        if in_use and answer.status != "interrupted" and not left_out:
            self.settled = answer
        return answer

    def outdate(self) -> None:
        self.settled = self.settled and replace(self.settled, current=False)
        if self._last and self._last.current:
            self._last = replace(self._last, current=False)
            _write_answer(self._agent, self._last, self._local)

    def supersede(self) -> None:
        """Other data is in use from now on."""
        self.outdate()
        self.settled = None

    def end(self, ending: Stop) -> None:
        if ending.status in ("failed", "interrupted"):
            self.outdate()
        if ending.status == "failed" and (self._last is None or self._last.status != "failed"):
            stage = self._last.stage + 1 if self._last else 0
            _write_answer(self._agent, OwnResult(stage, "failed", ending.message), None)


def _answer_of(agent: AgentFolder, conclusion: Conclusion, local: LocalProblem | None, current: bool) -> OwnResult:
    """`local` is the agent's problem in that stage, if this process had it."""
    name, message = agent.problem.name, _in_own_terms(agent, conclusion.message, local)
    x, price = (None if each is None else np.array(each) for each in (conclusion.x.get(name), conclusion.price))
    if price is not None and price.size and agent.mark and agent.mark.private:
        price = np.where(agent.mark.touched[agent.mark.places[name]], price, np.nan)
    values = values_of([(local._variables, x)]) if local and x is not None and len(x) == local.size else None
    own = values and {key.removeprefix(f"{name}."): value for key, value in values.items()}
    return OwnResult(conclusion.number, conclusion.status, message, conclusion.rounds, x, price, own, current)


def _in_own_terms(agent: AgentFolder, message: str, local: LocalProblem | None) -> str:
    places = agent.fitter.own.rows.places if agent.fitter.own else {}
    words = tie_rows_in_words([agent.area] if agent.area else [])
    message = with_sense(message, agent.fitter.own.rows.senses if agent.fitter.own else ())
    message = with_rows(message, {place: words.get(name, name) for name, place in places.items()}, local)
    return with_conflict(message, local, agent.area) if local else message


def forget_answer(folder: Path) -> None:
    """An older one would pass for the newest."""
    for name in (RESULT_FILE, FIGURES_FILE):
        with suppress(OSError):
            (folder / name).unlink(missing_ok=True)


def _write_answer(agent: AgentFolder, answer: OwnResult, local: LocalProblem | None) -> None:
    """In place of the last. A failure here is this agent's alone, and changes nothing for the others."""
    try:
        if agent.area and local and answer.status == "converged" and answer.x is not None:
            price = None if answer.price is None else np.nan_to_num(answer.price)
            _write(agent.path, FIGURES_FILE, area_figures(local, agent.area, answer.x, price))
            log.info("%s: its part of the result is in %s", local.name, agent.path / FIGURES_FILE)
        elif agent.area:
            (agent.path / FIGURES_FILE).unlink(missing_ok=True)
        _write(agent.path, RESULT_FILE, vars(answer))
    except OSError as error:
        log.warning("the result cannot be written in %s: %s", agent.path, error.strerror)
        forget_answer(agent.path)


@contextmanager
def outdating_on_refusal(*folders: Path) -> Iterator[None]:
    """Around the start of these agents. If that fails, the answers of their last lives are no longer current."""
    try:
        yield
    except Exception:
        for folder in folders:
            with suppress(OSError, ValueError, TypeError, KeyError):
                answer = json.loads((folder / RESULT_FILE).read_bytes())
                if answer["current"]:
                    # On a full disk, no answer is better than a stale one.
                    (folder / RESULT_FILE).unlink()
                    _write(folder, RESULT_FILE, answer | {"current": False})
        raise


def _write(folder: Path, name: str, content: Mapping[str, Any]) -> None:
    text = json.dumps(strict({"format": FORMAT, **content}))
    write_atomically(folder / name, text.encode() + b"\n", mode=OWNER_ONLY)
