"""`peeropt coordinator`."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ...base.errors import InputError
from .arguments import AsJson, RunFolder, Stay, Watch
from .report import is_reported, report
from .services import Pulse, Supervised, Wait, service
from .watching import watching


def coordinator(
    folder: Annotated[Path, typer.Argument(metavar="DIR/coordinator", help="The folder that `split` made.")],
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where agents reach it; :PORT is every address.")],
    out: RunFolder = None,
    as_json: AsJson = False,
    metrics: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Serve /metrics and /health here, over plain HTTP.")
    ] = None,
    wait: Wait = None,
    supervised: Supervised = False,
    pulse: Pulse = None,
    stay: Stay = False,
    gather: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long the first agent with new data waits for the others'.")
    ] = 1.0,
    watch: Watch = None,
) -> None:
    """Coordinate a split experiment. Started again, it continues its run."""
    if supervised and out is None:
        raise InputError("--supervised needs --out, where it sees whether the run has ended")
    with service(), watching(watch, service=True) as audience:
        from ...deploy.services.coordinator import CoordinatorOptions, serve_coordinator
        from ...deploy.services.lifecycle import uninterrupted
        from ...transport.tcp.addresses import parse_address
        from .summary import finish

        scrapers = None if metrics is None else parse_address(metrics, "--metrics")
        where = parse_address(listen, "--listen"), out, scrapers
        options = CoordinatorOptions(*where, wait, supervised, pulse, audience.tell, stay, gather, audience.follow)
        if result := serve_coordinator(folder, options):
            audience.end(result)
        if supervised and out:
            with uninterrupted():
                _write_report(out)
    if result is not None:
        with suppress(*([typer.Exit] if supervised else [])):
            finish(result, as_json, out=out)


def _write_report(out: Path) -> None:
    """Unless this result has one. The result is safe by now, so no failure here may have the container restarted."""
    if is_reported(out):
        return
    try:
        report([out])
    except Exception as error:
        logging.getLogger("peeropt").warning("no report was written: %s. `peeropt report` makes one", error)
