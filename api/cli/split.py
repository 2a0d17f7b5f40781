"""`peeropt split`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from .arguments import File, KeepAuthority, Requests, Settings
from .terminal import plain


def split(
    file: File,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    settings: Settings = None,
    request: Requests = None,
    keep_authority: KeepAuthority = False,
) -> None:
    """Write a folder for each agent and one for the coordinator, to run on separate machines."""
    from ...deploy import split as splitting
    from ...deploy.admission import read_request
    from ...deploy.folders.common import AUTHORITY, fresh_folder
    from ...experiments.settings import parse_assignments
    from ...experiments.setup import prepare_file

    setup = prepare_file(file, parse_assignments(settings or ()))
    keys = splitting.Keys(list(map(read_request, request or ())), keep_authority)
    with fresh_folder(out):
        folders = splitting.split(setup, out, keys)
    first = shlex.quote(str(out / "agents" / next(iter(folders.values()))))
    lines = [
        f"Wrote the folders of the coordinator and {len(folders):,} agents in {out}.",
        *(f"  agent {name!r} is in agents/{folder}" for name, folder in folders.items() if name != folder),
        *(f"  agent {each.name!r} keeps its own key, whose mark is {each.mark}" for each in keys.requests),
        *[f"Keep {out / AUTHORITY} to yourself: whoever holds it can admit agents."] * keep_authority,
        f"Each {'other ' if request else ''}holds a private key: give it to its owner alone.",
        f"Owners who want to check the run compare what `peeropt mark {first}` shows them. Then, in any order:",
        f"  peeropt coordinator {shlex.quote(str(out / 'coordinator'))} --listen :7000",
        f"  peeropt agent {first} --coordinator HOST:7000",
        *(f"Note: {note}" for note in setup.notes),
    ]
    print("\n".join(map(plain, lines)))
