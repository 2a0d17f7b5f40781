"""A coordinator process, started by a launcher, to which it writes its news on standard output."""

import asyncio
import os
import socket
import sys

import msgspec
import numpy as np

from ...base.process import run_loop
from ...coordinator.injection import FaultInjector
from ...coordinator.news import News
from ...coordinator.plan import Plan
from ...coordinator.service import Coordinator
from ...coordinator.stopping import Verdict
from ...transport.frames import encode
from ...transport.messages import COORDINATOR
from ...transport.tcp_process import TcpProcess
from .jobs import COORDINATOR_FOLDER, CoordinatorJob, End, NewStep, Order, read_job


def _tell(news: News) -> None:
    try:
        sys.stdout.buffer.write(encode(news))
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        os._exit(1)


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
    coordinator = Coordinator(plan, process.world, store, _tell, trust.vouches)
    node = FaultInjector(coordinator, plan.conditions, process.world, _tell)
    await process.run(node, socket.socket(fileno=job.listener))


if __name__ == "__main__":
    run_loop(_coordinate())
