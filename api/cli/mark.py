"""`peeropt mark`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ...base.errors import InputError
from .terminal import plain


def mark(
    folder: Annotated[Path, typer.Argument(metavar="DIR/agents/NAME", help="A folder that `split` made.")],
) -> None:
    """Check an agent's folder, and show its run's mark and what a private run reveals. Nothing is sent."""
    from ...deploy.admission import KeyRequest
    from ...deploy.folders.agent import read_agent
    from ...deploy.services.disclosure import disclosure, mark_in_words

    agent = read_agent(folder)
    if agent.mark is None:
        raise InputError(f"{folder}: it has no mark, as it is a newcomer's or of an earlier release; split again")
    agent.held_to_mark().check_keys()
    key = KeyRequest(agent.problem.name, agent.credentials.public_key)
    lines = [
        mark_in_words(agent.mark),
        f"Make sure that you know them all: {', '.join(map(repr, agent.mark.places))}.",
        f"The key of {key.name!r} has the mark {key.mark}. If you made it, `peeropt key` said the same.",
        *disclosure(agent),
        "If every other owner reads you the same mark of the run, join with",
        f"  peeropt agent {shlex.quote(str(folder))} --coordinator HOST:7000 --expect {agent.mark}",
    ]
    print("\n".join(map(plain, lines)))
