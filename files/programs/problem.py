"""A program from a file, shared out among its owners."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...base.errors import InputError, listing
from ...problems.model.problem import Agent, Constraint, Coupling, Problem
from ...problems.partition.find import Given, find_owners
from ...problems.partition.structure import NOBODY, Partition, Structure, in_words, sole_owners
from ...problems.parts.costs import Linear, Quadratic, Term
from ...problems.parts.matrices import Indices, Matrix
from .read import Program, read_program
from .squares import given_out, is_convex

# Pyomo, PuLP, Gurobi and PyPSA add these, to state a constant or an empty objective.
_WRITERS_OWN = re.compile(r"ONE_VAR_CONSTANT|__dummy|Constant|objective_constant\W.*")


def read_shared_out(path: Path, encoding: str | None, owners: Given, relax: bool) -> Problem:
    program = read_program(path, encoding, relax)
    if program.P.nnz and not is_convex(program.P):
        raise InputError(_not_convex(program))
    binding = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
    # A free row ties nobody.
    A = sparse.csr_array(sparse.diags_array(binding.astype(float)) @ program.A)
    A.eliminate_zeros()
    incidence = sparse.vstack([A, program.P], format="csr") != 0
    spare = set(filter(_WRITERS_OWN.fullmatch, program.variables))
    partition = find_owners(Structure(program.variables, program.rows, incidence), owners, spare)
    return _Sharing(program._replace(A=A), partition._replace(takers=partition.takers[: A.shape[0]])).problem()


def _not_convex(program: Program) -> str:
    wrong = [repr(program.variables[place]) for place in np.flatnonzero(program.P.diagonal() < 0)]
    cause = f"the square of {listing(wrong, 3)} has the wrong sign" if wrong else "its products outweigh its squares"
    return f"the quadratic objective is not convex, or not concave if it is maximised: {cause}"


class _Sharing:
    """An agent's x has its variables, its copies of others', and a slack for each shared range that it is first in.

    These places are numbered through for all agents: the variables, then the copies, then the slacks.
    """

    def __init__(self, program: Program, partition: Partition) -> None:
        self._program, self._names, holders = program, partition.names, partition.holders
        self._size = len(holders)
        self._squares = squares = given_out(program.P, holders)
        self._takers = np.where(partition.takers == NOBODY, sole_owners(program.A, holders), partition.takers)
        self._shared = np.flatnonzero(self._takers == NOBODY)
        self._lenders = holders[squares.columns] != squares.takers
        copiers, copied = partition.copies(program.A)
        for_squares = (squares.takers * self._size + squares.columns)[self._lenders]
        self._copies = np.union1d(copiers * self._size + copied, for_squares)
        low, high = program.row_lower[self._shared], program.row_upper[self._shared]
        self._ranges = np.flatnonzero(np.isfinite(low) & np.isfinite(high) & (low < high))
        first_columns = program.A.indices[program.A.indptr[self._shared[self._ranges]]]
        self._holders = np.concatenate([holders, self._copies // self._size, holders[first_columns]])
        endless = np.full(len(self._copies), np.inf)
        self._lower = np.concatenate([program.lower, -endless, low[self._ranges]])
        self._upper = np.concatenate([program.upper, endless, high[self._ranges]])

    def problem(self) -> Problem:
        count, width, program, squares = len(self._names), len(self._holders), self._program, self._squares
        entries = program.A.tocoo()
        places = self._places(self._takers[entries.row], entries.col)
        A = sparse.csr_array((entries.data, (entries.row, places)), (len(program.rows), width))
        pairs = self._places(squares.takers, squares.rows), self._places(squares.takers, squares.columns)
        P = sparse.csr_array((squares.values, pairs), (width, width))
        coupling, names, senses, totals = self._coupling(A)
        agents, order = [], dict[int, None]()
        for owner, (own, rows) in enumerate(
            zip(_by_owner(self._holders, count), _by_owner(self._takers, count), strict=True)
        ):
            part = coupling[:, own].tocsr()
            touched = np.flatnonzero(np.diff(part.indptr)).tolist()
            order |= dict.fromkeys(touched)
            tie = Coupling(part[touched], 0.0, [names[row] for row in touched]) if touched else None
            if not (names or owner):  # A coupled problem needs a row.
                tie = Coupling(np.zeros((1, len(own))), 0.0, ["none"])
            cost = self._cost(P[own][:, own], own, 0.0 if owner else program.r)
            variables = {program.variables[place]: () for place in own[own < self._size].tolist()}
            box, constraints = (self._lower[own], self._upper[own]), self._constraints(A[rows][:, own], rows)
            agents.append(Agent(self._names[owner], len(own), [cost], *box, constraints, tie, variables or None))
        summary = in_words({agent.name: len(agent.variables or ()) for agent in agents}, names)
        sense, total = [senses[row] for row in order], [totals[row] for row in order]
        notes = [*program.notes, *self._about_squares(), summary]
        return Problem("coupled", agents, sense or "==", notes=notes, total=total or None, _announced=summary)

    def _places(self, takers: Indices, columns: Indices) -> Indices:
        """Of the variables, or of their takers' copies."""
        foreign = (takers != NOBODY) & (takers != self._holders[columns])
        return np.where(foreign, self._size + np.searchsorted(self._copies, takers * self._size + columns), columns)

    def _coupling(self, A: Matrix) -> tuple[Matrix, list[str], list[str], list[float]]:
        """The shared rows, and then one for each copy: their entries, names, senses and totals."""
        program, width, copies, ranges = self._program, A.shape[1], len(self._copies), self._ranges
        low, high = program.row_lower[self._shared], program.row_upper[self._shared]
        senses = np.where(np.isinf(low), "<=", np.where(np.isinf(high), ">=", "=="))
        totals = np.where(np.isinf(low), high, low)
        totals[ranges] = 0.0
        slacks = sparse.eye_array(width, format="csr")[self._size + copies :]
        spread = sparse.eye_array(len(low), format="csc")[:, ranges]
        owners, copied = np.divmod(self._copies, self._size)
        unit = sparse.eye_array(width, format="csr")
        rows = sparse.vstack([A[self._shared] - spread @ slacks, unit[self._size : self._size + copies] - unit[copied]])
        names = [program.rows[row] for row in self._shared]
        names += [f"{program.variables[j]}@{self._names[owner]}" for owner, j in zip(owners, copied, strict=True)]
        return rows.tocsc(), names, senses.tolist() + ["=="] * copies, totals.tolist() + [0.0] * copies

    def _cost(self, P: Matrix, own: Indices, constant: float) -> Term:
        q = np.zeros(len(own))
        q[own < self._size] = self._program.q[own[own < self._size]]
        if not P.count_nonzero():
            return Linear(q, constant)
        return Quadratic(P.diagonal() if P.count_nonzero() == np.count_nonzero(P.diagonal()) else P, q, constant)

    def _constraints(self, A: Matrix, rows: Indices) -> list[Constraint]:
        low, high = self._program.row_lower[rows], self._program.row_upper[rows]
        # A row with no variable matters only if it fails.
        matters = (np.diff(A.indptr) > 0) | (low > 0) | (high < 0)
        kinds: Any = (("zero", low, low == high), ("nonpositive", high, low != high), ("nonnegative", low, low != high))
        return [
            Constraint(A[kept], side[kept], cone, [self._program.rows[row] for row in rows[kept]])
            for cone, side, wanted in kinds
            if len(kept := np.flatnonzero(wanted & matters & np.isfinite(side)))
        ]

    def _about_squares(self) -> list[str]:
        hosts = listing((self._names[owner] for owner in np.unique(self._squares.takers[self._lenders])), 3)
        note = f"Quadratic terms across owners go to {hosts}, with their coefficients and copies of their variables."
        return [note] if hosts else []


def _by_owner(owners: Indices, count: int) -> list[Indices]:
    order = np.argsort(owners, kind="stable")
    return np.split(order, np.searchsorted(owners[order], np.arange(count)))[1:]
