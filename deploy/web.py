"""A read-only HTTP server that shares a process with a run, and so limits what its clients can take from that."""

import asyncio
import re
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from http import HTTPStatus
from typing import NamedTuple

import h11

REQUEST_SECONDS = 5.0
# Browsers send along the cookies of every other server on localhost.
REQUEST_BYTES = 32_768
MOST_CLIENTS = 64
_MOST_A_SECOND = 200
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Allow": "GET, HEAD",
    "Connection": "close",
}


class Request(NamedTuple):
    """`host` is the name by which the client has called this server, without the port."""

    path: str
    query: str
    host: str


class Reply(NamedTuple):
    body: bytes
    media: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK


Answer = Callable[[Request], Awaitable[Reply]]


@asynccontextmanager
async def serving(listener: socket.socket, answer: Answer) -> AsyncIterator[None]:
    """Each connection has one request. Of too many clients, the oldest is closed."""
    clients: dict[asyncio.Task[None], None] = {}

    def forget(connection: socket.socket, client: asyncio.Task[None]) -> None:
        clients.pop(client, None)
        connection.close()

    async def accept() -> None:
        while True:
            with suppress(OSError):
                connection, _ = await asyncio.get_running_loop().sock_accept(listener)
                if len(clients) >= MOST_CLIENTS:
                    next(iter(clients)).cancel()
                client = asyncio.create_task(_serve(connection, answer))
                client.add_done_callback(partial(forget, connection))
                clients[client] = None
            await asyncio.sleep(1 / _MOST_A_SECOND)

    listener.setblocking(False)
    accepting = asyncio.create_task(accept())
    try:
        yield
    finally:
        tasks = [accepting, *clients]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def _serve(connection: socket.socket, answer: Answer) -> None:
    """A request that is too long, is broken off or is not HTTP gets no reply."""
    http, loop, room = h11.Connection(h11.SERVER, REQUEST_BYTES), asyncio.get_running_loop(), REQUEST_BYTES
    with suppress(OSError, h11.RemoteProtocolError):
        async with asyncio.timeout(REQUEST_SECONDS):
            while room and (more := await loop.sock_recv(connection, room)):
                room -= len(more)
                http.receive_data(more)
                if isinstance(request := http.next_event(), h11.Request):
                    await loop.sock_sendall(connection, await _response(http, request, answer))
                    break
                # What comes byte by byte must not keep this process busy.
                await asyncio.sleep(0.05)


async def _response(http: h11.Connection, request: h11.Request, answer: Answer) -> bytes:
    if request.method in (b"GET", b"HEAD"):
        path, _, query = request.target.decode("latin-1").partition("?")
        host = re.sub(r":\d*$", "", dict(request.headers).get(b"host", b"").decode("latin-1"))
        reply = await answer(Request(path, query, host.strip("[]").lower()))
    else:
        reply = Reply(b"use GET\n", status=HTTPStatus.METHOD_NOT_ALLOWED)
    headers = _HEADERS | {"Content-Type": reply.media, "Content-Length": str(len(reply.body))}
    head = http.send(h11.Response(status_code=reply.status, reason=reply.status.phrase, headers=list(headers.items())))
    return head + (b"" if request.method == b"HEAD" else http.send(h11.Data(reply.body)))
