"""`peeropt compose`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from .arguments import File, KeepAuthority, Requests, Settings, Stay, Watch
from .terminal import plain


def compose(
    file: File,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    settings: Settings = None,
    agents_per_container: Annotated[int, typer.Option(metavar="N", help="At most this many in each.")] = 1,
    image: Annotated[str | None, typer.Option(metavar="NAME", help="Use this image instead of building one.")] = None,
    base: Annotated[str | None, typer.Option(metavar="NAME", help="Build on this image of Python.")] = None,
    stay: Stay = False,
    request: Requests = None,
    keep_authority: KeepAuthority = False,
    watch: Watch = None,
) -> None:
    """Write a Docker Compose project that runs an experiment in containers."""
    from ...deploy import compose as composing
    from ...deploy.admission import read_request
    from ...deploy.folders.common import fresh_folder
    from ...deploy.split import Keys
    from ...experiments.settings import parse_assignments
    from ...experiments.setup import prepare_file
    from ...transport.tcp.addresses import format_address, parse_address

    page = None if watch is None else composing.published_at(parse_address(watch, "--watch"))
    containers = composing.Containers(agents_per_container, image, base, stay, page)
    setup = prepare_file(file, parse_assignments(settings or ()))
    keys = Keys(list(map(read_request, request or ())), keep_authority)
    with fresh_folder(out):
        count = composing.compose(setup, out, containers, keys)
    lines = [
        f"Wrote a Compose project of {count:,} containers. Run it with",
        f"  cd {shlex.quote(str(out))} && docker compose up",
        f"The result and its report will be in {out / composing.RUN_FOLDER}.",
    ]
    lines += [f"First put the key.pem of {each.name!r} in its folder, owned like the rest." for each in keys.requests]
    if page:
        where = f"http://{format_address(page)}/" if page[1] else "the port that `docker compose ps` shows"
        lines.append(f"The live page will be at {where}, for this machine only.")
    lines += [f"Note: {note}" for note in setup.notes]
    print("\n".join(map(plain, lines)))
