"""One solve, by whichever peeropt is first on the path. It takes a task as JSON, and prints its figures as JSON."""

import json
import sys
import time

import workloads

import peeropt

task = json.loads(sys.argv[1])
kind, argument = task.pop("problem")
problem = peeropt.load_problem(workloads.case(argument)) if kind == "case" else getattr(workloads, kind)(argument)
solve, began = peeropt.solve, time.perf_counter()
result = solve(problem, **task)
figures = {"status": result.status, "rounds": result.rounds, "objective": result.objective}
times = {"call": time.perf_counter() - began, "running": result.seconds["rounds"]}
print(json.dumps(figures | times | {"agent_rounds": result.rounds * len(problem.agents)}))
