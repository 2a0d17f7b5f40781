"""What the two days ahead share: their command line, and a report of one HTML file."""

import argparse
import html
import io
import sys
from pathlib import Path

from matplotlib.figure import Figure

STYLE = """body { font: 16px/1.5 system-ui, sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em; color: #222 }
td { padding: 0.1em 2em 0.1em 0 } svg { max-width: 100%; height: auto }"""


def arguments(description, default):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path(default), help="the report (default: %(default)s)")
    parser.add_argument("--runtime", choices=("tcp", "sim"), default="tcp")
    return parser.parse_args()


def require_answer(result):
    if result.status != "converged":
        sys.exit(f"{result.status}: {result.message}")


class Report:
    def __init__(self, title, result, figures):
        self.title, self.plots = title, []
        self.figures = {"run": f"{result.status} after {result.rounds} rounds of {result.algorithm}", **figures}

    def plot(self, title, caption, unit, panels=("",)):
        """New axes over the hours of the day, one for each panel."""
        figure = Figure(figsize=(10, 3.2), layout="constrained")
        axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
        for ax, name in zip(axes, panels, strict=True):
            ax.set(title=name, xlabel="hour", xlim=(0, 24), xticks=range(0, 25, 6))
            ax.spines[["top", "right"]].set_visible(False)
        axes[0].set_ylabel(unit)
        self.plots.append((title, caption, figure))
        return axes if len(panels) > 1 else axes[0]

    def write(self, path):
        """Its figures are printed too."""
        rows = "".join(f"<tr><td>{html.escape(name)}<td>{html.escape(text)}" for name, text in self.figures.items())
        parts = [f"<!doctype html><meta charset=utf-8><title>{self.title}</title><style>{STYLE}</style>"]
        parts += [f"<h1>{self.title}</h1><table>{rows}</table>"]
        parts += [f"<h2>{title}</h2><p>{caption}</p>{as_svg(figure)}" for title, caption, figure in self.plots]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(parts), encoding="utf-8")
        width = max(map(len, self.figures))
        print(*(f"{name:{width}}  {text}" for name, text in self.figures.items()), f"Wrote {path}", sep="\n")


def as_svg(figure):
    labelled = {line.get_label(): line for ax in figure.axes for line in ax.get_legend_handles_labels()[0]}
    figure.legend(labelled.values(), labelled, loc="outside right upper", frameon=False)
    text = io.StringIO()
    figure.savefig(text, format="svg")
    return text.getvalue()[text.getvalue().index("<svg") :]
