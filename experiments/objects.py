"""Methods and faults that come from Python as objects, and what it takes to build one again from a table."""

import inspect
import logging
from collections.abc import Callable
from typing import Any

import msgspec

from ..base.configuring import option_fields
from ..base.errors import InputError
from ..base.spelling import without_numpy
from .settings import Experiment, to_toml

log = logging.getLogger("peeropt")
Options = dict[str, Any]


def import_name(kind: type[Any], place: str, portable: bool) -> str:
    if kind.__module__ != "__main__" and "<locals>" not in kind.__qualname__:
        return f"{inspect.getfile(kind)}:{kind.__qualname__}"
    if portable:
        raise InputError(
            f"{place}: worker processes cannot import {kind.__name__} from a script, a notebook or a function. "
            'Move the class to a file of its own, or pass runtime="sim"'
        )
    return kind.__name__


def options_of(given: object) -> Options:
    values = {key: getattr(given, key) for key in option_fields(type(given))}
    return {key: without_numpy(value) for key, value in values.items() if value is not None}


def check_for_workers(given: object, place: str) -> None:
    _check(given, options_of(given), place, msgspec.msgpack.encode, "worker processes", 'pass runtime="sim"')


def check_for_folder(given: object, options: Options, place: str) -> None:
    """`options` are those that the folder is to hold for it."""
    _check(given, options, place, lambda table: to_toml(Experiment(algorithm=table)), "a run folder", "keep no folder")


def _check(given: object, options: Options, place: str, encode: Callable[[Options], Any], taker: str, way: str) -> None:
    for key, field in option_fields(type(given)).items():
        if getattr(given, key) is None and field.default is not None and key not in options:
            log.warning("%s.%s: to %s, None means the default. Make None the default, or avoid it", place, key, taker)
    for key, value in options.items():
        try:
            encode({key: value})
        except TypeError:
            cure = f"give numbers, texts, or lists or dicts of those with texts as keys, or {way}"
            raise InputError(f"{place}.{key}: {taker} cannot take {value!r:.40}; {cure}") from None
