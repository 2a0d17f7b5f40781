"""A coordinator process, started by a launcher, to which it writes its news on standard output."""

import asyncio
import socket
import sys

import msgspec
import numpy as np

from ...base.process import run_loop
from ...coordinator.injection import FaultInjector
from ...coordinator.plan import Plan
from ...coordinator.service import Coordinator
from ...transport.messages import COORDINATOR
from ...transport.tcp.process import TcpProcess
from ...verdict.criteria.stopping import Verdict
from .jobs import COORDINATOR_FOLDER, CoordinatorJob, End, NewStep, Order, read_job
from .news_pipe import NewsPipe


async def _coordinate() -> None:
    np.seterr(all="ignore")
    loop = asyncio.get_running_loop()

    def obey(order: Order) -> None:
        if isinstance(order, End):
            coordinator.end(Verdict(order.status, order.message))
        elif isinstance(order, NewStep):
            coordinator.add_step(order.number, order.step)

    job = read_job(CoordinatorJob, lambda order: loop.call_soon_threadsafe(obey, order))
    store, trust = job.store(COORDINATOR_FOLDER), job.trust()
    process = TcpProcess(COORDINATOR, trust, store)
    plan, job.plan = msgspec.msgpack.decode(job.plan, type=Plan), b""
    tell = NewsPipe(sys.stdout.fileno(), plan.conditions.links.beat_seconds).tell
    coordinator = Coordinator(plan, process.world, store, tell, trust.vouches)
    node = FaultInjector(coordinator, plan.conditions, process.world, tell)
    await process.run(node, socket.socket(fileno=job.listener))


if __name__ == "__main__":
    run_loop(_coordinate())
