"""A power flow after `split`: what each area is told, and what it gets."""

import json

import pytest

import peeropt
from peeropt.deploy.folders.agent import read_agent
from peeropt.deploy.folders.common import fresh_folder
from peeropt.deploy.split import split
from peeropt.experiments.setup import prepare_file
from support.deploy import PATIENCE, told
from support.power_flow import EXAMPLE, FEEDER, pypower_ac, tables_of, write_case

EXPERIMENT = EXAMPLE / "experiment.toml"


def split_grid(out, example=EXAMPLE, **problem):
    overrides = {f"problem.{key}": str(value) for key, value in problem.items()}
    with fresh_folder(out):
        split(prepare_file(example / "experiment.toml", overrides | {"links.patience_seconds": PATIENCE}), out)
    return out


def test_no_folder_depends_on_what_is_inside_other_areas(tmp_path):
    tables = tables_of(EXAMPLE / "grid.m")
    # Every load, generator and line of the east and the south changes, and the tie line between them too.
    tables["bus"][3:, 2] *= 0.9
    tables["gen"][2:, 8] += 7
    tables["gencost"][2:, 4:] *= 3
    tables["branch"][[3, 4, 5, 6, 7, 8, 11], 3:6] *= 5
    first = split_grid(tmp_path / "first")
    second = split_grid(tmp_path / "second", file=write_case(tmp_path / "other.m", tables))
    assert told(first / "agents/north") == told(second / "agents/north")
    assert told(first / "coordinator") == told(second / "coordinator")
    assert told(first / "agents/east") != told(second / "agents/east")

    known = json.loads((first / "agents/north/area.json").read_text())
    assert (known["buses"], known["generators"]) == ([1, 2, 3], ["gen1", "gen2"])
    assert [line["name"] for line in known["lines"]] == [f"branch{row}" for row in (1, 2, 3, 10, 11)]
    assert not any(b"branch12" in content for content in told(first / "agents/north").values())
    assert not any(b"branch" in content for content in told(first / "coordinator").values())


@pytest.mark.long
def test_each_area_writes_its_own_part_of_the_result(services, tmp_path):
    run = split_grid(tmp_path / "split")
    coordinator = services.coordinator(run)
    hosts = [services.agent(run, names, coordinator.port) for names in (["north"], ["east", "south"])]
    result, whole = coordinator.result(), peeropt.solve(EXPERIMENT, runtime="sim").grid
    assert [host.status() for host in hosts] == [0, 0]
    assert "grid" not in result and any("grid.json" in note for note in result["notes"])
    for name, area in whole["areas"].items():
        own = json.loads((run / "agents" / name / "grid.json").read_text())
        assert own["areas"] == {name: area}
        assert own["lmp"] == pytest.approx({str(bus): whole["lmp"][str(bus)] for bus in area["buses"]}, rel=1e-9)
        assert own["flow"] == pytest.approx({line: whole["flow"][line] for line in own["flow"]}, abs=0.01)
        assert own["congested"] == ({} if name == "east" else whole["congested"])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("[1,2,3]", "[1,2]", "does not fit"), ('"buses"', '"busses"', "damaged"), ('"format":1', '"format":2', "format")],
)
def test_a_map_that_is_wrong_is_refused(tmp_path, old, new, cause):
    file = split_grid(tmp_path / "split") / "agents/north/area.json"
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(peeropt.InputError, match=rf"area\.json: .*{cause}"):
        read_agent(file.parent)


def test_an_area_of_a_cone_power_flow_is_told_as_little_and_knows_a_stale_map(tmp_path):
    tables = tables_of(FEEDER / "grid.m")
    # The loads, voltage limits and lines inside the town change.
    tables["bus"][4:7, [2, 3, 12]] = 0.9
    tables["branch"][3:6, [2, 3, 5]] = 0.7
    files = {"first": FEEDER / "grid.m", "second": write_case(tmp_path / "other.m", tables)}
    first, second = (split_grid(tmp_path / out, FEEDER, file=file) / "agents" for out, file in files.items())
    assert told(first / "area1") == told(second / "area1") and read_agent(first / "area2").area.ac
    (first / "area2/area.json").write_bytes((second / "area2/area.json").read_bytes())
    with pytest.raises(peeropt.InputError, match="does not fit"):
        read_agent(first / "area2")


@pytest.mark.long
def test_each_area_writes_its_own_voltages_and_losses(services, tmp_path):
    run = split_grid(tmp_path / "split", FEEDER)
    coordinator, reference = services.coordinator(run), pypower_ac(tables_of(FEEDER / "grid.m"))
    assert services.agent(run, ["area1", "area2", "area3"], coordinator.port).status() == 0
    parts = [json.loads(file.read_text()) for file in sorted(run.glob("agents/*/grid.json"))]
    assert [each for part in parts for each in part["voltage"].values()] == pytest.approx(reference["bus"][:, 7])
    assert sum(part["losses"] for part in parts) == pytest.approx(reference["branch"][:, [13, 15]].sum(), abs=1e-5)
    assert all(part["relaxation"]["exact"] is None and part["relaxation"]["cone_gap"] < 1e-5 for part in parts)
