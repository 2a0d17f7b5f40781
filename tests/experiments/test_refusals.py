"""Bad experiments are refused before the run, with the key and the cure."""

import pytest

from peeropt import InputError, solve
from support.runs import command, dispatch, saved

REFUSED = {
    "[stop]\ntolerence = 1e-3": "stop.tolerence: unknown key; did you mean 'tolerance'",
    "tolerance = 1e-3": "did you mean stop.tolerance",
    "format = 2": "upgrade peeropt",
    "seed = -1": "seed: -1 is not accepted",
    "stop = 3": "stop: must be a table",
    "[stop]\ntolerance = nan": "not a finite number",
    '[stop]\nmax_rounds = "many"': "stop.max_rounds: 'many' is not accepted",
    '[network]\ngraph = "rign"': "did you mean 'ring'",
    '[network]\ngraph = "ring"\nfile = "x.edges"': "graph or file, not both",
    '[network]\nfile = "line.edges"': "cannot",
    '[network]\nfile = "line.edges"\nschedule = "pool"': "pool draws its own graphs",
    '[algorithm]\nname = "ddg"': "did you mean 'ddgt'",
    '[algorithm]\nname = "push-pull"': (
        "this one is coupled. Methods that fit: interior-point, prox-tracking, drdga, ddgt"
    ),
    '[algorithm]\nname = "dual-subgradient"\n[network]\ngraph = "ring"\ndirected = true': "needs two-way links",
    '[algorithm]\nname = "dual-subgradient"\n[links]\nmode = "lossy"': "when messages are lost",
    '[faults]\ntype = "drop"': "double brackets",
    "[[faults]]\nprobability = 0.1": "faults.0.type: this key is required",
    '[[faults]]\ntype = "drop"': "needs the key probability",
    '[[faults]]\ntype = "drop"\nprobability = 30': "faults.0.probability: 30 is not accepted",
    '[[faults]]\ntype = "crash"\nms = 3': "does not take ms",
    '[[faults]]\ntype = "crash"\nagents = ["g22"]': "did you mean 'g2'",
    '[[faults]]\ntype = "delay"\nms = 1\nlinks = [["g1", "g1"]]': "never sends to",
    '[[faults]]\ntype = "partition"\nagents = ["g1"]\nuntil_round = 9': "give seconds instead",
}


@pytest.fixture
def experiment(tmp_path):
    saved(dispatch(3)[0], tmp_path)
    (tmp_path / "line.edges").write_text("g0 g1\ng1 g2\n")

    def write(text=""):
        (tmp_path / "experiment.toml").write_text(f'{text}\n[problem]\nfile = "problem.json"\n')
        return tmp_path / "experiment.toml"

    return write


@pytest.mark.parametrize("text", REFUSED)
def test_refusal(experiment, text):
    with pytest.raises(InputError) as refusal:
        solve(experiment(text))
    assert str(refusal.value).startswith(str(experiment()))
    assert REFUSED[text] in str(refusal.value)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--set", "oops"], "is not KEY=VALUE"),
        (["--set", "faults.3.ms=1"], "a number from 0 to 0"),
        (["--workers", "0"], "whole number from 1"),
        (["--runtime", "tpc"], "did you mean 'tcp'"),
        (["--resume"], "--out"),
    ],
)
def test_the_command_exits_with_2_and_no_traceback(experiment, flags, cause):
    done = command("run", experiment(), "--json", *flags)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


def test_a_run_folder_is_never_overwritten(experiment, tmp_path):
    solve(experiment(), runtime="sim", out=tmp_path / "run")
    before = (tmp_path / "run" / "result.json").read_bytes()
    for folder, resume in ((tmp_path / "run", False), (tmp_path / "run", True), (tmp_path, False)):
        with pytest.raises(InputError, match=r"already holds|its run has ended"):
            solve(experiment(), runtime="sim", out=folder, resume=resume)
    assert (tmp_path / "run" / "result.json").read_bytes() == before


def test_a_table_named_after_a_method_holds_its_options_alone(experiment):
    file = experiment("[algorithm.ddgt]\nstep = 50.0")
    assert [solve(file, algorithm=name, runtime="sim").status for name in ("prox-tracking", "ddgt")] == [
        "converged",
        "diverged",
    ]


def test_a_file_saved_on_windows_reads_the_same(experiment):
    file = experiment("seed = 3\n[stop]\nmax_rounds = 1e1")
    file.write_bytes(b"\xef\xbb\xbf" + file.read_bytes().replace(b"\n", b"\r\n"))
    assert solve(file, runtime="sim").rounds == 10
