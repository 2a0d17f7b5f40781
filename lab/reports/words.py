"""A result in words: the verdict, the main figures and the traffic. All of it is plain text, not yet escaped."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping

from ...base.errors import listing
from ...experiments.results.record import GOOD_ENDS, Bound, RunRecord
from .clock import RowClock, is_simulated

_ENDS = {
    "converged": "converged in {}",
    "finished": "ran all of its {}",
    "max_rounds": "did not converge in {}",
    "stalled": "stalled short of the answer after {}",
    "diverged": "diverged after {}",
    "infeasible": "found the problem infeasible after {}",
    "unbounded": "found the problem unbounded after {}",
    "interrupted": "was interrupted after {}",
    "failed": "failed after {}",
}


def short(text: str, most: int) -> str:
    """Control characters spelled out, and the middle cut from a long text, since names often differ at their ends."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number(value: float) -> str:
    return "–" if math.isnan(value) else f"{value:,.2f}" if 100 <= abs(value) < 1e12 else f"{value:z.6g}"


def small(value: float) -> str:
    return "–" if math.isnan(value) else f"{value:.1e}" if value else "0"


def duration(seconds: float) -> str:
    return "–" if math.isnan(seconds) else f"{seconds:,.0f} s" if seconds >= 100 else f"{seconds:.3g} s"


def tone(status: str) -> str:
    return "good" if status in GOOD_ENDS else "doubtful" if status in ("max_rounds", "interrupted") else "bad"


def unanswered(statuses: Mapping[int, str]) -> str:
    """A sentence on the stages that ran to an end without an answer, from each stage's status."""
    by_status: dict[str, list[str]] = {}
    for stage, status in statuses.items():
        if status not in (*GOOD_ENDS, "interrupted"):
            by_status.setdefault(status, []).append(f"{stage:,}")
    return " ".join(f"Stage{'s' * (len(some) > 1)} {listing(some, 5)} ended {end}." for end, some in by_status.items())


def worst_tone(status: str, stages: Iterable[str]) -> str:
    """A stage that a change or a loss cut short does not count."""
    tones = {tone(status), *(tone(each) for each in stages if each != "interrupted")}
    return next(each for each in ("bad", "doubtful", "good") if each in tones)


def statuses_of(result: RunRecord) -> dict[int, str]:
    return {stage["stage"]: stage["status"] for stage in result.stages or ()}


def demand_in_words(demand: float, unit: str) -> str:
    return f"demand {demand:,.6g} {unit}".rstrip()


def has_operating_point(result: RunRecord) -> bool:
    """After any other end the areas' flows need not even fit together."""
    return result.status in (*GOOD_ENDS, "max_rounds", "stalled", "interrupted")


def began(result: RunRecord) -> bool:
    return len(result.history.get("round", ())) > 0


def true_error(result: RunRecord) -> float:
    return float(result.check["error"]) if result.check else math.nan


def agents_in(result: RunRecord) -> int:
    """A private run's coordinator has no x."""
    return len(result.x) or (result.context.agents if result.context else 0)


def verdict(result: RunRecord) -> str:
    if not began(result):
        ending = "was interrupted" if result.status == "interrupted" else result.status
        return f"The run of {result.algorithm} {ending} before round 0."
    if result.stages:
        solved, rounds = sum(stage["status"] == "converged" for stage in result.stages), counted(result.rounds, "round")
        last = "The last was interrupted." * (result.status == "interrupted")
        whole = f"{result.algorithm} converged in {solved:,} of {counted(len(result.stages), 'stage')}, in {rounds}."
        return " ".join(filter(None, (whole, unanswered(statuses_of(result)), last)))
    ending = _ENDS.get(result.status, "ended after {}").format(counted(result.rounds, "round"))
    error = true_error(result)
    checked = f", with a relative error of {small(error)} in the cost" if math.isfinite(error) else ""
    return f"{result.algorithm} on {counted(agents_in(result), 'agent')} {ending}{checked}."


def sentence(text: str) -> str:
    """A message as a sentence. One that begins with a key or a name keeps its letters."""
    first = text.split(" ", 1)[0].rstrip(",")
    return (text[:1].upper() + text[1:] if first.isalpha() and first != "x" else text).rstrip(".") + "." if text else ""


def price_unit(result: RunRecord) -> str:
    """The unit of a dispatch, whose price is shown as the cost of one more unit; empty for other problems."""
    single, context = result.price is not None and len(result.price) == 1, result.context
    return context.unit if single and context and not (result.grid or context.inequality) else ""


def bound_in_words(certificate: Bound, shown: Callable[[float], str]) -> str:
    bound, radius = shown(certificate["lower_bound"]), certificate["radius"]
    return bound if radius is None else f"{bound}, for all points within {radius:.2g} of x"


def about_bound(certificate: Bound | None) -> str:
    if certificate is None or (radius := certificate["radius"]) is None:
        return ""
    return (
        f"No feasible point costs less than the lower bound, unless a variable there is over {radius:.2g} from its "
        "value here. The proof stops at that distance because some variable has no limit of its own"
    )


def times(result: RunRecord) -> dict[str, float]:
    """How long the rounds took, by each clock. A simulator's real time is only its computing."""
    real = result.seconds.get("rounds", math.nan)
    if not is_simulated(result):
        return {"Real time": real}
    first, last = RowClock(result).span if "simulated_seconds" in result.history else (0.0, math.nan)
    return {"Simulated time": last - first, "Computing time": real}


def main_clock(result: RunRecord) -> str:
    """With no fault, the simulator's clock has next to nothing to count."""
    return "Real time" if not is_simulated(result) else "Simulated time" if result.events else "Computing time"


def figures(result: RunRecord) -> Iterator[tuple[str, str]]:
    if not began(result):
        return
    if result.gone:
        yield "Gone", listing(result.gone, 3)
    yield "Last stage's cost" if result.stages else "Cost", number(result.objective)
    if result.certificate:
        yield "Lower bound", number(result.certificate["lower_bound"])
    if check := result.check:
        yield "Central cost", number(check["objective"]) if check["status"] == "optimal" else check["status"]
    if result.grid:
        if has_operating_point(result):
            yield f"Congested lines{', last stage' * bool(result.stages)}", f"{len(result.grid['congested']):,}"
            if "losses" in result.grid:
                yield "Losses", f"{number(result.grid['losses'])} MW"
    elif result.price is not None and len(result.price) == 1:
        unit = price_unit(result)
        yield (f"Price of one more {unit}", number(-result.price[0])) if unit else ("Price", number(result.price[0]))
    yield "Violation", small(result.violation)
    yield "Disagreement", small(result.disagreement)
    yield main_clock(result), duration(times(result)[main_clock(result)])
    yield "Messages", f"{result.messages.get('sent', 0):,}"
    if result.restarts:
        yield "Restarts", f"{result.restarts:,}"


def traffic(result: RunRecord) -> str:
    sent, size, dropped, resent = (result.messages.get(key, 0) for key in ("sent", "bytes", "dropped", "resent"))
    volume = f"{size / 1e6:,.1f} MB" if size >= 1e6 else counted(size, "byte")
    return f"{counted(sent, 'message')} in {volume}; {dropped:,} dropped and {resent:,} sent again."
