"""A run's faults in words: what each cost, and the events in their order."""

import math
from collections.abc import Iterator, Mapping

from ...base.errors import listing
from ...experiments.results.record import RunRecord
from ...transport.messages import COORDINATOR
from . import words
from .clock import RowClock, is_timed, links_of
from .incidents import TOGETHER_SECONDS, Event, Incident, incidents_of
from .measures import common_measures, explain, measure_name
from .page import Table
from .recovery import LEAST_RISE, MOST_FAULTS, Cost, costs_of

_TITLE = "What each fault cost"
_COLUMNS = ("Fault", "At round", "Lasted", "Error back after", "Rounds held up by", "What happened")
_IN_SHORT = {
    "failed": "never",
    "never back": "never",
    "never rose": "never rose",
    "time only": "never rose",
    "too coarse": "cannot tell",
    "overloaded": "cannot tell",
}
_MEANING = (
    "The error is back when it is as low as just before the fault, counted from the fault's beginning. Rounds are held "
    "up by the time that they took beyond their usual pace."
)
_EARLY = (
    "An early release made this run. Its clock started again with the coordinator, so times may go back, and the "
    "report can give neither a timeline nor what the faults cost."
)
_PHRASES = {
    "left": "lost the connection",
    "restarted": "started again",
    "silent": "was found to have fallen silent",
    "returned": "spoke again",
    "lost": "given up as lost; the others went on",
    "joined": "joined the run",
    "restored": "loaded the checkpoint of round {:,}",
    "damaged-checkpoint": "passed over the damaged checkpoint of round {:,}",
}


def about_load(result: RunRecord) -> str:
    if not (is_timed(result) and (clock := RowClock(result)).is_overloaded):
        return ""
    return (
        f"The machine could not keep up: most agents missed {clock.jumps.mean():.0%} of the rounds, so the run took "
        "more of them, and any fault's cost is rough. Raise links.round_timeout_ms, or use --runtime sim"
    )


def costs_table(result: RunRecord) -> Iterator[Table]:
    if costs := costs_of(result):
        measures = common_measures([result])
        name = measure_name(measures)
        caption = f"{_MEANING} {explain(measures)} Seconds are of {RowClock(result).name}."
        caption += f" Only the first {MOST_FAULTS} faults are listed." * (len(incidents_of(result)) > MOST_FAULTS)
        yield Table(_TITLE, _COLUMNS, [_cells(cost, name) for cost in costs], caption)


def costs_of_runs(runs: Mapping[str, RunRecord]) -> Iterator[Table]:
    rows = []
    for run, result in runs.items():
        name, clock = measure_name(common_measures([result])), RowClock(result).name.removesuffix(" time")
        rows += [(run, clock, *_cells(cost, name)) for cost in costs_of(result)]
    if rows:
        yield Table(_TITLE, ("Run", "Clock", *_COLUMNS), rows, _MEANING)


def _cells(cost: Cost, measure: str) -> tuple[str, ...]:
    incident = cost.incident
    back = (
        f"{words.counted(int(cost.rounds), 'round')}, {words.duration(cost.seconds)}" if cost.finding == "back" else ""
    )
    back = f"stalled for {words.counted(round(cost.rounds), 'round')}" if cost.finding == "stalled" else back
    return (
        words.short(incident.title, 90),
        f"{incident.start:,}",
        "to the end" if incident.until == math.inf else words.duration(incident.until - incident.since),
        back or _IN_SHORT.get(cost.finding, "–"),
        words.duration(round(cost.delay, 3)),
        " ".join(_sentences(cost, measure)),
    )


def _sentences(cost: Cost, measure: str) -> Iterator[str]:
    level, peak, last = map(words.small, (cost.level, cost.peak, cost.last))
    rise, rows = f"The {measure} rose from {level} to {peak}", f"Rows are up to {cost.spacing:,} rounds apart"
    end = "the problem changed" if cost.changed else "the run ended"
    match cost.finding:
        case "back":
            yield f"{rise}, and came back."
        case "never back":
            yield f"{rise}, and was never back: it was {last} when {end}."
        case "never rose":
            yield f"The {measure} was {level}, and never rose by more than {LEAST_RISE:.0%}."
        case "stalled":
            yield f"The {measure} was {level}, and all but stood still. At its usual rate those rounds were lost."
        case "overloaded":
            yield f"The {measure} was {level}. Agents missed so many rounds anyway that this fault's share is unknown."
        case "time only":
            yield "On reliable links it cost time only: the rounds are those of a run without it."
        case "too coarse":
            if not math.isnan(cost.rounds):
                yield f"{rise}, and was back within {cost.rounds:,.0f} rounds."
            yield f"{rows}, which is too coarse to tell the cost. Run with record.every = 1."
        case "no before":
            yield "It began in round 0, so there is no level to come back to. Compare with a run without it."
        case "no after":
            yield f"The {measure} was {level}, and no later round was recorded before {end}."
        case "failed":
            yield f"The run failed while it lasted. The {measure} was {level} before it, and {last} in the last row."
    if COORDINATOR in cost.incident.agents and cost.incident.end > cost.incident.start:
        yield "The agents went on meanwhile, but nobody could end the run."
    if cost.is_recast:
        yield "The run went on without an agent meanwhile."
    if cost.finding in ("back", "stalled", "never rose"):
        if not math.isnan(cost.on_healing):
            lasted = words.counted(int(cost.incident.end - cost.incident.start), "round")
            yield f"It was {words.small(cost.on_healing)} when the fault ended, after {lasted}."
        elif cost.incident.until == math.inf:
            yield f"It was {last} when {end}."
        if cost.spacing > 1:
            yield f"{rows}, so this is rough."
    if cost.is_shared:
        yield "Another fault overlaps it, and has a share in this."


def events_table(result: RunRecord) -> Iterator[Table]:
    """Like events that come together share a row."""
    if not result.events:
        return
    clock, timed, lossy = RowClock(result), is_timed(result), links_of(result).lossy
    labels = {each.index: each for each in incidents_of(result) if each.index is not None}
    rows: list[tuple[float, int, str, list[str]]] = []
    for event in sorted(result.events, key=lambda each: each["time"]) if timed else result.events:
        time, what = event["time"], _what(event, labels)
        # On lossy links an event has the round of whoever spoke last, and the record that of most agents.
        stale = lossy and timed and event["event"] != "fault" and not _ends_at_its_round(event)
        round = clock.round_at(time) if stale else event["round"]
        round = max(round, rows[-1][1]) if rows and event["event"] != "fault" else round
        like = [row for row in rows[-3:] if row[1:3] == (round, what) and abs(time - row[0]) <= TOGETHER_SECONDS]
        if like and event["agents"] and COORDINATOR not in (*event["agents"], *like[0][3]):
            like[0][3].extend(event["agents"])
        else:
            rows.append((time, round, what, list(event["agents"])))
    cells = [(f"{time:,.3f} s", f"{round:,}", listing(who, 6) or "–", what) for time, round, what, who in rows]
    caption = "The time counts from the launch, and the round is the one that the run had reached." if timed else _EARLY
    yield Table("Faults and recoveries", (clock.name.capitalize(), "Round", "Who", "Event"), cells, caption)


def _ends_at_its_round(event: Event) -> bool:
    return bool(event["event"] == "healed" and event.get("type") != "pause")


def _what(event: Event, faults: Mapping[int, Incident]) -> str:
    kind = event["event"]
    if kind in ("fault", "healed"):
        fault = faults.get(event.get("fault", -1))
        label = fault.label if fault else event.get("type", "a fault")
        return f"{label} ended" if kind == "healed" else "crashed" if label == "crash" else f"{label} began"
    if (kind, event["agents"]) == ("left", [COORDINATOR]):
        return "last heard from"
    return _PHRASES[kind].format(event.get("checkpoint", event["round"])) if kind in _PHRASES else str(kind)
