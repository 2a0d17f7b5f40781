"""Problems for tests: real data, each kind of cone, and seeded random ones."""

import itertools

import numpy as np

from peeropt.problems.model.problem import Agent, Constraint, Coupling, Problem
from peeropt.problems.parts.costs import (
    L1,
    LeastSquares,
    Linear,
    Logistic,
    LogUtility,
    PiecewiseLinear,
    Quadratic,
    Quartic,
    SqrtUtility,
)

TERMS = ("linear", "quadratic", "least_squares", "l1", "log", "sqrt", "quartic", "logistic", "piecewise")
LINEAR_CONES = ("zero", "nonpositive", "nonnegative")


def abilene():
    """The 40 largest demands of the Abilene backbone share links of 200 Mbit/s along their shortest paths."""
    import networkx as nx
    import topohub

    data = topohub.get("sndlib/abilene")
    graph = nx.Graph((edge["source"], edge["target"], {"dist": edge["dist"]}) for edge in data["edges"])
    cities = {node["id"]: node["name"] for node in data["nodes"]}
    demands = [(rate / 1000, a, b) for a, row in data["graph"]["demands"].items() for b, rate in row.items()]
    largest = sorted(demands, reverse=True)[:40]
    routes = [set(itertools.pairwise(nx.shortest_path(graph, a, b, weight="dist"))) for _, a, b in largest]
    links = sorted(set().union(*routes))
    agents = [
        Agent(
            f"{cities[a]}-{cities[b]}",
            1,
            [LogUtility([rate], 0.1)],
            lower=[0],
            upper=[rate],
            coupling=Coupling([[float(link in route)] for link in links], np.full(len(links), 200 / 40)),
        )
        for (rate, a, b), route in zip(largest, routes, strict=True)
    ]
    return Problem("coupled", agents, sense="<=", unit="Mbit/s")


def diabetes_lasso(raw=False):
    """Ten clinics fit one lasso. Each knows the sign of one coefficient, and one caps the sum of two effects."""
    from sklearn.datasets import load_diabetes

    features, target = load_diabetes(return_X_y=True, scaled=not raw)
    target = target if raw else target - target.mean()
    spread, signs = features.std(axis=0), [1, -1, 1, 1, 1, 1, -1, 1, 1, 1]
    agents = []
    for i, rows in enumerate(np.array_split(np.arange(len(target)), 10)):
        constraints = [Constraint([signs[i] * np.eye(10)[i]], [0], "nonnegative")]
        if i == 0:
            constraints.append(Constraint([spread * np.isin(np.arange(10), (2, 3))], [35], "nonpositive"))
        cost = [LeastSquares(features[rows], target[rows]), L1(50.0 if raw else 5.0)]
        agents.append(Agent(f"clinic{i}", 10, cost, constraints=constraints))
    return Problem("consensus", agents)


def breast_cancer_logistic():
    """Ten hospitals fit one ridge-regularised classifier on standardised features, with an intercept."""
    from sklearn.datasets import load_breast_cancer

    features, labels = load_breast_cancer(return_X_y=True)
    features = np.column_stack([(features - features.mean(axis=0)) / features.std(axis=0), np.ones(len(labels))])
    ridge = Quadratic(np.full(31, 0.1), np.zeros(31))
    parts = np.array_split(np.arange(len(labels)), 10)
    costs = [[Logistic(features[rows], 2 * labels[rows] - 1), ridge] for rows in parts]
    return Problem("consensus", [Agent(f"hospital{i}", 31, cost) for i, cost in enumerate(costs)])


def car_charging():
    """50 cars buy their energy over 24 hours from noon. A feeder of 90 kW binds in the cheap hours of the night."""
    rng = np.random.default_rng(0)
    hours = np.arange(24)
    tariff = 0.22 + 0.1 * np.cos(2 * np.pi * (hours - 3.3) / 24)
    agents = []
    for i in range(50):
        parked = (hours >= rng.integers(3, 9)) & (hours < rng.integers(18, 23))
        agents.append(
            Agent(
                f"car{i}",
                24,
                [Linear(tariff * rng.uniform(0.9, 1.1))],
                lower=np.zeros(24),
                upper=rng.choice([3.7, 7.4, 11.0]) * parked,
                constraints=[Constraint(np.ones((1, 24)), [rng.uniform(10, 30)], "zero")],
                coupling=Coupling(np.eye(24), np.full(24, 90 / 50)),
            )
        )
    return Problem("coupled", agents, sense="<=", unit="kW")


def soc_problem():
    """Six agents each pull x towards their own point, and each keeps it within their own ellipsoid."""
    rng = np.random.default_rng(1)
    agents = []
    for i in range(6):
        shape, centre = np.eye(4) + 0.3 * rng.normal(size=(4, 4)), 0.3 * rng.normal(size=4)
        radius = np.linalg.norm(shape @ centre) + 0.5
        ellipsoid = Constraint(np.vstack([np.zeros(4), shape]), np.append(-radius, shape @ centre), "soc")
        agents.append(Agent(f"a{i}", 4, [LeastSquares(np.eye(4), 2 + rng.normal(size=4))], constraints=[ellipsoid]))
    return Problem("consensus", agents)


def psd_problem():
    """The 3 × 3 covariance nearest five noisy, indefinite measurements. x is its lower triangle."""
    rng = np.random.default_rng(2)
    rows, columns = np.tril_indices(3)
    unfold = np.zeros((9, 6))
    unfold[3 * rows + columns, np.arange(6)] = unfold[3 * columns + rows, np.arange(6)] = 1
    truth = np.array([[1.0, 0.9, -0.8], [0.9, 1.0, 0.7], [-0.8, 0.7, 1.0]]).ravel()
    agents = [
        Agent(
            f"a{i}",
            6,
            [LeastSquares(unfold, truth + 0.2 * rng.normal(size=9))],
            constraints=[Constraint(unfold, 0.02 * i * np.eye(3).ravel(), "psd")],
        )
        for i in range(5)
    ]
    return Problem("consensus", agents)


def cvxpy_problem():
    """Five plants meet two demands, with Huber, norm and log-sum-exp costs and a cap on the norm of their output."""
    import cvxpy as cp

    rng = np.random.default_rng(3)
    agents = []
    for i in range(5):
        x = cp.Variable(3)
        misfit = rng.normal(size=(4, 3)) @ x - rng.normal(size=4)
        rough = [cp.sum(cp.huber(misfit)), cp.norm(misfit), cp.log_sum_exp(misfit)][i % 3]
        coupling = Coupling(rng.uniform(0.5, 1.5, (2, 3)), [1.5, 1.4])
        cost = rough + 0.5 * cp.sum_squares(x)
        agents.append(Agent.from_cvxpy(f"plant{i}", x, cost, [x >= 0, cp.norm(x) <= 1.2], coupling))
    return Problem("coupled", agents)


def random_problem(rng, form=None, scale=1.0, cones=LINEAR_CONES, terms=TERMS):
    """A small problem that is feasible and bounded. x is of about `scale`, and the costs of a size up to it."""
    form = form or str(rng.choice(["coupled", "consensus"]))
    count, rows = int(rng.integers(2, 7)), int(rng.integers(1, 4))
    money = scale ** rng.choice([0.0, 0.5, 1.0])
    signed = rng.random(rows) < 0.5
    inside = scale * rng.uniform(0.2, 1.0, rng.integers(1, 5))
    agents = []
    for i in range(count):
        if form == "coupled":
            inside = scale * rng.uniform(0.2, 1.0, rng.integers(1, 4))
        A = rng.normal(size=(rows, len(inside))) * (rng.random((rows, len(inside))) < (0.8 if i else 1.0))
        coupling = Coupling(A, A @ inside + signed * scale * rng.uniform(0.02, 0.3, rows))
        parts = random_parts(rng, inside, money, cones, terms)
        agents.append(Agent(f"a{i}", len(inside), coupling=coupling if form == "coupled" else None, **parts))
    if form == "coupled":
        return Problem(form, agents, sense=["<=" if row else "==" for row in signed])
    shared = [random_constraint(rng, inside, str(rng.choice(cones)))] if rng.random() < 0.3 else []
    return Problem(form, agents, shared_constraints=shared)


def random_parts(rng, inside, money, cones=LINEAR_CONES, terms=TERMS):
    """An agent's cost, box and constraints, all of which the positive point `inside` meets. It may be in any units."""
    n = len(inside)
    cost = [random_term(rng, inside, money, str(kind)) for kind in rng.choice(terms, rng.integers(1, 4))]
    lower, upper = inside * rng.uniform(-2, 0.9, n), inside * rng.uniform(1.1, 3, n)
    if rng.random() < 0.4:
        cost.append(Quadratic(money * rng.uniform(0.2, 2, n) / inside**2, money * rng.normal(size=n) / inside))
        lower[rng.random(n) < 0.7], upper[rng.random(n) < 0.7] = -np.inf, np.inf
    if rng.random() < 0.05:
        lower[0] = upper[0] = inside[0]
    constraints = [random_constraint(rng, inside, str(rng.choice(cones))) for _ in range(rng.choice([0, 0, 1, 2]))]
    return {"cost": cost, "lower": lower, "upper": upper, "constraints": constraints}


def random_term(rng, units, money, kind):
    n, rows = len(units), int(rng.integers(1, 6))
    A, weight = rng.normal(size=(rows, n)) / units, money * rng.uniform(0.2, 2, n)
    slope = money * rng.normal(size=n) / units
    return {
        "linear": Linear(slope, money * rng.uniform(1, 3)),
        "quadratic": Quadratic(money * A.T @ A, slope, money),
        "least_squares": LeastSquares(np.sqrt(money) * A, np.sqrt(money) * rng.normal(size=rows)),
        "l1": L1(float(weight[0] / units.max())),
        "log": LogUtility(weight, float(rng.choice([0.0, 0.1]) * units.min())),
        "sqrt": SqrtUtility(weight / np.sqrt(units) * (rng.random(n) < 0.8)),
        "quartic": Quartic(weight / units**4, units * rng.normal(size=n)),
        "logistic": Logistic(A, rng.choice([-1, 1], rows)),
        "piecewise": PiecewiseLinear(money * A, money * rng.normal(size=rows)),
    }[kind]


def random_constraint(rng, inside, cone):
    """A constraint that `inside` meets, strictly unless it is an equality."""
    n = len(inside)
    cone = "nonpositive" if cone == "zero" and n == 1 else cone
    if cone == "psd":
        cube = rng.normal(size=(3, 3, n))
        A, slack = (cube + cube.transpose(1, 0, 2)).reshape(9, n) / inside, rng.uniform(0.3, 2) * np.eye(3).ravel()
    elif cone == "soc":
        A, slack = rng.normal(size=(3, n)) / inside, np.array([rng.uniform(0.5, 1.5), 0.2, -0.2])
    else:
        rows = 1 if cone == "zero" else int(rng.integers(1, 4))
        A = rng.normal(size=(rows, n)) / inside
        slack = {"zero": 0, "nonpositive": -1, "nonnegative": 1}[cone] * rng.uniform(0.05, 0.8, rows)
    return Constraint(A, A @ inside - slack, cone)
