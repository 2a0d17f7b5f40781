"""The two examples of a day ahead, against CVXPY's own solve and PYPOWER. The manual's tests run their commands."""

import runpy

import cvxpy as cp
import numpy as np
import pytest

import peeropt
from support.power_flow import pypower_ac
from support.runs import ROOT

FOLDER = ROOT / "examples/day-ahead"
pytestmark = pytest.mark.long


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return lambda name: runpy.run_path(str(FOLDER / name))


def solved(model, owners):
    result = peeropt.solve(peeropt.Problem.from_cvxpy(model, owners), runtime="sim", max_rounds=1000)
    assert (result.status, result.objective) == ("converged", pytest.approx(model.solve(cp.CLARABEL), rel=1e-6))
    duals = model.constraints[0].dual_value.ravel()
    assert result.price[: len(duals)] == pytest.approx(duals, rel=1e-2)
    return result


def written(report, folder):
    report.write(folder / "day.html")
    text = (folder / "day.html").read_text(encoding="utf-8")
    assert text.count("<svg") == 4 and "converged after" in text
    return text


def as_case(feeder, loads):
    """On a base of 1 kVA, which PYPOWER may call an MVA."""
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 0.4, 1, 2, 0], (len(loads) + 1, 1))
    bus[:, 0], bus[0, 1], bus[1:, 2], bus[1:, 3] = np.arange(1, len(bus) + 1), 3, loads.real, loads.imag
    lines = enumerate(zip(feeder["PARENTS"], feeder["IMPEDANCES"], strict=True), 2)
    branch = [[parent + 1, end, z.real, z.imag, 0, 0, 0, 0, 0, 0, 1, -360, 360] for end, (parent, z) in lines]
    return {"baseMVA": 1.0, "bus": bus, "branch": branch, "gen": [[1, 0, 0, 999, -999, 1, 1, 1, 999, -999]]}


def test_the_feeder_s_plan_holds_its_voltages_in_a_true_power_flow(load, tmp_path):
    feeder = load("feeder.py")
    result = solved(*feeder["central"]())
    active, reactive = (feeder["AT_BUS"] @ feeder["of_homes"](result, name) for name in ("active", "reactive"))
    states = [pypower_ac(as_case(feeder, loads), optimal=False) for loads in (active + 1j * reactive).T]
    voltages = np.transpose([state["bus"][1:, 7] for state in states])
    assert np.sqrt(result.values["squared voltage"]) == pytest.approx(voltages, abs=1e-6)
    assert voltages.min() == pytest.approx(feeder["LOWEST"], abs=1e-6)
    assert f"{max(state['gen'][0, 1] for state in states):.1f} kW, and" in written(feeder["report"](result), tmp_path)


def test_the_areas_plan_meets_its_ramps_and_gains_by_storage(load, tmp_path):
    areas = load("areas.py")
    result, without = (solved(*areas["central"](storage)) for storage in (True, False))
    assert np.abs(np.diff(result.values["east.coal"])).max() == pytest.approx(40, abs=1e-3)
    assert sum(result.values[f"{name}.export"] for name in areas["AREAS"]) == pytest.approx(np.zeros(24), abs=1e-3)
    assert result.objective < 0.99 * without.objective
    assert f"{without.objective:,.0f} with no storage" in written(areas["report"](result, without), tmp_path)
