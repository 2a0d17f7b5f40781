"""A coordinator process, started by a launcher, to which it writes its news on standard output."""

import asyncio
import os
import socket
import sys

import msgspec
import numpy as np

from peeropt.coordinator.news import News
from peeropt.coordinator.plan import Plan
from peeropt.coordinator.service import Coordinator
from peeropt.coordinator.stopping import Verdict
from peeropt.experiments.runtimes.jobs import COORDINATOR_FOLDER, CoordinatorJob, Order, read_job
from peeropt.transport.frames import encode
from peeropt.transport.messages import COORDINATOR
from peeropt.transport.process import TcpProcess, run_loop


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
        loop.call_soon_threadsafe(lambda: coordinator.end(Verdict(order.status, order.message)))

    job = read_job(CoordinatorJob, obey)
    store, trust = job.store(COORDINATOR_FOLDER), job.trust()
    process = TcpProcess(COORDINATOR, trust, store)
    coordinator = Coordinator(msgspec.msgpack.decode(job.plan, type=Plan), process.world, store, _tell, trust.vouches)
    await process.run(coordinator, socket.socket(fileno=job.listener))


if __name__ == "__main__":
    run_loop(_coordinate())
