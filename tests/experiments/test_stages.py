"""Changes and losses in the simulator, each stage held against a closed form or a central solve."""

import json

import networkx as nx
import numpy as np
import pytest

from peeropt import Agent, Coupling, InputError, Problem, Quadratic, Result, solve
from peeropt.lab.reports.run_page import run_page
from support.deploy import CASE30, CASE30_DEMAND, agent_data, dispatch, experiment, matpower_case, write_problem
from support.runs import IEEE118, ROOT, averaging, command

NEW = (0.01, 1.5, 0, 60)
CONTINUE = {"on_loss": "continue", "patience_seconds": 2}
MODES = [{"mode": "reliable"}, {"mode": "lossy"}]


def unit(name, generator, share):
    return Problem.from_dict({"format": 1, "form": "coupled", "agents": [agent_data(name, generator, share)]}).agents[0]


def case30():
    return Problem("coupled", [unit(name, each, CASE30_DEMAND / 6) for name, each in CASE30.items()])


def without(*names):
    return {name: each for name, each in CASE30.items() if name not in names}


def assert_stage(stage, generators, demand):
    assert stage["status"] == "converged", stage["message"]
    outputs = {name: x for name, (x,) in stage["x"].items()}
    assert outputs == pytest.approx(dispatch(generators, demand), abs=1e-4 * demand)


def crash(*agents, at_round=20, **keys):
    return {"type": "crash", "agents": list(agents), "at_round": at_round, **keys}


@pytest.mark.parametrize("runtime", ["sim", pytest.param("tcp", marks=pytest.mark.long)])
@pytest.mark.parametrize("links", MODES, ids=lambda links: links["mode"])
def test_every_kind_of_change(runtime, links):
    changes = [
        {"demand": 220},
        {"leave": ["gen1"]},
        {"problem": unit("gen2", NEW, CASE30_DEMAND / 6)},
        {"demand": 1000},
        {"join": ["gen1", "gen7"], "problem": unit("gen7", NEW, 0), "demand": 200},
        {"problem": unit("gen7", NEW, 15)},
    ]
    result = solve(case30(), changes=changes, links=links, runtime=runtime, check=True)
    stages, later = result.stages, CASE30 | {"gen2": NEW, "gen7": NEW}
    assert_stage(stages[0], CASE30, CASE30_DEMAND)
    assert_stage(stages[1], CASE30, 220)
    assert_stage(stages[2], without("gen1"), 220)
    assert_stage(stages[3], without("gen1") | {"gen2": NEW}, 220)
    assert (stages[4]["status"], stages[4]["check"]["status"]) == ("infeasible", "infeasible")
    assert_stage(stages[5], later, 200)
    assert_stage(stages[6], later, 215)
    assert max(stage["check"]["error"] for stage in stages if stage["status"] == "converged") < 1e-5
    assert [(stage["left"], stage["joined"]) for stage in stages[2:6:3]] == [(["gen1"], []), ([], ["gen1", "gen7"])]
    assert (result.rounds, result.objective) == (sum(stage["rounds"] for stage in stages), stages[-1]["objective"])
    assert np.array_equal(list(result.x.values()), list(stages[-1]["x"].values()))


@pytest.mark.long
def test_stages_are_the_same_to_the_bit_over_tcp_and_with_any_workers():
    changes = [{"demand": 4300}, {"leave": ["gen1", "gen5"]}, {"join": ["gen1"], "at_round": 350}]
    first, *others = (
        json.loads(solve(IEEE118, changes=changes, runtime=runtime, workers=workers).to_json())["stages"]
        for runtime, workers in (("sim", 1), ("sim", "each"), ("tcp", 2))
    )
    assert others == [first, first]


def test_a_change_comes_at_its_round_whether_or_not_the_stage_has_converged():
    changes = [{"at_round": 10, "demand": 200}, {"at_round": 600, "demand": 1000}, {"at_round": 900, "demand": 210}]
    stages = solve(case30(), changes=changes, runtime="sim").stages
    assert [stage["first_round"] for stage in stages] == [0, 10, 600, 900]
    assert [stage["status"] for stage in stages] == ["interrupted", "converged", "infeasible", "converged"]
    assert_stage(stages[1], CASE30, 200)
    assert_stage(stages[3], CASE30, 210)


def test_the_first_stage_can_have_a_change_too():
    changes = [
        {"at_stage": 0, "leave": ["gen6"], "join": ["gen7"], "problem": unit("gen7", NEW, 9)},
        {"join": ["gen6"]},
    ]
    first, second = solve(case30(), changes=changes, runtime="sim").stages
    assert_stage(first, without("gen6") | {"gen7": NEW}, CASE30_DEMAND + 9)
    assert_stage(second, CASE30 | {"gen7": NEW}, CASE30_DEMAND + 9)


def test_a_demand_far_below_the_agents_own_shares_keeps_its_digits():
    for stage in solve(case30(), changes=[{"demand": 1e-10}, {"leave": ["gen1"]}], runtime="sim").stages[1:]:
        assert (stage["status"], stage["total"].tolist()) == ("converged", [1e-10])
        assert sum(x for (x,) in stage["x"].values()) == pytest.approx(1e-10, rel=1e-5, abs=0)


def test_files_of_new_data_and_of_demands(tmp_path):
    (tmp_path / "load.csv").write_text("hour;Load (kW)\n1;180000\n2;200500,0\n")
    rows = "".join(f"{name},{c2},{c1},0,{low},{high}\n" for name, (c2, c1, low, high) in CASE30.items())
    (tmp_path / "units.csv").write_text(f"name,c2,c1,c0,pmin,pmax\n{rows}")
    (tmp_path / "cheap.csv").write_text("name,c2,c1,c0,pmin,pmax\ngen3,0.01,1.5,0,0,60\n")
    write_problem(tmp_path / "evening.json", CASE30, 150)
    changes = [{"problem": "cheap.csv"}, {"problem": "evening.json"}]
    file = experiment(tmp_path, problem={"file": "units.csv", "demand": "load.csv"}, changes=changes)
    solve(file, runtime="sim", out=tmp_path / "deep/run")
    # The kept experiment must lead to the same files.
    for result in (Result.load(tmp_path / "deep/run"), solve(tmp_path / "deep/run/experiment.toml", runtime="sim")):
        truths = [(CASE30, 180), (CASE30, 200.5), (CASE30 | {"gen3": NEW}, 200.5), (CASE30, 150)]
        for stage, truth in zip(result.stages, truths, strict=True):
            assert_stage(stage, *truth)
        assert len(result.outputs["gen1"]) == len(result.history["stage"])


def plant(name, cost, rows):
    coupling = Coupling([[each] for each in rows.values()], rows=list(rows))
    return Agent(name, 1, [Quadratic([[2 * cost]], [0])], [0], [10], coupling=coupling, variables={"p": ()})


def test_named_rows_keep_their_places_senses_and_totals(tmp_path):
    agents = [plant("a", 1, {"power": 1, "smoke": 1}), plant("b", 2, {"power": 1}), plant("c", 4, {"power": 1})]
    problem = Problem("coupled", agents, {"power": ">=", "smoke": "<="}, total={"power": 7, "smoke": 9})
    changes = [{"problem": plant("a", 1, {"smoke": 9, "power": 1})}, {"leave": ["c"]}]
    result = solve(problem, changes=changes, runtime="sim", out=tmp_path)
    for each in (result, solve(tmp_path / "experiment.toml", runtime="sim")):
        outputs = [np.concatenate(list(stage["x"].values())) for stage in each.stages]
        assert outputs == [pytest.approx(x, abs=1e-3) for x in ([4, 2, 1], [1, 4, 2], [1, 6])]
        assert set(each.values) == {"a.p", "b.p"}


def test_a_power_flow_follows_its_demand():
    file = ROOT / "examples/three-areas/experiment.toml"
    calm = solve(file, runtime="sim")
    demand = 0.9 * sum(calm.grid["generation"].values())
    result = solve(file, changes=[{"demand": demand}], runtime="sim", check=True)
    assert (result.status, result.check["error"] < 1e-5) == ("converged", True)
    assert sum(result.grid["generation"].values()) == pytest.approx(demand, rel=1e-5)


def test_a_run_with_changes_resumes_in_its_stage(tmp_path):
    settings = {"changes": [{"demand": 200, "at_round": 200}, {"leave": ["gen2"], "at_round": 400}], "runtime": "sim"}
    whole = solve(case30(), **settings)
    assert solve(case30(), max_rounds=14, out=tmp_path, **settings).status == "max_rounds"
    with pytest.raises(InputError, match="other changes"):
        solve(case30(), out=tmp_path, resume=True, **settings | {"changes": [{"demand": 200}]})
    resumed = solve(case30(), out=tmp_path, resume=True, **settings)
    np.testing.assert_equal(resumed.stages, whole.stages)


def test_a_fault_strikes_in_the_stage_that_has_its_round():
    changes = [{"demand": 200}, {"demand": 150}]
    calm = solve(case30(), changes=changes, runtime="sim")
    round = calm.stages[1]["first_round"] + 3
    result = solve(case30(), changes=changes, faults=[crash("gen3", at_round=round)], links=CONTINUE, runtime="sim")
    assert [stage["status"] for stage in result.stages] == ["converged", "interrupted", "converged", "converged"]
    assert_stage(result.stages[0], CASE30, CASE30_DEMAND)
    assert_stage(result.stages[2], without("gen3"), 200)


@pytest.mark.parametrize("runtime", ["sim", pytest.param("tcp", marks=pytest.mark.long)])
@pytest.mark.parametrize("links", MODES, ids=lambda links: links["mode"])
def test_the_others_find_the_optimum_without_one_that_is_lost(runtime, links):
    links = links | CONTINUE | {"patience_seconds": 2 if runtime == "sim" else 10}
    result = solve(IEEE118, faults=[crash("gen5")], links=links, runtime=runtime, check=True)
    assert (result.status, result.gone, "gen5" in result.x, len(result.x)) == ("converged", ["gen5"], False, 53)
    assert result.objective == pytest.approx(130_431.43, rel=3e-6)
    assert result.check["objective"] == pytest.approx(130_431.43, abs=0.01)
    assert "Lost, and not in this answer: gen5" in result.message
    assert [event["agents"] for event in result.events if event["event"] == "lost"] == [["gen5"]]


@pytest.mark.parametrize("outage", [{"restart_after": 3}, {"type": "pause", "seconds": 3}], ids=["crash", "pause"])
def test_one_that_comes_back_joins(outage):
    faults = [crash("gen2") | outage, {"type": "delay", "ms": 5}]
    result = solve(case30(), faults=faults, links=CONTINUE, changes=[{"at_round": 600}], runtime="sim")
    assert [(stage["left"], stage["joined"]) for stage in result.stages[1:3]] == [(["gen2"], []), ([], ["gen2"])]
    assert_stage(result.stages[-1], CASE30, CASE30_DEMAND)
    assert result.gone == []


def test_an_absence_within_the_patience_is_no_loss():
    result = solve(case30(), faults=[crash("gen2", restart_after=1.9)], links=CONTINUE, runtime="sim")
    assert (result.stages, result.rounds) == (None, solve(case30(), runtime="sim").rounds)


def test_a_consensus_goes_on_without_one():
    problem = averaging()[0]
    result = solve(problem, faults=[crash("g5", at_round=9)], links=CONTINUE, runtime="sim")
    weights, pulls = (np.array([getattr(each.cost[0], key) for each in problem.agents[:5]]) for key in "Pq")
    assert result.x["g0"] == pytest.approx(-pulls.sum(axis=0) / weights.sum() * 3, abs=1e-3)


@pytest.mark.long
def test_those_who_are_cut_off_are_named():
    result = solve(case30(), network=nx.path_graph(list(CASE30)), faults=[crash("gen3")], links=CONTINUE, runtime="sim")
    assert (result.status, result.gone, result.x) == ("failed", ["gen3"], {})
    assert "without gen3, gen1, gen2 cannot be reached from gen5" in result.message
    assert "Gone" in run_page("cut off", result).html()


def test_a_link_that_stays_broken_is_named():
    faults = [{"type": "partition", "agents": ["gen3"], "at_round": 20}]
    result = solve(case30(), faults=faults, links=CONTINUE, runtime="sim")
    assert (result.status, result.gone) == ("failed", [])
    assert "has not heard from" in result.message and "'gen3'" in result.message


def test_the_loss_of_all_is_a_failure():
    result = solve(case30(), faults=[crash(*CASE30)], links=CONTINUE, runtime="sim")
    assert (result.status, "no agent is left" in result.message) == ("failed", True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"changes": [{"leave": ["gen9"]}]}, r"changes.0: there is no agent 'gen9'"),
        ({"changes": [{"leave": ["gen1"]}, {"leave": ["gen1"]}]}, "changes.1: leave: 'gen1' does not take part"),
        ({"changes": [{"join": ["gen1"]}]}, "'gen1' takes part already"),
        ({"changes": [{"leave": ["gen1", "gen1"]}]}, "named twice"),
        ({"changes": [{"leave": list(CASE30)}]}, "no agent is left"),
        ({"changes": [{"problem": unit("gen7", NEW, 0)}]}, "gen7 never take"),
        ({"changes": [{"at_round": 9}, {"at_round": 5}]}, "before the 9 of an earlier change"),
        ({"changes": [{"at_stage": 3}]}, "at_stage: it names one of the 1 stage"),
        ({"changes": [{"demand": float("nan")}]}, "changes.0.demand: nan is not a finite"),
        ({"changes": [{"leaves": ["gen1"]}]}, "did you mean 'leave'"),
        ({"changes": {"demand": 3}}, r"head each change with \[\[changes\]\]"),
        ({"changes": [{"problem": "none.json"}]}, "no such file"),
        ({"changes": [{"problem": 3}]}, "give a file, a Problem"),
        ({"changes": [{"problem": averaging()[0]}]}, "it is a consensus problem"),
        ({"changes": [{"problem": Problem("coupled", case30().agents, "<=")}]}, "its row 0 is <=, and the run's is =="),
        ({"changes": [{"problem": Agent("gen1", 1, coupling=Coupling([[1], [2]]))}]}, "it has 2 coupling row"),
        ({"changes": [{"problem": unit("gen1", (0, 2, 0, 80), 0)}], "algorithm": "ddgt"}, "cannot take agent 'gen1'"),
        ({"changes": [{"leave": ["gen3"]}], "network": nx.path_graph(list(CASE30))}, "without gen3, gen1, gen2 cannot"),
        ({"start": {"x": 1}}, "start: give the Result"),
    ],
)
def test_a_change_that_cannot_be_is_refused_before_the_run(keys, message):
    with pytest.raises(InputError, match=message):
        solve(case30(), runtime="sim", **keys)


def test_what_a_problem_has_no_use_for_is_refused():
    with pytest.raises(InputError, match="demand is for a dispatch"):
        solve(averaging()[0], changes=[{"demand": 3}])
    for keys in ({"links": CONTINUE}, {"changes": [{"leave": ["east"]}]}):
        with pytest.raises(InputError, match="an area cannot leave"):
            solve(ROOT / "examples/three-areas/experiment.toml", **keys)


def test_the_summary_and_the_report_show_the_stages(tmp_path):
    keys = ["problem.demand=[150, 9999, 200]", "changes.0.leave=gen2"]
    done = command("run", matpower_case("case30"), "--runtime=sim", "--out", tmp_path, *(f"--set={k}" for k in keys))
    assert done.returncode == 0, done.stderr
    assert all(text in done.stdout for text in ("Stages: 3 of 4 converged", "infeasible", "gen2 left"))
    result = Result.load(tmp_path)
    ax = result.plot("stages").axes[0]
    drawn = [line.get_ydata()[::2] for line in ax.lines if len(line.get_ydata()) == 8]
    outputs = [dispatch(CASE30, demand)["gen2"] for demand in (150, 200)]
    assert drawn[1] == pytest.approx([outputs[0], np.nan, outputs[1], np.nan], abs=0.05, nan_ok=True)
    assert "gen2 left" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.long
def test_every_stage_of_the_day_matches_a_central_solve(tmp_path):
    result = solve(ROOT / "examples/day/experiment.toml", check=True, out=tmp_path)
    assert [stage["status"] for stage in result.stages] == ["converged"] * 96
    assert max(stage["check"]["error"] for stage in result.stages) < 5e-6
    assert [number for number, stage in enumerate(result.stages) if "gen5" not in stage["x"]] == list(range(40, 56))
    assert result.stages[40]["objective"] == pytest.approx(130_431.43, rel=3e-6)
    assert command("report", tmp_path).returncode == 0
    assert "The price through the stages" in (tmp_path / "report.html").read_text()
