"""How news spreads over a schedule: whether it reaches everyone, and in how many rounds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.errors import InputError, listing
from .graphs import Edges, tidy

_EXACT_UP_TO_AGENTS = 256
_EXACT_STEPS = 3_000_000
_MOST_RELAY_ROUNDS = 20


def check_connected(cycle: Sequence[Edges], names: Sequence[str]) -> None:
    if trouble := cut_off(cycle, names):
        two_way = tidy(np.concatenate(cycle), len(names), directed=False)
        cure = "add links" if cut_off([two_way], names) else "add links, or set network.directed = false"
        raise InputError(f"network: {trouble}; {cure}")


def cut_off(cycle: Sequence[Edges], names: Sequence[str]) -> str | None:
    """Who is cut off, in words; None if the schedule is jointly strongly connected."""
    if all(all(_reached(edges, len(names), 0)) for edges in (cycle[0], cycle[0][:, ::-1])):
        return None
    union = tidy(np.concatenate(cycle), len(names))
    # The best-linked agent is most likely in the main part, so the others are the ones to name.
    degrees = [np.bincount(union[:, side], minlength=len(names)) for side in (0, 1)]
    root = int(np.argmax(np.minimum(*degrees)))
    for edges, trouble in ((union, "cannot be reached from"), (union[:, ::-1], "cannot reach")):
        if apart := [name for name, seen in zip(names, _reached(edges, len(names), root), strict=True) if not seen]:
            return f"{listing(apart)} {trouble} {names[root]} over the links of all rounds together"
    return None


def _reached(edges: Edges, agents: int, root: int) -> list[bool]:
    starts = np.append(0, np.cumsum(np.bincount(edges[:, 0], minlength=agents))).tolist()
    receivers = edges[np.argsort(edges[:, 0], kind="stable"), 1]
    seen, frontier = {root}, [root]
    while frontier and len(seen) < agents:
        sender = frontier.pop()
        new = set(receivers[starts[sender] : starts[sender + 1]].tolist()) - seen
        seen |= new
        frontier += new
    return [agent in seen for agent in range(agents)]


def horizon(cycle: Sequence[Edges], agents: int) -> int:
    """Rounds in which news from any agent reaches all, whenever it starts. The schedule must be connected.

    Exact for a small network. For a large one it is a bound, about twice as long, that takes linear time to find.
    """
    exact = _exact_horizon(cycle, agents) if agents <= _EXACT_UP_TO_AGENTS else None
    return max(1, exact if exact is not None else _relayed_horizon(cycle, agents))


def _exact_horizon(cycle: Sequence[Edges], agents: int) -> int | None:
    rounds = [edges.tolist() for edges in cycle]
    everyone, steps, longest = 2**agents - 1, 0, 0
    for start in range(len(rounds)):
        known, elapsed = [1 << agent for agent in range(agents)], 0
        while min(known) != everyone:
            before, edges = known.copy(), rounds[(start + elapsed) % len(rounds)]
            for sender, receiver in edges:
                known[receiver] |= before[sender]
            elapsed += 1
            steps += len(edges) + agents // 8 + 1
            if steps > _EXACT_STEPS:
                return None
        longest = max(longest, elapsed)
    return longest


def _relayed_horizon(cycle: Sequence[Edges], agents: int) -> int:
    """The time for all news to reach agent 0, plus the time for agent 0's to reach all.

    Both are path lengths in the graph whose nodes are (round of the cycle, agent).
    """
    from scipy.sparse.csgraph import dijkstra

    period = len(cycle)
    relays = np.arange(0, period, -(-period // _MOST_RELAY_ROUNDS)) * agents
    back = [cycle[turn - 1][:, ::-1] for turn in range(period)]
    gather = dijkstra(_through_time(back, agents, -1), indices=relays, min_only=True).max()
    graph = _through_time(cycle, agents, 1)
    return int(gather) + max(_spread(graph, relay, agents) for relay in relays.tolist())


def _through_time(cycle: Sequence[Edges], agents: int, step: int) -> Any:
    """Each round's edges, and each agent's staying put, lead `step` rounds on."""
    from scipy.sparse import csr_array

    stay, size, counts, targets = np.arange(agents), len(cycle) * agents, [np.zeros(1, np.int32)], []
    for turn, edges in enumerate(cycle):
        senders, receivers = (np.append(ends, stay) for ends in edges.T)
        counts.append(np.bincount(senders).astype(np.int32))
        later = receivers[np.argsort(senders, kind="stable")] + (turn + step) % len(cycle) * agents
        targets.append(later.astype(np.int32))
    columns = np.concatenate(targets)
    return csr_array((np.ones(len(columns)), columns, np.concatenate(counts).cumsum(dtype=np.int32)), (size, size))


def _spread(graph: Any, relay: int, agents: int) -> int:
    """The steps from a node to the agent that a search by breadth finds last."""
    from scipy.sparse.csgraph import breadth_first_order

    order, before = breadth_first_order(graph, relay)
    first_found = np.full(agents, len(order))
    np.minimum.at(first_found, order % agents, np.arange(len(order)))
    node, steps = order[first_found.max()], 0
    while node != relay:
        node, steps = before[node], steps + 1
    return steps
