"""An MPS or LP file as arrays, by HiGHS. What HiGHS would pass over with a warning is refused."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ...base.arrays import Array
from ...base.errors import InputError, listing
from ...base.text import guess_notes, read_text
from ...problems.parts.checks import LARGEST
from ...problems.parts.coupling import family_of
from ...problems.parts.matrices import Matrix
from . import kind_of
from .dialects import as_written, tidy_lp, tidy_mps

_SMALLEST = 1e-12
"""HiGHS keeps no smaller coefficient."""
_OPTIONS = {"log_to_console": False, "small_matrix_value": _SMALLEST, "large_matrix_value": LARGEST}
_FAULT = re.compile(r"^ERROR|ignored|same name|with spaces")
_TOO_SMALL = "below tolerance"
_HARMLESS = re.compile(rf"{_TOO_SMALL}|ignored 0 duplicate values and")
_Type = highspy.HighsVarType


class Program(NamedTuple):
    """Minimise ½ xᵀPx + qᵀx + r over lower ≤ x ≤ upper and row_lower ≤ A x ≤ row_upper."""

    variables: list[str]
    rows: list[str]
    P: Matrix
    q: Array
    r: float
    lower: Array
    upper: Array
    A: Matrix
    row_lower: Array
    row_upper: Array
    notes: list[str]


def read_program(path: Path, encoding: str | None, relax: bool) -> Program:
    kind = kind_of(path)
    tidied = (tidy_mps if kind == ".mps" else tidy_lp)(_text(path, encoding))
    model, warnings = _parsed(tidied.text, kind)
    lp, maximises = model.lp_, tidied.maximises or model.lp_.sense_ == highspy.ObjSense.kMaximize
    if not lp.num_col_:
        raise InputError("the file has no variables, so there is nothing to solve")
    variables, sign = list(map(as_written, lp.col_names_)), -1.0 if maximises else 1.0
    rows = _distinct([as_written(name).removeprefix("HiGHS_") for name in lp.row_names_])
    notes = [*tidied.notes, *guess_notes(path, encoding, "problem.encoding", dict.fromkeys(variables + rows, ""))]
    if maximises:
        notes.append("The file maximises, so the cost and its lower bound are the negatives of its objective's.")
    if any(_TOO_SMALL in warning for warning in warnings):
        notes.append(f"Coefficients of at most {_SMALLEST:g} are read as 0.")
    program = Program(
        variables,
        rows,
        P=sign * _hessian(model.hessian_, len(variables)),
        q=sign * np.array(lp.col_cost_),
        r=sign * lp.offset_,
        lower=np.array(lp.col_lower_),
        upper=np.array(lp.col_upper_),
        A=_matrix(lp.a_matrix_, len(rows)).tocsr(),
        row_lower=np.array(lp.row_lower_),
        row_upper=np.array(lp.row_upper_),
        notes=notes,
    )
    return _checked(_continuous(program, lp.integrality_, relax))


def _text(path: Path, encoding: str | None) -> str:
    if not (text := read_text(path, encoding, lenient=True)).strip():
        raise InputError("the file is empty; write or copy it again")
    return text.replace("\N{NO-BREAK SPACE}", " ")


def _parsed(text: str, kind: str) -> tuple[Any, list[str]]:
    """The model, and the warnings that do no harm."""
    highs, complaints = highspy.Highs(), list[str]()
    for option in _OPTIONS.items():
        highs.setOptionValue(*option)

    def hear(event: Any) -> None:
        if event.message.startswith(("WARNING", "ERROR")):
            complaints.append(event.message)

    highs.cbLogging.subscribe(hear)
    with TemporaryDirectory(prefix="peeropt-") as folder:
        try:
            (file := Path(folder, f"program{kind}")).write_bytes(text.encode())
        except OSError as error:
            raise InputError(f"no copy of it can be made in {folder} ({error.strerror}); set TMPDIR") from None
        failed = highs.readModel(str(file)) == highspy.HighsStatus.kError
    if faults := [each for each in complaints if _FAULT.search(each) and not _HARMLESS.search(each)]:
        raise InputError(_in_words(faults[0]))
    if failed:
        raise InputError("HiGHS cannot read the file, and does not say why; write it again")
    return highs.getModel(), complaints


def _in_words(complaint: str) -> str:
    """One line from HiGHS's own, which may quote the file and give a cure."""
    first, *rest = as_written(complaint).split("\n")
    cause = re.sub(r"^(?:ERROR|WARNING): *|: ignored$", "", first).replace("is ignored", "is not supported")[:300]
    if found := re.match(r'Line "(.*)" of (\w+) section .* with spaces', cause):
        cause = f"in {found[2]}, the line {found[1]!r} names a row that is not in ROWS, or has a word too many"
    quoted = next((found for line in rest if (found := re.fullmatch(r" *(\d+) \| (.*)", line))), None)
    cure = next((line.partition("= help: ")[2] for line in rest if "= help: " in line), "")
    if "not supported by" in cause and not cure:
        cure = "state the model with linear rows, bounds and a linear or quadratic cost, or in CVXPY"
    place = f"line {quoted[1]}: {quoted[2].strip()[:60]!r}: " if quoted else ""
    return f"{place}{cause}; {cure or 'correct the file'}"


def _matrix(columns: Any, height: int) -> Matrix:
    starts = columns.start_
    return sparse.csc_array(
        (np.array(columns.value_), np.array(columns.index_, int), starts), (height, len(starts) - 1)
    )


def _hessian(triangle: Any, size: int) -> Matrix:
    lower = _matrix(triangle, size) if triangle.dim_ else sparse.csc_array((size, size))
    P = sparse.csr_array(lower + sparse.tril(lower, -1).T)
    P.eliminate_zeros()
    return P


def _distinct(names: Sequence[str]) -> list[str]:
    """An LP file may use a name twice. Nor may "flow" name a row beside "flow[1]", since it stands for all such."""
    taken, counts, distinct = set(names), Counter[str](), []
    families = {family for name in names if name.endswith("]") and (family := family_of(name)) != name}
    for name in names:
        fresh = name
        counts[name] += 1
        if counts[name] > 1 or name in families:
            while (fresh := f"{name}#{counts[name]}") in taken:
                counts[name] += 1
        distinct.append(fresh)
    return distinct


def _continuous(program: Program, types: Sequence[Any], relax: bool) -> Program:
    if not (discrete := [place for place, each in enumerate(types) if each != _Type.kContinuous]):
        return program
    semi = [place for place in discrete if types[place] in (_Type.kSemiContinuous, _Type.kSemiInteger)]
    kind = "semi-continuous" if semi == discrete else "integer or semi-continuous" if semi else "integer"
    if not relax:
        raise InputError(
            f"the variable(s) {_listed(program.variables, discrete)} are {kind}, which is not convex; "
            "to treat them as continuous, set problem.relax = true"
        )
    program.lower[semi], program.upper[semi] = np.minimum(program.lower[semi], 0), np.maximum(program.upper[semi], 0)
    # With no number in it, this reaches the coordinator of a split run too.
    program.notes.append(
        f"The {kind} variables are relaxed to continuous ones, so the answer may not be one of the file's model, "
        "and its cost is a lower bound on that model's."
    )
    return program


def _checked(program: Program) -> Program:
    names = program.variables
    if len(endless := np.flatnonzero(np.isinf(program.q))):
        raise InputError(f"the cost of {_listed(names, endless)} is 1e20 or more, which stands for infinity; scale it")
    for place in np.flatnonzero(program.lower > program.upper)[:1]:
        low, high = program.lower[place], program.upper[place]
        cure = "loosen one" if low else "a lower bound is 0 unless it is stated, so state it, or loosen the upper one"
        raise InputError(f"{names[place]!r} must be at least {low:g} and at most {high:g}; {cure}")
    used = np.bincount(program.A.indices, minlength=len(names)) + np.diff(program.P.indptr) + np.abs(program.q)
    if len(idle := np.flatnonzero((used == 0) & (program.lower < program.upper))):
        # A name that is misspelt in the bounds makes a new variable.
        program.notes.append(f"{len(idle):,} variable(s) are in no row and have no cost: {_listed(names, idle)}.")
    return program


def _listed(names: Sequence[str], places: Any) -> str:
    return listing((repr(names[place]) for place in places), 4)
