"""A worker process: one host of agents, started by a launcher."""

import asyncio
import sys
from collections.abc import Callable
from itertools import count

import msgspec
import numpy as np

from ...agents.faults.own_faults import build_own_faults
from ...agents.host.holdings import Assignment, Revision
from ...agents.host.setup import HostSetup
from ...agents.methods.registry import build_method
from ...base.process import run_loop
from ...problems.local.problem import LocalProblem
from ...problems.model.problem import Problem
from ...transport.messages import Stop
from ...transport.tcp.addresses import listening_socket
from ...transport.tcp.process import TcpProcess
from .hosting import Hosting
from .jobs import LOST_COORDINATOR, NewData, Order, WorkerJob, group_folder, read_job


def _assignments(job: WorkerJob) -> list[Assignment]:
    sys.path.extend(path for path in job.import_paths if path not in sys.path)
    problem, indices = Problem.from_dict(msgspec.msgpack.decode(job.problem), allow_code=True), count()
    vouchers = job.vouchers or [b""] * len(job.groups)
    return [
        Assignment(
            [LocalProblem(problem, next(indices)) for _ in group],
            job.store(group_folder(group[0])),
            voucher=voucher,
            secret=job.owners_secret,
        )
        for group, voucher in zip(job.groups, vouchers, strict=True)
    ]


def _revision(data: NewData) -> Revision:
    if not data.problem:
        return Revision(data.step, [])
    problem = Problem.from_dict(msgspec.msgpack.decode(data.problem), allow_code=True)
    return Revision(data.step, [LocalProblem(problem, index) for index in range(len(problem.agents))])


async def work(job: WorkerJob, made: Callable[[Hosting], None] = lambda hosting: None) -> Stop:
    """Run the job's agents until the run ends for them."""
    np.seterr(all="ignore")
    listener = listening_socket(job.listen)
    setup = HostSetup(
        _assignments(job),
        build_method(job.method, job.options),
        job.method_label,
        job.conditions,
        job.startup_seconds,
        (job.listen[0], listener.getsockname()[1]),
        job.coordinator,
        list(map(_revision, job.revisions)),
        job.fed,
        own_faults=build_own_faults(job.conditions.faults),
    )
    hosting = Hosting(setup, TcpProcess(setup.name, job.trust(), setup.assignments[0].store))
    made(hosting)
    return await hosting.run(listener)


async def _work_to_order() -> Stop:
    hosts: list[Hosting] = []
    loop = asyncio.get_running_loop()

    def obey(order: Order) -> None:
        if isinstance(order, NewData):
            hosts[0].revise(_revision(order))

    return await work(read_job(WorkerJob, lambda order: loop.call_soon_threadsafe(obey, order)), hosts.append)


if __name__ == "__main__":
    # Both lead to the same place, and this one takes any text that a user's code prints.
    sys.stdout = sys.stderr
    sys.exit(LOST_COORDINATOR if run_loop(_work_to_order()).status == "failed" else 0)
