"""A certificate that is not valid yet points to a clock, and not to another run."""

import asyncio
import datetime
from unittest.mock import Mock

import pytest

from peeropt import InputError, serve
from peeropt.deploy.services.coordinator import CoordinatorOptions, serve_coordinator
from peeropt.transport.messages import COORDINATOR
from peeropt.transport.tcp.addresses import listening_socket
from peeropt.transport.tcp.network import TcpNetwork
from peeropt.transport.trust import authority
from peeropt.transport.trust.credentials import MutualTls
from peeropt.transport.trust.handshake import Identity
from support.deploy import PATIENCE, split_run


def issue_in_days(monkeypatch, days):
    """As on a machine whose clock is so far ahead of this one's."""
    monkeypatch.setattr(authority, "_CLOCK_SKEW", authority._CLOCK_SKEW - datetime.timedelta(days))
    monkeypatch.setattr(authority, "_LIFETIME", authority._LIFETIME + datetime.timedelta(days))


@pytest.mark.parametrize(("days", "side"), [(30, "before"), (-20_000, "after")])
async def test_a_service_whose_clock_is_off_says_so_at_its_start(tmp_path, monkeypatch, days, side):
    issue_in_days(monkeypatch, days)
    run, words = split_run(tmp_path), rf"clock says {datetime.date.today().year // 10}.* UTC, which is {side} the time"
    with pytest.raises(InputError, match=words):
        serve_coordinator(run / "coordinator", CoordinatorOptions(("127.0.0.1", 0)))
    with pytest.raises(InputError, match=words):
        async with serve(run / "agents/a", "127.0.0.1:1", listen="127.0.0.1:0"):
            pass


@pytest.mark.parametrize("later", ["a", COORDINATOR])
async def test_a_peers_certificate_from_the_future_is_blamed_on_the_clocks(tmp_path, monkeypatch, caplog, later):
    issuer, networks = authority.Authority(), {}
    for name in sorted(("a", COORDINATOR), key=later.__eq__):
        issue_in_days(monkeypatch, 30 * (name == later))
        issuer.issue(name).write(tmp_path)
        networks[name] = TcpNetwork(Identity(name, "first"), MutualTls(tmp_path))
    caplog.set_level("INFO", "peeropt")
    with listening_socket(("127.0.0.1", 0)) as hub, listening_socket(("127.0.0.1", 0)) as own:
        networks[COORDINATOR].serve(Mock(), hub)
        networks["a"].serve(Mock(), own)
        networks["a"].locate(COORDINATOR, hub.getsockname())
        async with asyncio.timeout(PATIENCE):
            while "its certificate" not in caplog.text:
                await asyncio.sleep(0.01)
        for network in networks.values():
            await network.close()
    assert "its certificate is not valid yet by this machine's clock" in caplog.text
    assert "not of this run" not in caplog.text
