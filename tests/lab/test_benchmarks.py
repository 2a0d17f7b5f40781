"""The benchmarks reach into internals, and nothing else runs them. These are those that do, at a small size."""

import subprocess
import sys

import pytest

from support.deploy import ROOT


@pytest.mark.long
def test_the_benchmarks_still_fit_what_they_measure():
    for module in ("matpower", "msgpack", "uvloop"):
        pytest.importorskip(module)
    script = """
import at_scale, examination, local_solves, method_table, outside_problems, power_flow, warm_starts
import cone_power_flow, programs, real_models
assert examination.added_share() > 0
print(next(at_scale.coordinator(None, agents=4, count=30)))
"""
    done = subprocess.run([sys.executable, "-B", "-c", script], cwd=ROOT / "benchmarks", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[1]) > 0
