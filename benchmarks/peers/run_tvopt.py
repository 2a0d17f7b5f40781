"""tvopt's gradient tracking on a task from JSON. Prints the seconds and every agent's x."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from tvopt import costs, distributed_solvers, networks

task = json.loads(Path(sys.argv[1]).read_text())
terms = [agent["cost"][0] for agent in task["problem"]["agents"]]
adjacency = np.zeros((len(terms), len(terms)))
adjacency[tuple(np.transpose(task["edges"]))] = 1
cost = costs.SeparableCost([costs.Quadratic(np.array(term["P"]), np.array(term["q"])[:, None]) for term in terms])
problem = {"f": cost, "network": networks.Network(adjacency)}
began = time.perf_counter()
x = distributed_solvers.aug_dgm(problem, task["step"], num_iter=task["rounds"])
print(json.dumps({"seconds": time.perf_counter() - began, "x": x[:, 0].T.tolist()}))
