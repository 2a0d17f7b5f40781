"""All that the page shows, as plain text and numbers. Its size does not grow with the run."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from heapq import merge, nsmallest
from operator import itemgetter
from typing import Any, NamedTuple

from ...base.errors import listing
from ...experiments.results.events import event_of
from ...transport.messages import COORDINATOR, Event
from ..reports.words import counted, number, sentence, short, small, tone, unanswered, worst_tone
from .network import DrawnNetwork
from .situation import STATES, Situation

MOST_AGENTS, MOST_EVENTS = 120, 100
_LONGEST_NAME, _LONGEST_TEXT = 40, 600
_EVENTS = {
    "left": ("bad", "{}: disconnected"),
    "silent": ("doubtful", "{}: silent"),
    "lost": ("bad", "{}: lost; the others go on"),
    "returned": ("good", "{}: back"),
    "restarted": ("good", "{}: started again"),
    "joined": ("good", "{}: joined the run"),
    "restored": ("good", "{}: restored from the checkpoint of round {:,}"),
    "damaged-checkpoint": ("bad", "{}: the checkpoint of round {:,} is damaged"),
}


class Ending(NamedTuple):
    """`rounds` is None if the run has no result."""

    status: str
    message: str
    rounds: int | None = None


class _Headline(NamedTuple):
    tone: str
    text: str
    remark: str = ""


def view_of(situation: Situation | None, network: DrawnNetwork | None, ending: Ending | None) -> dict[str, Any]:
    if ending:
        after = "" if ending.rounds is None else f" after {counted(ending.rounds, 'round')}"
        head = _Headline(tone(ending.status), f"The run has ended: {ending.status}{after}.", sentence(ending.message))
    else:
        head = _headline(situation) if situation else _Headline("doubtful", "Preparing the run.")
    # A later stage's success must not hide them, unless the run stays up and so has no last word.
    if situation and situation.unanswered and not situation.plan.stays:
        worst = worst_tone("converged", situation.unanswered.values())
        text = f"{head.text} {unanswered(situation.unanswered)}"
        head = head._replace(tone=head.tone if head.tone == "bad" else worst, text=text)
    view = {
        "ended": bool(ending),
        "tone": head.tone,
        "headline": head.text,
        "remark": short(head.remark, _LONGEST_TEXT),
    }
    return view | {"run": _run(situation, network, bool(ending)) if situation and network else None}


def _headline(situation: Situation) -> _Headline:
    waiting, progress, stage, lost = situation.waiting, situation.progress, situation.finished, situation.lineup.lost
    if situation.coordinator != "up":
        return _Headline("bad", f"The coordinator is {situation.coordinator}.", _outage(situation))
    if waiting.agents and situation.deadline is not None:
        left = max(situation.deadline - situation.journal.now, 0)
        them = "it" if len(waiting.agents) == 1 else "those who are missing"
        remark = f"After that the others go on without {them}." if waiting.goes_on else "After that the run fails."
        text = f"Waiting for {_names(waiting.agents)}, for {left:,.0f} s more."
        return _Headline("doubtful" if waiting.starting else "bad", text, remark)
    without = f"It goes on without {_names(sorted(lost))}." if lost else ""
    if stage and situation.plan.stays:
        text = f"Stage {stage.number:,} has ended: {stage.status}. Waiting for new data."
        return _Headline(tone(stage.status), text, sentence(stage.message))
    text = f"The run is at round {progress.round:,}." if progress and not waiting.agents else "The run is starting."
    faults = listing(dict.fromkeys(situation.in_force.values()))
    remarks = without, faults and f"Injected faults in force: {faults}."
    return _Headline("doubtful" if lost else "good", text, " ".join(filter(None, remarks)))


def _outage(situation: Situation) -> str:
    return f"The agents wait at least {situation.plan.conditions.links.patience_seconds:,g} s for it."


def _names(names: Sequence[str]) -> str:
    return listing([*(short(name, _LONGEST_NAME) for name in names[:3]), *names[3:]], 3)


def _run(situation: Situation, network: DrawnNetwork, ended: bool) -> dict[str, Any]:
    plan, entries = situation.plan, situation.journal.events
    troubled = {name: state for name, state in situation.troubled().items() if name in network.node_of}
    counts = Counter(troubled.values()) + Counter(up=len(network.node_of) - len(troubled))
    partitions = [plan.conditions.faults[index] for index, kind in situation.in_force.items() if kind == "partition"]
    stages = [(*each[:3], short(each.text, _LONGEST_TEXT)) for each in situation.milestones]
    told = [(each["round"], each["time"], *_in_words(event_of(each))) for each in entries[-MOST_EVENTS:]]
    events = list(merge(told, stages, key=itemgetter(1)))
    method = situation.lineup.method.name or plan.shape.method.partition(" {")[0]
    return {
        "title": f"{short(method, 80)} on {counted(len(network.node_of), 'agent')}",
        "outage": _outage(situation),
        "figures": list(_figures(situation, ended)),
        "counts": [(state, counts[state]) for state in STATES if counts[state]],
        "agents": _agents(network, troubled),
        "network": {
            "labels": network.labels,
            "states": _node_states(network, troubled),
            "links": network.links,
            "cut": network.cut_by(partitions),
            "blocks": network.has_blocks,
            "caption": network.caption,
        },
        "whole": situation.curves.whole,
        "recent": list(situation.curves.recent),
        "tolerance": plan.rule.tolerance,
        "now": situation.journal.now,
        "simulated": situation.journal.simulated,
        "events": events[-MOST_EVENTS:],
        "earlier_events": max(len(entries) + len(stages) - MOST_EVENTS, 0),
    }


def _figures(situation: Situation, ended: bool) -> Iterator[tuple[str, str]]:
    if (progress := situation.progress) is None:
        return
    if progress.stage:
        yield "Stage", f"{progress.stage:,}"
    yield "Round", f"{progress.round:,}"
    yield "Cost", number(progress.objective)
    yield "Violation", small(progress.violation)
    yield "Disagreement", small(progress.disagreement)
    yield "Gap", small(progress.gap)
    yield "Messages", f"{progress.messages:,}"
    if not (ended or situation.journal.simulated):
        yield "Last report", f"{max(situation.journal.now - situation.reported_at, 0):,.0f} s ago"


def _agents(network: DrawnNetwork, troubled: Mapping[str, str]) -> list[tuple[str, str]]:
    """Of too many, those who most need seeing."""
    names = list(network.node_of)
    if len(names) > MOST_AGENTS:
        names = nsmallest(MOST_AGENTS, filter(troubled.get, names), key=lambda name: STATES.index(troubled[name]))
    return [(short(name, _LONGEST_NAME), troubled.get(name, "up")) for name in names]


def _node_states(network: DrawnNetwork, troubled: Mapping[str, str]) -> list[str]:
    states = ["up"] * len(network.labels)
    for name, state in troubled.items():
        node = network.node_of[name]
        states[node] = min(states[node], state, key=STATES.index)
    return states


def _in_words(event: Event) -> tuple[str, str]:
    """Its tone, and its text."""
    who, what = _names(event.agents), short(event.detail, _LONGEST_NAME)
    if event.kind in ("fault", "healed"):
        text = f"fault “{what}” {'injected' if event.kind == 'fault' else 'over'}"
        return "bad" if event.kind == "fault" else "good", f"{who}: {text}" if who else text
    if (event.kind, event.agents) == ("left", [COORDINATOR]):
        return "bad", f"{who}: down"
    if event.kind not in _EVENTS:
        return "doubtful", f"{who}: {short(event.kind, _LONGEST_NAME)}"
    mood, text = _EVENTS[event.kind]
    return mood, text.format(who, event.round if event.checkpoint is None else event.checkpoint)
