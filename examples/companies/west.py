"""West's own model: a dear oil plant, and a battery of 60 MWh that must end half full, as it began."""

import cvxpy as cp
import numpy as np

LOAD = np.array([143, 184, 225, 166])

output, discharge = cp.Variable(4, bounds=[0, 300], name="output"), cp.Variable(4, bounds=[-25, 25], name="discharge")
exports = {
    "north-west": cp.Variable(4, bounds=[-100, 100], name="north-west"),
    "east-west": cp.Variable(4, bounds=[-30, 30], name="east-west"),
}
variables = [output, discharge, *exports.values()]
cost = 0.052 * cp.sum_squares(output) + 41.7 * cp.sum(output) + 0.02 * cp.sum_squares(discharge)
constraints = [
    output + discharge - sum(exports.values()) == LOAD,
    cp.abs(cp.cumsum(discharge)) <= 30,
    cp.sum(discharge) == 0,
]
