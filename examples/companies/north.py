"""North's own model: a cheap coal plant that is slow to ramp."""

import cvxpy as cp
import numpy as np

LOAD = np.array([111, 152, 183, 124])

output = cp.Variable(4, bounds=[0, 500], name="output")
exports = {
    "north-east": cp.Variable(4, bounds=[-60, 60], name="north-east"),
    "north-west": cp.Variable(4, bounds=[-100, 100], name="north-west"),
}
variables = [output, *exports.values()]
cost = 0.013 * cp.sum_squares(output) + 17.3 * cp.sum(output)
constraints = [output - sum(exports.values()) == LOAD, cp.abs(cp.diff(output)) <= 35]
