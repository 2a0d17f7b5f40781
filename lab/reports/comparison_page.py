"""The report that compares several runs."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from ...experiments.results.record import RunRecord
from . import fault_tables, words
from .clock import is_simulated
from .measures import common_measures, measure_name, worst
from .page import Page, Status, Table
from .plots.curves import MOST_CURVES, Curve, overlays, style_of

_MIXED = "Some of these runs were simulated and some were real. Their times cannot be compared, and are shown apart."


def run_names(folders: Sequence[Path]) -> list[str]:
    """The shortest ends of the paths that tell the folders apart."""
    paths = [folder.resolve().parts for folder in folders]
    depth = next(d for d in range(1, max(map(len, paths)) + 1) if len({p[-d:] for p in paths}) == len(set(paths)))
    return [str(Path(*path[-depth:])) for path in paths]


def ends(statuses: Iterable[str]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in Counter(statuses).most_common())


def overall_tone(statuses: Iterable[str]) -> str:
    tones = set(map(words.tone, statuses))
    return tones.pop() if len(tones) == 1 else "doubtful"


def comparison_page(runs: Mapping[str, RunRecord]) -> Page:
    statuses = [result.status for result in runs.values()]
    verdict, remarks = f"Of {len(runs):,} runs, {ends(statuses)}", list(caveats(list(runs.values())))
    if not remarks:
        verdict += best({name: [result] for name, result in runs.items()})
    if len({is_simulated(result) for result in runs.values() if words.began(result)}) > 1:
        remarks.append(_MIXED)
    if len(runs) > MOST_CURVES:
        remarks.append(f"The plots show the first {MOST_CURVES} runs.")
    page = Page(f"{len(runs):,} runs compared", overall_tone(statuses), f"{verdict}.", remarks)
    clocks = clocks_of(runs.values())
    header = ("Run", "Method", "End", "Rounds", "Messages", *clocks, "Cost", "Cost error", "Violation", "Disagreement")
    page.sections.append(Table("Runs", header, [_row(name, result, clocks) for name, result in runs.items()]))
    page.sections += fault_tables.costs_of_runs(runs)
    curves = [Curve(name, [result], *style_of(index)) for index, (name, result) in enumerate(runs.items())]
    page.sections += overlays(curves[:MOST_CURVES])
    page.sections += _differences(runs)
    troubles = [
        (name, Status(run.status), run.message) for name, run in runs.items() if words.tone(run.status) != "good"
    ]
    if troubles:
        page.sections.append(Table("Runs that ended badly", ("Run", "End", "Why"), troubles))
    return page


def best(groups: Mapping[str, Sequence[RunRecord]]) -> str:
    """The end of a verdict: who converged first or, after a fixed number of rounds, who came nearest."""
    converged, finished = (
        {name: runs for name, runs in groups.items() if all(run.status == status and words.began(run) for run in runs)}
        for status in ("converged", "finished")
    )
    if converged and len(groups) > 1:
        scores = {name: float(np.median([run.rounds for run in runs])) for name, runs in converged.items()}
        feat = f"took the fewest rounds, {min(scores.values()):,.0f}"
    elif len(finished) > 1 and len({run.rounds for runs in finished.values() for run in runs}) == 1:
        measures = common_measures([run for runs in finished.values() for run in runs])
        lasts = {name: [worst(run, measures)[-1] for run in runs] for name, runs in finished.items()}
        scores = {name: float(np.median(np.where(np.isnan(last), np.inf, last))) for name, last in lasts.items()}
        feat = f"ended with the smallest {measure_name(measures)}, {words.small(min(scores.values()))}"
    else:
        return ""
    least = min(scores.values())
    winners = [name for name, score in scores.items() if score == least]
    return f"; {words.short(winners[0], 80) if len(winners) == 1 else f'{len(winners)} tied and'} {feat}"


def caveats(results: Sequence[RunRecord]) -> Iterator[str]:
    """Reasons why the runs' rounds do not rank them."""
    contexts = [result.context for result in results if result.context]
    # A coordinator alone does not know which file its problem came from.
    files = {
        tuple(value for key, value in each.settings.items() if key in ("problem.file", "problem.demand"))
        for each in contexts
        if not each.is_alone
    }
    optima = [result.check["objective"] for result in results if result.check and result.check["status"] == "optimal"]
    apart = any(not math.isclose(each, optima[0], rel_tol=1e-6, abs_tol=1e-9) for each in optima)
    if apart or len(files) > 1 or len({each.agents for each in contexts}) > 1:
        yield "These runs were not all given the same problem."
    if len({each.tolerance for each in contexts}) > 1:
        yield "These runs do not all have the same tolerance."


def clocks_of(results: Iterable[RunRecord]) -> list[str]:
    """A column for each, so that simulated and real seconds never stand in one."""
    used = {words.main_clock(result) for result in results if words.began(result)}
    if used == {"Computing time"}:
        return ["Computing time"]
    simulated = ["Simulated time"] if used - {"Real time"} else []
    return ["Real time", *simulated] if "Real time" in used else [*simulated, "Computing time"]


def _row(name: str, result: RunRecord, clocks: Sequence[str]) -> Sequence[str]:
    return (
        name,
        result.algorithm,
        Status(result.status),
        f"{result.rounds:,}",
        f"{result.messages.get('sent', 0):,}",
        *(words.duration(words.times(result).get(clock, math.nan)) for clock in clocks),
        words.number(result.objective),
        *map(words.small, (words.true_error(result), result.violation, result.disagreement)),
    )


def _differences(runs: Mapping[str, RunRecord]) -> Iterator[Table]:
    known = {name: {"runtime": run.context.runtime} | run.context.settings for name, run in runs.items() if run.context}
    known = dict(list(known.items())[:MOST_CURVES])
    keys = dict.fromkeys(key for settings in known.values() for key in settings)
    rows = [(key, *(f"{settings.get(key, '–')} " for settings in known.values())) for key in keys]
    if differing := [row for row in rows if len(set(row[1:])) > 1]:
        yield Table("Settings that differ", ("Key", *known), differing)
