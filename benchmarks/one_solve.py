"""One random dispatch of so many agents on two workers, in a fresh process. It prints its figures as JSON."""

import json
import sys
import time

from workloads import generators

from peeropt import solve

problem = generators(int(sys.argv[1]))
began = time.perf_counter()
result = solve(problem, workers=2)
figures = {"status": result.status, "rounds": result.rounds, "objective": result.objective}
times = {"call": time.perf_counter() - began, "running": result.seconds["rounds"]}
print(json.dumps(figures | times | {"agent_rounds": result.rounds * len(problem.agents)}))
