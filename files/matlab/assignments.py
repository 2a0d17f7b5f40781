"""Runs the assignments of a MATPOWER case file, without MATLAB.

A variable whose assignment cannot be evaluated is refused only when it is read, so names, fuels and branch data may
hold anything. A statement that could change any variable at all is refused at once.
"""

import re
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from ...base.errors import InputError
from .expression import Expression, Lookup, Matrix, limit_cells
from .statements import Statement, count_lines, statements

MAX_STATEMENTS = 20_000
MAX_VARIABLES = 1_000
MAX_COMPUTED_CELLS = 50_000_000
MAX_EXPRESSION_LENGTH = 1_000_000
_LONG_TABLE = 20_000  # Characters. A longer table is parsed only if it is read.

_CURE = "run the case in MATLAB or Octave and write its plain numbers with savecase"
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*(?:\.\w+)*)\s*([({].*?[)}](?:\.\w+)*)?\s*=(?!=)\s*", re.DOTALL)
_INDEX_CALL = re.compile(r"\[([\w\s,~]*)\]\s*=\s*(idx_\w+)(?:\(\))?")
_REACHES_ANYWHERE = re.compile(r"\b(?:eval|evalc|evalin|feval|assignin|run)\s*\(")
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")


def _numbered(names: str, numbers: list[int]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's functions of these names return, in their order.
COLUMNS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, 1, 2, 3, 4, 5]),
}

# A value, the way to parse it, or the reason why it is unknown.
Variables = dict[str, Matrix | Callable[[], Matrix] | InputError]


class _UnknownValueError(InputError):
    """A refusal that already names the line where a value was lost."""


class CaseFile:
    """The variables that a case file leaves behind. `version` is that of its format, or "" if it does not say."""

    def __init__(self, source: str) -> None:
        self._variables: Variables = {}
        self._tables: dict[str, Statement] = {}
        self._changes: dict[str, list[int]] = {}
        self._prefix = "mpc."
        self._cells = 0
        self.version = ""
        self._run(_limited(statements(source)))

    def table(self, field: str) -> Matrix | None:
        return _read(self._variables, self._prefix + field)

    def has(self, field: str) -> bool:
        return self._prefix + field in self._variables

    def changes(self, field: str) -> list[int]:
        """The lines whose code changed a table after it was written out."""
        return self._changes.get(self._prefix + field, [])

    def place(self, field: str, row: int) -> str:
        """Where a table's row (from 0) is written."""
        name = self._prefix + field
        lines = [line for line, _ in _rows(self._tables[name])] if name in self._tables else []
        return (f"line {lines[row]}, " if row < len(lines) else "") + f"row {row + 1} of {name}"

    def _run(self, program: Iterator[Statement]) -> None:
        open_ifs: list[Statement] = []
        for count, statement in enumerate(program):
            word = _keyword(statement)
            if word == "function" and count == 0:
                outputs = re.findall(r"\w+", statement.text.partition("=")[0])[1:]
                self._prefix = f"{outputs[0]}." if len(outputs) == 1 else ""  # Format 1 returns the tables apart.
            elif word == "return" or (word in ("function", "endfunction") and not open_ifs):
                return
            elif word == "if":
                if self._enter_branch(statement, program):
                    open_ifs.append(statement)
            elif word in ("elseif", "else") and open_ifs:
                _skip(open_ifs.pop(), program, until=("end",))
            elif word == "end":
                del open_ifs[-1:]
            else:
                self._execute(statement)
        if open_ifs:
            raise _refusal(open_ifs[-1], "it has no end")

    def _enter_branch(self, statement: Statement, program: Iterator[Statement]) -> bool:
        """Move to the branch of an `if` that is taken, or past its end."""
        while (word := _keyword(statement)) in ("if", "elseif"):
            try:
                condition = self._evaluate(statement.text.removeprefix(word))
            except InputError as error:
                raise _refusal(statement, error) from None
            if condition.size and condition.all():
                return True
            statement = _skip(statement, program, until=("elseif", "else", "end"))
        if word == "else" and statement.text != word:
            raise _refusal(statement, "else must stand on a line of its own")
        return word == "else"

    def _execute(self, statement: Statement) -> None:
        text = statement.text
        if len(text) < _LONG_TABLE and _REACHES_ANYWHERE.search(text):
            raise _refusal(statement, "it could change any table")
        if (call := _INDEX_CALL.fullmatch(text)) and call[2] in COLUMNS:
            self._define(dict(zip(re.findall(r"\w+|~", call[1]), COLUMNS[call[2]].values(), strict=False)))
        elif text in ("define_constants", "define_constants()"):
            for columns in COLUMNS.values():
                self._define(columns)
        elif _keyword(statement) not in _OPENERS and (target := _ASSIGNMENT.match(text)):
            self._assign(statement, target[1], target[2], text[target.end() :])
        elif _keyword(statement) not in ("disp", "fprintf", "warning", "clc", "format"):
            raise _refusal(statement, "only assignments and if blocks are evaluated")

    def _define(self, numbers: dict[str, int]) -> None:
        self._variables.update({name: np.array([[float(number)]]) for name, number in numbers.items()})

    def _assign(self, statement: Statement, name: str, subscripts: str | None, right: str) -> None:
        if f"{name}." == self._prefix:
            if subscripts or self._tables or right not in ("struct", "struct()", "[]"):
                raise _refusal(statement, "it replaces the whole case")
            return
        if name == f"{self._prefix}version":
            self.version = right.strip("'\" ")[:1]
        for field in [known for known in self._variables if known.startswith(f"{name}.")]:
            del self._variables[field]
        if name in self._variables or subscripts:
            self._changes.setdefault(name, []).append(statement.line)
        if not subscripts or right == "[]":
            self._tables.pop(name, None)  # Its rows no longer stand where they were written.
        if subscripts:
            compute = partial(self._updated, name, subscripts, right)
        elif right[:1] == "[" and right.find("]") == len(right) - 1 and right.count("[") == 1:
            self._tables[name] = Statement(statement.line, right[1:-1])
            compute = partial(_parse_table, self._tables[name], partial(_read, dict(self._variables)))
        else:
            compute = partial(self._evaluate, right)
        lazy = len(right) > _LONG_TABLE and not subscripts and name in self._tables
        value = self._variables[name] = cache(compute) if lazy else _attempt(statement, compute)
        self._cells += value.size if isinstance(value, np.ndarray) else 0
        if self._cells > MAX_COMPUTED_CELLS or len(self._variables) > MAX_VARIABLES:
            raise _refusal(statement, f"the limits are {MAX_VARIABLES:,} variables and {MAX_COMPUTED_CELLS:,} numbers")

    def _expression(self, text: str) -> Expression:
        if len(text) > MAX_EXPRESSION_LENGTH:
            raise InputError(f"an expression may have at most {MAX_EXPRESSION_LENGTH:,} characters")
        return Expression(text, partial(_read, self._variables))

    def _evaluate(self, text: str) -> Matrix:
        return self._expression(text).value()

    def _updated(self, name: str, subscripts: str, right: str) -> Matrix:
        """The variable after `name(rows, columns) = right`."""
        old = _read(self._variables, name)
        if old is None or not subscripts.endswith(")"):
            raise InputError(f"{name} is not a matrix that was given before")
        rows, columns = self._expression(subscripts).subscripts(old.shape)
        if right == "[]":
            if not re.search(r",\s*:\s*\)$", subscripts):
                raise InputError("only whole rows can be deleted")
            return np.delete(old, rows, axis=0)
        value, shape = self._evaluate(right), (rows.size, columns.size)
        if value.size != 1 and value.shape != shape and not (1 in shape and value.shape == shape[::-1]):
            raise InputError(f"a matrix of shape {value.shape} does not fit a place of shape {shape}")
        new = old.astype(np.result_type(old, value))
        new[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
        return new


def _limited(program: Iterator[Statement]) -> Iterator[Statement]:
    for count, statement in enumerate(program):
        if count == MAX_STATEMENTS:
            raise _refusal(statement, f"a case may have at most {MAX_STATEMENTS:,} statements")
        yield statement


def _keyword(statement: Statement) -> str:
    found = re.match(r"\w*", statement.text)
    word = found[0] if found else ""
    return "end" if word in ("endif", "endfor", "endwhile", "endswitch") else word


def _skip(opener: Statement, program: Iterator[Statement], until: tuple[str, ...]) -> Statement:
    depth = 0
    for statement in program:
        word = _keyword(statement)
        if depth == 0 and word in until:
            return statement
        if word == "else" and statement.text != word:
            raise _refusal(statement, "else must stand on a line of its own")
        depth += (word in _OPENERS) - (word == "end")
    raise _refusal(opener, "it has no end")


def _refusal(statement: Statement, cause: object) -> InputError:
    if isinstance(cause, _UnknownValueError):
        return cause
    shown = " ".join(statement.text[:70].split())
    return _UnknownValueError(f"line {statement.line}: {shown!r} cannot be evaluated: {cause}; {_CURE}")


def _attempt(statement: Statement, compute: Callable[[], Matrix]) -> Matrix | InputError:
    try:
        return compute()
    except InputError as error:
        return _refusal(statement, error)


def _read(variables: Variables, name: str) -> Matrix | None:
    value = variables.get(name)
    if isinstance(value, InputError):
        raise value
    return value() if callable(value) else value


def _rows(table: Statement) -> Iterator[tuple[int, str]]:
    line = table.line
    for text in table.text.split("\n"):
        yield from ((line, row) for row in text.split(";") if row.strip())
        line += 1 + count_lines(text)


def _parse_table(table: Statement, lookup: Lookup) -> Matrix:
    """A matrix that is written out. Nearly all are plain numbers, which numpy reads at once."""
    plain = table.text.replace(";", "\n").replace(",", " ")
    if not plain.strip():
        return np.zeros((0, 0))
    try:
        return np.loadtxt(plain.split("\n"), ndmin=2, comments=None)
    except ValueError:
        pass
    rows: list[Matrix] = []
    for line, text in _rows(table):
        try:
            row = np.array([[float(cell) for cell in text.replace(",", " ").split()]])
        except ValueError:
            try:
                row = Expression(f"[{text}]", lookup).value()
            except InputError as error:
                raise _refusal(Statement(line, text), error) from None
        if rows and row.shape[1] != rows[0].shape[1]:
            raise _UnknownValueError(
                f"line {line}: this row has {row.shape[1]} numbers, and the table's first has {rows[0].shape[1]}; "
                "make them equally long (costs are padded with zeros), and write decimals with a point"
            )
        rows.append(row)
        limit_cells(len(rows) * row.size)
    return np.vstack(rows)
