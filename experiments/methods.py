"""The choice of a method: naming it for other processes, and refusing a problem or network that it cannot take."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..agents.methods.base import Algorithm, Unsuitable
from ..agents.methods.registry import METHODS, build_method
from ..base.configuring import option_fields
from ..base.errors import InputError, listing, nearest
from ..base.spelling import as_choice
from ..base.tracebacks import users_line
from ..coordinator.plan import Sums
from ..problems.local.problem import LocalProblem
from ..transport.messages import AUTO, INTERIOR_POINT, PROX_TRACKING
from .objects import check_for_workers, import_name, options_of
from .settings import path_of


@dataclass(frozen=True)
class Choice:
    """A method's name, with an absolute path if it is a user's file, and its options."""

    name: str
    options: dict[str, Any]

    @property
    def short_name(self) -> str:
        return Path(self.name).name

    @property
    def label(self) -> str:
        return f"{self.short_name} {json.dumps(self.options, sort_keys=True, default=repr)}"

    def build(self) -> Algorithm:
        return build_method(self.name, self.options)


def choose(table: Mapping[str, Any], base: Path) -> tuple[Choice, Algorithm]:
    """The method of an [algorithm] table. A table in it that is named after a method holds options for that alone."""
    name = table.get("name", AUTO)
    if not isinstance(name, str):
        raise InputError(f"algorithm.name: {name!r} is not a name; {nearest(str(name), METHODS)}")
    name = as_choice(name, METHODS)
    options = {key: value for key, value in table.items() if key != "name" and not _is_own_table(key, value)}
    if name == AUTO and _with_own_table(table, PROX_TRACKING, options).keys() & option_fields(METHODS[PROX_TRACKING]):
        name = PROX_TRACKING
    elif name == AUTO:
        options = _with_own_table(table, INTERIOR_POINT, options)
    method = build_method(name, _with_own_table(table, name, options), base)
    return Choice(str(path_of(name, base).absolute()) if ".py:" in name else name, options_of(method)), method


def _with_own_table(table: Mapping[str, Any], name: str, options: dict[str, Any]) -> dict[str, Any]:
    own = next((value for key, value in table.items() if as_choice(key, METHODS) == name), None)
    return {**own, **options} if isinstance(own, dict) else options


def sums_of(algorithm: Mapping[str, Any], star: bool, private: bool) -> Sums | None:
    """From an [algorithm] table that has its name filled in. With an option set, prox-tracking gossips if it may."""
    name = algorithm["name"]
    if name in (AUTO, INTERIOR_POINT) or (name == PROX_TRACKING and (private or len(algorithm) == 1)):
        return Sums(name, algorithm.get("root"), star)
    return None


def _is_own_table(key: str, value: Any) -> bool:
    return isinstance(value, dict) and (as_choice(key, METHODS) in METHODS or ":" in key)


def describe(method: Algorithm, portable: bool) -> Choice:
    """Name a method that came as an object. If `portable`, another process must be able to build it from that."""
    name = import_name(type(method), "algorithm", portable)
    if portable:
        check_for_workers(method, "algorithm")
    return Choice(name, options_of(method))


def takes_lossy_links(kind: type[Algorithm]) -> bool:
    return kind.lossy and not kind.two_way


@dataclass(frozen=True)
class Demands:
    """What an experiment asks of its method."""

    problems: Sequence[LocalProblem]
    one_way: bool
    changing: bool
    lossy: bool

    def check(self, name: str, method: Algorithm) -> None:
        if objection := self._objection(method):
            fitting = [
                other for other in METHODS if other not in (name, AUTO) and not self._objection(METHODS[other]())
            ]
            raise InputError(f"algorithm.name: {name} {objection}. Methods that fit: {listing(fitting, 20)}")

    def _objection(self, method: Algorithm) -> str | None:
        form = self.problems[0].form
        if form not in method.forms:
            return f"solves {' and '.join(method.forms)} problems, and this one is {form}"
        if method.two_way and self.one_way:
            return "needs two-way links (network.directed = false)"
        if method.static and self.changing:
            return 'needs the same graph in every round (network.schedule = "static", on one graph that does not move)'
        if self.lossy and not takes_lossy_links(type(method)):
            return 'cannot stay correct when messages are lost (it needs links.mode = "reliable")'
        for local in self.problems:
            try:
                method.check(local)
            except Unsuitable as reason:
                return f"cannot take agent {local.name!r}: {str(reason).rstrip('.')}"
            except Exception as error:
                if not (line := users_line(error)):
                    raise
                raise InputError(
                    f"agent {local.name!r}: check() raised {type(error).__name__}: {error}{line}"
                ) from error
        return None
