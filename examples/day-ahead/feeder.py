"""A day ahead on a low-voltage feeder. Homes plan their batteries and cars, and the operator keeps the voltages up.

The operator's part is the cone relaxation of AC power flow, and it is given no home's data. The data are made up.
"""

import cvxpy as cp
import numpy as np

import peeropt

HOURS = np.arange(24)
TARIFF = np.select([HOURS < 5, (HOURS >= 17) & (HOURS < 22)], [0.14, 0.40], 0.25)  # per kWh, at the transformer
# Line k leads to bus k, from this bus. The transformer is bus 0, and holds its voltage at 1 per unit.
PARENTS = np.array([0, 1, 2, 3, 4, 2, 6, 7])
IMPEDANCES = np.array([25, 35, 45, 55, 60, 45, 55, 60]) * (1 + 0.4j) * 1e-3 / 160  # per unit for each kVA, at 400 V
BUSES, HOMES = len(PARENTS), 16
AT_BUS = np.eye(BUSES)[:, np.arange(HOMES) % BUSES]
FEEDS = (np.arange(1, BUSES + 1)[:, None] == PARENTS) * 1.0  # whether the line of a column starts at the bus of a row
LOWEST, HIGHEST = 0.95, 1.05  # per unit
REACTIVE = 0.3  # kVAr for each kW that a household uses
BATTERY_POWER, CHARGER, EFFICIENCY = 4.0, 11.0, 0.95
USUAL_FLOW = 40.0  # kW


def bump(hour, width):
    return np.exp(-(((HOURS - hour) / width) ** 2))


class Home:
    """All have a car. Every other one has panels and a battery."""

    def __init__(self, number):
        rng, self.name = np.random.default_rng(number), f"home{number + 1}"
        self.use = 0.4 + rng.uniform(0.5, 1.5) * bump(7, 1.5) + rng.uniform(1.5, 3) * bump(19, 2.5)
        self.panels, capacity = (rng.uniform(2, 4) * bump(13, 3), rng.uniform(6, 12)) if number % 2 else (0 * HOURS, 0)
        self.arrival, self.trip = rng.integers(17, 21), rng.uniform(15, 35)  # the hour, and the kWh to charge by 7
        parked = (self.arrival <= HOURS) | (HOURS < 7)

        self.car = self.variable("car", 0, CHARGER * parked)
        self.charge, self.discharge = (self.variable(name, 0, BATTERY_POWER * bool(capacity)) for name in ("in", "out"))
        self.level = self.variable("level", 0, capacity)
        self.active, self.reactive = (cp.Variable(24, name=f"{self.name}.{name}") for name in ("active", "reactive"))
        self.variables = [self.car, self.charge, self.discharge, self.level, self.active, self.reactive]
        self.wear = 0.002 * cp.sum_squares(self.charge + self.discharge) + 0.0005 * cp.sum_squares(self.car)
        self.constraints = [
            cp.sum(self.car) == self.trip,
            # The day is a cycle, so a battery ends it as it began.
            self.level == self.level[HOURS - 1] + EFFICIENCY * self.charge - self.discharge / EFFICIENCY,
            self.active == self.use - self.panels + self.car + self.charge - self.discharge,
            self.reactive == REACTIVE * self.use,
        ]

    def variable(self, name, lower, upper):
        return cp.Variable(24, bounds=[lower * np.ones(24), upper * np.ones(24)], name=f"{self.name}.{name}")

    def unplanned(self):
        """Its kVA if the car charges as soon as it is home, and the battery rests."""
        car = np.roll(np.clip(self.trip - CHARGER * HOURS, 0, CHARGER), self.arrival)
        return self.use - self.panels + car + 1j * REACTIVE * self.use


def central():
    homes, R, X = [Home(number) for number in range(HOMES)], np.diag(IMPEDANCES.real), np.diag(IMPEDANCES.imag)
    P, Q, current = (cp.Variable((BUSES, 24), name=name) for name in ("flow", "reactive flow", "squared current"))
    voltage = cp.Variable((BUSES, 24), bounds=[LOWEST**2, HIGHEST**2], name="squared voltage")
    before = FEEDS.T @ voltage + np.outer(PARENTS == 0, np.ones(24))
    # P² + Q² ≤ voltage × current, with its two sides at a like size.
    first, second = USUAL_FLOW * before, current / USUAL_FLOW
    tails = cp.vstack([cp.vec(each, order="C") for each in (first - second, 2 * P, 2 * Q)])
    constraints = [
        AT_BUS @ cp.vstack([home.active for home in homes]) == P - R @ current - FEEDS @ P,
        AT_BUS @ cp.vstack([home.reactive for home in homes]) == Q - X @ current - FEEDS @ Q,
        voltage == before - 2 * (R @ P + X @ Q) + (R @ R + X @ X) @ current,
        cp.SOC(cp.vec(first + second, order="C"), tails),
        *(each for home in homes for each in home.constraints),
    ]
    model = cp.Problem(cp.Minimize(TARIFF @ P[0] + sum(home.wear for home in homes)), constraints)
    return model, {"operator": [P, Q, current, voltage]} | {home.name: home.variables for home in homes}


def build():
    return peeropt.Problem.from_cvxpy(*central())


def power_flow(loads):
    """The true AC voltages under the homes' kVA, and the kW at the transformer, by sweeps along the feeder."""
    below, voltages = np.linalg.inv(np.eye(BUSES) - FEEDS), np.ones((BUSES, 24), complex)
    for _ in range(50):
        currents = below @ np.conj(AT_BUS @ loads / voltages)
        voltages = 1 - below.T @ (IMPEDANCES[:, None] * currents)
    return np.abs(voltages), currents[0].real


def of_homes(result, name):
    return np.array([result.values[f"home{number + 1}.{name}"] for number in range(HOMES)])


def report(result):
    from day_report import Report

    voltages, bought = power_flow(of_homes(result, "active") + 1j * of_homes(result, "reactive"))
    before, unplanned = power_flow(np.array([Home(number).unplanned() for number in range(HOMES)]))
    miss = np.abs(np.sqrt(result.values["squared voltage"]) - voltages).max()
    figures = {
        "energy bought for": f"{TARIFF @ bought:.2f}, and {TARIFF @ unplanned:.2f} with no plan",
        "peak": f"{bought.max():.1f} kW, and {unplanned.max():.1f} kW with no plan",
        "lowest voltage": f"{voltages.min():.3f} per unit, and {before.min():.3f} with no plan; the limit is {LOWEST}",
        "losses": f"{bought.sum() - of_homes(result, 'active').sum():.1f} kWh",
        "AC check": f"the plan's voltages are within {miss:.0e} per unit of a true power flow",
    }
    page, edges = Report("A day ahead on a feeder", result, figures), np.arange(25)

    caption = "With no plan, cars charge as soon as they are home and batteries rest."
    ax = page.plot("Power at the transformer", caption, "kW")
    ax.stairs(unplanned, edges, baseline=None, color="0.6", label="no plan")
    ax.stairs(bought, edges, baseline=None, lw=2, label="planned")

    ax = page.plot("The lowest voltage", "The cheap night is used just as far as the voltage allows.", "per unit")
    ax.stairs(before.min(axis=0), edges, baseline=None, color="0.6", label="no plan")
    ax.stairs(voltages.min(axis=0), edges, baseline=None, lw=2, label="planned")
    ax.axhline(LOWEST, color="C3", ls=":", label="limit")

    ax = page.plot("Cars and batteries", "What all of them draw. Below 0, batteries give power back.", "kW")
    ax.stairs(of_homes(result, "car").sum(axis=0), edges, fill=True, alpha=0.6, label="cars")
    ax.stairs((of_homes(result, "in") - of_homes(result, "out")).sum(axis=0), edges, lw=2, label="batteries")

    caption = "What one more kWh costs at a bus. Losses move it off the tariff, and a voltage at its limit lifts it."
    ax, prices = page.plot("Prices", caption, "per kWh"), result.price[: BUSES * 24].reshape(BUSES, 24)
    ax.stairs(TARIFF, edges, baseline=None, color="0.6", label="tariff")
    for bus in (1, 5, 8):
        ax.stairs(prices[bus - 1], edges, baseline=None, lw=1.5, label=f"bus {bus}")
    return page


if __name__ == "__main__":
    from day_report import arguments, require_answer

    given = arguments(__doc__, "runs/feeder-day.html")
    require_answer(result := peeropt.solve(build(), runtime=given.runtime))
    report(result).write(given.out)
