"""Splitting a whole CVXPY model among its owners, into the fields of a `Problem` and of its agents."""

from __future__ import annotations

import math
from collections import Counter
from reprlib import repr as brief
from typing import Any

import cvxpy as cp
import numpy as np

from ....base.errors import InputError, listing
from ...partition.structure import in_words
from ...parts.checks import at, floats
from ...parts.coupling import Coupling
from ...parts.origins import entry_names
from ..checks import checked_model, quoted
from ..slicing import entries_in
from .dealing import Lot, deal
from .direct import Entries
from .finding import found_owners, is_to_be_found
from .geometric import Logarithms, as_logarithms, is_geometric
from .layout import Ownership, RowRule
from .owners import Owners, first_of, grouped, members
from .share import Restater, Share, joined

_MAXIMISES = "The model maximises, so the cost and its lower bound are the negatives of its objective's."
_FACTORISED = (
    "A factor of the matrix splits {}. Each owner gets its own columns of that factor, which depend on the other "
    "owners' entries of the matrix, and can show them."
)


def problem_fields(model: Any, owners: Any) -> dict[str, Any]:
    if not isinstance(model, cp.Problem):
        raise InputError(f"model must be a cvxpy.Problem; got {brief(model)}")
    if is_geometric(model):
        return _geometric_fields(model, owners)
    minimised, is_found = checked_model(model.objective, model.constraints), is_to_be_found(owners)
    notes = [_MAXIMISES] * isinstance(model.objective, cp.Maximize)
    return _fields(minimised, (found_owners if is_found else Owners)(minimised, owners), notes, is_found)


def _geometric_fields(model: Any, given: Any) -> dict[str, Any]:
    logs = Logarithms(model, None if (is_found := is_to_be_found(given)) else given)
    convex = checked_model(logs.model.objective, logs.model.constraints)
    owners = found_owners(convex, given) if is_found else Owners(convex, logs.listing())
    owners.is_open = True  # A product cannot be had without showing its factors to someone.
    fields = _fields(convex, owners, logs.notes, is_found)
    labels = {label for label, each in zip(owners.labels, owners.variables, strict=True) if logs.is_stated(each)}
    for agent in fields["agents"]:
        agent["variables"] = as_logarithms(agent["variables"], labels)
    return fields


def _fields(model: Any, owners: Owners, notes: list[str], is_found: bool) -> dict[str, Any]:
    layout = Ownership(model, owners)
    if layout.factorised:
        notes = [*notes, _FACTORISED.format(listing(list(dict.fromkeys(map(quoted, layout.factorised))), 2))]
    if hosts := layout.hosts():
        more = f" and {len(hosts) - 3} more" if len(hosts) > 3 else ""
        notes = [*notes, f"Functions of several owners' variables are evaluated by {', '.join(hosts[:3])}{more}."]
    split = _Split(layout)
    fields = split.fields()
    summary = split.summary() if is_found else ""
    return fields | {"notes": [*notes, summary] if summary else notes, "_announced": summary}


class _Split:
    def __init__(self, layout: Ownership) -> None:
        self._layout, self._owners = layout, layout.owners
        self._shares = [Share() for _ in self._owners.names]
        self._node_of = np.full(len(layout.masks), -1)
        for number, node in enumerate(layout.table.nodes):
            self._node_of[node.columns] = number
        self._names: list[str] = []
        self._words: dict[str, str] = {}
        self._equality: list[bool] = []
        self._totals: list[float] = []
        self._give_columns()
        self._give_cost()
        self._give_rules()
        self._give_pieces()
        for tie in layout.ties:
            self._couple(tie, np.arange(tie.rows.size), helped=True)

    def fields(self) -> dict[str, Any]:
        if not self._names and (self._owners.masks == self._layout.everyone).all():
            return {"form": "consensus", "agents": self._agents()}
        self._give_agreement()
        agents = self._agents()
        if not self._names:  # a coupled problem needs a row
            agents[0]["coupling"] = Coupling(np.zeros((1, agents[0]["size"])), 0.0, ["none"])
            return {"form": "coupled", "agents": agents}
        senses = {name: "==" if equal else "<=" for name, equal in zip(self._names, self._equality, strict=True)}
        totals = {name: total for name, total in zip(self._names, self._totals, strict=True) if total}
        sense = senses if len(set(senses.values())) > 1 else senses[self._names[0]]
        return {"form": "coupled", "agents": agents, "sense": sense, "total": totals or None, "_row_words": self._words}

    def summary(self) -> str:
        """Once the fields are made."""
        counts = Counter(self._owners.masks.tolist())
        sizes = [
            sum(count for mask, count in counts.items() if mask >> owner & 1) for owner in range(len(self._shares))
        ]
        if not self._names and len(sizes) > 1 and list(counts) == [self._layout.everyone]:
            return (
                f"The {len(sizes):,} owners share all {sizes[0]:,} variables, and the terms are dealt out among them."
            )
        return in_words(dict(zip(self._owners.names, sizes, strict=True)), self._names)

    def _agents(self) -> list[dict[str, Any]]:
        agents, equality = [], np.array(self._equality, dtype=bool)
        for name, share in zip(self._owners.names, self._shares, strict=True):
            if not share.columns:
                raise InputError(f"owners[{name!r}] has no variable; give it one, or remove it")
            restater = Restater(self._layout, share, self._node_of)
            try:
                fields = restater.fields(self._names, equality)
            except InputError as error:
                raise at(f"agent {name!r}", error) from None
            agents.append({"name": name, "variables": self._variables(restater.columns), **fields})
        return agents

    def _variables(self, columns: Any) -> dict[str, Any]:
        owners, described = self._owners, {}
        columns = columns[columns < owners.starts[-1]]
        for number, which in grouped(np.searchsorted(owners.starts, columns, side="right") - 1).items():
            entries, shape = columns[which] - owners.starts[number], owners.variables[number].shape
            alone = sum(map(int.bit_count, owners.masks[columns[which]])) == len(entries) == math.prod(shape)
            runs = np.split(entries, np.flatnonzero(np.diff(entries) > 1) + 1)
            spans = [(int(run[0]), int(run[-1]) + 1) for run in runs]
            described[owners.labels[number]] = shape if alone else {"shape": shape, "spans": spans}
        return described

    def _give_columns(self) -> None:
        columns = np.flatnonzero((self._node_of < 0) & (self._layout.masks != 0))
        for mask, which in grouped(self._layout.masks[columns]).items():
            for owner in members(mask):
                self._shares[owner].columns.append(columns[which])

    def _give_cost(self) -> None:
        """A linear cost of a shared variable is shared equally."""
        layout = self._layout
        _, used, values = entries_in(layout.table.matrix, layout.cost_row)
        weights, columns = np.zeros(layout.width), np.sort(used)
        weights[used] = floats(values, "the objective")
        given, lots = [], []
        for number, which in grouped(self._node_of[columns]).items():
            own, masks = columns[which], layout.masks[columns[which]]
            if number < 0:
                given += [(members(mask), own[places]) for mask, places in grouped(masks).items()]
            else:
                lots.append(Lot(layout.table.nodes[number].written, own, masks))
        for owners, own in (*given, *deal(lots, terms=True)):
            for owner in owners:
                self._shares[owner].cost.append((0 * own, own, weights[own] / len(owners)))
        self._shares[0].constant = floats(layout.table.constants[layout.cost_row], "the objective").item()

    def _give_rules(self) -> None:
        layout, lots, given = self._layout, [], []
        equality = np.zeros(len(layout.helped), dtype=bool)
        for rule in layout.rules:
            rows = rule.rows.ravel()
            equality[rows] = rule.equality
            masks, binding = self._takers(rule), rule.equality | (layout.table.constants[rows] != -np.inf)
            self._couple(rule, np.flatnonzero(binding & (masks == 0)), helped=False)
            local = binding & (masks != 0)
            if id(rule.written) in layout.attributes:
                given += [(members(mask), rows[local][which]) for mask, which in grouped(masks[local]).items()]
            else:
                lots.append(Lot(rule.written, rows[local], masks[local]))
        for owners, rows in (*given, *deal(lots, terms=False)):
            for share in (self._shares[owner] for owner in owners):
                (share.equalities if equality[rows[0]] else share.inequalities).append(rows)

    def _takers(self, rule: RowRule) -> Any:
        masks = self._layout.able(rule.rows.ravel())
        if rule.taker is None:
            return masks
        own = masks & (1 << rule.taker)
        if masks.all() and not own.any():
            raise InputError(
                f"owners[{self._owners.names[rule.taker]!r}] has {quoted(rule.written)}, but not its variables; "
                "list them there too, or leave the constraint out"
            )
        return np.where(own != 0, own, masks)

    def _give_pieces(self) -> None:
        layout, lots = self._layout, []
        given = [([first_of(layout.masks[c])], [c]) for node, pieces in layout.idle for c in node.columns[pieces, 0]]
        for node in layout.cones:
            columns = node.columns[:, 0]
            if id(node.written) in layout.attributes:
                given.append((members(layout.masks[columns[0]]), columns))
            else:
                lots.append(Lot(node.written, columns, layout.masks[columns]))
        for owners, places in (*given, *deal(lots, terms=False)):
            for number, which in grouped(self._node_of[places]).items():
                node = layout.table.nodes[number]
                pieces = (np.asarray(places)[which] - node.columns[0, 0]) // node.columns.shape[1]
                for owner in owners:
                    self._shares[owner].pieces.append((node, pieces))

    def _couple(self, rule: RowRule, entries: Any, helped: bool) -> None:
        """These entries of the rule become coupling rows. A column of several owners counts at the first of them."""
        if not len(entries):
            return
        layout, rows = self._layout, rule.rows.ravel()[entries]
        parts = [entries_in(layout.table.matrix, rows)]
        if helped:
            parts.append((np.arange(len(rows)), layout.width + rows, -np.ones(len(rows))))
        places, columns, values = joined(parts)
        holders = np.array([first_of(mask) for mask in layout.masks[columns]])
        totals = -rule.sign * layout.table.constants[rows]
        if not np.isfinite(totals).all():
            raise InputError(f"{quoted(rule.written)} holds NaN or an infinity that nothing can meet; mend its numbers")
        names = entry_names(rule.name, rule.rows.shape, entries)
        if helped:
            self._words |= {name: f"{name} of {layout.served[rule.name]}" for name in names}
        self._add_rows(names, rule.equality, totals, (places, columns, rule.sign * values), holders)

    def _give_agreement(self) -> None:
        """Each copy of a variable must equal its first owner's."""
        owners = self._owners
        for label, variable, start in zip(owners.labels, owners.variables, owners.starts, strict=False):
            for mask, entries in grouped(owners.masks[start : start + variable.size]).items():
                first, *others = members(mask)
                count = len(entries)
                for other in others:
                    names = entry_names(f"{label}@{owners.names[other]}", variable.shape, entries)
                    both = (np.tile(np.arange(count), 2), np.tile(start + entries, 2), np.repeat([1.0, -1.0], count))
                    self._add_rows(names, True, np.zeros(count), both, np.repeat([other, first], count))

    def _add_rows(self, names: list[str], equality: bool, totals: Any, entries: Entries, holders: Any) -> None:
        rows, columns, values = entries
        for owner, which in grouped(holders).items():
            self._shares[owner].coupling.append((len(self._names) + rows[which], columns[which], values[which]))
        self._names += names
        self._equality += [equality] * len(names)
        self._totals += totals.tolist()
