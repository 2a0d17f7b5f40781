"""The ranges of options. `build_method` enforces what these annotations say."""

from typing import Annotated, TypeVar

from msgspec import Meta

Positive = Annotated[float, Meta(gt=0)]
NonNegative = Annotated[float, Meta(ge=0)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Count = Annotated[int, Meta(ge=0)]

T = TypeVar("T")


def given(option: T | None, default: T) -> T:
    """The option, or the default if it was left out. Unlike `or`, it keeps a 0."""
    return default if option is None else option


def settled(option: T | None) -> T:
    """An option that `settle` has filled in by now."""
    if option is None:
        raise ValueError("an option is still missing; call `settle` before `start`")
    return option
