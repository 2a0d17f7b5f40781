"""A day ahead between three areas. Each plans its own plants and storage, and they trade over tie lines.

Slow plants must keep to their ramps, and the ties carry a DC power flow. The data are made up.
"""

import cvxpy as cp
import numpy as np

import peeropt

HOURS = np.arange(24)
EFFICIENCY = 0.92  # of storage, each way


def bump(hour, width):
    return np.exp(-(((HOURS - hour) / width) ** 2))


DEMAND = 0.6 + 0.22 * bump(11, 4) + 0.4 * bump(19, 2.5)
# The MW that each kind of plant can give in each hour, its least MW, its ramp in MW an hour, and its price per MWh.
AREAS = {
    "north": {
        "load": 300 * DEMAND,
        "plants": {"wind": (250 + 200 * bump(3, 5), 0, None, 1), "hydro": (300, 0, 150, 18)},
        "storage": (100, 600),  # MW and MWh
    },
    "east": {
        "load": 500 * DEMAND,
        "plants": {"coal": (600, 150, 40, 32), "gas": (200, 0, 200, 75)},
        "storage": (50, 100),
    },
    "south": {
        "load": 800 * DEMAND,
        "plants": {"solar": (750 * bump(12.5, 2.8), 0, None, 0), "gas": (700, 0, 150, 60)},
        "storage": (150, 450),
    },
}
# The MW that each can carry, and its MW for each degree between its ends.
TIES = {("north", "east"): (250, 20), ("north", "south"): (200, 15), ("east", "south"): (250, 20)}


class Area:
    def __init__(self, name, load, plants, storage):
        self.name, self.variables, self.constraints = name, [], []
        self.angle, self.export = self.variable("angle", -30, 30), self.variable("export", -1000, 1000)
        outputs = {kind: self.variable(kind, least, most) for kind, (most, least, _, _) in plants.items()}
        charge, discharge = (self.variable(way, 0, storage[0]) for way in ("charge", "discharge"))
        level = self.variable("level", 0, storage[1])
        self.cost = 0.5 * cp.sum(discharge)
        for output, (_, _, ramp, price) in zip(outputs.values(), plants.values(), strict=True):
            self.cost += price * (cp.sum(output) + 0.0004 * cp.sum_squares(output))
            self.constraints += [cp.abs(output - output[HOURS - 1]) <= ramp] if ramp else []
        # The day is a cycle: storage ends it as it began, and ramps hold across midnight.
        self.constraints += [
            level == level[HOURS - 1] + EFFICIENCY * charge - discharge / EFFICIENCY,
            self.export == sum(outputs.values()) + discharge - charge - load,
        ]

    def variable(self, name, lower, upper):
        bounds = [lower * np.ones(24), upper * np.ones(24)]
        self.variables.append(cp.Variable(24, bounds=bounds, name=f"{self.name}.{name}"))
        return self.variables[-1]


def flows(angles):
    return {(start, end): slope * (angles[start] - angles[end]) for (start, end), (_, slope) in TIES.items()}


def central(storage=True):
    areas = [Area(name, **data | ({} if storage else {"storage": (0, 0)})) for name, data in AREAS.items()]
    ties = flows({area.name: area.angle for area in areas})
    sent = [
        sum(flow * ((area.name == start) - (area.name == end)) for (start, end), flow in ties.items()) for area in areas
    ]
    constraints = [
        cp.vstack(sent) == cp.vstack([area.export for area in areas]),
        *(sign * ties[ends] <= limit for ends, (limit, _) in TIES.items() for sign in (1, -1)),
        areas[0].angle == 0,
        *(each for area in areas for each in area.constraints),
    ]
    model = cp.Problem(cp.Minimize(sum(area.cost for area in areas)), constraints)
    return model, {area.name: area.variables for area in areas}


def build(storage=True):
    return peeropt.Problem.from_cvxpy(*central(storage))


def report(result, without_storage):
    from day_report import Report

    values, prices = result.values, result.price[: len(AREAS) * 24].reshape(len(AREAS), 24)
    ties = flows({name: values[f"{name}.angle"] for name in AREAS})
    ramps = {f"{name}.{kind}": plant[2] for name in AREAS for kind, plant in AREAS[name]["plants"].items() if plant[2]}
    steep = {name: np.sum(np.abs(values[name] - values[name][HOURS - 1]) > ramp - 0.01) for name, ramp in ramps.items()}
    full = {" to ".join(ends): np.sum(np.abs(ties[ends]) > limit - 0.01) for ends, (limit, _) in TIES.items()}
    figures = {
        "cost": f"{result.objective:,.0f}, and {without_storage.objective:,.0f} with no storage",
        "prices": f"from {prices.min():z.2f} to {prices.max():.2f} per MWh",
        "hours with a full tie": ", ".join(f"{name} {hours}" for name, hours in full.items() if hours),
        "hours at a ramp's limit": ", ".join(f"{name} {hours}" for name, hours in steep.items() if hours),
    }
    page, edges = Report("A day ahead between areas", result, figures), np.arange(25)

    colours = {"wind": "C2", "hydro": "C0", "coal": "C5", "gas": "C3", "solar": "gold", "discharge": "C4"}
    caption = "What lies above the load is exported or stored, and what is missing is imported."
    for ax, (name, area) in zip(page.plot("Generation", caption, "MW", AREAS), AREAS.items(), strict=True):
        top = np.zeros(24)
        for kind in (*area["plants"], "discharge"):
            bottom, top = top, top + values[f"{name}.{kind}"]
            ax.stairs(top, edges, baseline=bottom, fill=True, color=colours[kind], label=kind)
        ax.stairs(area["load"], edges, baseline=None, color="black", lw=1.5, label="load")

    ax = page.plot("Tie lines", "A dotted line is a limit.", "MW")
    for ends, flow in ties.items():
        drawn = ax.stairs(flow, edges, baseline=None, lw=2, label=" to ".join(ends))
        ax.axhline(TIES[ends][0], color=drawn.get_edgecolor(), ls=":")

    ax = page.plot("Storage", "The energy that each area holds at the end of each hour.", "MWh")
    for name in AREAS:
        ax.plot(edges, values[f"{name}.level"][np.arange(-1, 24)], lw=2, label=name)

    ax = page.plot("Prices", "What one more MWh costs in each area. They differ while a tie line is full.", "per MWh")
    for name, price in zip(AREAS, prices, strict=True):
        ax.stairs(price, edges, baseline=None, lw=2, label=name)
    return page


if __name__ == "__main__":
    from day_report import arguments, require_answer

    given = arguments(__doc__, "runs/areas-day.html")
    results = [peeropt.solve(build(storage), runtime=given.runtime) for storage in (True, False)]
    for result in results:
        require_answer(result)
    report(*results).write(given.out)
