"""What an owner is told before it joins: the mark, and what the totals of a private run will show of it."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...base.arrays import Flags
from ...base.errors import listing
from ...transport.trust.members import Mark
from ..folders.agent import AgentFolder
from ..folders.run_mark import rows_in_words

_MOST_PARTNERS = 8


def mark_in_words(mark: Mark) -> str:
    return f"The mark of this {'private' if mark.private else 'open'} run of {len(mark.agents):,} agent(s) is {mark}."


def disclosure(*agents: AgentFolder) -> Iterator[str]:
    """Once for those of whom the same holds. There is none for an open run, which hides nothing."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for agent in agents:
        if agent.mark and agent.mark.private:
            alike.setdefault(_shown(agent, agent.mark), []).append(repr(agent.problem.name))
    for shown, names in alike.items():
        yield f"Nobody is sent the x, the cost or the errors of {listing(names)}. The totals still show this:"
        yield from (f"  - {line}" for line in shown)


def _shown(agent: AgentFolder, mark: Mark) -> tuple[str, ...]:
    name = agent.problem.name
    names = agent.fitter.own.rows.places if agent.fitter.own else {}
    own, others = mark.touched[mark.places[name]], np.delete(mark.touched, mark.places[name], axis=0)
    partners, root = [each for each in mark.places if each != name], agent.choice.options.get("root")
    return (
        *_of_rows(own, others, partners, names),
        *_of_root(own, others, names, f"The root, {root!r}," if root else "The root, the agent that takes the sums,"),
        *_of_few(partners),
        "Two stages differ by whoever left, joined or changed its data. If only you did, the totals show the change.",
        "While members are away, those who remain hide your part among fewer.",
    )


def _of_rows(own: Flags, others: Flags, partners: list[str], names: Mapping[str, int]) -> Iterator[str]:
    company = others.sum(axis=0)
    if (alone := own & (company == 0)).any():
        yield f"You alone have a part in {rows_in_words(alone, names)}. The total there is your own number."
    shared = others & own & (company == 1)
    pairs = np.flatnonzero(shared.any(axis=1)).tolist()
    for place in pairs[:_MOST_PARTNERS]:
        yield f"You share {rows_in_words(shared[place], names)} only with {partners[place]!r}, who learns your part."
    if rest := pairs[_MOST_PARTNERS:]:
        rows, who = rows_in_words(shared[rest].any(axis=0), names), listing(partners[place] for place in rest)
        yield f"Likewise, each of {rows} shows your part to one of {who}."


def _of_root(own: Flags, others: Flags, names: Mapping[str, int], root: str) -> Iterator[str]:
    if not own.size:
        yield f"{root} sees the total slope and curvature of all costs, and every member learns the common x."
        return
    yield f"{root} sees all prices, and how the total of each row answers to the price of each."
    if (exposed := _in_entries_alone(own, others)).any():
        yield (
            f"Among {rows_in_words(exposed, names)} are pairs in which nobody else has both. There the root sees "
            "your own sensitivity to the prices, which tells of your cost's curvature and of the limits that you touch."
        )


def _in_entries_alone(own: Flags, others: Flags) -> Flags:
    """The agent's rows that, with one of its rows, make a pair of which no other agent touches both."""
    companies, which = np.unique(others[:, own].T, axis=0, return_inverse=True)
    exposed = np.zeros_like(own)
    exposed[own] = (companies.astype(float) @ companies.T == 0).any(axis=1)[which.ravel()]
    return exposed


def _of_few(partners: list[str]) -> Iterator[str]:
    if not partners:
        yield "You are the only agent, so every total is your own number, your cost too."
    elif len(partners) == 1:
        yield f"There are only two agents, so {partners[0]!r} can work out your part of any total, your cost too."
    elif len(partners) == 2:
        first, second = partners
        yield f"There are only three agents, so {first!r} and {second!r} together can work out your part of any total."
    else:
        yield "Agents that share masks with you can, if they all join forces with the root, work out your part."
