"""What the machine can do with no peeropt in the way: a uvloop and msgpack exchange, a socket, and numpy."""

import asyncio
import multiprocessing
import socket
import struct
import time
from collections import Counter
from collections.abc import Callable
from multiprocessing.queues import SimpleQueue
from multiprocessing.synchronize import Barrier
from typing import Any

import msgpack
import numpy as np
import uvloop
from workloads import minimiser

FORK = multiprocessing.get_context("fork")


class _Reader(asyncio.Protocol):
    def __init__(self, on_round: Callable[[int], None]) -> None:
        self.on_round = on_round
        self.buffer = b""

    def data_received(self, data: bytes) -> None:
        data = self.buffer + data
        while len(data) >= 4 and len(data) >= (end := 4 + struct.unpack_from("!I", data)[0]):
            self.on_round(msgpack.unpackb(data[4:end])[0])
            data = data[end:]
        self.buffer = data


async def _exchange(listener: socket.socket, targets: list[Any], due: int, rounds: int, start: Barrier) -> float:
    loop, heard, now = asyncio.get_running_loop(), Counter[int](), -1
    done, payload = loop.create_future(), bytes(160)

    def advance() -> None:
        nonlocal now
        now += 1
        if now == rounds:
            done.set_result(None)
            return
        body = msgpack.packb((now, payload))
        for link in links:
            link.write(struct.pack("!I", len(body)) + body)

    def on_round(round: int) -> None:
        heard[round] += 1
        while heard[now] == due:
            del heard[now]
            advance()

    links = [(await loop.create_connection(asyncio.Protocol, *target))[0] for target in targets]
    start.wait()
    began = time.perf_counter()
    advance()
    await loop.create_server(lambda: _Reader(on_round), sock=listener)
    await done
    return time.perf_counter() - began


def _member(results: SimpleQueue, *arguments: Any) -> None:
    results.put(uvloop.run(_exchange(*arguments)))


def exchange_rounds_a_second(edges: list[list[int]], rounds: int) -> float:
    """A process for each agent, 160 bytes a message, and no maths."""
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in {a for a, _ in edges}]
    start, results, members = FORK.Barrier(len(listeners)), FORK.SimpleQueue(), []
    for agent, listener in enumerate(listeners):
        targets = [listeners[b].getsockname() for a, b in edges if a == agent]
        due = sum(b == agent for _, b in edges)
        members.append(FORK.Process(target=_member, args=(results, listener, targets, due, rounds, start), daemon=True))
        members[-1].start()
    for member, listener in zip(members, listeners, strict=True):
        member.join(600)
        listener.close()
    assert all(member.exitcode == 0 for member in members)
    return rounds / max(results.get() for _ in members)


def _swap(link: socket.socket, size: int, rounds: int, first: bool) -> None:
    outgoing, incoming = bytes(size), bytearray(size)
    for turn in range(2 * rounds):
        if turn % 2 == first:
            link.recv_into(incoming, size, socket.MSG_WAITALL)
        else:
            link.sendall(outgoing)


def socket_bytes_a_second(size: int, rounds: int) -> float:
    """Two processes that swap blocks of this size over one blocking socket."""
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.create_connection(listener.getsockname()) as near:
        far, _ = listener.accept()
        other = FORK.Process(target=_swap, args=(far, size, rounds, False), daemon=True)
        other.start()
        began = time.perf_counter()
        _swap(near, size, rounds, True)
        other.join(600)
        far.close()
        return 2 * size * rounds / (time.perf_counter() - began)


def push_pull_rounds_a_second(problem: Any, edges: list[list[int]], step: float, rounds: int) -> float:
    """The script that a researcher would write: a row for each agent, and mixing by two matrices."""
    P, q = (np.array([getattr(agent.cost[0], name) for agent in problem.agents]) for name in "Pq")
    hears = np.eye(len(q))
    hears[tuple(np.transpose(edges)[::-1])] = 1
    mean, share = hears / hears.sum(axis=1, keepdims=True), hears / hears.sum(axis=0)
    x, gradient, tracker = np.zeros(q.shape), q, q
    began = time.perf_counter()
    for _ in range(rounds):
        x = mean @ (x - step * tracker)
        before, gradient = gradient, (P @ x[..., None])[..., 0] + q
        tracker = share @ tracker + gradient - before
    seconds = time.perf_counter() - began
    np.testing.assert_allclose(x[0], minimiser(problem), atol=1e-3)
    return rounds / seconds
