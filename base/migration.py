"""Checkpoints of earlier formats, brought up to date as plain data. No other code knows what they looked like.

Keys that a format lacks and whose fields have defaults need no step here, except inside a method's state.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

Fields = dict[str, Any]
# No class is named in a stored state, so prox-tracking's is known by its first fields.
_PROX_TRACKING = ["mass", "held", "survey", "clock", "due", "plan", "last"]
_DONE = 5
_LONG_HORIZON = 1000


def migrated(record: Any, version: int) -> Any:
    for reached, step in ((2, _to_format_2), (3, _to_format_3), (6, _to_format_6), (7, _to_format_7)):
        if version < reached and isinstance(record, dict):
            step(record)
    return record


def _to_format_2(record: Fields) -> None:
    """prox-tracking got its last resort and its conditioning. An older run goes on in the user's coordinates."""
    for state in _prox_tracking_states(record.get("state")):
        plan, none = state["plan"][1], _array([])
        plan.update(best=0.0, improved=0, last_resort=0, climb=0.0)
        conditioning = {"stage": _DONE, "repeats": 0, "ends": 0, "changes": False}
        state["conditioning"] = ["record", conditioning | dict.fromkeys(("origin", "axes", "rho", "survey"), none)]
        state["coordinates"] = ["record", {"origin": none, "axes": none}]


def _to_format_3(record: Fields) -> None:
    """Agents came to be stored by stacks. An older run of prox-tracking goes on with one φ for all rows."""
    for state in _prox_tracking_states(record.get("state")):
        state.setdefault("weights", _array([1.0]))
        state.setdefault("memory", ["record", {"past": _array([]), "radius": 30.0, "leap": 0.0}])
    if group := record.get("state"):
        setup_left, maxima, states = zip(*group.pop("agents"), strict=True)
        group |= {"setup_left": setup_left[0], "maxima": _array(maxima), "stacks": [], "lone": list(enumerate(states))}


def _to_format_6(record: Fields) -> None:
    """Keys got the names of their fields."""
    _rename(record, struck="injected", lesson="warm_start")
    if "judged" in record:
        trends = record["judged"]["trends"]
        for part in (trends, trends["peaks"], trends["mark"] or {}):
            _rename(part, lead="consensus", previous_lead="previous_consensus")
    for state in _prox_tracking_states(record.get("state")):
        _rename(state["plan"][1], stage="epoch")
        _rename(state["conditioning"][1], stage="in_pass")


def _to_format_7(record: Fields) -> None:
    """Sums may overlap, lone agents have the ledger of those in lockstep, and prox-tracking has no relay.

    The verdict came to rest on totals. The trends of an older run count from its next report, as its agents' past does.
    """
    if "judged" in record:
        record["judged"]["trends"]["mark"], record["judged"]["first_sizes"] = None, []
    group = record.get("state")
    if isinstance(group, list):
        group.append([])
    elif group and group.get("ledger") and "weight" in group["ledger"][1]:
        _tabulate_ledger(group)
    for state in _prox_tracking_states(group):
        if (relay := state.pop("relay", None)) and len(relay[1]["table"][-1]):
            _leave_relay(state)
        state["last"][1].setdefault("conic_cost", np.inf)


def _tabulate_ledger(group: Fields) -> None:
    """Its totals were kept by the neighbours' names, whose order only the schedule can tell."""
    old = group["ledger"][1]
    totals = {name: old[name][1] for name in ("sent", "counted")}
    asleep = ["array", "|b1", [1], bytes([old["kept"] is not None])]
    new = {"weights": _array([old["weight"]]), "asleep": asleep, "kept": old["kept"]}
    new |= {name: ["list", list(table.values())] for name, table in totals.items()}
    group["ledger"] = None if group["setup_left"] else ["record", new]
    group["links"] = None if group["setup_left"] else list(map(list, totals.values()))


def _leave_relay(state: Fields) -> None:
    """The run goes on by gossip, from the same w and t.

    Gossip needs a weight of 1 in every row, and a whole horizon for what the agents pool.
    """
    w, t = np.split(np.frombuffer(state["last"][1]["point"][-1]), 2)
    z, weights = np.frombuffer(state["mass"][-1])[len(w) : 2 * len(w)], np.frombuffer(state["weights"][-1])
    plan, has_weight = state["plan"][1], state["plan"][1]["epoch"] >= 0
    state["mass"] = _array([*w * has_weight, *z + (1 - weights) * t * has_weight, has_weight])
    state["weights"], state["memory"][1]["past"] = _array([1.0]), _array([])
    plan["epoch"] += -plan["epoch"] % 3 * has_weight
    state["conditioning"][1]["ends"] += _LONG_HORIZON


def _prox_tracking_states(data: Any) -> Iterator[Fields]:
    """At any depth, since a user's method may hold one in its own state."""
    if isinstance(data, dict) and list(data)[: len(_PROX_TRACKING)] == _PROX_TRACKING:
        yield data
    elif isinstance(data, dict | list | tuple):
        for part in data.values() if isinstance(data, dict) else data:
            yield from _prox_tracking_states(part)


def _rename(fields: Fields, **names: str) -> None:
    """The order of the fields stays."""
    for key in list(fields):
        fields[names.get(key, key)] = fields.pop(key)


def _array(values: Any) -> list[Any]:
    array = np.array(values, "<f8")
    return ["array", array.dtype.str, array.shape, array.tobytes()]
