"""`peeropt agent`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from .services import Pulse, Supervised, Wait, service
from .terminal import plain


def agent(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR/agents/NAME...", help="Folders that `split` made.")],
    coordinator: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the coordinator listens.")],
    listen: Annotated[
        str,
        typer.Option(
            metavar="HOST:PORT",
            help="By default every address, at a free port. `none` opens no port.",
            show_default=False,
        ),
    ] = ":0",
    advertise: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where neighbours dial; by default what reached the coordinator."),
    ] = None,
    expect: Annotated[
        str | None, typer.Option(metavar="MARK", help="Refuse other members, keys or rows than this mark's.")
    ] = None,
    wait: Wait = None,
    supervised: Supervised = False,
    pulse: Pulse = None,
) -> None:
    """Run one or more agents of a split experiment."""
    with service():
        from ...deploy.services.agent import AgentOptions, serve_agents
        from ...experiments.results.record import GOOD_ENDS
        from ...transport.tcp.addresses import parse_destination, parse_own_addresses

        options = AgentOptions(
            parse_destination(coordinator, "--coordinator"),
            *parse_own_addresses(listen, advertise, "--"),
            wait,
            supervised,
            pulse,
            expect,
        )
        ending = serve_agents(folders, options)
    if ending is not None:
        print(plain(f"{ending.status}: {ending.message}"), file=sys.stderr)
        raise typer.Exit(0 if supervised or ending.status in GOOD_ENDS else 1)
