import os
from functools import partial

import numpy as np
import pytest

from peeropt import InputError, solve
from peeropt.agents.methods.registry import METHODS
from peeropt.base.store import DiskStore
from support import method_problems
from support.runs import assert_right, assert_same, averaging, dispatch

PROBLEM, OPTIMUM = dispatch(8)
SLOW = {"algorithm": {"name": "ddgt", "step": 0.01}}


def interrupted(folder, runtime="sim", **arguments):
    result = solve(PROBLEM, runtime=runtime, workers=3, out=folder, max_rounds=130, **SLOW, **arguments)
    assert result.status == "max_rounds"


@pytest.mark.parametrize(("before", "after"), [("tcp", "tcp"), ("sim", "tcp"), ("tcp", "sim")])
def test_a_resumed_run_gives_the_unbroken_answer(tmp_path, before, after):
    interrupted(tmp_path, before)
    result = solve(PROBLEM, runtime=after, out=tmp_path, resume=True, **SLOW)
    calm = solve(PROBLEM, runtime="sim", **SLOW)
    assert_same(result, calm)
    assert set(calm.history["round"]) <= set(result.history["round"])
    assert {event["round"] for event in result.events if event["event"] == "restored"} == {112, 130}
    assert not (tmp_path / "checkpoints").exists()


def test_a_lossy_run_resumes(tmp_path):
    lossy = {"links": {"mode": "lossy"}, "faults": [{"type": "drop", "probability": 0.2}]}
    interrupted(tmp_path, **lossy)
    assert_right(solve(PROBLEM, runtime="sim", out=tmp_path, resume=True, **SLOW, **lossy), OPTIMUM)


def tear(folder, count):
    for path in sorted(folder.glob("round-*"))[-count:]:
        path.write_bytes(path.read_bytes()[:-5])


@pytest.mark.parametrize("owner", ["group-0", "coordinator"])
def test_a_torn_newest_checkpoint_falls_back(tmp_path, owner):
    interrupted(tmp_path)
    tear(tmp_path / "checkpoints" / owner, 1)
    result = solve(PROBLEM, runtime="sim", out=tmp_path, resume=True, **SLOW)
    assert_same(result, solve(PROBLEM, runtime="sim", **SLOW))
    assert "damaged-checkpoint" in [event["event"] for event in result.events]


def test_no_whole_checkpoint_fails_clearly(tmp_path):
    interrupted(tmp_path)
    tear(tmp_path / "checkpoints" / "group-0", 9)
    result = solve(PROBLEM, runtime="sim", out=tmp_path, resume=True, **SLOW)
    assert (result.status, "'g0' has no whole checkpoint" in result.message) == ("failed", True)


def test_another_problem_cannot_resume(tmp_path):
    interrupted(tmp_path)
    with pytest.raises(InputError, match="another problem"):
        solve(dispatch(8, seed=1)[0], runtime="sim", out=tmp_path, resume=True, **SLOW)


MODEL = """
import cvxpy as cp, peeropt
def build():
    x = cp.Variable()
    return peeropt.Problem("consensus", [peeropt.Agent.from_cvxpy(f"a{c}", x, cp.abs(x - c)) for c in (1, 2, 7)])
"""


@pytest.mark.parametrize("version", [{}, {"version": 2}], ids=["compiled otherwise then", "changed since"])
def test_only_a_first_layout_resumes_when_a_model_gives_other_data(tmp_path, version):
    (tmp_path / "model.py").write_text(MODEL)
    run = partial(solve, f"{tmp_path}/model.py:build", runtime="sim", out=tmp_path / "run")
    run(max_rounds=7)
    store = DiskStore(tmp_path / "run/checkpoints", durable=False)
    store.save("layout", {"fingerprint": b"other", "placement": store.load("layout", dict)["placement"]} | version)
    with pytest.raises(InputError, match="another problem"):
        run(resume=True, faults=[] if version else [{"type": "drop", "probability": 0.1}])
    if not version:
        assert run(resume=True).x["a1"] == pytest.approx(2, abs=1e-3)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("owner", ["group-0", "coordinator"])
def test_a_full_disk_fails_clearly_and_the_run_resumes_once_there_is_room(tmp_path, owner):
    interrupted(tmp_path)
    (tmp_path / "checkpoints" / owner / "round-000000182.checkpoint.draft").symlink_to("/dev/full")
    result = solve(PROBLEM, out=tmp_path, resume=True, **SLOW)
    assert (result.status, "No space left on device" in result.message) == ("failed", True)
    assert_same(solve(PROBLEM, runtime="sim", out=tmp_path, resume=True, **SLOW), solve(PROBLEM, runtime="sim", **SLOW))


def fitting_problem(name):
    if "consensus" not in METHODS[name].forms:
        return PROBLEM
    return {"dlpds": method_problems.budgeted, "dppds": method_problems.balanced}.get(name, lambda: averaging()[0])()


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("round", [60, 190])
def test_every_method_replays_exactly_after_a_crash(name, round):
    problem = fitting_problem(name)
    run = {"algorithm": name, "runtime": "sim", "tolerance": 0, "max_rounds": round + 20}
    faults = [{"type": "crash", "agents": problem.names[:2], "at_round": round, "restart_after": 1}]
    result, calm = solve(problem, faults=faults, **run), solve(problem, **run)
    assert (result.status, result.restarts) == ("finished", 2)
    np.testing.assert_array_equal(list(result.x.values()), list(calm.x.values()))
