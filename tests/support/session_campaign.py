"""A seed drives a session with changes, refusals, cancellations and restarts, and keeps its own books of the data.

Every answer is held against a closed form on those books. Run `python tests/support/session_campaign.py FIRST COUNT`
for a range of seeds.
"""

import asyncio
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

import cvxpy as cp
import pytest

from peeropt import Agent, Coupling, InputError, Problem, Quadratic, Session

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parents[1])

from support.campaign import main
from support.stage_campaign import Unit

ROW = "constraint0"


class Plant:
    """A unit in CVXPY. The constant of its cost is a `huber`, whose width CVXPY keeps outside `args`."""

    def __init__(self, name, random):
        self.name, self.x, self.c2 = name, cp.Variable(name=name), random.uniform(0.01, 0.1)
        self.c1, self.most, self.share, self.width = (cp.Parameter(nonneg=True) for _ in range(4))
        _, self.c1.value, self.most.value, self.share.value = Unit.draw(random)
        self.width.value = 1.0
        self.cost = self.c2 * self.x**2 + self.c1 * self.x + cp.huber(cp.Constant(30.0), self.width)
        self.limits = [self.x >= 0, self.x <= self.most]

    def agent(self):
        return Agent.from_cvxpy(self.name, [self.x], self.cost, self.limits, {ROW: self.x - self.share})

    def entry(self, in_whole):
        """The unit and the constant of its cost, as the parameters are now."""
        unit = Unit(self.c2, float(self.c1.value), float(self.most.value), 0.0 if in_whole else float(self.share.value))
        return unit, float(60 * self.width.value - self.width.value**2)


@dataclass(frozen=True)
class Books:
    """`plain` has the units that no longer follow a plant. The demand is `total`, `added` and the units' shares."""

    plain: dict
    absent: frozenset = frozenset()
    total: float = 0.0
    added: float = 0.0


class Driver:
    def __init__(self, seed):
        random = self.random = Random(seed)
        self.whole = random.random() < 0.5
        self.plants = {name: Plant(name, random) for name in map("g{}".format, range(random.randint(2, 4)))}
        self.load = cp.Parameter(value=sum(plant.share.value for plant in self.plants.values()))
        self.problem, self.books, self.last = self._stated(), Books({}), None

    def _stated(self):
        plants = self.plants.values()
        if not self.whole:
            return Problem("coupled", [plant.agent() for plant in plants])
        rows = [sum(plant.x for plant in plants) == self.load, *(each for plant in plants for each in plant.limits)]
        model = cp.Problem(cp.Minimize(sum(plant.cost for plant in plants)), rows)
        return Problem.from_cvxpy(model, {plant.name: [plant.x] for plant in plants})

    def session(self):
        """A new one starts from the first problem, with the parameters as they are by then."""
        random, self.books = self.random, Books({})
        crashes = [
            {"type": "crash", "agents": [name], "at_round": random.randrange(300), "restart_after": 0.05}
            for name in random.sample([*self.plants, "coordinator"], random.randint(0, 2))
        ]
        run = {"runtime": "sim", "workers": random.choice([1, 2]), "faults": crashes, "start": self.last}
        return Session(self.problem, **run)

    def move_parameters(self):
        for plant in self.random.sample(list(self.plants.values()), self.random.randint(0, 2)):
            parameter = self.random.choice([plant.c1, plant.most, plant.share, plant.width])
            parameter.value = min(
                parameter.value * self.random.uniform(0.7, 1.4), 29 if parameter is plant.width else 500
            )
        if self.random.random() < 0.3:
            self.load.value = self.load.value * self.random.uniform(0.8, 1.2)

    def draw_change(self):
        """The arguments of a call, and the books after it."""
        random, books, change = self.random, self.books, {}
        name, kind = random.choice(list(self.plants)), random.choice(["none", "none", "agent", "problem"])
        if kind == "agent":
            unit = Unit.draw(random)
            cost, rows = [Quadratic([2 * unit.c2], [unit.c1])], Coupling([[1]], [unit.share], [ROW])
            change["problem"] = Agent(name, 1, cost, [0], [unit.most], coupling=rows)
            books = replace(books, plain=books.plain | {name: unit})
        elif kind == "problem":
            change["problem"], books = self.problem, Books({}, books.absent)
        if self.whole and books.total != self.load.value:
            books = replace(books, total=float(self.load.value), added=0.0)
        name = random.choice(list(self.plants))
        if random.random() < 0.3 and (name in books.absent or len(books.absent) < len(self.plants) - 1):
            change["join" if name in books.absent else "leave"] = name
            books = replace(books, absent=books.absent ^ {name})
        if random.random() < 0.25:
            change["demand"] = random.uniform(20, 150)
            books = replace(books, added=books.added + change["demand"] - self.truth(books)[1])
        return change, books

    def truth(self, books):
        """The entries of those who are present, and the demand."""
        entries = {name: plant.entry(self.whole) for name, plant in self.plants.items()}
        if self.whole:  # The first owner has all the constants of a whole model.
            constants = sum(constant for _, constant in entries.values())
            entries = {name: (unit, constants * (name == "g0")) for name, (unit, _) in entries.items()}
        entries |= {name: (unit, 0.0) for name, unit in books.plain.items()}
        demand = books.total + books.added + sum(unit.share for unit, _ in entries.values())
        return {name: entry for name, entry in entries.items() if name not in books.absent}, demand

    async def be_refused(self, session):
        """With new data and new values, of which nothing may stay once the values are put back."""
        parameters = [self.load, *(each for plant in self.plants.values() for each in (plant.c1, plant.width))]
        before = [each.value for each in parameters]
        for each in parameters:
            each.value = 0.9 * each.value
        change, _ = self.draw_change()
        fault = self.random.choice([{"leave": "nobody"}, {"demand": "much"}, {"problem": Agent("stranger", 1)}])
        with pytest.raises(InputError):
            await session.solve_async(**change | fault)
        for each, value in zip(parameters, before, strict=True):
            each.value = value

    async def call_at_once(self, session):
        calls = []
        for _ in range(self.random.choice([1, 1, 3])):
            self.move_parameters()
            if self.random.random() < 0.3:
                await self.be_refused(session)
            change, self.books = self.draw_change()
            if self.random.random() < 0.2:
                self.judge(session.solve(**change), *self.truth(self.books))
                continue
            task = asyncio.create_task(session.solve_async(**change))
            if self.random.random() < 0.5:
                await asyncio.sleep(0)
            if self.random.random() < 0.3:
                task.cancel()
            else:
                calls.append((task, self.truth(self.books)))
        for task, truth in calls:
            self.judge(await task, *truth)

    def judge(self, result, entries, demand):
        optimum = Unit.optimum([unit for unit, _ in entries.values()], demand)
        assert result.status == ("infeasible" if optimum is None else "converged"), f"{result.status}: {result.message}"
        if optimum is not None:
            assert set(result.x) == set(entries)
            assert result.objective == pytest.approx(optimum + sum(each for _, each in entries.values()), rel=1e-4)
            assert sum(x[0] for x in result.x.values()) == pytest.approx(demand, rel=1e-4)
            self.last = result

    async def drive(self):
        for _ in range(self.random.choice([1, 2])):
            async with self.session() as session:
                for _ in range(2):
                    await self.call_at_once(session)
                change, self.books = self.draw_change()
                self.judge(session.solve(**change), *self.truth(self.books))


def try_session(seed):
    asyncio.run(Driver(seed).drive())


if __name__ == "__main__":
    sys.exit(bool(main(int(sys.argv[1]), int(sys.argv[2]), try_session)))
