"""What all plots share: the style, axes that take any numbers, labels that stay text, and the file formats."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator
from matplotlib.transforms import blended_transform_factory
from PIL import Image
from PIL.PngImagePlugin import PngInfo

from ....base.arrays import Array
from ..words import short

# Okabe and Ito's colours, which stay apart for colour-blind readers, and three more.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#7b52ab", "#8c6d31", "#999999")
BLUE, RED, GREEN, PINK, AMBER, SKY, INK = COLOURS[:7]
GREY, PALE = "#6b7280", "#d9dee5"
SIGNATURE = "peeropt plot"
SIZE, WIDE = (5.6, 3.8), (11.4, 3.9)
NARROW = 3.9
HUGE = 1e40
LOG_ROUNDS = 5000
LETTERS_AN_INCH = 18
_ROUNDING = 1e-16
_NO_METADATA = {"Date": None, "Creator": None, "Format": None, "Type": None}
_DOTS_AN_INCH = 200
_ALIGNED_LEFT, _ALIGNED_RIGHT = 0.1, 0.985
_STYLE: dict[str, Any] = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-4, 7),
    "axes.formatter.useoffset": False,
    "grid.color": "#e9ecf0",
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "peeropt",
    # Publishers refuse the default, Type 3.
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@dataclass
class Plot:
    """`name` is the stem of its files. It is drawn when it is first needed.

    Plots that are `aligned` have their axes at the same place, so that one can be read against another below it.
    """

    name: str
    title: str
    caption: str
    draw: Callable[[Axes], None]
    size: tuple[float, float] = SIZE
    aligned: bool = False

    @cached_property
    def files(self) -> dict[str, bytes]:
        """Its content as svg, pdf and png."""
        with styled():
            figure = self.figure()
            svg = _saved(figure, "svg", metadata=_NO_METADATA)
            figure.set_layout_engine("none")
            pdf = _saved(figure, "pdf", metadata={"Creator": SIGNATURE, "CreationDate": None})
            return {"svg": svg, "pdf": pdf, "png": png_of(figure)}

    @cached_property
    def narrow(self) -> bytes:
        """As svg, drawn anew for a phone, on which the text of the other would shrink beyond reading."""
        with styled():
            figure = self.figure(NARROW)
            legends = [box for ax in figure.axes if (box := ax.get_legend())]
            for box in legends:
                # Long labels on the left would push one that is centred on its axes off the right.
                box.set_bbox_to_anchor((0.5, 0), blended_transform_factory(figure.transFigure, box.axes.transAxes))
            # A narrow legend has more lines, and the axes must not pay for them.
            lines = sum(math.ceil(len(box.get_texts()) / box._ncols) for box in legends)  # type: ignore[attr-defined]
            figure.set_figheight(max(self.size[1] - 0.8, 2.8) + 0.19 * lines)
            return _saved(figure, "svg", metadata=_NO_METADATA)

    def figure(self, width: float | None = None) -> Figure:
        figure = Figure((width or self.size[0], self.size[1]), layout="constrained")
        self.draw(ax := figure.add_subplot())
        if self.aligned and not width and (engine := figure.get_layout_engine()):
            engine.execute(figure)
            figure.set_layout_engine("none")
            box = ax.get_position()
            left = max(box.x0, _ALIGNED_LEFT)
            ax.set_position((left, box.y0, _ALIGNED_RIGHT - left, box.height))
        return figure


def _saved(figure: Figure, kind: str, **options: Any) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=kind, dpi=_DOTS_AN_INCH, **options)
    return content.getvalue()


def png_of(figure: Figure) -> bytes:
    """With a palette, which makes it a third of the size."""
    image = Image.open(io.BytesIO(_saved(figure, "png", pil_kwargs={"compress_level": 0}))).convert("RGB")
    content, notes = io.BytesIO(), PngInfo()
    notes.add_text("Software", SIGNATURE)
    palette = image.quantize(256, Image.Quantize.MAXCOVERAGE)
    palette.save(content, "png", pnginfo=notes, dpi=(_DOTS_AN_INCH, _DOTS_AN_INCH))
    return content.getvalue()


def literal(text: str, most: int = 60) -> str:
    """A user's text as a label. Between dollars, matplotlib would read it as mathematics."""
    return short(text, most).replace("$", r"\$")


def letters_across(ax: Axes) -> float:
    return LETTERS_AN_INCH * ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], title: str = "") -> None:
    """Below the axes, where it hides no data."""
    if not entries:
        return
    handles, labels = zip(*entries, strict=True)
    room = letters_across(ax)
    columns = max(1, min(len(labels), int(room / (min(max(map(len, labels)), 60) + 7))))
    if sum(min(len(label), 60) + 7 for label in labels) <= room:
        columns = len(labels)
    box = ax.legend(
        handles,
        ["label"] * len(labels),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=_drop(ax),
        ncols=columns,
        columnspacing=1.4,
        title=literal(title) or None,
        title_fontsize=8.5,
    )
    # Set afterwards, since a legend drops the labels that begin with an underscore.
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(literal(label, min(60, int(room) - 10)))


def _drop(ax: Axes) -> float:
    """The room that the x axis takes, in font sizes."""
    turned = [len(label.get_text()) for label in ax.get_xticklabels() if label.get_rotation()]
    return 0.3 if not ax.axison else 1.5 + 0.6 * max(turned) if turned else 4.2 if ax.get_xlabel() else 2.4


def say(ax: Axes, text: str) -> None:
    """In place of a plot that has no data."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)
    ax.set_axis_off()


def drawable(values: Array) -> Array:
    """The values that a linear axis can hold; the others leave a gap."""
    kept: Array = np.where(np.abs(values) < HUGE, values, np.nan)
    return kept


def for_log(values: Array) -> Array:
    """A zero goes off the foot of the axis. What is 0 but for rounding at the start is left out."""
    kept: Array = np.clip(values, _ROUNDING / 1e4, HUGE)
    kept[np.cumsum(values > 100 * _ROUNDING) == 0] = np.nan
    return kept


def log_y(ax: Axes, series: Sequence[Array], ceiling: float = HUGE) -> None:
    """A log scale that spans whole decades. Call it before drawing."""
    values = np.concatenate([*series, []])
    values = np.clip(values[values > _ROUNDING / 1e4], _ROUNDING, ceiling)
    low, high = (values.min(), values.max()) if len(values) else (_ROUNDING, 1.0)
    ax.set_yscale("log")
    ax.set_ylim(10 ** np.floor(np.log10(low) - 0.05), max(2 * high, 10 * low))
    ax.yaxis.set_minor_locator(NullLocator())


def x_axis(ax: Axes, label: str, series: Sequence[Array], log: bool) -> None:
    values = np.concatenate([*series, []])
    values = values[values > 0]
    ax.set_xlabel(label)
    if log and len(values) and values.max() > 30 * values.min():
        ax.set_xscale("log")
        ax.set_xlim(values.min(), 1.1 * values.max())
        ax.xaxis.set_minor_locator(NullLocator())
    else:
        ax.set_xlim(0, 1.02 * values.max() if len(values) else 1)
        ax.xaxis.set_major_locator(
            MaxNLocator(6 if letters_across(ax) > 60 else 4, steps=[1, 2, 5, 10], integer=bool((values % 1 == 0).all()))
        )
    ax.xaxis.set_major_formatter(FuncFormatter(tick))


def tick(value: float, position: int | None = None) -> str:
    for size, letter in ((1e9, "G"), (1e6, "M")):
        if abs(value) >= size:
            return f"{value / size:g} {letter}"
    return f"{value:,g}"
