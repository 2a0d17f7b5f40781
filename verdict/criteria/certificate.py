"""What a passed examination proves."""

import msgspec


class Certificate(msgspec.Struct, array_like=True):
    """The optimum is not below `lower_bound`: at all, or else within `radius` of the answer in every coordinate."""

    lower_bound: float
    radius: float | None
