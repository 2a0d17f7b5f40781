"""The Dockerfile and the Compose projects, in real containers.

The engine may be unable to pull or download, so the base image is made from the folder PEEROPT_TEST_BASE_FOLDER and the
packages come from PEEROPT_TEST_WHEELS. `.ci/deploy` prepares both.
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from support.deploy import (
    CASE30,
    CASE30_DEMAND,
    PATIENCE,
    ROOT,
    assert_solves,
    command,
    events,
    experiment,
    matpower_case,
    need,
    pause,
    solved,
    until,
    write_problem,
)

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(2400)]

BASE, IMAGE = f"peeropt-test-base:{os.getpid()}", f"peeropt-test:{os.getpid()}"


def run(*line, **options):
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, timeout=6 * PATIENCE, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def compose():
    """The command line of Compose, once the base image exists."""
    folder = os.environ.get("PEEROPT_TEST_BASE_FOLDER")
    need("docker", not (folder and shutil.which("docker")) and "it needs Docker and the base image of .ci/deploy")
    run("sh", "-c", 'tar -C "$0" -c . | docker import - "$1"', folder, BASE)
    plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
    yield ["docker", "compose"] if plugin else ["docker-compose"]
    run("docker", "rmi", BASE)


@pytest.fixture(scope="module")
def image(compose, tmp_path_factory):
    """The shipped Dockerfile, built from a checkout."""
    checkout = tmp_path_factory.mktemp("docker") / "checkout"
    shutil.copytree(ROOT, checkout, symlinks=True, ignore=shutil.ignore_patterns(".git", ".venv*", ".*_cache", "runs"))
    shutil.copytree(os.environ["PEEROPT_TEST_WHEELS"], checkout / "wheels")
    run("docker", "build", "-f", "deploy/Dockerfile", "--build-arg", f"BASE={BASE}", "-t", IMAGE, ".", cwd=checkout)
    yield IMAGE
    run("docker", "rmi", IMAGE)


class Project:
    def __init__(self, compose, folder):
        self.folder = folder
        self.line = [*compose, "--project-name", f"peeropt-test-{os.getpid()}", "--file", folder / "docker-compose.yml"]

    def containers(self):
        found = json.loads(run("docker", "inspect", *run(*self.line, "ps", "--all", "--quiet").split()))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def exit_statuses(self):
        def ended():
            states = {name: each["State"] for name, each in self.containers().items()}
            return all(state["Status"] == "exited" for state in states.values()) and states

        return {state["ExitCode"] for state in until(ended, "the containers to exit").values()}

    def result(self):
        return json.loads((self.folder / "run/result.json").read_text())


@contextmanager
def project_of(compose, file, *options):
    folder = file.parent / "project"
    written = command("compose", file, "--out", folder, *options)
    assert written.returncode == 0, written.stderr
    project = Project(compose, folder)
    try:
        yield project
    finally:
        print(run(*project.line, "logs", "--no-color"))
        run(*project.line, "down", "--timeout", "1")


def test_case30_in_containers_with_a_kill(compose, tmp_path):
    file = experiment(tmp_path, problem={"file": matpower_case("case30")}, faults=[pause("gen1", seconds=8)])
    with project_of(compose, file, "--base", BASE) as project:
        shutil.copytree(os.environ["PEEROPT_TEST_WHEELS"], project.folder / "image/wheels")
        run(*project.line, "up", "--no-start")
        victim = project.containers()["agent-gen4"]["Id"]
        run(*project.line, "up", "--detach")
        until(lambda: events(project.folder / "run"), "the pause")
        run("docker", "kill", victim)
        for name, container in project.containers().items():
            own = {"coordinator", "run"} if name == "coordinator" else {f"agents/{name.removeprefix('agent-')}"}
            assert {Path(mount["Source"]) for mount in container["Mounts"]} == {project.folder / path for path in own}
            assert not container["Config"]["User"].startswith("0")

        def healthy():
            return sum(each["State"]["Health"]["Status"] == "healthy" for each in project.containers().values())

        until(lambda: healthy() == 6, "the six others to be healthy")
        run("docker", "start", victim)
        assert project.exit_statuses() == {0}
        assert_solves(project.result(), CASE30, CASE30_DEMAND)
        assert project.result()["restarts"] == 1
        built = project.containers()["coordinator"]["Config"]["Image"]
    run("docker", "rmi", built)


def test_one_container_is_removed_for_good_and_a_new_one_joins(compose, image, tmp_path):
    links, newcomer = {"on_loss": "continue", "patience_seconds": 15}, (0.01, 1.5, 0, 60)
    file = experiment(tmp_path, problem={"file": matpower_case("case30")}, links=links)
    rest = {name: each for name, each in CASE30.items() if name != "gen2"}
    with project_of(compose, file, "--image", image, "--stay", "--keep-authority") as project:
        run(*project.line, "up", "--detach")
        assert_solves(solved(project.folder / "run", CASE30), CASE30, CASE30_DEMAND)
        before = project.containers()
        run("docker", "rm", "--force", before.pop("agent-gen2")["Id"])
        assert_solves(solved(project.folder / "run", rest), rest, CASE30_DEMAND)
        write_problem(tmp_path / "new.json", {"gen7": newcomer}, 0)
        admitted = command("admit", project.folder, "gen7", "--problem", tmp_path / "new.json")
        assert "docker compose up -d agent-gen7" in admitted.stdout, admitted.stderr
        run(*project.line, "up", "--detach", "agent-gen7")
        stage = solved(project.folder / "run", [*rest, "gen7"])
        assert_solves(stage, rest | {"gen7": newcomer}, CASE30_DEMAND)
        assert (stage["gone"], stage["joined"]) == (["gen2"], ["gen7"])
        after = project.containers()
        assert all(after[name]["State"]["StartedAt"] == each["State"]["StartedAt"] for name, each in before.items())


def test_the_testbed_runs_with_its_faults(compose, image, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    folder = tmp_path / f"peeropt-testbed-{os.getpid()}"
    print(run(ROOT / "deploy/testbed/up", folder, "--image", image, env=os.environ | {"PATH": path}))
    rows = [line.split(",") for line in (ROOT / "deploy/testbed/generators.csv").read_text().split()[1:]]
    result = json.loads((folder / "run/result.json").read_text())
    assert_solves(result, {name: (c2, c1, low, high) for name, c2, c1, _, low, high in rows}, 900)
    assert result["restarts"] == 2
    assert result["messages"]["dropped"] > 0


def test_a_bad_end_is_final_and_odd_names_stay_text(compose, image, tmp_path):
    names = ["../x", "<b>north & south", "=1+1", "$HOME", "Süd 1", "a", "A"]
    generators = dict.fromkeys(names, CASE30["gen1"])
    faults = [
        {"type": "crash", "agents": ["$HOME"], "at_round": 3, "restart_after": 0},
        pause("a", 1) | {"at_round": 5},
    ]
    file = experiment(tmp_path, generators, 100, stop={"max_rounds": 8}, faults=faults)
    with project_of(compose, file, "--image", image, "--agents-per-container", 4) as project:
        # Faults must also work in a container's first process.
        path = project.folder / "docker-compose.yml"
        path.write_text(path.read_text().replace("init: true", "init: false"))
        run(*project.line, "up")
        assert project.exit_statuses() == {0}
        result = project.result()
        assert (result["status"], list(result["x"]), result["restarts"]) == ("max_rounds", names, 1)
        assert sum(each["RestartCount"] for each in project.containers().values()) == 1
        run(*project.line, "up")
        assert (project.exit_statuses(), project.result()) == ({0}, result)
