"""What every seed of the campaign draws: a schedule, faults, and blows to processes."""

from peeropt.base.store import round_name
from peeropt.coordinator.schedules.cycles import SCHEDULES
from peeropt.coordinator.schedules.graphs import GRAPHS
from peeropt.experiments.runtimes.owner import run_as_owner

TOLERANCE = 1e-6
_ON_ANY = ["drop", "delay", "duplicate", "corrupt", "bandwidth", "reset", "partition", "pause", "crash", "crash"]
FAULTS = {"reliable": [*_ON_ANY, "slow"], "lossy": [*_ON_ANY, "slow", "sleep"]}
# Those under which a worker's agents still step together.
FAULTS_OF_STACKS = {
    "reliable": ["pause", "crash", "slow"],
    "lossy": ["drop", "drop", "delay", "partition", "pause", "crash", "slow"],
}


def draw_fault(random, names, kinds):
    """Every fault heals."""
    kind = random.choice(kinds)
    fault = {
        "type": kind,
        "at_round": random.choice([0, 55, 56, 57, 112, random.randrange(150), random.randrange(150)]),
    }
    some = random.sample(names, random.randint(1, max(1, len(names) // 2)))
    if kind in ("pause", "crash"):
        fault["agents"] = random.choice([some, some, [*some, "coordinator"], ["coordinator"]])
        return fault | {"seconds" if kind == "pause" else "restart_after": random.choice([0.001, 0.05, 3.0])}
    if kind == "partition":
        return fault | {
            "agents": some,
            "seconds": random.uniform(0.05, 3),
            "direction": random.choice(["both", "in", "out"]),
        }
    fault |= random.choice([{}, {"agents": some}])
    fault |= random.choice(
        [{"seconds": random.uniform(0.1, 2)}, {"until_round": fault["at_round"] + random.randint(1, 100)}]
    )
    return fault | {
        "drop": {"probability": random.uniform(0.05, 0.6), "burst": random.choice([1, 4])},
        "delay": {"ms": random.uniform(0, 40), "jitter_ms": random.uniform(0, 40)},
        "slow": {"ms": random.uniform(0, 60)},
        "sleep": {"probability": random.choice([0.1, 0.5, 1])},
        "bandwidth": {"kbit_per_s": random.uniform(20, 500)},
    }.get(kind, {"probability": random.uniform(0.01, 0.25)})


def draw_tables(random, seed, names, sums=False):
    """With `sums` the method is interior-point, and then often on its own star.

    Two in five of those runs are private, and half of these are of prox-tracking.
    """
    network = {
        "graph": random.choice(list(GRAPHS)),
        "schedule": random.choice(list(SCHEDULES)),
        "period": random.randint(1, 5),
        "directed": random.random() < 0.7,
    }
    mode = "reliable" if sums else random.choice(["reliable", "reliable", "lossy"])
    private = sums and seed // 6 % 5 < 2
    tables = {
        "seed": seed,
        "private": private,
        "network": {} if sums and random.random() < 0.3 else network,
        "algorithm": {"name": "interior-point", "root": random.choice(names)} if sums else {},
        "links": {"mode": mode},
        "stop": {"tolerance": TOLERANCE},
        "faults": [draw_fault(random, names, FAULTS[mode]) for _ in range(random.randint(1, 5))],
    }
    return tables | {"algorithm": {"name": "prox-tracking"}} if private and seed // 6 % 5 else tables


def launched(launch, drive):
    """`drive` takes the launch to its outcome."""
    return run_as_owner(drive, launch) if launch.setup.conditions.private else drive(launch)


def blow(simulation, random, name):
    process = simulation.simulator.processes[name]
    if not process.alive or process.wakes_at > simulation.simulator.now:
        return
    if name != "coordinator" and random.random() < 0.3:
        process.reset("coordinator")
        return
    process.crash(random.choice([0.001, 0.3]))
    store = simulation.stores["coordinator" if name == "coordinator" else f"group-{name[1:]}"]
    if len(store.rounds()) >= 2 and random.random() < 0.5 and not getattr(simulation, "torn", False):
        simulation.torn = True
        newest = round_name(store.rounds()[-1])
        store.files[newest] = store.files[newest][: random.randrange(len(store.files[newest]))]
