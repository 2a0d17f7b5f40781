"""Model predictive control of rooms that share one heat pump, in closed loop. The data are made up.

Every quarter of an hour each room plans its next three hours from its measured temperature, and heats as the first step
of its plan says. Run it with `python examples/rooms/model.py`.
"""

import cvxpy as cp
import numpy as np

import peeropt

HORIZON, STEPS = 12, 24
PUMP = 9.0  # kW for all rooms together
# The share of the difference to the outside that a room loses in a step, the degrees that a kW adds, and its aim.
ROOMS = {
    "office": (0.030, 0.30, 21.0),
    "lab": (0.020, 0.20, 20.0),
    "hall": (0.045, 0.35, 18.0),
    "library": (0.025, 0.25, 21.0),
}


def outside(step):
    return 2.0 + 3.0 * np.sin(step / 16)


class Room:
    """A room's own model. Only its parameters change from step to step."""

    def __init__(self, name, loss, gain, aim):
        self.name, self.loss, self.gain = name, loss, gain
        self.measured, self.forecast = cp.Parameter(value=15.0), cp.Parameter(HORIZON, value=np.zeros(HORIZON))
        self.heat = heat = cp.Variable(HORIZON, name=f"{name}.heat")
        self.warmth = warmth = cp.Variable(HORIZON + 1, name=f"{name}.warmth")
        self.cost = cp.sum_squares(warmth[1:] - aim) + 0.05 * cp.sum_squares(heat)
        self.constraints = [
            warmth[0] == self.measured,
            warmth[1:] == (1 - loss) * warmth[:-1] + loss * self.forecast + gain * heat,
            heat >= 0,
            heat <= 4,
        ]

    def agent(self):
        variables = [self.heat, self.warmth]
        return peeropt.Agent.from_cvxpy(self.name, variables, self.cost, self.constraints, {"pump": self.heat})

    def live(self, step, heat, draught):
        """The real room, which the model does not quite describe."""
        now = self.measured.value
        self.measured.value = now + self.loss * (outside(step) - now) + self.gain * heat - draught


def central_cost(rooms):
    constraints = [each for room in rooms for each in room.constraints] + [sum(room.heat for room in rooms) <= PUMP]
    return cp.Problem(cp.Minimize(sum(room.cost for room in rooms)), constraints).solve(cp.CLARABEL)


def control(steps=STEPS, **options):
    """For each step its result, the cost of a central solve, and the temperatures at its start."""
    rooms, random = [Room(name, *data) for name, data in ROOMS.items()], np.random.default_rng(0)
    problem = peeropt.Problem("coupled", [room.agent() for room in rooms], sense="<=", total=PUMP)
    with peeropt.Session(problem, **options) as session:
        for step in range(steps):
            for room in rooms:
                room.forecast.value = outside(step + np.arange(HORIZON))
            result = session.solve()
            yield result, central_cost(rooms), [float(room.measured.value) for room in rooms]
            if result.status != "converged":
                return
            for room in rooms:
                room.live(step, result.values[f"{room.name}.heat"][0], random.uniform(0, 0.1))


if __name__ == "__main__":
    print("step  status     rounds     cost  central  pump (kW)  " + "  ".join(f"{name:>7}" for name in ROOMS))
    for step, (result, central, warmth) in enumerate(control()):
        used = sum(result.values[f"{name}.heat"][0] for name in ROOMS)
        figures = f"{result.rounds:6}  {result.objective:7.2f}  {central:7.2f}  {used:9.2f}"
        print(f"{step:4}  {result.status:9}  {figures}  " + "  ".join(f"{each:7.2f}" for each in warmth))
