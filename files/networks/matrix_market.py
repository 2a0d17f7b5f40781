"""Matrix Market files, sparse or dense. Their nodes are numbered from 1."""

import io
from collections.abc import Sequence

from ...base.errors import InputError
from .adjacency import from_array, wrong_size
from .graphs import NamedGraph


def is_matrix_market(lines: list[str]) -> bool:
    return next(filter(str.strip, lines), "").lstrip().lower().startswith("%%matrixmarket")


def read_matrix_market(lines: list[str], names: Sequence[str]) -> NamedGraph:
    from scipy.io import mminfo, mmread

    banner, *rest = (" ".join(line.split()) for line in lines if line.strip())
    rest = [line for line in rest if not line.startswith("%")]
    data = "\n".join(("%%MatrixMarket" + banner[len("%%MatrixMarket") :].lower(), *rest, "")).encode()
    try:
        rows, columns, entries, form, _, symmetry = mminfo(io.BytesIO(data))
        if (rows, columns) != (len(names), len(names)):
            raise wrong_size((rows, columns), names)
        if entries > 2 * len(data):  # SciPy makes room for them all before it reads one.
            raise ValueError(f"it announces {entries:,} entries")
        matrix = abs(mmread(io.BytesIO(data)))
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"this is not valid Matrix Market ({error!s:.100}); write it again, or as an edge list"
        ) from None
    graph = from_array(matrix, [str(number + 1) for number in range(rows)])
    graph.directed = None if symmetry == "general" else False
    graph.symmetric &= form == "array"
    return graph
