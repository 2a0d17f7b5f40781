"""What an agent of prox-tracking holds, and the steps that move its w and t."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from ....base.arrays import Array
from ....base.last_axis import join
from ....base.stacks import alike, require_alone
from ....problems.local.substitution import Coordinates
from ....problems.solvers.base import Unbounded
from . import acceleration
from .acceleration import AndersonMemory, Solve
from .motion import ONE, Window, halves
from .passes import Conditioning
from .relay import Relay
from .tuning import Tuning
from .views import held_near, view_of

if TYPE_CHECKING:
    from ....problems.local.problem import LocalProblem

PLAIN = Coordinates()


class Iterate(NamedTuple):
    """The last local solve. A point is w followed by t; `point` differs from `solved` only after a restart."""

    x: Array
    solved: Array
    point: Array
    before: Array
    mixed: Array
    window: Window
    exact: bool


class State(NamedTuple):
    mass: Array
    """The shares φw, z and φ."""
    held: float
    """On lossy links, a weight that is never reset: what is missing from its total is in flight."""
    survey: Array
    clock: int
    due: int
    """The round of the next local solve."""
    plan: Tuning
    last: Iterate
    conditioning: Conditioning = Conditioning()
    coordinates: Coordinates = PLAIN
    """Of the local solves. In a consensus problem all agents use the same, and w and t are in them too."""
    weights: Array = ONE
    """The agent's say in each coupling row, or in all coordinates alike. φ has as many entries, and z tracks c·t."""
    memory: AndersonMemory = AndersonMemory()
    relay: Relay = Relay()
    """While it has a table, the rest of the state is that of a complete graph, whose rounds take a horizon each."""


def iterate_at(x: Array, w: Array, t: Array) -> Iterate:
    point = join(w, t)
    return Iterate(x, point, point, point, w, Window.at(point), exact=False)


def in_coordinates(state: State, new: Coordinates) -> State:
    """The same w and t in a rival's coordinates."""
    old, last, size = state.coordinates, state.last, len(state.plan.rho)
    w = new.point_from_user(old.point_to_user(last.point[:size]))
    t = new.slope_from_user(old.slope_to_user(last.point[size:]))
    return state._replace(coordinates=new, last=iterate_at(old.point_to_user(last.x) if last.exact else last.x, w, t))


def iterate(state: State, local: LocalProblem, travelling: Coordinates) -> State:
    mass, rho, last = state.mass, state.plan.rho, state.last
    size = rho.shape[-1]
    weighted, z, phi = mass[..., :size], mass[..., size : 2 * size], mass[..., 2 * size :]
    if travelling is PLAIN:
        mixed = (weighted - rho * z) / phi
    else:
        mixed = travelling.point_from_user(weighted / phi) - rho * travelling.slope_from_user(z) / phi
    t = last.point[..., size:]
    return _solved(state, local, travelling, mixed + rho * t, mixed, z, t)


def _solved(
    state: State, local: LocalProblem, travelling: Coordinates, v: Array, mixed: Array, z: Array, old_t: Array
) -> State:
    _, held, survey, clock, _, plan, last, agreed, coordinates, weights, _, _ = state
    rho = plan.rho
    solver: Any = local if coordinates is PLAIN or coordinates.plain else view_of(local, coordinates)
    if local.form == "consensus":
        x = w = solver.prox(v, rho)
    else:
        try:
            x, w = solver.prox_price(v, rho)
        except Unbounded:
            require_alone(local)
            x, w = held_near(local, coordinates, last.x if last.exact else solver.start()).prox_price(v, rho)
    t = (v - w) / rho
    point, shared, change = join(w, t), w, t - old_t
    if travelling is not PLAIN:
        shared, change = travelling.point_to_user(w), travelling.slope_to_user(change)
    if weights is not ONE:
        shared, change = weights * shared, weights * change
    # Push-sum starts afresh from the agent's own weights. Left to settle, φ differs a thousandfold on sparse digraphs,
    # and the lightest agent then sets the pace.
    mass = join(shared, z + change, weights)
    last = Iterate(x, point, point, last.point, mixed, last.window.add(point), True)
    return State(mass, held, survey, clock, clock + plan.q, plan, last, agreed, coordinates, weights)


def can_leap(state: State) -> bool:
    """The last resort is plain ADMM."""
    plan = state.plan
    return bool(alike(state.last.exact) and plan.last_resort <= 0 and acceleration.depth_for(plan.rho.shape[-1]) > 0)


def _last_solve(state: State) -> Solve:
    w, t = halves(state.last.point)
    return Solve(w, t, state.last.mixed, state.plan.rho, state.weights)


def own_products(state: State) -> Array:
    if can_leap(state):
        return acceleration.own_products(state.memory, _last_solve(state))
    return acceleration.no_products(state.plan.rho.shape[-1])


def leap(state: State, local: LocalProblem, products: Array) -> State:
    last, solve = state.last, _last_solve(state)
    step, size = acceleration.advance(state.memory, solve, state.mass, products), solve.t.shape[-1]
    state = _solved(state, local, PLAIN, step.v, step.centre, state.mass[size : 2 * size], solve.t)
    # A point counts only once it has been kept, so the window is one iteration behind.
    window = last.window.add(last.point) if step.kept else last.window
    return state._replace(last=state.last._replace(window=window), memory=step.memory)


def restart(state: State, travelling: Coordinates) -> State:
    """Move to the window's mean, the centre that the iterates circle. z moves with t, so Σz = Σt whoever takes part."""
    last, weights = state.last, state.weights
    centre = last.window.mean()
    of_w, of_t = halves(centre - last.point)
    move = Coordinates(axes=travelling.axes).point_to_user(of_w)
    parts = state.mass[..., centre.shape[-1] :] * move, weights * travelling.slope_to_user(of_t), 0 * weights
    return state._replace(mass=state.mass + join(*parts), last=last._replace(point=centre))
