"""The report of one run, and its views from Python."""

from collections.abc import Iterator
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...base.errors import InputError, listing, nearest
from ...experiments.context import Context, Variables
from ...experiments.grid_figures import GridFigures
from ...experiments.record import RunRecord
from . import drawing, grid_plots, grid_tables, run_plots, stage_plots, stage_table, state_plots, words
from .drawing import WIDE, Plot
from .page import Page, Table, data_address, text

_OF_STAGES = ("stages", "stage-prices", "outputs")
KINDS = ("residuals", "agents", "cost", "allocation", "network", "traffic", "exchange", "prices", *_OF_STAGES)
_MOST_STAGE_ROWS = 100


def run_page(name: str, result: RunRecord) -> Page:
    remarks = [words.sentence(each) for each in (result.message, *result.notes)]
    page = Page(name, words.tone(result.status), words.verdict(result), remarks, list(words.figures(result)))
    page.sections += [
        *_stage_plots(result),
        *_grid_plots(result),
        *(_grid_tables(result.grid) if result.grid else ()),
        *_plots(result),
    ]
    if result.stages:
        page.sections.append(Table(*stage_table.table(result, _MOST_STAGE_ROWS)))
    if result.events:
        rows = [
            (
                f"{event['round']:,}",
                words.duration(event["time"]),
                f"{event['event']} {event.get('type', '')}",
                listing(event["agents"], 6) or "all",
            )
            for event in result.events
        ]
        clock = "Simulated time" if "simulated_seconds" in result.history else "Time"
        page.sections.append(Table("Faults and recoveries", ("Round", clock, "Event", "Agents"), rows))
    if result.context:
        page.sections += settings_tables({"runtime": result.context.runtime} | result.context.settings)
    return page


def settings_tables(settings: dict[str, str], title: str = "Settings") -> list[Table]:
    """Two tables side by side."""
    rows = [(key, f"{value} ") for key, value in settings.items()]
    half = (len(rows) + 1) // 2
    parts = ((title, rows[:half]), (f"{title}, continued", rows[half:]))
    return [Table(heading, ("Key", "Value"), part) for heading, part in parts if part]


def _stage_plots(result: RunRecord) -> Iterator[Plot]:
    if not any(stage["x"] for stage in result.stages or ()):
        return
    caption = "The answer of each stage, with a line for each agent. It has a gap where the agent took no part."
    if len(result.x) > stage_plots.MOST_LINES:
        caption += " An even sample of the agents is drawn."
    yield Plot("stages", "The agents through the stages", caption, partial(stage_plots.answers, result), WIDE)
    if any(stage["price"] is not None for stage in result.stages or ()):
        draw = partial(stage_plots.prices, result)
        yield Plot("stage-prices", "The price through the stages", "The price on which each stage ended.", draw, WIDE)
    if result.outputs:
        caption = f"How {words.counted(len(result.outputs), 'agent')} moved from one answer to the next."
        yield Plot("outputs", "Outputs by round", caption, partial(run_plots.outputs, result), WIDE)


def _grid_plots(result: RunRecord) -> Iterator[Plot]:
    if grid := result.grid:
        doubt = "" if result.status == "converged" else "The last iterate, not a confirmed answer. "
        caption = f"{doubt}The net flow over all tie lines between two areas."
        yield Plot("exchange", "Exchange between the areas", caption, partial(grid_plots.exchange, grid))
        if grid["lmp"]:
            caption = f"{doubt}What one more MW of load costs at each bus."
            yield Plot("prices", "Nodal prices", caption, partial(grid_plots.prices, grid))


def _grid_tables(grid: GridFigures) -> Iterator[Table]:
    yield Table(*grid_tables.areas(grid))
    lines = grid_tables.congested(grid)
    yield Table(*lines, "Each in the direction of its flow." if lines.rows else "No line is at its limit.")
    yield Table(*grid_tables.exchanges(grid), narrow=True)
    if grid["lmp"]:
        yield Table(*grid_tables.nodal_prices(grid), narrow=True)


def _plots(result: RunRecord) -> Iterator[Plot]:
    if words.began(result):
        hint = "" if result.check else " Run with --check to see the true error too."
        caption = f"What the coordinator judged from the agents' reports. A line that leaves by the foot is at 0.{hint}"
        yield Plot("residuals", "Residuals", caption, partial(run_plots.residuals, result), WIDE)
        if result.traces:
            what = "estimates" if result.price is None else "prices"
            some = len(result.traces) < len(result.x)
            caption = f"A line for each of {len(result.traces)} agents, spread over the {len(result.x):,}."
            caption = caption if some else "A line for each agent."
            yield Plot("agents", f"The agents' {what}", caption, partial(run_plots.agents, result))
        caption = "The sum of the agents' costs. It can lie below the optimum while a constraint is violated."
        yield Plot("cost", "Cost", caption, partial(run_plots.cost, result))
    if (shown := state_plots.variables(result)) and shown.total:
        title = "The agents' mean x" if result.price is None else "Generation" if result.grid else "Allocation"
        yield Plot("allocation", title, _about_limits(result, shown), partial(state_plots.allocation, result), WIDE)
    if result.context:
        yield Plot("network", "Network", _about_network(result.context), partial(state_plots.network, result))
    if words.began(result):
        yield Plot("traffic", "Traffic", words.traffic(result), partial(run_plots.traffic, result))


def _about_limits(result: RunRecord, shown: Variables) -> str:
    total = words.counted(shown.total, "generator" if result.grid else "variable")
    counts = f"Of {total}, {shown.at_lower:,} at the lower limit"
    caption = f"{counts} and {shown.at_upper:,} at the upper."
    if result.context is None:
        caption = "This folder does not know the limits, which stayed with the agents."
    elif len(shown.values) == shown.total and all(limit is None for limit in shown.lower + shown.upper):
        caption = "No variable has a lower or an upper limit."
    if len(shown.values) < shown.total:
        caption += f" An even sample of {len(shown.values):,} is drawn."
    return caption if result.status == "converged" else f"The last iterate, not a confirmed answer. {caption}"


def _about_network(context: Context) -> str:
    picture = context.network
    links = picture.links_a_round / (1 if picture.directed else 2)
    kind = words.counted(round(links), "one-way link" if picture.directed else "two-way link")
    change = f" in a mean round; {picture.period:,} graphs take turns" if picture.period > 1 else ", in every round"
    grouped = 0 < len(picture.blocks) < context.agents
    cells = f" A cell joins two blocks of about {context.agents / len(picture.blocks):,.0f} agents." if grouped else ""
    return f"{words.counted(context.agents, 'agent')} and {kind}{change}.{cells}"


def plot_result(result: RunRecord, kind: str, ax: Axes | None) -> Figure:
    if kind not in KINDS:
        raise InputError(f"plot: there is no {kind!r}; {nearest(str(kind), KINDS)}")
    plot = next(
        (each for each in (*_plots(result), *_grid_plots(result), *_stage_plots(result)) if each.name == kind), None
    )
    if ax is None:
        from matplotlib import pyplot

        # The first figure picks the backend, whose settings must outlast our style.
        figure = pyplot.figure(figsize=WIDE if kind in ("allocation", *_OF_STAGES) else (7, 4.2), layout="constrained")
    with drawing.styled():
        ax = ax or figure.add_subplot()
        if plot is None:
            drawing.say(ax, f"This result holds nothing for the plot {kind!r}.")
        else:
            plot.draw(ax)
    whole = ax.figure.figure
    assert isinstance(whole, Figure)
    return whole


def notebook_view(result: RunRecord) -> str:
    """A fragment that sets no style beyond itself, and so suits light and dark notebooks."""
    rows = "".join(
        f'<tr><th style="text-align:left">{text(label)}</th><td>{text(value)}</td></tr>'
        for label, value in words.figures(result)
    )
    picture = ""
    if words.began(result):
        with drawing.styled():
            content = drawing.png_of(Plot("", "", "", partial(run_plots.residuals, result)).figure())
        picture = f'<img alt="Residuals by round" width="480" src="{data_address(content, "png")}">'
    remarks = "".join(f"<br>{text(words.sentence(each))}" for each in (result.message, *result.notes))
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{text(words.verdict(result))}</strong>{remarks}</p>'
        f'<div style="display:flex;flex-wrap:wrap;gap:2em;align-items:center"><div><table>{rows}</table></div>'
        f"{picture}</div></div>"
    )
