"""Methods by name, and the step from a name and a table of options to a method."""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from ...base.configuring import configured
from ...base.errors import InputError, nearest
from .base import Algorithm

_HOMES = {
    "auto": "auto:Auto",
    "interior-point": "auto:AlwaysInteriorPoint",
    "prox-tracking": "prox_tracking.method:ProxTracking",
    "drdga": "published.dual_ascent:RegularizedDualGradient",
    "ddgt": "published.gradient_tracking:DualGradientTracking",
    "dlpds": "published.primal_dual_subgradient:LagrangianPrimalDual",
    "dppds": "published.primal_dual_subgradient:PenaltyPrimalDual",
    "rfdgm": "published.fenchel_dual:RegularizedFenchelDual",
    "dpda": "published.dpda:Dpda",
    "dpda-tv": "published.dpda:DpdaTv",
    "dual-subgradient": "published.dual_ascent:DualSubgradient",
    "projected-subgradient": "published.subgradient:ProjectedSubgradient",
    "proximal-minimization": "published.subgradient:ProximalMinimization",
    "fdgm": "published.fenchel_dual:FenchelDual",
    "dpda-s": "published.dpda:DpdaS",
    "dpda-d": "published.dpda:DpdaD",
    "subgradient-push": "published.subgradient:SubgradientPush",
    "push-pull": "published.gradient_tracking:PushPull",
    "push-diging": "published.gradient_tracking:PushDiging",
    "nonnegative-surplus": "published.surplus:NonnegativeSurplus",
    "mirror-push-diging": "published.gradient_tracking:MirrorPushDiging",
    "dykstra": "published.dykstra:Dykstra",
    "extra": "published.extra:Extra",
    "nids": "published.extra:Nids",
    "admm": "published.admm:Admm",
    "tracking-admm": "published.admm:TrackingAdmm",
}
_CONSTANTS = ("horizon", "agents", "lossy_links")


class _Methods(Mapping[str, type[Algorithm]]):
    """Imports a method when it is asked for, so that an agent loads only the one it runs."""

    def __getitem__(self, name: str) -> type[Algorithm]:
        module, attribute = _HOMES[name].split(":")
        method: type[Algorithm] = getattr(import_module(f"peeropt.agents.methods.{module}"), attribute)
        return method

    def __iter__(self) -> Iterator[str]:
        return iter(_HOMES)

    def __len__(self) -> int:
        return len(_HOMES)


METHODS: Mapping[str, type[Algorithm]] = _Methods()


def build_method(name: str, options: Mapping[str, Any], base: Path = Path()) -> Algorithm:
    """The method called `name`, or the class that "file.py:Class" names under `base`, with its options checked."""
    method: Algorithm = configured(_find(name, base), options, "algorithm", name, "[algorithm]")
    return method


def _find(name: str, base: Path) -> type[Algorithm]:
    if name in _HOMES:
        return METHODS[name]
    if ":" not in name:
        cure = f'name the class too, as in "{name}:MyMethod"' if name.endswith(".py") else nearest(name, _HOMES)
        raise InputError(f"algorithm.name: there is no method {name!r}; {cure}")
    from ...problems.parts.code import load_object

    method = load_object(name, base)
    if not (isinstance(method, type) and issubclass(method, Algorithm)):
        raise InputError(f"algorithm.name: {name} is not a method; make it a subclass of peeropt.Algorithm")
    if inspect.isabstract(method):
        missing = ", ".join(sorted(method.__abstractmethods__))
        raise InputError(f"algorithm.name: {name} is incomplete; define {missing}")
    _require_fields(name, method)
    return method


def _require_fields(name: str, method: type[Algorithm]) -> None:
    """Catch the slips that would otherwise surface as a puzzling error in mid-run."""
    annotations = inspect.get_annotations(method).items()
    if "__dataclass_fields__" not in vars(method) and any("ClassVar" not in str(kind) for _, kind in annotations):
        raise InputError(f"algorithm.name: {name} declares options; put @dataclass(frozen=True) above the class")
    fields = {field.name: field for field in dataclasses.fields(method)}
    _require_known(name, "forms", method.forms, Algorithm.forms)
    _require_known(name, "needs", method.needs, _CONSTANTS)
    for need in method.needs:
        if need not in fields or fields[need].default is dataclasses.MISSING:
            raise InputError(f"algorithm.name: {name} needs {need!r}; declare that as a field with a default")


def _require_known(name: str, attribute: str, words: object, known: tuple[str, ...]) -> None:
    if not isinstance(words, tuple | list):
        raise InputError(f"algorithm.name: {name}: {attribute} must be a tuple, such as {known[:1]}")
    for word in words:
        if word not in known:
            cause = f"its {attribute} has {word!r}, which the runtime does not offer"
            raise InputError(f"algorithm.name: {name}: {cause}; {nearest(str(word), known)}")
