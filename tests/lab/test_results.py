import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot

import peeropt
from peeropt import InputError, Result
from peeropt.experiments.results.run_folder import versioned
from support.lab import NAMES, Parsed, awkward_dispatch, rows_of
from support.runs import averaging, command, dispatch, saved

FAULTS = [
    {"type": "drop", "probability": 0.2, "at_round": 10, "until_round": 30},
    {"type": "pause", "agents": ["=1+1"], "at_round": 35, "seconds": 2},
]


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kept") / "run"
    return peeropt.solve(awkward_dispatch()[0], runtime="sim", faults=FAULTS, check=True, out=folder), folder


@pytest.fixture
def copy(kept, tmp_path):
    return shutil.copytree(kept[1], tmp_path / "moved")


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_a_moved_folder_loads_as_the_result_that_was_kept(kept, copy):
    result, loaded = kept[0], Result.load(str(copy))
    assert loaded.to_dict() == result.to_dict()
    assert (loaded.events, loaded.context) == (result.events, result.context)
    np.testing.assert_equal(loaded.history, result.history)
    np.testing.assert_equal(loaded.traces, result.traces)
    assert list(loaded.traces) == NAMES


def test_no_name_in_a_csv_file_is_a_formula(kept):
    cells = {row["agent"] for row in rows_of(kept[1] / "traces.csv")}
    assert {"'=1+1", "<b>north & south"} <= cells
    assert not any(cell.startswith("=") for cell in cells)


def test_names_stay_text_in_the_terminal(tmp_path):
    done = command("run", saved(awkward_dispatch()[0], tmp_path), "--runtime", "sim")
    assert all(f"  {name} " in done.stdout for name in NAMES)


def test_simulated_time_counts_a_pause(kept):
    history = kept[0].history
    assert history["simulated_seconds"][history["round"] < 10].max() < 2 < history["simulated_seconds"][-1]


@pytest.mark.parametrize("name", ["result.json", "context.json", "events.jsonl"])
def test_a_newer_format_is_refused(copy, name):
    first = json.loads((copy / name).read_text().splitlines()[0])
    (copy / name).write_text(json.dumps(first | {"format": 2}))
    with pytest.raises(InputError, match=f"{name}: this release reads format 1, not 2; upgrade"):
        Result.load(copy)


@pytest.mark.parametrize("name", ["result.json", "context.json", "history.csv", "traces.csv"])
@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: b.rindex(b",", 0, len(b) // 2)], lambda b: b"\xff[" * 9]
)
def test_a_damaged_file_is_named(copy, name, damage):
    (copy / name).write_bytes(damage((copy / name).read_bytes()))
    with pytest.raises(InputError, match=name):
        Result.load(copy)


def test_half_an_event_is_left_out(kept, copy):
    with (copy / "events.jsonl").open("a") as file:
        file.write('{"format": 1, "ev')
    assert Result.load(copy).events == kept[0].events


def test_what_is_no_run_is_refused(tmp_path, kept):
    for path, cause in [
        (tmp_path, "holds no result.json"),
        (tmp_path / "x", "no such"),
        (kept[1] / "result.json", "a file"),
    ]:
        with pytest.raises(InputError, match=cause):
            Result.load(path)


def test_the_plot_shows_the_history_and_the_faults(kept):
    result = kept[0]
    ax = result.plot().axes[0]
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[-3:] == ["tolerance", "drop 0.2", "pause"] and ax.get_yscale() == "log"
    assert any(np.array_equal(line.get_ydata(), result.history["error"]) for line in ax.lines)
    assert (ax.patches[0].get_x(), ax.patches[0].get_width()) == (10, 20)


def test_each_plot_draws_on_the_users_axes_in_the_users_style(kept):
    figure, axes = pyplot.subplots(2, 3)
    before = dict(pyplot.rcParams)
    for kind, ax in zip(["residuals", "cost", "agents", "allocation", "network", "traffic"], axes.flat, strict=True):
        assert kept[0].plot(kind, ax=ax) is figure and ax.lines
    figure.canvas.draw()
    assert dict(pyplot.rcParams) == before
    with pytest.raises(InputError, match="did you mean 'network'"):
        kept[0].plot("netwrok")


def test_the_notebook_view_has_the_verdict_and_a_plot(kept):
    page = Parsed(kept[0]._repr_html_())
    assert f"converged in {kept[0].rounds} rounds" in "".join(page.texts)
    assert "<i>a note</i>." in page.texts and "img" in page.tags and not page.tags & {"i", "u", "style"}


def test_the_context_of_many_agents_is_small_and_counts_them_all():
    problem, _ = dispatch(3000)
    result = peeropt.solve(problem, runtime="sim", tolerance=0, max_rounds=1)
    x = np.concatenate(list(result.x.values()))
    assert result.context.variables.at_lower == np.count_nonzero(x < 1e-4)
    assert np.sum(result.context.network.blocks) == pytest.approx(result.context.network.links_a_round, rel=1e-3)
    assert len(versioned(result.context)) < 80_000
    assert result.plot("network").axes[0].images and result.plot("allocation").axes[0].collections


def test_a_consensus_shows_the_mean():
    result = peeropt.solve(averaging()[0], runtime="sim")
    np.testing.assert_allclose(result.plot("allocation").axes[0].lines[0].get_ydata(), result.x["g0"], rtol=1e-4)


def test_a_run_imports_no_plotting(tmp_path):
    code = (
        "import sys, peeropt, peeropt.api.cli; peeropt.solve(sys.argv[1], runtime='sim', out=sys.argv[2]);"
        "peeropt.Result.load(sys.argv[2]); assert not {'matplotlib', 'PIL', 'networkx'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-P", "-c", code, saved(dispatch()[0], tmp_path), tmp_path / "run"], check=True)


def test_the_price_of_an_inequality_is_not_shown_as_a_negative_cost():
    plant = peeropt.Agent("plant", 1, [peeropt.Quadratic([[1]], [0])], coupling=peeropt.Coupling([[1]], [7]))
    pages = {
        sense: peeropt.solve(peeropt.Problem("coupled", [plant], sense, unit="MW"), runtime="sim")._repr_html_()
        for sense in ("==", ">=")
    }
    assert "Price of one more MW" in pages["=="]
    assert "Price of one more MW" not in pages[">="]
