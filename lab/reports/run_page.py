"""The report of one run, and its views from Python."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...base.errors import InputError, nearest
from ...base.spelling import as_choice
from ...experiments.results.context import Context, Variables
from ...experiments.results.record import RunRecord
from ...grids.power_flow.figures import GridFigures
from . import fault_tables, grid_tables, stage_table, words
from .answer_tables import answer_tables
from .clock import is_simulated, is_timed
from .measures import common_measures, explain, measure_name
from .page import Page, Status, Table, render
from .plots import drawing, timeline
from .plots import grid as grid_plots
from .plots import grid_stages as grid_stage_plots
from .plots import run as run_plots
from .plots import stages as stage_plots
from .plots import state as state_plots
from .plots.drawing import WIDE, Plot
from .plots.lines import Lines

_WIDE_KINDS = ("allocation", "outputs", "timeline", "stages", "stage-prices")
_GRID_KINDS = ("exchange", "prices", "voltages", "stage-exchange")
KINDS = ("residuals", "by-time", "agents", "cost", "network", "traffic", *_GRID_KINDS, *_WIDE_KINDS)
_MOST_STAGE_ROWS = 100
_NO_FLOW = "There is no operating point, so no loads, flows or prices are shown"
_SIMULATED = " The simulator's clock counts delays and waits but no computing, so calm rounds take almost no time."


def _headed(name: str, result: RunRecord) -> Page:
    tone = words.worst_tone(result.status, words.statuses_of(result).values())
    remarks = [words.sentence(each) for each in _remarks(result) if each]
    return Page(name, tone, words.verdict(result), remarks, list(words.figures(result)))


def _remarks(result: RunRecord) -> Iterator[str]:
    yield f"In the last stage, {result.message}" if result.stages and result.message else result.message
    if result.grid and not words.has_operating_point(result):
        yield _NO_FLOW
    elif result.grid and "relaxation" in result.grid:
        yield f"The answer is {grid_tables.relaxation(result.grid['relaxation'])}"
    yield fault_tables.about_load(result)
    yield words.about_bound(result.certificate)
    yield from result.notes


def run_page(name: str, result: RunRecord) -> Page:
    page, lines = _headed(name, result), Lines(result)
    # Where something befell the run, that is what its reader came for.
    eventful = bool(lines.incidents)
    page.sections += [
        *_stage_tables(result),
        *fault_tables.costs_table(result),
        *(_time_plots(lines) if eventful else ()),
        *_stage_plots(result),
        *_grid_plots(result),
        *(_grid_tables(result.grid, _about_grid(result)) if result.grid and words.has_operating_point(result) else ()),
        *answer_tables(result),
        *_round_plots(lines),
        *_last_plots(lines),
        *(() if eventful else islice(_time_plots(lines), 2 if result.waits else 1)),
    ]
    page.sections += fault_tables.events_table(result)
    if result.context:
        page.sections += settings_tables({"runtime": result.context.runtime} | result.context.settings)
    return page


def settings_tables(settings: dict[str, str], title: str = "Settings") -> list[Table]:
    """Two tables side by side."""
    rows = [(key, f"{value} ") for key, value in settings.items()]
    half = (len(rows) + 1) // 2
    parts = ((title, rows[:half]), (f"{title}, continued", rows[half:]))
    return [Table(heading, ("Key", "Value"), part) for heading, part in parts if part]


def _stage_tables(result: RunRecord) -> Iterator[Table]:
    if result.stages:
        title, header, rows = stage_table.table(result, _MOST_STAGE_ROWS)
        yield Table(title, header, [(number, Status(status), *rest) for number, status, *rest in rows])
    if any(stage_table.grids_of(result)):
        yield Table(*stage_table.grid_table(result, _MOST_STAGE_ROWS))


def _grid_stage_plots(result: RunRecord) -> Iterator[Plot]:
    """An area's x has angles and flows beside its outputs, and a tie row's multiplier is no price of power."""
    if any(stage_table.grids_of(result)):
        draw = partial(grid_stage_plots.areas, result)
        yield Plot("stages", "Generation through the stages", "A line for each area.", partial(draw, "generation"))
        caption = "What each area sends out over its tie lines, less what it takes in."
        yield Plot("stage-exchange", "Exchange through the stages", caption, partial(draw, "export"))
        caption = "The mean of each area's nodal prices, in a band from its lowest to its highest."
        yield Plot("stage-prices", "Prices through the stages", caption, partial(draw, "price"), WIDE)


def _stage_plots(result: RunRecord) -> Iterator[Plot]:
    if result.grid or any(stage_table.grids_of(result)):
        yield from _grid_stage_plots(result)
        return
    if not any(stage["x"] for stage in result.stages or ()):
        return
    caption = "The answer of each stage, with a line for each agent. It has a gap where the agent took no part."
    if len(result.x) > stage_plots.MOST_LINES:
        caption += " An even sample of the agents is drawn."
    yield Plot("stages", "The agents through the stages", caption, partial(stage_plots.answers, result), WIDE)
    if any(stage["price"] is not None for stage in result.stages or ()):
        draw = partial(stage_plots.prices, result)
        yield Plot("stage-prices", "The price through the stages", "The price on which each stage ended.", draw, WIDE)


def _grid_plots(result: RunRecord) -> Iterator[Plot]:
    if (grid := result.grid) and words.has_operating_point(result):
        doubt = _about_grid(result)
        caption = f"{doubt}The net flow over all tie lines between two areas."
        yield Plot("exchange", "Exchange between the areas", caption, partial(grid_plots.exchange, grid))
        if grid["lmp"]:
            caption = f"{doubt}What one more MW of load costs at each bus."
            yield Plot("prices", "Nodal prices", caption, partial(grid_plots.prices, grid))
        if "voltage" in grid:
            caption = f"{doubt}The magnitude of the voltage at each bus."
            yield Plot("voltages", "Voltages", caption, partial(grid_plots.voltages, grid))


def _about_grid(result: RunRecord) -> str:
    doubt = "The last iterate, not a confirmed answer. " * (result.status != "converged")
    return "Of the last stage. " * bool(result.stages) + doubt


def _grid_tables(grid: GridFigures, about: str) -> Iterator[Table]:
    yield Table(*grid_tables.areas(grid), about)
    if "voltage" in grid:
        yield Table(*grid_tables.voltages(grid))
    lines = grid_tables.congested(grid)
    yield Table(*lines, about + ("Each in the direction of its flow." if lines.rows else "No line is at its limit."))
    yield Table(*grid_tables.exchanges(grid), narrow=True)
    if grid["lmp"]:
        yield Table(*grid_tables.nodal_prices(grid), narrow=True)


def _time_plots(lines: Lines) -> Iterator[Plot]:
    result = lines.result
    if not np.isfinite(lines.clock.times).any():
        return
    measures = common_measures([result])
    caption = explain(measures) + " The line has a gap where the rounds stood still." * bool(lines.gaps_in_time.any())
    caption += _SIMULATED * is_simulated(result)
    title = f"{measure_name(measures).capitalize()} by {lines.clock.name}"
    yield Plot("by-time", title, caption, partial(run_plots.by_time, lines), (WIDE[0], 3.2), aligned=True)
    if is_timed(result):
        draw = partial(timeline.draw, lines)
        yield Plot("timeline", "Timeline", timeline.caption(lines), draw, timeline.size(lines), aligned=True)


def _round_plots(lines: Lines) -> Iterator[Plot]:
    result = lines.result
    if not words.began(result):
        return
    caption = "What the coordinator judged from the agents' reports. A line that leaves by the foot is at 0."
    caption += " It has a gap where rows are missing." * bool(lines.clock.skipped.any()) + _how_to_check(result)
    yield Plot("residuals", "Residuals", caption, partial(run_plots.residuals, lines), WIDE)
    some = f"A line for each of {len(result.traces)} of the {len(result.x):,} agents."
    about = some if len(result.traces) < len(result.x) else "A line for each agent."
    about += " It has a gap while the agent is down." * any(map(lines.downtimes, result.traces))
    # The mean over an area's tie rows has no meaning on the grid.
    if result.outputs and not result.grid:
        yield Plot("outputs", "Outputs by round", about, partial(run_plots.outputs, lines), WIDE)
    if result.traces:
        what = "estimates" if result.price is None else "multipliers" if result.grid else "prices"
        yield Plot("agents", f"The agents' {what}", about, partial(run_plots.agents, lines))
    caption = "The sum of the agents' costs. It can lie below the optimum while a constraint is violated."
    yield Plot("cost", "Cost", caption, partial(run_plots.cost, lines))


def _how_to_check(result: RunRecord) -> str:
    if "error" in result.history or not result.x:
        return ""
    if result.context and not result.context.is_alone:
        return " For the true error too, use: peeropt report FOLDER --check"
    return (
        " A coordinator does not know the problem. For the true error, name the experiment or problem file: "
        "peeropt report FOLDER --check --problem FILE"
    )


def _last_plots(lines: Lines) -> Iterator[Plot]:
    result = lines.result
    if (shown := state_plots.variables(result)) and shown.total:
        title = "The agents' mean x" if result.price is None else "Generation" if result.grid else "Allocation"
        yield Plot("allocation", title, _about_limits(result, shown), partial(state_plots.allocation, result), WIDE)
    if result.context:
        yield Plot("network", "Network", _about_network(result.context), partial(state_plots.network, result))
    if words.began(result):
        yield Plot("traffic", "Traffic", words.traffic(result), partial(run_plots.traffic, lines))


def _about_limits(result: RunRecord, shown: Variables) -> str:
    total = words.counted(shown.total, "generator" if result.grid else "variable")
    counts = f"Of {total}, {shown.at_lower:,} at the lower limit"
    caption = f"{counts} and {shown.at_upper:,} at the upper."
    limitless = all(limit is None for limit in shown.lower + shown.upper)
    if result.context is None or (result.context.is_alone and limitless and "error" not in result.history):
        caption = "This folder does not know the limits, which stayed with the agents."
    elif len(shown.values) == shown.total and limitless:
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
    if (kind := as_choice(kind, KINDS)) not in KINDS:
        raise InputError(f"plot: there is no {kind!r}; {nearest(str(kind), KINDS)}")
    lines = Lines(result)
    plots = (
        *_time_plots(lines),
        *_round_plots(lines),
        *_last_plots(lines),
        *_grid_plots(result),
        *_stage_plots(result),
    )
    plot = next((each for each in plots if each.name == kind), None)
    if ax is None:
        from matplotlib import pyplot

        # The first figure picks the backend, whose settings must outlast our style.
        size = plot.size if plot and kind in _WIDE_KINDS else (7, 4.2)
        figure = pyplot.figure(figsize=size, layout="constrained")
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
    picture = b""
    if words.began(result):
        with drawing.styled():
            picture = drawing.png_of(Plot("", "", "", partial(run_plots.residuals, Lines(result))).figure())
    return render("notebook.html", page=_headed("", result), picture=picture)
