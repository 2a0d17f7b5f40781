"""What an agent's owner gets at the end of each stage, and its file in the agent's folder."""

import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.store import write_atomically
from ..experiments.results.record import strict
from ..grids.power_flow.figures import area_figures
from ..problems.local.problem import LocalProblem
from ..problems.model.variables import values_of
from ..transport.messages import Conclusion
from .agent_folder import AgentFolder
from .area_files import FIGURES_FILE
from .folders import FORMAT

log = logging.getLogger("peeropt")

RESULT_FILE = "result.json"


@dataclass(frozen=True, eq=False)
class OwnResult:
    """One agent's part of a stage's result. It is the optimum only if `status` is "converged".

    `x` is None if the agent took no part. `current` says that the stage used the newest data that the agent was given.
    """

    stage: int
    status: str
    message: str
    rounds: int = 0
    x: Array | None = None
    price: Array | None = None
    values: dict[str, Array] | None = None
    current: bool = False


def answer_of(name: str, conclusion: Conclusion, local: LocalProblem | None, current: bool) -> OwnResult:
    """`local` is the agent's problem in that stage, if this process had it."""
    x, price = (None if each is None else np.array(each) for each in (conclusion.x.get(name), conclusion.price))
    values = values_of([(local._variables, x)]) if local and x is not None and len(x) == local.size else None
    own = values and {key.removeprefix(f"{name}."): value for key, value in values.items()}
    return OwnResult(
        conclusion.number, conclusion.status, conclusion.message, conclusion.rounds, x, price, own, current
    )


def forget_answer(agent: AgentFolder) -> None:
    """That of an earlier run would pass for this one's."""
    for name in (RESULT_FILE, FIGURES_FILE):
        with suppress(OSError):
            (agent.path / name).unlink(missing_ok=True)


def write_answer(agent: AgentFolder, answer: OwnResult, local: LocalProblem | None) -> None:
    """In place of the last. A failure here is this agent's alone, and changes nothing for the others."""
    try:
        if agent.area and local and answer.status == "converged" and answer.x is not None:
            _write(agent, FIGURES_FILE, area_figures(local, agent.area, answer.x, answer.price))
            log.info("%s: its part of the result is in %s", local.name, agent.path / FIGURES_FILE)
        elif agent.area:
            (agent.path / FIGURES_FILE).unlink(missing_ok=True)
        _write(agent, RESULT_FILE, vars(answer))
    except OSError as error:
        log.warning("the result cannot be written in %s: %s", agent.path, error.strerror)


def _write(agent: AgentFolder, name: str, content: Mapping[str, Any]) -> None:
    write_atomically(agent.path / name, json.dumps(strict({"format": FORMAT, **content})).encode() + b"\n")
