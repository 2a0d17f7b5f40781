"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

File = Annotated[str, typer.Argument(metavar="FILE", help="An experiment (.toml), or a problem file alone.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override one key of the experiment.")
]
RunFolder = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Keep the run in this folder.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")]
Requests = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help="An owner's own key, from `peeropt key`. Repeatable.")
]
KeepAuthority = Annotated[
    bool, typer.Option("--keep-authority", help="Keep the key with which `peeropt admit` lets newcomers in.")
]
Stay = Annotated[bool, typer.Option("--stay", help="Stay up, and solve again whenever there is new data.")]
Watch = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Serve a live, read-only page here, such as 127.0.0.1:8000.")
]
