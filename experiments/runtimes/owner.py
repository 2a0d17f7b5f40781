"""Whoever launches a private run owns all its agents. So it has their secret, and opens what they sealed."""

import dataclasses
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from ...base.errors import InputError, RunError
from ...base.store import Damaged, DiskStore
from ...coordinator.plan import WarmStart
from ...coordinator.record.news import News, Outcome, StageEnd
from ...transport.privacy.sealing import OwnRow, dealt, new_secret, own_rows, sealed
from .launch import Launch
from .placement import groups_of

_SECRET = "secret"


def run_as_owner(runtime: Callable[[Launch], Outcome], launch: Launch) -> Outcome:
    secret, names = _secret(launch.checkpoints), launch.setup.problem.names

    def tell(news: News, simulated_seconds: float = 0.0, /) -> None:
        opened = replace(news, outcome=_opened(news.outcome, secret, names)) if isinstance(news, StageEnd) else news
        launch.tell(opened, simulated_seconds)

    groups = [[names[index] for index in group] for group in groups_of(launch.placement)]
    start = launch.start and _sealed_start(launch.start, groups, secret)
    return _opened(runtime(dataclasses.replace(launch, tell=tell, start=start, secret=secret)), secret, names)


def _secret(checkpoints: Path | None) -> bytes:
    """A run that is resumed needs the same."""
    if checkpoints is None:
        return new_secret()
    store = DiskStore(checkpoints, durable=True)
    try:
        if _SECRET not in store.names():
            store.save(_SECRET, new_secret())
        with suppress(Damaged):
            return store.load(_SECRET, bytes)
    except RunError as error:
        raise InputError(str(error)) from None
    raise InputError(f"{checkpoints}: the secret of this private run is damaged; start afresh")


def _rows(groups: Mapping[str, bytes], secret: bytes, names: list[str]) -> dict[str, OwnRow]:
    rows = {name: row for content in groups.values() for name, row in own_rows(content, secret).items()}
    return {name: rows[name] for name in names if name in rows}


def _points(rows: Mapping[str, OwnRow]) -> dict[str, list[float]]:
    return {name: np.frombuffer(row.x, "<f8").tolist() for name, row in rows.items()}


def _opened(outcome: Outcome, secret: bytes, names: list[str]) -> Outcome:
    stages = [replace(each, x=_points(_rows(each.sealed, secret, names)), sealed={}) for each in outcome.stages]
    rows, start = _rows(outcome.sealed, secret, names), None
    if rows and outcome.warm_start:
        x, prices, balances, tunings = zip(*((r.x, r.price, r.balance, r.tuning) for r in rows.values()), strict=True)
        start = WarmStart(list(rows), list(x), b"".join(prices), b"".join(balances), tunings[0])
    extras = {name: row.extras for name, row in rows.items() if row.extras}
    return replace(outcome, x=_points(rows), extras=extras, stages=stages, warm_start=start, sealed={})


def _sealed_start(start: WarmStart, groups: list[list[str]], secret: bytes) -> WarmStart:
    rows = dealt(start.names, start.x, start.price, start.balance, start.tuning)
    return WarmStart.of_sealed(
        {group[0]: sealed({name: rows[name] for name in group if name in rows}, secret) for group in groups}
    )
