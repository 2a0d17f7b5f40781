"""The Dockerfile and the Compose projects, in real containers.

The engine may be unable to pull or download, so the base image is made from the folder PEEROPT_TEST_BASE_FOLDER and the
packages come from PEEROPT_TEST_WHEELS. `.ci/deploy` prepares both.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from peeropt.transport.trust.authority import Authority
from support.companies import assert_example_solved, run_example
from support.deploy import (
    CASE30,
    CASE30_DEMAND,
    PATIENCE,
    ROOT,
    assert_solves,
    command,
    events,
    experiment,
    free_port,
    matpower_case,
    need,
    page_shows,
    pause,
    solved,
    until,
    write_problem,
)
from support.interior_point import assert_bits_of_chain, struck_chain

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(2400)]

BASE, IMAGE = f"peeropt-test-base:{os.getpid()}", f"peeropt-test:{os.getpid()}"
WITH_PEEROPT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
LARGEST_BASE_MB = 135
# At the price 1, the optimum is a = 0, b = 1, c = (1, 1) / √2, and costs 1 + 0.5 + 0.01.
MODEL = """
import cvxpy as cp
from peeropt import Problem

def build():
    a, b, c = cp.Variable(name="a"), cp.Variable(name="b"), cp.Variable(2, name="c")
    cost = cp.exp(a) + cp.square(b) / 2 + cp.sum_squares(c) / 100
    model = cp.Problem(cp.Minimize(cost), [a + b + cp.sum(c) == 1 + 2**0.5, cp.norm(c) <= 1])
    return Problem.from_cvxpy(model, owners={"a": [a], "b": [b], "c": [c]})
"""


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


def test_compose_is_v2_or_later(compose):
    need("compose-v2", compose != ["docker", "compose"] and "`docker compose` is missing")
    assert int(run(*compose, "version", "--short").lstrip("v").partition(".")[0]) >= 2


@pytest.fixture(scope="module")
def built(compose, tmp_path_factory):
    """The whole image and the small one, as a project builds them. Any other on this base then finds them."""
    with project_of(compose, experiment(tmp_path_factory.mktemp("built")), "--base", BASE) as project:
        shutil.copytree(os.environ["PEEROPT_TEST_WHEELS"], project.folder / "image/wheels")
        run(*project.line, "up", "--no-start")
        images = project.images()
    yield images["coordinator"], images["agent-c"]
    run("docker", "rmi", *set(images.values()))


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

    def __enter__(self):
        return self

    def __exit__(self, *error):
        print(run(*self.line, "logs", "--no-color"))
        run(*self.line, "down", "--timeout", "1")

    def containers(self):
        found = json.loads(run("docker", "inspect", *run(*self.line, "ps", "--all", "--quiet").split()))
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def images(self):
        return {name: each["Config"]["Image"] for name, each in self.containers().items()}

    def exit_statuses(self):
        def ended():
            states = {name: each["State"] for name, each in self.containers().items()}
            return all(state["Status"] == "exited" for state in states.values()) and states

        return {state["ExitCode"] for state in until(ended, "the containers to exit").values()}

    def result(self):
        return json.loads((self.folder / "run/result.json").read_text())


def project_of(compose, file, *options):
    folder = file.parent / "project"
    written = command("compose", file, "--out", folder, *options)
    assert written.returncode == 0, written.stderr
    return Project(compose, folder)


def test_case30_in_containers_with_a_kill(compose, built, tmp_path):
    file = experiment(tmp_path, problem={"file": matpower_case("case30")}, faults=[pause("gen1", seconds=8)])
    with project_of(compose, file, "--base", BASE) as project:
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
        assert "converged" in (project.folder / "run/report.html").read_text()


def test_the_three_companies_in_containers(compose, built, tmp_path):
    run_example(tmp_path, "--compose", "--base", BASE)
    with Project(compose, tmp_path / "split") as project:
        run(*project.line, "up")
        assert_example_solved(project.folder)


def test_the_agents_image_is_small(built):
    whole, small, base = (int(run("docker", "inspect", "--format", "{{.Size}}", name)) / 1e6 for name in (*built, BASE))
    print(f"whole {whole:.0f} MB, small {small:.0f} MB, of which the base {base:.0f} MB")
    # The default base is larger than the one here, and must fit too.
    assert small + max(LARGEST_BASE_MB - base, 0) < 350


def test_agents_of_a_cvxpy_model_need_no_cvxpy(compose, built, tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    file = experiment(tmp_path, problem={"file": "model.py:build"})
    with project_of(compose, file, "--base", BASE, "--agents-per-container", 3) as project:
        run(*project.line, "up")
        assert project.images()["agent-a"] == built[1]
        assert project.result()["status"] == "converged"
        assert project.result()["objective"] == pytest.approx(1.51, rel=1e-4)
        # An owner who turns to CVXPY afterwards is told what to do.
        folder = project.folder / "agents/a"
        shutil.copy(tmp_path / "model.py", folder)
        (folder / "agent.toml").write_text(
            (folder / "agent.toml").read_text().replace("problem.json", "model.py:build")
        )
        said = subprocess.run([*project.line, "run", "--rm", "-T", "agent-a"], capture_output=True, text=True)
        assert "cvxpy is not in the agents' small image; give this service the image" in said.stdout + said.stderr


def test_interior_point_gives_the_simulators_bits_in_the_small_image(compose, built, tmp_path):
    with project_of(compose, struck_chain(tmp_path), "--base", BASE, "--agents-per-container", 3) as project:
        run(*project.line, "up")
        assert project.images()["agent-a0"] == built[1]
        assert_bits_of_chain(project.result())


def test_a_method_that_needs_more_gets_the_whole_image(compose, built, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import cvxpy, matplotlib, scipy.stats\n"
        "from peeropt.agents.methods.registry import METHODS\n"
        "class Mine(METHODS['prox-tracking']): pass\n"
    )
    file = experiment(tmp_path, algorithm={"name": "mine.py:Mine"})
    with project_of(compose, file, "--base", BASE, "--agents-per-container", 3) as project:
        run(*project.line, "up")
        assert_solves(project.result())


def test_a_project_of_an_earlier_release_runs_on_this_image(compose, image, tmp_path):
    folder, authority = Path(shutil.copytree(ROOT / "tests/formats/1/split", tmp_path / "project")), Authority()
    for each in (folder / "coordinator", *(folder / "agents").iterdir()):
        authority.issue(each.name).write(each)
    (folder / "run").mkdir()
    text = Path(__file__).with_name("earlier-compose.yml").read_text().replace("image: peeropt", f"image: {image}")
    (folder / "docker-compose.yml").write_text(text.replace("10001:10001", f"{os.getuid()}:{os.getgid()}"))
    with Project(compose, folder) as project:
        run(*project.line, "up")
        assert project.exit_statuses() == {0}
        local = command("run", ROOT / "tests/formats/1/problem.json", "--runtime=sim", "--check", "--json")
        assert project.result()["status"] == "converged"
        assert project.result()["objective"] == pytest.approx(json.loads(local.stdout)["check"]["objective"], rel=1e-5)


def test_the_testbed_is_broken_by_hand_and_ends_with_its_report(compose, built, tmp_path):
    folder, port = tmp_path / f"peeropt-test-{os.getpid()}", free_port()
    url, project = f"http://127.0.0.1:{port}/", Project(compose, folder)
    options = "--base", BASE, "--watch", f":{port}", "--set", f"links.patience_seconds={PATIENCE}"
    line = [ROOT / "deploy/testbed/up", "--by-hand", folder, *options]
    with subprocess.Popen(line, env=WITH_PEEROPT, start_new_session=True) as up:
        try:
            page_shows(url, "The run is at round [1-9]")
            published = {name: each["HostConfig"]["PortBindings"] for name, each in project.containers().items()}
            assert published.pop("coordinator") == {f"{port}/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(port)}]}
            assert not any(published.values())
            for hit, mend, name, state, news in (
                ("kill", "start", "hydro", "down", "hydro: restored"),
                ("pause", "unpause", "coal", "silent", "coal: back"),
            ):
                run(*project.line, hit, f"agent-{name}")
                assert [name, state] in page_shows(url, rf"Waiting for .*{name}.*, for \d+ s more")["run"]["agents"]
                run(*project.line, mend, f"agent-{name}")
                page_shows(url, news)
            log = run(*project.line, "logs", "coordinator")
            assert re.search(r"unless hydro is here within \d+ s, the others go on without it", log)
            assert "returned coal" in log
            run(*project.line, "kill", "coordinator")
            run(*project.line, "start", "coordinator")
            assert "hydro: disconnected" in str(page_shows(url, "coordinator: restored")["run"]["events"])
            # Even with the coordinator down, Ctrl-C leaves a report.
            run(*project.line, "kill", "coordinator")
        finally:
            os.killpg(up.pid, signal.SIGINT)
    assert (up.returncode, project.result()["status"]) == (0, "interrupted")
    assert project.result()["rounds"] > 0
    assert "hydro" in (folder / "run/report.html").read_text()
    assert not run(*project.line, "ps", "--all", "--quiet").split()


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
    folder = tmp_path / f"peeropt-testbed-{os.getpid()}"
    print(run(ROOT / "deploy/testbed/up", folder, "--image", image, env=WITH_PEEROPT))
    rows = [line.split(",") for line in (ROOT / "deploy/testbed/generators.csv").read_text().split()[1:]]
    result = json.loads((folder / "run/result.json").read_text())
    assert_solves(result, {name: (c2, c1, low, high) for name, c2, c1, _, low, high in rows}, 900)
    assert result["restarts"] == 2
    assert result["messages"]["dropped"] > 0
    assert "crash" in (folder / "run/report.html").read_text()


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
