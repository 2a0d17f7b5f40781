"""Walking and copying CVXPY's expression trees, where its own ways miss a part."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.expressions.leaf import Leaf

from ...base.errors import InputError

# From CVXPY 1.10 on, `cp.perspective` is a function that makes this atom.
_Perspective: Any = getattr(import_module("cvxpy.atoms.perspective"), "PerspectiveAtom", cp.perspective)


def parts(root: Any) -> Iterator[Any]:
    """Every node once, children first, with those that CVXPY keeps outside `args`."""
    seen, waiting = {id(root): root}, [(root, iter(children(root)))]
    while waiting:
        for child in waiting[-1][1]:
            if id(child) not in seen:
                seen[id(child)] = child
                waiting.append((child, iter(children(child))))
                break
        else:
            yield waiting.pop()[0]


def children(part: Any) -> list[Any]:
    return part if isinstance(part, list) else [*getattr(part, "args", ()), *beside(part)]


def beside(part: Any) -> list[Any]:
    """The expressions that it keeps outside `args`."""
    kept: Any = None
    if isinstance(part, Leaf):
        kept = getattr(part, "bounds", None)
    elif isinstance(part, AffAtom):
        return []
    elif isinstance(part, Atom):
        kept = vars(part).values()  # such as the M of `huber`
    elif isinstance(part, cp.Constraint):
        kept = part.get_data()  # such as the exponent of a power cone
    # For each new type, `isinstance` would ask all the hundreds of subclasses of this abstract class.
    return [each for each in kept or () if cp.Expression in type(each).__mro__]


def slice_of(item: Any) -> tuple[Any, Any] | None:
    """The variable, and the numbers of the entries that the item picks from it."""
    if isinstance(item, cp.Variable):
        return item, np.arange(item.size).reshape(item.shape)
    if (
        not isinstance(item, index | special_index | transpose | cp.reshape)
        or (inner := slice_of(item.args[0])) is None
    ):
        return None
    return inner[0], np.asarray(item.numeric([inner[1]])).astype(int).reshape(item.shape)


def slices_in(root: Any) -> Iterator[tuple[Any, Any]]:
    """The variables in it, each with the entries that are picked from it there. A variable may come several times."""
    seen, waiting = {id(root)}, [root]
    while waiting:
        if (found := slice_of(part := waiting.pop())) is not None:
            yield found[0], found[1].ravel()
            continue
        fresh = {id(child): child for child in children(part) if id(child) not in seen}
        seen |= fresh.keys()
        waiting += fresh.values()


def is_sealed(node: Any) -> bool:
    """Whether it has a model inside, as `indicator` and `partial_optimize` have, and so takes no other arguments."""
    return isinstance(node, _Perspective | SuppFuncAtom) or not isinstance(node, Atom | cp.Constraint | Leaf)


def copied(node: Any, args: Sequence[Any]) -> Any:
    """With other arguments of the same shapes. CVXPY's copy of some atoms forgets their `keepdims`."""
    made = node.copy(list(args))
    return made if isinstance(node, cp.Constraint) or made.shape == node.shape else cp.reshape(made, node.shape, "C")


def safe_to_copy(model: Any) -> Any:
    """The model without atoms that CVXPY would copy wrongly, as it may do to any of them while it compiles."""
    roots = [model.objective.expr, *model.constraints]
    made: dict[int, Any] = {}
    for part in parts(roots):
        if _is_hidden_constant(part):
            made[id(part)] = cp.Constant(part.value)
            continue
        forgets = getattr(part, "keepdims", False) and part.copy().shape != part.shape
        if part is roots or not (forgets or (made and any(id(child) in made for child in children(part)))):
            continue
        if is_sealed(part) or isinstance(part, Leaf):
            raise InputError("CVXPY can lose `keepdims` in a bound or in a model inside an atom; use reshape there")
        made[id(part)] = copied(part, [made.get(id(arg), arg) for arg in part.args])
    if not made:
        return model
    objective, *constraints = (made.get(id(root), root) for root in roots)
    return cp.Problem(cp.Minimize(objective), constraints)


def _is_hidden_constant(part: Any) -> bool:
    """Such as `huber` of a number, with a parameter for M. CVXPY would compile it as if it varied."""
    hides = isinstance(part, Atom) and any(isinstance(each, cp.Parameter) for each in beside(part))
    return hides and bool(part.is_constant())
