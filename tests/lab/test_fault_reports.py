"""What a report says of faults: their costs, the timeline, the events, and the gaps in its lines."""

import dataclasses
import math
import subprocess
import sys
from functools import cache
from pathlib import Path

import msgspec
import numpy as np
import pytest

from peeropt import solve
from peeropt.coordinator.record.news import Outcome, Progress
from peeropt.experiments.results.journal import Journal
from peeropt.experiments.results.kept_run import read_result
from peeropt.experiments.results.record import from_outcome
from peeropt.lab.reports.comparison_page import comparison_page
from peeropt.lab.reports.incidents import DISCONNECTED, KILLED, SILENT, Incident, incidents_of
from peeropt.lab.reports.plots import marks, timeline
from peeropt.lab.reports.plots.lines import Lines
from peeropt.lab.reports.recovery import costs_of
from peeropt.lab.reports.run_page import run_page
from peeropt.lab.reports.sweep_page import SweepGrid, sweep_page
from peeropt.transport.settings import FAULT_TYPES
from support.lab import axes_of, crash, legend_of, plots_of, table_of
from support.runs import dispatch

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
PROBLEM = dispatch(4)[0]
COSTS, EVENTS = "What each fault cost", "Faults and recoveries"
LOSSY = {"links": {"mode": "lossy", "round_timeout_ms": 100}, "record": {"every": 1}}
PAUSE = {"type": "pause", "agents": ["g2"], "at_round": 20, "seconds": 6}
RUNS = {
    "calm": {},
    "crash": {"faults": [crash("g1", 20, 2)]},
    "both": {"faults": [crash("g1", 20, 2), crash("coordinator", 30, 3)]},
    "pause": {"faults": [PAUSE]},
    "partition": {"faults": [{"type": "partition", "agents": ["g0"], "at_round": 10, "seconds": 2}]},
    "lossy crash": {"faults": [crash("g1", 40, 1)], **LOSSY},
    "lossy pause": {"faults": [PAUSE], **LOSSY},
    "fatal": {"faults": [{"type": "crash", "agents": ["g0"], "at_round": 10}], "links": {"patience_seconds": 9}},
    "lost": {"faults": [crash("g1", 30, 99)], "links": {"on_loss": "continue", "patience_seconds": 4}},
}


@cache
def run(name):
    return solve(PROBLEM, runtime="sim", **RUNS[name])


def by_hand(result):
    """As if nobody had announced the faults."""
    return dataclasses.replace(result, events=[each for each in result.events if "fault" not in each])


def recorded(errors, *faults, every=1):
    """A run of ten rounds a second with these errors. A fault is its first round, and its last or None."""
    rows = [Progress(r, r / 10, r, 1.0, error, 0.0, 0.0, [1.0]) for r, error in enumerate(errors)][::every]
    result = from_outcome(Outcome("finished", "", rows, ["a"], {"a": [1.0]}, price=[1.0]), "ddgt", 0.0)
    for index, rounds in enumerate(faults):
        for kind, round in zip(("fault", "healed"), rounds, strict=True):
            event = {"event": kind, "round": round, "agents": [], "type": "noise", "fault": index}
            result.events += [] if round is None else [event | {"time": round / 10}]
    return result


def falling(setback=0, at=30):
    """A tenth less in each round, but thrown back by so many rounds."""
    return [0.9 ** (r - setback * (r > at)) for r in range(141)]


def standing(first, last):
    return [0.9 ** (min(r, first) + max(r - last, 0)) for r in range(141)]


def states_at(result, time):
    lanes = timeline.lanes(Lines(result))
    return {
        name: [each.state for each in spells if each.since <= time < each.until][-1] for name, spells in lanes.items()
    }


def pieces(line):
    """The x ranges over which a line is drawn."""
    x, y = map(np.asarray, line.get_data())
    parts = np.split(np.arange(len(y)), np.flatnonzero(np.isnan(y)))
    return [(x[known[0]], x[known[-1]]) for part in parts if len(known := part[np.isfinite(y[part])])]


@pytest.mark.parametrize(
    ("result", "back", "said"),
    [
        (recorded(falling(20), (30, 35)), "20 rounds, 2 s", "rose from 4.2e-02 to 3.1e-01, and came back"),
        (recorded(falling(20, at=40), (30, 35)), "20 rounds, 2 s", "rose from 4.2e-02 to 1.1e-01"),
        (recorded(falling(20), (30, 35), every=5), "20 rounds, 2 s", "5 rounds apart, so this is rough"),
        (recorded(falling(), (30, 35)), "never rose", "It was 2.5e-02 when the fault ended, after 5 rounds"),
        (recorded(standing(30, 55), (30, 55)), "stalled for 25 rounds", "all but stood still"),
        (recorded([*falling()[:31], *[0.5] * 40], (30, None)), "never", "never back: it was 5.0e-01 when the run"),
        (recorded([*falling()[:31], *[math.nan] * 9], (30, 35)), "never", "never back"),
        (recorded(falling(5), (30, 32), every=10), "cannot tell", "too coarse to tell the cost. Run with record.every"),
        (recorded(falling(15), (30, 32), every=10), "20 rounds, 2 s", "rough"),
        (recorded(falling(12, at=39), (39, 41), every=10), "cannot tell", "was back within 11 rounds"),
        (recorded([1e-16, 3e-16] * 30, (10, 20)), "never rose", "never rose"),
        (recorded(falling(), (0, None)), "–", "began in round 0"),
        (recorded([1.0, 2.0, *falling()], (0, 5)), "–", "began in round 0"),
        (recorded(falling(), (140, None)), "–", "no later round was recorded"),
        (recorded(falling(20), (30, 35), (33, 40)), "20 rounds, 2 s", "Another fault overlaps it"),
        (recorded(falling(20, at=42), (30, 35), (42, 45)), "never rose", "never rose"),
    ],
)
def test_a_fault_costs_the_rounds_until_the_error_is_back(result, back, said):
    row = table_of(run_page("run", result), COSTS)[0]
    assert row["Error back after"] == back and said in row["What happened"]


def test_a_row_without_a_duality_gap_is_no_rise():
    result = recorded(falling(), (30, 35))
    result.history["gap"][33] = math.nan
    assert costs_of(result)[0].finding == "never rose"


def test_a_fault_that_was_heard_of_late_has_the_time_of_its_rounds():
    result = recorded(falling(20), (30, 35))
    result.events = [each | {"time": 9.0} for each in result.events]
    (cost,) = costs_of(result)
    assert (cost.incident.since, cost.incident.until, cost.seconds) == pytest.approx((3.1, 3.6, 1.9))


def test_a_crash_on_lossy_links_costs_what_the_record_shows():
    result = run("lossy crash")
    errors = np.max([result.history[key] for key in ("gap", "violation", "disagreement")], axis=0)
    (cost,) = costs_of(result)
    back = 40 + int(cost.rounds)
    assert cost.finding == "back" and errors[40:back].max() > 2 * errors[40]
    assert errors[back:].max() <= 1.05 * errors[40] and errors[back] <= errors[40] < errors[back - 1]
    assert cost.seconds == pytest.approx(result.history["simulated_seconds"][back] - result.events[0]["time"])


@pytest.mark.parametrize("name", ["crash", "both", "pause", "partition"])
def test_on_reliable_links_the_costs_add_up_to_the_time_that_a_calm_run_saves(name):
    costs, ends = costs_of(run(name)), [run(each).history["simulated_seconds"][-1] for each in (name, "calm")]
    assert {cost.finding for cost in costs} == {"time only"} and run(name).rounds == run("calm").rounds
    assert sum(cost.delay for cost in costs) == pytest.approx(ends[0] - ends[1], abs=0.02)


@pytest.mark.long
@pytest.mark.parametrize("check", [False, True])
def test_the_pause_in_the_readmes_report_is_a_stall(check):
    result = solve(Path(__file__).parents[2] / "examples/faults/lossy-crash.toml", runtime="sim", check=check)
    pause = costs_of(result)[1]
    assert pause.finding == "stalled" and 10 < pause.rounds <= 30


def test_the_tables_agree_on_the_round_in_which_an_agent_came_back():
    page = run_page("run", run("lossy crash"))
    (back,) = (int(row["Round"]) for row in table_of(page, EVENTS) if row["Event"] == "started again")
    assert f"when the fault ended, after {back - 40} rounds" in table_of(page, COSTS)[0]["What happened"]


def test_rounds_that_agents_jumped_over_leave_the_usual_pace_as_it_is():
    result = recorded(falling(), (30, 90))
    result.history["seconds"] = result.history["round"] // 6 * 0.6
    result.context = msgspec.structs.replace(run("lossy crash").context, runtime="tcp")
    (cost,) = costs_of(result)
    assert cost.delay == pytest.approx(0, abs=0.2) and cost.finding == "overloaded"
    assert any("could not keep up" in remark for remark in run_page("run", result).remarks)
    assert not any("keep up" in remark for remark in run_page("run", run("lossy crash")).remarks)


@pytest.mark.long
def test_on_a_busy_machine_a_crash_is_not_blamed_for_the_rounds_that_went_on():
    busy = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(2)]
    lossy = {"links": {"mode": "lossy", "round_timeout_ms": 1}, "record": {"every": 1}, "tolerance": 0}
    try:
        faults = [{"type": "drop", "probability": 0.05}, {"type": "corrupt", "probability": 0}, crash("g1", 40, 1)]
        result = solve(dispatch(40)[0], faults=faults, workers=2, max_rounds=600, **lossy)
    finally:
        for process in busy:
            process.kill()
            process.wait()
    cost, rounds = costs_of(result)[-1], result.history["round"]
    times = result.history["seconds"] + result.seconds["startup"]
    since, until = cost.incident.since, min(cost.incident.until, times[-1])
    meanwhile = np.ptp(np.interp([since, until], times, rounds))
    pace = (np.ptp(times) - (until - since)) / (np.ptp(rounds) - meanwhile)
    assert meanwhile > 0 and cost.delay <= max(until - since - meanwhile * pace, 0) + 0.6 * (until - since)
    if np.mean(np.diff(times) == 0) > 0.3:
        assert cost.finding != "never rose" and "could not keep up" in " ".join(run_page("run", result).remarks)


def test_an_outage_is_not_blamed_for_the_usual_pace_under_another_fault():
    slow = {"type": "slow", "ms": 100, "at_round": 1}
    pause = costs_of(solve(PROBLEM, runtime="sim", faults=[slow, PAUSE]))[-1]
    assert pause.delay == pytest.approx(PAUSE["seconds"], abs=0.15)


def test_a_fault_that_ends_the_run_or_loses_an_agent_did_not_cost_time_only():
    fatal, lost = (table_of(run_page("run", run(name)), COSTS)[0] for name in ("fatal", "lost"))
    assert fatal["Error back after"] == "never" and "The run failed while it lasted" in fatal["What happened"]
    assert "rose from" in lost["What happened"] and "went on without an agent" in lost["What happened"]


def test_a_fault_is_not_blamed_for_a_change_of_the_problem():
    fault = {"type": "drop", "probability": 0, "at_round": 30, "until_round": 33}
    result = solve(PROBLEM, runtime="sim", faults=[fault], changes=[{"demand": 100, "at_round": 35}], **LOSSY)
    (cost,) = costs_of(result)
    assert cost.changed and cost.peak < 0.1 < result.history["violation"][36:40].max()


@pytest.mark.parametrize(
    ("name", "kind"), [("crash", KILLED), ("lossy crash", KILLED), ("pause", SILENT), ("lossy pause", SILENT)]
)
def test_a_fault_made_by_hand_costs_what_an_injected_one_does(name, kind):
    (injected,), (found,) = costs_of(run(name)), costs_of(by_hand(run(name)))
    assert (found.incident.kind, found.incident.agents) == (kind, injected.incident.agents)
    assert found.finding == injected.finding
    for key in ("since", "until"):
        assert getattr(found.incident, key) == pytest.approx(getattr(injected.incident, key), abs=0.15)
    assert (found.delay, found.seconds) == pytest.approx((injected.delay, injected.seconds), abs=0.2, nan_ok=True)


def test_a_coordinator_that_stood_still_is_taken_at_its_word():
    journal = Journal(0.0, simulated=True)
    journal.tell(Progress(0, 0.0, 0, 1.0, 1.0, 1.0, 1.0, []), 12.0)
    journal.note_standstill(5.0)
    (incident,) = incidents_of(dataclasses.replace(recorded(falling()), events=journal.events))
    assert (incident.kind, incident.since, incident.until) == (SILENT, 7.0, 12.0)


def test_a_coordinator_that_crashed_for_good_does_not_come_back():
    fault = {"type": "crash", "agents": ["coordinator"], "at_round": 20}
    result = solve(PROBLEM, runtime="sim", faults=[fault], links={"patience_seconds": 3})
    (row,) = table_of(run_page("run", result), COSTS)
    assert (row["Lasted"], row["Error back after"]) == ("to the end", "never")


def test_loss_that_ends_the_run_did_not_cost_time_only():
    fault = {"type": "drop", "probability": 0.95, "at_round": 15}
    result = solve(PROBLEM, runtime="sim", faults=[fault], links={"patience_seconds": 1}, record={"every": 1})
    assert result.status == "failed" and result.rounds > 3
    assert [cost.finding for cost in costs_of(result)] == ["failed"]


def test_a_fault_lasts_until_the_slowest_agent_is_through_it():
    # Here an agent with no link to the slow one runs ahead, and tells of the end at once.
    result = read_result(Path(__file__).parents[1] / "formats/5/reliable")
    slow = incidents_of(result)[-1]
    assert (slow.label, slow.until - slow.since) == ("slow 200 ms", pytest.approx(2 * 0.2, abs=0.01))


def test_a_process_that_returns_had_only_lost_its_connection():
    events = [each | {"event": each["event"].replace("restarted", "returned")} for each in by_hand(run("crash")).events]
    assert [each.kind for each in incidents_of(dataclasses.replace(run("crash"), events=events))] == [DISCONNECTED]


@pytest.mark.parametrize(
    ("result", "time", "states"),
    [
        (lambda: run("both"), 1, "waiting waiting down waiting waiting"),
        (lambda: run("both"), 4, "down waiting waiting waiting waiting"),
        (lambda: run("both"), 0.002, "running running running running running"),
        (lambda: run("pause"), 1, "waiting waiting waiting paused waiting"),
        (lambda: by_hand(run("pause")), 1, "waiting waiting waiting paused waiting"),
        (lambda: run("partition"), 1, "running waiting waiting waiting waiting"),
        (lambda: run("lossy crash"), 0.5, "waiting running down running running"),
        (lambda: run("fatal"), 8.9, "waiting down waiting waiting waiting"),
        (lambda: run("lost"), run("lost").history["simulated_seconds"][-2], "running running down running running"),
    ],
)
def test_the_timeline_has_the_state_of_the_coordinator_and_of_each_agent(result, time, states):
    assert states_at(result(), time) == dict(zip(["coordinator", *PROBLEM.names], states.split(), strict=True))


def test_the_timeline_of_many_agents_has_the_struck_and_claims_no_wait_that_was_not_measured():
    result = by_hand(run("crash"))
    names = [f"g{index}" for index in range(1000)]
    traces = dict.fromkeys(names[::25], result.traces["g0"])
    many = dataclasses.replace(result, x=dict.fromkeys(names, result.x["g0"]), traces=traces)
    assert len(states := states_at(many, 1)) == 33 and states["g1"] == "down"
    assert states_at(many, 0.002)["g1"] == "running or waiting"


def test_everyone_waits_between_the_stages_of_a_run_that_stays_up():
    result = recorded(falling())
    later = result.history["round"] > 50
    result.history |= {"stage": later.astype(int), "seconds": result.history["seconds"] + 60 * later}
    assert [set(states_at(result, time).values()) for time in (3, 30, 70)] == [{"running"}, {"waiting"}, {"running"}]


def test_the_events_are_in_order_and_in_words():
    result = run("both")
    rows = table_of(run_page("run", dataclasses.replace(result, events=result.events[::-1])), EVENTS)
    assert [(row["Who"], row["Event"]) for row in rows] == [
        ("g1", "crashed"),
        ("g1", "lost the connection"),
        ("g1", "started again"),
        ("g1", "loaded the checkpoint of round 0"),
        ("coordinator", "crashed"),
        ("coordinator", f"loaded the checkpoint of round {result.events[-1]['checkpoint']}"),
    ]
    rounds = [int(row["Round"]) for row in table_of(run_page("run", run("lossy pause")), EVENTS)]
    assert rounds == sorted(rounds) and rounds[0] == 20 and rounds[-1] > 70


def test_no_line_crosses_an_outage():
    drawn = pieces(axes_of(run_page("run", run("both")), "by-time").lines[0])
    assert np.ravel(drawn) == pytest.approx([0, 0, 2, 2, 5, 5], abs=0.1)
    for name in ("calm", "lossy crash"):
        assert len(pieces(axes_of(run_page("run", run(name)), "by-time").lines[0])) == 1


def test_no_line_crosses_missing_rows_and_a_lone_point_shows():
    result = recorded(falling(), every=10)
    result.history["skipped"] = np.isin(result.history["round"], [50, 60]).astype(int)
    for page, plot in (
        (run_page("run", result), "residuals"),
        (comparison_page({"a": result, "b": result}), "by-rounds"),
    ):
        line = axes_of(page, plot).lines[0]
        assert pieces(line) == [(0, 40), (50, 50), (60, 140)]
        assert line.get_xdata()[line.get_markevery()].tolist() == [50]


def test_the_rows_that_an_early_release_left_out_after_a_crash_are_a_gap():
    result = run("lossy crash")
    rows = [0, 7, 14, 21, 28, 35, 63, 70]
    history = {column: values[rows] for column, values in result.history.items()}
    context = msgspec.structs.replace(result.context, stages=None)
    early = dataclasses.replace(result, history=history, context=context, traces={}, outputs={})
    assert pieces(axes_of(run_page("run", early), "cost").lines[0]) == [(0, 35), (63, 70)]


@pytest.mark.parametrize("plot", ["outputs", "agents"])
def test_an_agent_has_no_line_while_it_is_down(plot):
    result = run("lossy crash")
    lines = axes_of(run_page("run", result), plot).lines
    assert pieces(lines[0]) == [(0, result.rounds)]
    restarted = next(each["time"] for each in result.events if each["event"] == "restarted")
    back = np.searchsorted(result.history["simulated_seconds"], restarted)
    assert back > 50 and pieces(lines[1]) == [(0, 40), (back, result.rounds)]


def test_a_long_record_is_drawn_with_few_points_and_keeps_its_peak():
    errors = np.full(30_000, 1e-3)
    errors[23_456] = 0.7
    line = axes_of(run_page("run", recorded(errors)), "residuals").lines[0]
    assert len(line.get_xdata()) < 3000 and line.get_xdata()[np.argmax(line.get_ydata())] == 23_456


def test_each_kind_of_fault_has_its_own_colour_and_marker():
    kinds = [*FAULT_TYPES, KILLED, DISCONNECTED, SILENT, "a.py:Jam", "b.py:Jam", "b.py:Flip"]
    styles = marks.styles_of(Incident(kind, 0, 0, 0.0) for kind in kinds)
    assert len({styles[kind].colour for kind in kinds}) == len({styles[kind].marker for kind in kinds}) == len(kinds)


def test_faults_that_change_numbers_are_marked_and_a_users_own_name_stays_text(tmp_path):
    (tmp_path / "$<b>.py").write_text("class Mute:\n    def strike(self, message):\n        return {}\n")
    faults = [
        {"type": "noise", "sigma": 0.5, "at_round": 20, "until_round": 25},
        {"type": "quantize", "bits": 40},
        {"type": f"{tmp_path}/$<b>.py:Mute", "at_round": 5, "until_round": 9},
    ]
    page = run_page("run", solve(PROBLEM, runtime="sim", faults=faults, max_rounds=60, record={"every": 1}))
    legend = list(legend_of(axes_of(page, "cost")).items())[-3:]
    assert [label for label, _ in legend] == ["quantize to 40 bits throughout", r"\$<b>.py:Mute", "noise σ = 0.5"]
    assert len({handle.get_color() for _, handle in legend}) == 3
    assert "rose from" in table_of(page, COSTS)[-1]["What happened"]
    assert str(tmp_path) not in repr([each for each in page.sections if hasattr(each, "rows")])


def test_a_comparison_marks_each_fault_on_the_curve_that_had_it():
    page = comparison_page({name: run(name) for name in ("calm", "crash", "partition")})
    ax = axes_of(page, "by-rounds")
    legend, points = legend_of(ax), {(line.get_marker(), line.get_color(), *line.get_xdata()) for line in ax.lines[3:]}
    assert points == {
        (legend[f"{name} begins"].get_marker(), legend[name].get_color(), round)
        for name, round in (("crash", 20), ("partition", 10))
    }
    assert [row["Run"] for row in table_of(page, COSTS)] == ["crash", "partition"]


def test_a_sweep_marks_the_fault_that_all_its_runs_had():
    cells = {(str(setback),): [recorded(falling(setback), (30, 35))] * 2 for setback in (5, 10)}
    ax = axes_of(sweep_page("sweep", SweepGrid(["faults.0.sigma"], cells), 4), "by-rounds")
    assert list(legend_of(ax)) == ["5", "10", "noise"] and (ax.patches[0].get_x(), ax.patches[0].get_width()) == (30, 5)


def test_simulated_and_real_time_never_share_an_axis_or_a_column():
    page = comparison_page({"sim": run("crash"), "tcp": recorded(falling())})
    assert any("simulated and some were real" in remark for remark in page.remarks)
    for plot, clock, curve in (("by-time", "real", "tcp"), ("by-simulated-time", "simulated", "sim")):
        ax = axes_of(page, plot)
        assert ax.get_xlabel().startswith(clock) and set(legend_of(ax)) & {"sim", "tcp"} == {curve}
    times = [(row["Real time"], row["Simulated time"]) for row in table_of(page, "Runs")]
    assert times == [("–", "2.02 s"), ("14 s", "–")]
    alike = comparison_page({"a": run("calm"), "b": run("crash")})
    assert plots_of(alike)["by-time"].title == "Residual by computing time" and not alike.remarks


def test_a_sweep_of_lasting_noise_opens_with_its_floors():
    floors = {"0": 1e-15, "1e-4": 1e-5, "0.1": 1e-2}
    # The last row is a lucky one.
    cells = {(key,): [recorded([1.0, *[level] * 30, level / 99], (0, None))] for key, level in floors.items()}
    page = sweep_page("sweep", SweepGrid(["faults.0.sigma"], cells), 3)
    assert next(iter(plots_of(page))) == "residual-floor"
    ax = axes_of(page, "residual-floor")
    assert ax.get_xscale() == "symlog" and ax.lines[0].get_ydata() == pytest.approx(list(floors.values()))


def test_a_sweep_names_the_winner_at_both_ends_and_opens_with_the_plot_that_shows_it():
    rounds = {("quick", "0"): 20, ("quick", "0.4"): 140, ("sturdy", "0"): 50, ("sturdy", "0.4"): 60}
    cells = {key: [dataclasses.replace(recorded(falling()[: n + 1]), status="converged")] for key, n in rounds.items()}
    page = sweep_page("sweep", SweepGrid(["algorithm.name", "faults.0.probability"], cells), 4)
    assert "0, quick took the fewest rounds, 20; at 0.4, sturdy took the fewest rounds, 60" in page.verdict
    assert page.sections[0].name == "rounds-to-converge"
