"""Who is turned away, with which logged reason, while the run goes on."""

import shutil
import socket
import ssl
from contextlib import suppress

import pytest

from peeropt.deploy.folders.coordinator import read_coordinator
from peeropt.transport.frames import FrameDecoder, encode
from peeropt.transport.messages import VERSION, Admit, Challenge, Hello, Join, Member, Refusal, Shape
from peeropt.transport.trust.credentials import Credentials, MutualTls
from support.deploy import PATIENCE, assert_solves, split_run, write_problem


class Caller:
    """Speaks the wire protocol by hand, with the given TLS context."""

    def __init__(self, port, context):
        self.socket = context.wrap_socket(socket.create_connection(("127.0.0.1", port), PATIENCE))
        self._decoder = FrameDecoder()

    def hear(self, kinds):
        while data := self.socket.recv(4096):
            for message in list(self._decoder.feed(data)):
                if isinstance(message, kinds):
                    return message
        raise ConnectionResetError

    def greet(self, name, version=VERSION):
        self.hear(Challenge)
        self.socket.sendall(encode(Hello(version, name, "by hand", b"", b"")))
        return self.hear((Admit, Refusal))

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.socket.close()


def keys_of(run, name):
    return MutualTls(run / "agents" / name).context(server=False)


def trusting_all(folder=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if folder:
        context.load_cert_chain(folder / "certificate.pem", folder / "key.pem")
    return context


def strangers_are_turned_away(service, run, other):
    for context, reason in (
        (trusting_all(), r"it did not complete mutual TLS \(PEER_DID_NOT_RETURN_A_CERTIFICATE\)"),
        (trusting_all(other / "agents/c"), "its certificate is not of this run"),
    ):
        with pytest.raises(OSError), Caller(service.port, context) as caller:
            caller.greet("c")
        service.says(f"turned away 127.0.0.1: {reason}")
    with socket.create_connection(("127.0.0.1", service.port), PATIENCE) as plain, suppress(OSError):
        plain.sendall(b"GET / HTTP/1.1\r\n\r\n")
        plain.recv(1)
    service.says(r"turned away 127.0.0.1: it did not complete mutual TLS \(HTTP_REQUEST\)")
    for name, version, reason in (
        ("b", VERSION, "it claims the name 'b', and its certificate is for another"),
        ("coordinator", VERSION, "it claims the name 'coordinator'"),
        ("c", VERSION + 1, f"it speaks protocol version {VERSION + 1}, and this run speaks {VERSION}"),
    ):
        with Caller(service.port, keys_of(run, "c")) as caller:
            assert reason in caller.greet(name, version).reason
        service.says(f"turned away 127.0.0.1: {reason}")
    with Caller(service.port, keys_of(run, "c")) as caller:
        caller.socket.sendall(encode(Hello(VERSION, "c" * 5000, "", b"", b"")))
        service.says("turned away 127.0.0.1: a frame of .* is over the limit of 4,096")


def test_all_are_turned_away_and_the_run_goes_on(services, tmp_path):
    run, other = split_run(tmp_path / "ours"), split_run(tmp_path / "other")
    coordinator = services.coordinator(run)
    first = services.agent(run, "a", coordinator.port)
    coordinator.says("^waiting for b, c$")
    copy = services.agent(run, "a", coordinator.port)
    stranger = services.agent(other, "c", coordinator.port)
    for service in (coordinator, first):
        strangers_are_turned_away(service, run, other)

    shape = Shape("coupled", [1], [False], read_coordinator(run / "coordinator").plan.shape.method)
    vouchers = (b"", Credentials.read(run / "agents/c").voucher("c"), Credentials.read(other / "agents/b").voucher("c"))
    for voucher in (*vouchers, Credentials.read(run / "agents/b").voucher("a")):
        with Caller(coordinator.port, keys_of(run, "c")) as caller:
            assert isinstance(caller.greet("c"), Admit)
            members = [Member(["c"], shape, b""), Member(["b"], shape, voucher)]
            caller.socket.sendall(encode(Join("by hand", ("127.0.0.1", 1), members)))
            assert caller.hear(Refusal).reason == "'c' claims the name 'b' without its key"
            caller.socket.sendall(b"not a frame at all")
            with pytest.raises(OSError):
                caller.hear(Admit)
    coordinator.says("turned away 'c': 'c' claims the name 'b' without its key")
    coordinator.says("cut the connection of 'c': the bytes are not a peeropt frame")

    assert stranger.status() == 1
    assert "its certificate is not of this run" in stranger.log
    assert copy.status() == 1
    assert "another copy of 'a' is running" in copy.log
    coordinator.says("turned away 127.0.0.1: another copy of 'a' is running")

    services.agent(run, "bc", coordinator.port)
    result = coordinator.result()
    assert_solves(result)
    assert (result["restarts"], first.status()) == (0, 0)


def other_sense(folder):
    path = folder / "problem.json"
    path.write_text(path.read_text().replace('"=="', '"<="'))


def other_method(folder):
    path = folder / "agent.toml"
    path.write_text(path.read_text().replace('"auto"', '"ddgt"'))


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "names", "reason"),
    [
        (other_sense, "c", r"the problem of 'c' is coupled with 1 row\(s\): <=, and this run's is"),
        (other_method, "c", "'c' runs ddgt .*, and this run uses auto"),
        (lambda folder: None, "b", "another copy of 'b' is running, beside 'a'"),
        (lambda folder: None, "cb", "another copy of 'b' is running, beside 'a'"),
    ],
)
def test_an_agent_that_does_not_fit_is_told_why(services, tmp_path, change, names, reason):
    run = split_run(tmp_path)
    changed = shutil.copytree(run, tmp_path / "changed")
    change(changed / "agents/c")
    coordinator = services.coordinator(run)
    services.agent(run, "ab", coordinator.port)
    coordinator.says("^waiting for c$")
    misfit = services.agent(changed, names, coordinator.port)
    misfit.says(reason)
    coordinator.says(f"turned away '{names[0]}': {reason}")
    assert misfit.status() == 1
    services.agent(run, "c", coordinator.port)
    assert_solves(coordinator.result())


@pytest.mark.long
def test_a_copy_is_turned_away_in_mid_run(services, tmp_path):
    run = split_run(tmp_path, stop={"tolerance": 0, "max_rounds": 10**12})
    coordinator = services.coordinator(run)
    first = services.agent(run, "abc", coordinator.port)
    first.says("running from round 0")
    assert services.agent(run, "a", coordinator.port).status() == 1
    coordinator.says("another copy of 'a' is running")
    coordinator.process.terminate()
    assert (coordinator.result()["status"], first.process.poll()) == ("interrupted", None)


@pytest.mark.long
def test_a_problem_changed_in_mid_run_ends_it_in_words(services, tmp_path):
    run = split_run(tmp_path, stop={"tolerance": 0, "max_rounds": 10**12})
    coordinator = services.coordinator(run)
    first = services.agent(run, "abc", coordinator.port)
    coordinator.says(r"^round (\d{3}|\d+,)")
    first.process.terminate()
    first.status()
    write_problem(run / "agents/c/problem.json", {"c": (1, 1, 0, 500)}, 60)
    services.agent(run, "abc", coordinator.port)
    result = coordinator.result()
    assert result["status"] == "failed"
    assert "has changed since this run began" in result["message"]
