"""HOST:PORT in text, and listening sockets."""

import errno
import socket

from ...base.errors import InputError
from ..messages import Address

LOOPBACK = "127.0.0.1"
NO_PORT = "none"
WILDCARDS = ("", "0.0.0.0", "::")
_BACKLOG = 1024


def parse_address(text: str, option: str) -> Address:
    host, colon, port = text.rpartition(":")
    bracketed = host.startswith("[") and host.endswith("]")
    if not colon or not (port.isascii() and port.isdigit()) or int(port) > 65535 or (":" in host and not bracketed):
        raise InputError(f"{option} {text!r} is not HOST:PORT; write it like example.org:7000 or [::1]:7000")
    return (host[1:-1] if bracketed else host), int(port)


def parse_destination(text: str, option: str) -> Address:
    host, port = parse_address(text, option)
    if not host or not port:
        raise InputError(f"{option} {text!r} names no host or no port; write it like example.org:7000 or [::1]:7000")
    return host, port


def parse_own_addresses(listen: str, advertise: str | None, dashes: str = "") -> tuple[Address | None, Address | None]:
    """Where an agent listens, if anywhere, and where it is to be dialled."""
    if listen.strip().lower() != NO_PORT:
        dial = None if advertise is None else parse_address(advertise, f"{dashes}advertise")
        return parse_address(listen, f"{dashes}listen"), dial
    if advertise is not None:
        raise InputError(f"{dashes}advertise: with {dashes}listen {NO_PORT} there is no port to dial; leave one out")
    return None, None


def is_loopback(host: str) -> bool:
    return host == "::1" or host.startswith("127.")


def format_address(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def listening_socket(address: Address) -> socket.socket:
    """An empty host, or ::, listens on every address of both families."""
    host, port = address
    try:
        if host in ("", "::") and socket.has_dualstack_ipv6():
            return socket.create_server(("::", port), family=socket.AF_INET6, dualstack_ipv6=True, backlog=_BACKLOG)
        return _listening_on_first(host or "0.0.0.0", port)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"cannot listen on {format_address(address)}: {error}. Give a free port on an address of this machine"
        ) from None


def _listening_on_first(host: str, port: int) -> socket.socket:
    """Of the name's addresses, the first that is this machine's. A port that is taken there is an error."""
    *others, last = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    for family, *_, place in others:
        try:
            return socket.create_server(place, family=family, backlog=_BACKLOG)
        except OSError as error:
            if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT, errno.EINVAL):
                raise
    return socket.create_server(last[4], family=last[0], backlog=_BACKLOG)
