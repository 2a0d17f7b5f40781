"""The mark of a run: what it covers, and what those who hold to it refuse."""

import json
import shutil
import ssl

import numpy as np
import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

from peeropt import Agent, Coupling, InputError, Problem, Quadratic
from peeropt.api.cli import app
from peeropt.deploy.admission import admit
from peeropt.deploy.folders.agent import read_agent
from peeropt.deploy.folders.common import fresh_folder
from peeropt.deploy.folders.coordinator import read_coordinator
from peeropt.deploy.services.disclosure import disclosure
from peeropt.deploy.services.station import Station
from peeropt.deploy.split import Keys, split
from peeropt.experiments.setup import prepare_file
from peeropt.transport.messages import COORDINATOR, Directory
from peeropt.transport.trust.authority import Authority
from peeropt.transport.trust.credentials import Credentials, MutualTls
from peeropt.transport.trust.handshake import Refused
from peeropt.transport.trust.members import hidden_names
from support.deploy import ROOT, remark, split_run
from support.simulated_services import NOWHERE, SimulatedServices

ROWS = {"a": ["power", "steam", "quota"], "b": ["power", "steam"], "c": ["power"]}


def plant(name, rows):
    return Agent(name, 1, [Quadratic([[2]], [0])], coupling=Coupling([[1]] * len(rows), [5] * len(rows), rows))


def split_plants(folder, rows=ROWS, private=False):
    problem = Problem("coupled", [plant(*each) for each in rows.items()], "<=")
    (folder / "problem.json").write_text(json.dumps(problem.to_dict()))
    with fresh_folder(folder / "run"):
        split(prepare_file(folder / "problem.json", {"private": private}), folder / "run", Keys((), not private))
    return folder / "run"


@pytest.fixture
def run(tmp_path):
    return split_plants(tmp_path)


def mark_of(run):
    return str(read_agent(run / "agents/a").mark)


def station(run, name, expect=None):
    return Station([read_agent(run / "agents" / name, expect=expect)])


def members(run, name, expect=None):
    return station(run, name, expect).setup(NOWHERE, NOWHERE, 1, 1).marked


def greet(listener, name, folder, mark=None):
    """As the handshake does, once TLS has accepted the certificate."""
    shown = ssl.PEM_cert_to_DER_cert((folder / "certificate.pem").read_text())
    listener.trust.verify(name, b"", MutualTls(folder, mark).prove(b""), shown)


def with_entry(name, /, **fields):
    return lambda mark: replace(mark, agents=[replace(a, **fields) if a.name == name else a for a in mark.agents])


def bits(*rows):
    return np.packbits(rows).tobytes()


def test_every_member_shows_one_mark_however_it_is_typed(run):
    mark = mark_of(run)
    assert str(read_coordinator(run / COORDINATOR).mark) == mark
    for name, typed in zip(ROWS, (mark, mark.upper(), f" {mark.replace('-', ' ')}\n"), strict=True):
        shown = CliRunner().invoke(app, ["mark", str(run / "agents" / name)]).output
        assert f"--expect {mark}" in shown and "'a', 'b', 'c'" in shown
        assert members(run, name, typed).touched.tolist() == [[1, 1, 1], [1, 1, 0], [1, 0, 0]]
    for wrong in ("", mark[:-1]):
        with pytest.raises(InputError, match=f"its mark is {mark}, and you expect"):
            station(run, "a", wrong)
    assert b"steam" not in b"".join(path.read_bytes() for path in (run / "agents/c").glob("*.json"))


CHANGES = [
    (with_entry("b", key=bytes(32)), "b", "does not have this folder's key for 'b'"),
    (with_entry("b", name="x"), "b", "no agent 'b'"),
    (with_entry("b", rows=bits(1, 0, 0)), "b", "it has a part in the row 'steam', and by the mark it has none"),
    (with_entry("c", rows=bits(1, 1, 0)), "c", r"by the mark it has a part in the row 1 \(from 0\), and its data has"),
    (lambda mark: replace(mark, senses=["<=", "==", "<="]), "b", "senses are not those of the mark"),
    (lambda mark: replace(mark, senses=["<=", ">=", "<="]), "b", "senses are not those of the mark"),
    (lambda mark: replace(mark, row_names=hidden_names(["steam", "power", "quota"])), "c", "its row 'power' where"),
    (lambda mark: replace(mark, row_names=b""), "c", "its row 'power' where"),
]


@pytest.mark.parametrize(("change", "owner", "message"), CHANGES)
def test_a_change_gives_another_mark_and_its_victim_refuses_that_too(run, change, owner, message):
    honest, forged = mark_of(run), str(remark(run, change))
    with pytest.raises(InputError, match="and you expect"):
        station(run, "a", honest)
    with pytest.raises(InputError, match=message):
        station(run, owner, forged)


@pytest.mark.parametrize("damage", ['{"format": 1}', "[" * 10_000, None])
def test_a_damaged_mark_is_not_taken_for_none(run, damage):
    path = run / "agents/a/mark.json"
    path.write_text(damage) if damage else path.unlink()
    with pytest.raises(InputError, match=r"mark.json: (it is damaged|there is no such file)"):
        station(run, "a")


def test_the_folders_of_a_large_run_share_one_mark_on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr("peeropt.deploy.split._MOST_COPIES_OF_MARK", 2)
    run = split_plants(tmp_path)
    assert len({path.stat().st_ino for path in run.rglob("mark.json")}) == 1
    assert members(run, "c", mark_of(run)).names == list(ROWS)


def test_new_data_is_held_to_the_marked_rows(run):
    wider = Agent("c", 1, coupling=Coupling([[1], [1], [0]], [0, 0, 0]))
    read_agent(run / "agents/c").with_data(wider)
    with pytest.raises(InputError, match="by the mark it has none"):
        read_agent(run / "agents/c", expect=mark_of(run)).with_data(wider)


@pytest.mark.parametrize("name", ["b", COORDINATOR])
def test_a_second_certificate_for_a_name_is_refused(run, tmp_path, name):
    listener, genuine = station(run, "a"), run / ("agents/b" if name == "b" else name)
    mark = listener.agents["a"].mark
    greet(listener, name, genuine, mark)
    Authority.read(run / "authority").issue(name).write(tmp_path)
    with pytest.raises(Refused, match=f"the key of '{name}' is not that of the mark"):
        greet(listener, name, tmp_path, mark)
    vouched = [listener.trust.vouches(Credentials.read(each).voucher("c"), name, "c") for each in (genuine, tmp_path)]
    assert vouched == [True, False]
    with pytest.raises(Refused, match=f"'{name}' has the mark .*, and not {mark}"):
        greet(listener, name, genuine, replace(mark, size=1))


def test_a_newcomer_is_refused_by_those_who_expect_the_mark(run):
    folder, mark = admit(run, "d", None, None, []), mark_of(run)
    greet(station(run, "a"), "d", folder)
    with pytest.raises(Refused, match="'d' is not among the members of the mark"):
        greet(station(run, "a", mark), "d", folder)
    for host in ("d", COORDINATOR):
        assert f"the agent '{host}'" in members(run, "a", mark).objection(Directory({"b": (host, NOWHERE)}))
    with pytest.raises(InputError, match="no mark, as its agent was admitted"):
        read_agent(folder, plant("d", ["power"]), mark)


@pytest.mark.parametrize(
    ("order", "refused", "words"),
    [("abcd", "d", "'d' is not in the run's mark, to which 'a'"), ("dbca", "a", "'d'|4 ag")],
)
def test_nobody_takes_part_with_a_newcomer_against_their_word(run, order, refused, words):
    admit(run, "d", None, None, [])
    services = SimulatedServices(run)
    services.start_coordinator()
    for name in order:
        services.start(
            name, plant("d", ["power"]) if name == "d" else None, expect=mark_of(run) if name == "a" else None
        )
        services.go_on(0.1)
    assert [name for name in order if not services.is_up(name)] == [refused]
    assert any(each in services.result(refused)["message"] for each in words.split("|"))


def test_a_folder_of_an_earlier_release_has_no_mark_to_expect(tmp_path):
    folder = shutil.copytree(ROOT / "tests/formats/4/split/agents/a", tmp_path / "a")
    Authority().issue("a").write(folder)
    assert read_agent(folder).mark is None
    with pytest.raises(InputError, match="no mark, as an earlier release made it, and --expect needs one"):
        read_agent(folder, expect="abcd")


def test_a_signature_holds_for_one_agent_one_content_and_one_run(run):
    signature, other = members(run, "a").sign(b"said"), members(run, "b")
    claims = [("a", b"said"), ("b", b"said"), ("a", b"other"), ("d", b"said")]
    assert [other.verify(*claim, signature) for claim in claims] == [True, False, False, False]
    remark(run, with_entry("c", key=bytes(32)))
    assert not members(run, "b").verify("a", b"said", signature)


def test_a_private_agent_refuses_to_run_openly(tmp_path):
    run = split_plants(tmp_path, private=True)
    listener = station(run, "a")
    for mark in (None, replace(listener.agents["a"].mark, private=False)):
        with pytest.raises(Refused, match="'coordinator' would run openly"):
            greet(listener, COORDINATOR, run / COORDINATOR, mark)
    for path, read in (("agents/a/agent.toml", read_agent), ("coordinator/coordinator.toml", read_coordinator)):
        (run / path).write_text((run / path).read_text().replace("private = true", ""))
        with pytest.raises(InputError, match="private = false, and its mark is that of a private run"):
            read((run / path).parent)
    with pytest.raises(InputError, match="a private run has only the members of its mark"):
        split(prepare_file(tmp_path / "problem.json", {"private": True}), tmp_path, Keys(keep_authority=True))


SAYINGS = {
    "alone": "You alone have a part in the row 'quota'.",
    "pair": "You share the row 'steam' only with",
    "entries": "your own sensitivity",
    "two": "only two agents",
    "three": "only three agents",
}
TRIANGLE = {"a": ["steam", "coal"], "b": ["steam", "gas"], "c": ["gas", "coal"]}


@pytest.mark.parametrize(
    ("rows", "name", "said"),
    [
        (ROWS, "a", "alone pair entries three"),
        (ROWS, "b", "pair three"),
        (ROWS, "c", "three"),
        (TRIANGLE, "a", "pair entries three"),
        ({"a": ["steam"], "b": ["steam"]}, "a", "pair two"),
        (dict.fromkeys("abcd", ("steam",)), "a", ""),
    ],
)
def test_an_owner_is_told_what_the_totals_show_of_it(tmp_path, rows, name, said):
    text = "\n".join(disclosure(read_agent(split_plants(tmp_path, rows, private=True) / "agents" / name)))
    assert [key for key, words in SAYINGS.items() if words in text] == said.split()
    assert "sees all prices" in text and "Two stages differ" in text


def test_files_with_an_owners_data_or_answer_are_its_alone(tmp_path, monkeypatch):
    # They must be made so, and not be closed afterwards.
    monkeypatch.delattr("os.chmod")
    services = SimulatedServices(split_run(tmp_path, changes=[{"problem": "problem.json"}]))
    services.start_all()
    services.served["a"].update(Agent("a", 1, [Quadratic([[1]], [3])], coupling=Coupling([[1]], [60])))
    services.settle()
    modes = {path.name: path.stat().st_mode & 0o077 for path in services.folder("a").rglob("*") if path.is_file()}
    assert {"problem.json", "changes.json", "result.json", "problem.checkpoint", "notes.checkpoint"} <= set(modes)
    assert {name for name, mode in modes.items() if mode} <= {
        "agent.toml",
        "mark.json",
        "authority.pem",
        "certificate.pem",
    }
