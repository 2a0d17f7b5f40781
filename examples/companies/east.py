"""East's own model: a gas plant, and a reservoir with water for 150 MWh."""

import cvxpy as cp
import numpy as np

LOAD = np.array([205, 266, 317, 238])

output, hydro = cp.Variable(4, bounds=[0, 400], name="output"), cp.Variable(4, bounds=[0, 80], name="hydro")
exports = {
    "north-east": cp.Variable(4, bounds=[-60, 60], name="north-east"),
    "east-west": cp.Variable(4, bounds=[-30, 30], name="east-west"),
}
variables = [output, hydro, *exports.values()]
cost = 0.031 * cp.sum_squares(output) + 26.9 * cp.sum(output)
constraints = [output + hydro - sum(exports.values()) == LOAD, cp.sum(hydro) <= 150]
