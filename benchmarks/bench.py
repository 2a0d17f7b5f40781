"""Runs the benchmarks of docs/performance.md: all of them, or those named."""

import argparse
import compileall
import os
import platform
import sys
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import against_peers
import at_scale
import cone_power_flow
import local_solves
import losses
import private_runs
import programs
import real_models
import stopping

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        against_peers.disropt,
        against_peers.exchange,
        against_peers.tvopt,
        against_peers.case39,
        against_peers.vectors,
        at_scale.rounds,
        at_scale.memory,
        at_scale.usa,
        at_scale.crowd,
        at_scale.tls,
        at_scale.coordinator,
        real_models.models,
        real_models.networks,
        real_models.grids,
        real_models.sparse_coupling,
        local_solves.round_costs,
        local_solves.convergence,
        stopping.stops,
        private_runs.private,
        losses.steps,
        cone_power_flow.socopf,
        programs.files,
        programs.large,
        programs.cuts,
    )
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--peers", type=Path, required=True, help="the environment that `make bench` sets up")
parser.add_argument("names", nargs="*", help=f"any of: {', '.join(BENCHMARKS)}")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(BENCHMARKS):
    parser.error(f"there is no benchmark {unknown.pop()!r}")
# pip compiled the peers when it installed them; an editable install of ours may never have been.
for name, module in sorted(sys.modules.items()):
    if name.count(".") < 2 and name.startswith("peeropt") and hasattr(module, "__path__"):
        compileall.compile_dir(module.__path__[0], quiet=1)
print(
    f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, load {os.getloadavg()[0]:.1f}"
)
for name in arguments.names or BENCHMARKS:
    for line in BENCHMARKS[name](arguments.peers.absolute()):
        print(f"[{name}] {line}", flush=True)
