"""`Session`."""

import asyncio
import dataclasses
import weakref
from collections.abc import Coroutine, Iterable, Mapping, Sequence
from concurrent.futures import Future
from typing import Any, Self

from ..agents.faults.own_faults import OwnFault
from ..agents.methods.base import Algorithm
from ..base.errors import InputError
from ..experiments.run import Options
from ..experiments.settings import Change, to_section
from ..experiments.standing import Call, StandingRun
from ..experiments.starting import warm_start_from
from ..problems.model.problem import Agent, Problem
from .result import Result
from .solving import File, change_keys, section_keys, set_up

NewData = Problem | Agent | Sequence[Agent] | File | None
Names = str | Iterable[str]


class Session:
    """Agents that stay up and solve again and again, each time starting from their last answer.

    The arguments are those of `solve`. Use it in a `with` or an `async with` block, or call `close`.
    """

    def __init__(
        self,
        problem: Problem | File,
        *,
        network: Any = None,
        algorithm: str | Mapping[str, Any] | Algorithm | None = None,
        links: Mapping[str, Any] | None = None,
        faults: Sequence[Mapping[str, Any] | OwnFault] | None = None,
        tolerance: float | None = None,
        max_rounds: int | None = None,
        seed: int | None = None,
        runtime: str = "tcp",
        workers: int | str | None = None,
        check: bool = False,
        start: Result | None = None,
        record: Mapping[str, Any] | None = None,
        private: bool | None = None,
    ) -> None:
        options = Options(runtime, workers, check)
        overrides = {"seed": seed, "stop.tolerance": tolerance, "stop.max_rounds": max_rounds, "faults": faults}
        overrides |= {"private": private, **section_keys("record", record)}
        setup = set_up(problem, network, algorithm, links, None, overrides, portable=options.runtime != "sim")
        warm_start = None if start is None else warm_start_from(start, setup)
        self._run, self._base = StandingRun(setup, dataclasses.replace(options, start=warm_start)), setup.base
        self._close = weakref.finalize(self, self._run.close)

    def solve(
        self, problem: NewData = None, *, demand: float | None = None, leave: Names = (), join: Names = ()
    ) -> Result:
        """Solve after a change, which has the keys of an experiment's [[changes]]. The result is of that stage alone.

        CVXPY parameters are taken at their present values. A change that is refused leaves the session as it was.
        """
        return Result(**vars(self._run.result(self._run.take(*self._change(problem, demand, leave, join)))))

    def solve_async(
        self, problem: NewData = None, *, demand: float | None = None, leave: Names = (), join: Names = ()
    ) -> Coroutine[Any, Any, Result]:
        """`solve`, to be awaited. The change is read in this very call. Compiling it and solving it are left for later.

        So calls made at once each keep their own data, and if one is cancelled its change stands and its stage runs on.
        """
        try:
            return self._result(self._run.take_aside(*self._change(problem, demand, leave, join)))
        except InputError as refusal:
            return _raising(refusal)

    def _change(self, problem: NewData, demand: float | None, leave: Names, join: Names) -> tuple[Change, Any]:
        names = {"leave": _listed(leave), "join": _listed(join)}
        (table,), data = change_keys([{"problem": problem, "demand": demand, **names}], self._base)
        return to_section(table, Change), data.get(0)

    async def _result(self, taken: Future[Call]) -> Result:
        call = await asyncio.shield(asyncio.wrap_future(taken))
        await asyncio.wrap_future(call.outcome)
        return Result(**vars(await asyncio.to_thread(self._run.result, call)))

    def close(self) -> None:
        """End the processes. A solve that is under way ends `interrupted`."""
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await asyncio.to_thread(self.close)


def _listed(names: object) -> object:
    """What is no collection is left to be read, or refused, like any key of a change."""
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else names


async def _raising(refusal: InputError) -> Result:
    raise refusal
