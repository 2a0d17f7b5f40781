"""Which node of a graph is which agent."""

import re
import unicodedata
from collections.abc import Sequence

from ...base.errors import InputError, listing, nearest


def node_number(node: str) -> int | None:
    """The number of a numbered node. Numeric tools write 3 as 3.0, or as 3.000e+00."""
    if re.fullmatch(r"[0-9]{1,15}(\.[0-9]+e\+[0-9]{1,2}|\.0*)?", node) and float(node).is_integer():
        return int(float(node))
    return None


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def match_nodes(nodes: dict[str, str], names: Sequence[str], ordered: bool) -> tuple[dict[str, int], list[str]]:
    """Each node's index in `names`, and a note unless all were matched by name.

    `nodes` gives each node's place, to begin a refusal with. `ordered` says that their own order means something.
    """
    exact = {name: index for index, name in enumerate(names)}
    if all(node in exact for node in nodes):
        return exact, []
    loose = {folded(name): index for index, name in enumerate(names)}
    if len(loose) == len(names) and all(folded(node) in loose for node in nodes):
        odd = next(node for node in nodes if node not in exact)
        note = f"Nodes were matched to agents ignoring case and spacing: {odd!r} is {names[loose[folded(odd)]]!r}."
        return {node: loose[folded(node)] for node in nodes}, [note]

    numbers = {node: number for node in nodes if (number := node_number(node)) is not None}
    strangers = [node for node in nodes if folded(node) not in loose] or [n for n in nodes if n not in exact]
    if len(numbers) == len(nodes):
        return _match_numbers(numbers, names)
    if ordered and len(strangers) == len(nodes) == len(names):
        note = f"The graph's nodes were matched to the agents in order: {strangers[0]} is {names[0]}, and so on."
        return {node: index for index, node in enumerate(nodes)}, [note]
    first = next((node for node in strangers if node not in numbers), strangers[0])
    others = f" (nor are {listing(repr(n) for n in strangers if n != first)})" if len(strangers) > 1 else ""
    raise InputError(f"{nodes[first]}the node {first!r} is not an agent{others}; {nearest(first, names)}")


def _match_numbers(numbers: dict[str, int], names: Sequence[str]) -> tuple[dict[str, int], list[str]]:
    ascending = sorted(set(numbers.values()))
    agents = [node_number(name) for name in names]
    if len(set(agents)) == len(names) and set(ascending) <= set(agents):
        order, note = agents, "Nodes were matched to the agents whose names are the same numbers."
    elif len(ascending) != len(names):
        raise InputError(
            f"the network has {len(ascending):,} numbered nodes, and the problem has {len(names):,} agents; "
            f"give one node for each agent, or use the agents' names ({listing(names, 4)})"
        )
    elif set(agents) & set(ascending) and agents not in ([k + 1 for k in ascending], [k - 1 for k in ascending]):
        stranger = min(set(ascending) - set(agents))
        raise InputError(f"some nodes are agents' names, but {stranger} is not; use the names ({listing(names, 4)})")
    else:
        order = list(ascending)
        note = (
            "The numbered nodes were matched to the agents in order: "
            f"{ascending[0]} is {names[0]}, and so on until {ascending[-1]}, which is {names[-1]}."
        )
    indices = {number: index for index, number in enumerate(order)}
    return {node: indices[number] for node, number in numbers.items()}, [note]
