"""The report that compares several runs."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from peeropt.experiments.reports import words
from peeropt.experiments.reports.curves import MOST_CURVES, Curve, overlays, style_of
from peeropt.experiments.reports.page import Page, Status, Table
from peeropt.experiments.result import Result

_HEADER = ("Run", "Method", "End", "Rounds", "Messages", "Time", "Cost", "Cost error", "Violation", "Disagreement")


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


def comparison_page(runs: Mapping[str, Result]) -> Page:
    statuses = [result.status for result in runs.values()]
    verdict, remarks = f"Of {len(runs):,} runs, {ends(statuses)}", list(caveats(list(runs.values())))
    converged = {name: result.rounds for name, result in runs.items() if result.status == "converged"}
    if len(converged) > 1 and not remarks:
        verdict += fewest_rounds(converged)
    if len(runs) > MOST_CURVES:
        remarks.append(f"The plots show the first {MOST_CURVES} runs.")
    page = Page(f"{len(runs):,} runs compared", overall_tone(statuses), f"{verdict}.", remarks)
    page.sections.append(Table("Runs", _HEADER, [_row(name, result) for name, result in runs.items()]))
    curves = [Curve(name, [result], *style_of(index)) for index, (name, result) in enumerate(runs.items())]
    page.sections += overlays(curves[:MOST_CURVES])
    page.sections += _differences(runs)
    troubles = [
        (name, Status(run.status), run.message) for name, run in runs.items() if words.tone(run.status) != "good"
    ]
    if troubles:
        page.sections.append(Table("Runs that ended badly", ("Run", "End", "Why"), troubles))
    return page


def fewest_rounds(rounds: Mapping[str, float]) -> str:
    """The end of a verdict."""
    least = min(rounds.values())
    best = [name for name, count in rounds.items() if count == least]
    who = words.short(best[0], 80) if len(best) == 1 else f"{len(best)} of them"
    return f"; {who} took the fewest rounds, {least:,.0f}"


def caveats(results: Sequence[Result]) -> Iterator[str]:
    """Reasons why the runs' rounds do not rank them."""
    contexts = [result.context for result in results if result.context]
    problems = {
        (each.agents, *(value for key, value in each.settings.items() if key in ("problem.file", "problem.demand")))
        for each in contexts
    }
    optima = [result.check["objective"] for result in results if result.check and result.check["status"] == "optimal"]
    if len(problems) > 1 or any(not math.isclose(each, optima[0], rel_tol=1e-6, abs_tol=1e-9) for each in optima):
        yield "These runs were not all given the same problem."
    if len({each.tolerance for each in contexts}) > 1:
        yield "These runs do not all have the same tolerance."


def _row(name: str, result: Result) -> Sequence[str]:
    return (
        name,
        result.algorithm,
        Status(result.status),
        f"{result.rounds:,}",
        f"{result.messages.get('sent', 0):,}",
        words.duration(result.seconds.get("rounds", math.nan)),
        words.number(result.objective),
        *map(words.small, (words.true_error(result), result.violation, result.disagreement)),
    )


def _differences(runs: Mapping[str, Result]) -> Iterator[Table]:
    known = {name: {"runtime": run.context.runtime} | run.context.settings for name, run in runs.items() if run.context}
    known = dict(list(known.items())[:MOST_CURVES])
    keys = dict.fromkeys(key for settings in known.values() for key in settings)
    rows = [(key, *(f"{settings.get(key, '–')} " for settings in known.values())) for key in keys]
    if differing := [row for row in rows if len(set(row[1:])) > 1]:
        yield Table("Settings that differ", ("Key", *known), differing)
