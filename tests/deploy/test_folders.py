"""What `split` and `compose` write, and what the services refuse to read."""

import os
import shutil
import subprocess
import tomllib
import unicodedata

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from peeropt.base.errors import InputError
from peeropt.base.store import DiskStore
from peeropt.deploy.compose import Containers, compose
from peeropt.deploy.folders.agent import read_agent
from peeropt.deploy.folders.coordinator import read_coordinator
from peeropt.deploy.folders.names import folder_names
from peeropt.deploy.services.agent import AgentOptions, serve_agents
from peeropt.deploy.services.coordinator import CoordinatorOptions, serve_coordinator
from peeropt.experiments.setup import prepare_file
from support.deploy import ROOT, THREE, command, experiment, matpower_case, split_run, write_problem

ODD = ["../x", "..", "/etc", "<b>north & south", "=1+1", "$HOME", "a", "A", "-rf", "nul", "é" * 200, "Süd 1", "x: y"]
METHOD = "from peeropt.agents.methods.registry import METHODS\nclass Mine(METHODS['prox-tracking']): pass\n"
MODEL = """
from peeropt import Agent, Coupling, Function, Problem, Quadratic
def build():
    return Problem("coupled", [Agent(name, 1, [{}], [0], [9], coupling=Coupling([[1]], [4])) for name in "ab"])
"""


def content(folder):
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())


def test_each_folder_holds_its_own_numbers_and_key_only(tmp_path):
    generators = {"a": (0.25, 11.1101, 1.1102, 111.1103), "b": (0.5, 22.2201, 2.2202, 222.2203)}
    run = split_run(tmp_path, generators, 2 * 77.7701)
    folders = {"a": run / "agents/a", "b": run / "agents/b", "coordinator": run / "coordinator"}
    for owner, folder in folders.items():
        for name, numbers in generators.items():
            assert [str(number).encode() in content(folder) for number in numbers[1:]] == [name == owner] * 3
        assert (b"77.7701" in content(folder)) == (owner != "coordinator")
        assert content(run).count((folder / "key.pem").read_bytes()) == content(folder).count(b"BEGIN PRIVATE") == 1
        assert ((folder / "key.pem").stat().st_mode & 0o777, folder.stat().st_mode & 0o777) == (0o600, 0o700)
    assert os.fsencode(tmp_path) not in content(run)


def test_notes_that_quote_the_problem_stay_with_whoever_split(tmp_path):
    done = command("split", matpower_case("case30"), "--set", "problem.demand=200", "--out", tmp_path / "run")
    assert "189.2" in done.stdout
    assert b"189.2" not in content(tmp_path / "run")
    assert "Lines" in read_coordinator(tmp_path / "run/coordinator").notes[0]
    before = content(tmp_path / "run")
    again = command("split", matpower_case("case30"), "--out", tmp_path / "run")
    assert (again.returncode, content(tmp_path / "run")) == (2, before)
    assert "nothing is overwritten" in again.stderr


def test_the_coordinator_gets_the_plan_of_a_local_run(tmp_path):
    run = split_run(tmp_path, network={"schedule": "split", "period": 9}, seed=3)
    plan = read_coordinator(run / "coordinator", wait=5).plan
    assert plan == prepare_file(tmp_path / "experiment.toml", {}).plan([[0], [1], [2]], 5)
    assert read_agent(run / "agents/a").method_label == plan.shape.method


def test_odd_names_stay_text_and_inside(tmp_path):
    run = split_run(tmp_path / "in", dict.fromkeys(ODD, THREE["a"]))
    assert [path.name for path in tmp_path.iterdir()] == ["in"]
    assert {path.name for path in run.iterdir()} == {"agents", "coordinator"}
    assert sorted(read_agent(folder).problem.name for folder in (run / "agents").iterdir()) == sorted(ODD)
    assert (run / "agents/Süd 1").is_dir()


@settings(deadline=None)
@given(st.lists(st.text("aAé́eE./\\$~- ", min_size=1) | st.text(min_size=1), unique=True))
def test_folder_names_are_safe_and_distinct_on_any_file_system(names):
    folders = folder_names(names)
    assert len({unicodedata.normalize("NFD", folder).casefold() for folder in folders}) == len(names)
    for folder in folders:
        assert not set(folder) & set('/\\$:*?"<>|\0\n')
        assert folder[0] not in ".-~"
        assert len(folder.encode()) <= 255


@pytest.mark.parametrize(
    ("files", "method", "cure"),
    [
        ({"model.py": MODEL.format("Function(lambda x: x @ x, lambda x: 2 * x)")}, "prox-tracking", "stand-in cost"),
        ({"model.py": METHOD + MODEL.format("Quadratic([[1]], [0])")}, "model.py:Mine", "model.py is also part"),
        (
            {
                "model.py": "import private_costs" + MODEL.format("Quadratic([[private_costs.C]], [0])"),
                "mine.py": "import private_costs\n" + METHOD,
                "private_costs.py": "C = 2",
            },
            "mine.py:Mine",
            "private_costs.py is also part of the model",
        ),
    ],
)
def test_code_that_would_spread_the_data_is_refused(tmp_path, files, method, cure):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cure):
        split_run(tmp_path, problem={"file": "model.py:build"}, algorithm={"name": method})


def test_a_method_in_the_model_of_a_change_is_refused(tmp_path):
    for name, method in (("model.py", ""), ("later.py", METHOD)):
        (tmp_path / name).write_text(method + MODEL.format("Quadratic([[1]], [0])"))
    tables = {"algorithm": {"name": "later.py:Mine"}, "changes": [{"problem": "later.py:build"}]}
    with pytest.raises(InputError, match=r"later\.py is also part of the model"):
        split_run(tmp_path, problem={"file": "model.py:build"}, **tables)
    assert not any((tmp_path / "split").iterdir())


def test_a_model_of_plain_terms_is_split_into_data(tmp_path):
    (tmp_path / "model.py").write_text(MODEL.format("Quadratic([[1]], [0])"))
    run = split_run(tmp_path, problem={"file": "model.py:build"})
    assert not list(run.rglob("*.py"))
    assert read_agent(run / "agents/b").problem.value([2.0]) == 2


def edit(file, old, new):
    def change(folder, other):
        assert old in (folder / file).read_text()
        (folder / file).write_text((folder / file).read_text().replace(old, new))

    return change


def take(*files, source="../b"):
    return lambda folder, other: [shutil.copy((folder / source if source else other) / file, folder) for file in files]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda folder, other: (folder / "agent.toml").unlink(), "Name the folder DIR/agents/NAME"),
        (edit("agent.toml", "format = 2", "format = 3"), "reads format 1 or 2, not 3"),
        (edit("agent.toml", "patience_seconds", "patience"), r"agent.toml: links.patience: .*patience_seconds"),
        (lambda folder, other: write_problem(folder / "problem.json", THREE, 9), "give it one agent, named 'a'"),
        (take("key.pem"), "keys cannot be used"),
        (take("key.pem", "certificate.pem"), "certificate is not for the name 'a'"),
        (take("authority.pem", source=None), "keys cannot be used"),
        (lambda folder, other: (folder / "key.pem").write_text("torn"), "keys cannot be used"),
        (lambda folder, other: (folder / "checkpoints").touch(), "cannot write a checkpoint"),
    ],
)
def test_a_bad_agent_folder_is_refused_before_any_connection(tmp_path, change, message):
    folder, other = (split_run(tmp_path / name) / "agents/a" for name in ("ours", "other"))
    change(folder, other)
    with pytest.raises(InputError, match=message):
        serve_agents([folder], AgentOptions(("127.0.0.1", 1), ("127.0.0.1", 0), wait=0.1))


def test_agents_that_cannot_share_a_process(tmp_path):
    ours, other = (split_run(tmp_path / name) / "agents" for name in ("ours", "other"))
    edit("agent.toml", "seed = 0", "seed = 1")(ours / "c", None)
    for second, message in ((ours / "a", "given twice"), (other / "b", "another run"), (ours / "c", "differ")):
        with pytest.raises(InputError, match=message):
            serve_agents([ours / "a", second], AgentOptions(("127.0.0.1", 1), ("127.0.0.1", 0), wait=0.1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (edit("plan.json", '"format":1', '"format":2'), "plan.json: format: this release reads format 1"),
        (edit("plan.json", '"rounds":[[', '"rounds":[[[0,9],'), "plan.json: the plan is damaged"),
        (edit("plan.json", '"agents"', "agents"), "plan.json: the plan is damaged"),
        (edit("coordinator.toml", "max_rounds = ", "max_rounds = -"), "coordinator.toml: stop.max_rounds"),
        (lambda folder, other: DiskStore(folder / "checkpoints", False).save("layout", 0), "of another run"),
    ],
)
def test_a_bad_coordinator_folder_is_refused(tmp_path, change, message):
    folder = split_run(tmp_path) / "coordinator"
    change(folder, None)
    with pytest.raises(InputError, match=message):
        serve_coordinator(folder, CoordinatorOptions(("127.0.0.1", 0), wait=0.1))


def project(tmp_path, names, containers, **tables):
    out = tmp_path / "project"
    out.mkdir()
    compose(prepare_file(experiment(tmp_path, dict.fromkeys(names, THREE["a"]), **tables), {}), out, containers)
    return out, yaml.safe_load((out / "docker-compose.yml").read_text())["services"]


def test_each_container_mounts_only_its_own_folders(tmp_path):
    out, services = project(tmp_path, ODD, Containers())
    assert "$" not in (out / "docker-compose.yml").read_text()
    assert [volume.split(":")[0] for volume in services.pop("coordinator")["volumes"]] == ["./coordinator", "./run"]
    mounted = []
    for service in services.values():
        (volume,) = service["volumes"]
        source, target, _ = volume.split(":")
        assert target in service["command"]
        assert int(service["user"].split(":")[0]) == (out / source / "key.pem").stat().st_uid != 0
        mounted.append(read_agent(out / source).problem.name)
    assert mounted == ODD


def test_an_agent_that_is_to_crash_has_a_container_to_itself(tmp_path):
    faults = [{"type": "crash", "agents": ["c"], "restart_after": 1}]
    out, services = project(tmp_path, "abcdefg", Containers(3, image="mine:$TAG"), faults=faults)
    assert {name: len(service["volumes"]) for name, service in services.items() if name != "coordinator"} == {
        "agent-a": 3,
        "agent-c": 1,
        "agent-e": 3,
    }
    assert services["agent-c"]["image"] == "mine:$$TAG"
    assert not (out / "image").exists()


def test_the_build_context_has_the_code_and_no_data(tmp_path):
    out, _ = project(tmp_path, "ab", Containers())
    image = out / "image"
    assert (image / "Dockerfile").read_text() == (ROOT / "deploy/Dockerfile").read_text()
    assert (image / "src/peeropt/transport/tcp/network.py").read_text() == (
        ROOT / "transport/tcp/network.py"
    ).read_text()
    assert not list(image.rglob("*.pem"))
    needs = tomllib.loads((image / "pyproject.toml").read_text())["project"]["dependencies"]
    assert any(need.startswith("msgspec") for need in needs)
    assert not any(need.startswith(("peeropt", "ray", "pytest")) for need in needs)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units():
    units = list((ROOT / "deploy").glob("*.service"))
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (len(units), done.returncode, "peeropt" in done.stderr) == (2, 0, False), done.stderr
