"""The HTML of a report, and writing it out. The templates escape every text, and the page has no script."""

import re
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from ...base.errors import InputError
from ...base.store import write_atomically
from .plots.drawing import SIGNATURE, SIZE, Plot
from .words import short, tone

_GENERATOR = '<meta name="generator" content="peeropt report'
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

    def numeric(self) -> list[bool]:
        return [all(_NUMERIC.fullmatch(row[k]) for row in self.rows[:_MOST_ROWS]) for k in range(len(self.header))]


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
        return render("report.html", page=self, generator=Markup(_GENERATOR))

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


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(values)


def _cut(value: object) -> object:
    return short(value, _LONGEST_TEXT) if isinstance(value, str) and not isinstance(value, Markup) else value


def _sentence(words: str) -> Markup:
    """A line may not end inside a number such as 1e-06."""
    return Markup(re.sub(r"[\d.]+e-\d+", r"<span>\g<0></span>", str(escape(_cut(words)))))


def _address(content: bytes, kind: str) -> Markup:
    return Markup(f"data:{_MEDIA[kind]};base64,{b64encode(content).decode()}")


def _svg(content: bytes) -> Markup:
    """From its first attribute on. matplotlib has escaped the text in it."""
    svg = re.sub(r'<g id="[^"]*"', "<g", content.decode().partition("<svg")[2])
    return Markup(re.sub(r"\s*\n\s*", " ", svg))


_TEMPLATES = Environment(
    loader=PackageLoader(__package__, ""), autoescape=True, finalize=_cut, undefined=StrictUndefined
)
_TEMPLATES.filters.update(sentence=_sentence, address=_address, svg=_svg, tone=tone)
_TEMPLATES.tests.update(plot=lambda each: isinstance(each, Plot), status=lambda cell: isinstance(cell, Status))
_TEMPLATES.globals.update(most_rows=_MOST_ROWS, unbroken=_LONGEST_UNBROKEN, usual_width=SIZE[0], media=_MEDIA)
