"""The HTML of a report, and writing it out. Every text passes through `escape` here, and the page has no script."""

import re
from base64 import b64encode
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from pathlib import Path

from ...base.errors import InputError
from ...base.store import write_atomically
from .plots.drawing import SIGNATURE, SIZE, Plot
from .words import short, tone

_GENERATOR = '<meta name="generator" content="peeropt report'
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MEDIA = {"pdf": "application/pdf", "png": "image/png"}
_NUMERIC = re.compile(r"[-–\d][-–+\d.,e() ]*s?")
_MOST_ROWS, _LONGEST_TEXT, _LONGEST_UNBROKEN = 300, 1000, 24


class Status(str):
    """A cell that is shown as a badge."""


@dataclass
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    narrow: bool = False


@dataclass
class Page:
    """`sections` come in their order, below the verdict."""

    title: str
    tone: str
    verdict: str
    remarks: Sequence[str] = ()
    figures: Sequence[tuple[str, str]] = ()
    sections: list[Plot | Table] = field(default_factory=list)

    def html(self) -> str:
        style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
        tiles = "".join(f"<div><dt>{text(label)}</dt><dd>{text(value)}</dd></div>" for label, value in self.figures)
        remarks = "".join(f"<p>{text(remark)}</p>" for remark in self.remarks)
        body = "\n".join(_figure(each) if isinstance(each, Plot) else _table(each) for each in self.sections)
        return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">{_GENERATOR} 1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<title>{text(self.title)} · peeropt</title><style>{style}</style></head>
<body><header class="{self.tone}"><p class="name">peeropt · {text(self.title)}</p>
<h1>{_sentence(self.verdict)}</h1>{remarks}</header>
{f"<dl>{tiles}</dl>" if tiles else ""}
<main>{body}</main></body></html>
"""

    def write(self, path: Path, plots: Path | None = None) -> None:
        """Write the page, and its plots into the folder `plots`. Only what an earlier report wrote is replaced."""
        require_ours(path, _GENERATOR)
        drawn = [each for each in self.sections if isinstance(each, Plot)]
        extra = [(plots / f"{plot.name}.{kind}", plot, kind) for plot in drawn for kind in _MEDIA] if plots else []
        for file, _, _ in extra:
            require_ours(file, SIGNATURE)
        for file, plot, kind in extra:
            _write(file, plot.files[kind])
        _write(path, self.html().encode())


def require_ours(path: Path, signature: str) -> None:
    try:
        if not path.exists():
            return
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file, such as {path / 'report.html'}")
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(256)
                # A PDF says at its end who made it.
                content = start + file.read(2**26) if start.startswith(b"%PDF") else start + file.read(1024)
            if not content or signature.encode() in content:
                return
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    raise InputError(f"{path}: it exists, and no peeropt report wrote it; remove it, or choose another name")


def _write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content, durable=False)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; choose another place") from None


def text(words: str) -> str:
    return escape(short(words, _LONGEST_TEXT))


def _sentence(words: str) -> str:
    """A line may not end inside a number such as 1e-06."""
    return re.sub(r"[\d.]+e-\d+", r"<span>\g<0></span>", text(words))


def data_address(content: bytes, kind: str) -> str:
    return f"data:{_MEDIA[kind]};base64,{b64encode(content).decode()}"


def _figure(plot: Plot) -> str:
    svg = plot.files["svg"].decode()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    svg = re.sub(r"\s*\n\s*", " ", svg).replace("<svg", f'<svg role="img" aria-label="{text(plot.title)}"', 1)
    links = "".join(
        f'<a download="{plot.name}.{kind}" href="{data_address(plot.files[kind], kind)}">{kind.upper()}</a>'
        for kind in _MEDIA
    )
    return (
        f'<section id="{plot.name}" class="{"wide" if plot.size[0] > SIZE[0] else ""}">'
        f'<div class="head"><h2>{text(plot.title)}</h2>{links}</div>'
        f'<div class="scroll">{svg}</div><p>{text(plot.caption)}</p></section>'
    )


def _table(table: Table) -> str:
    rows, more = table.rows[:_MOST_ROWS], len(table.rows) - _MOST_ROWS
    numeric = [all(_NUMERIC.fullmatch(row[index]) for row in rows) for index in range(len(table.header))]
    body = "".join(_row("td", row, numeric) for row in rows)
    # Beside a column of sentences, a browser would break even the shortest cell.
    kind = "prose" if len(table.header) > 2 and any(len(row[-1]) > 2 * _LONGEST_UNBROKEN for row in rows) else ""
    caption = table.caption + (f" {more:,} more rows are not shown." if more > 0 else "")
    return (
        f'<section class="{"wide" if len(table.header) > 2 and not table.narrow else ""}"><h2>{text(table.title)}</h2>'
        f'<div class="scroll rows"><table class="{kind}"><thead>{_row("th", table.header, numeric)}</thead>'
        f"<tbody>{body}</tbody></table></div><p>{text(caption)}</p></section>"
    )


def _row(tag: str, cells: Iterable[str], numeric: Sequence[bool]) -> str:
    html = ""
    for cell, right in zip(cells, numeric, strict=True):
        kind = "number" if right else "short" if len(cell) <= _LONGEST_UNBROKEN else ""
        content = _badges(cell) if isinstance(cell, Status) else text(cell) if kind else _sentence(cell)
        html += f'<{tag} class="{kind}">{content}</{tag}>' if kind else f"<{tag}>{content}</{tag}>"
    return f"<tr>{html}</tr>"


def _badges(cell: Status) -> str:
    """From "converged", or "2 converged, 1 diverged"."""
    return " ".join(f'<span class="{tone(part.split(" ")[-1])}">{text(part)}</span>' for part in cell.split(", "))
