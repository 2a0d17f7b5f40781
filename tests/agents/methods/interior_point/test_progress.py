"""When the method stops by itself, and what it reports until then."""

import numpy as np
import pytest

from peeropt import Agent, Linear, Problem
from peeropt.agents.methods.interior_point.method import InteriorPoint, State
from peeropt.agents.methods.interior_point.newton import Point
from peeropt.agents.methods.interior_point.progress import Figures, Progress
from peeropt.agents.methods.interior_point.units import Units
from peeropt.experiments.script import locals_of


@pytest.mark.parametrize(
    ("errors", "stops"), [([2e-6, 1.9e-6, 1e-6, 5.8e-7, 4e-7], False), ([2e-6, 5e-7, 4.9e-7, 6e-7, 4.5e-7], True)]
)
def test_near_the_answer_it_stops_for_rounding_and_not_for_short_steps(errors, stops):
    """The first errors are those of netlib's israel in four parts."""
    progress, endings = Progress(), []
    for error in errors:
        progress = progress.after(Figures(error, error, 0.0, 0.0, 1.0, 1.0), kappa=0.0, wanted=1e-9)
        endings.append(bool(progress.ending))
    assert endings == [False] * 4 + [stops]


@pytest.mark.parametrize(("kappa", "idle"), [(200.0, 6), (2e4, 0)])
def test_only_a_rise_towards_a_ray_renews_its_patience(kappa, idle):
    progress = Progress(iterations=9, error=1e-3, idle=5, kappa=50.0)
    assert progress.after(Figures(40.0, 1.0, 1e-4, 0.0, 200.0, -400.0), kappa, wanted=1e-9).idle == idle


def test_a_variable_that_nears_its_bound_from_outside_is_seen_to_have_moved():
    """Or its row would be judged by the trace that is left of it at the end."""
    (local,) = locals_of(Problem("consensus", [Agent("a", 2, [Linear([1, 1])], 0, 5)]))
    method, point = InteriorPoint(local, True, 1e-6), Point(np.array([-0.25, 9, 1, 1, 1, 1]), np.zeros(6), 1.0)
    state = State(Units(np.ones(6), 1.0), point)
    assert method.estimate(state).x.tolist() == [0.25, 1]
    assert method.estimate(state._replace(progress=Progress(ending="solved"))).x.tolist() == [0, 5]


@pytest.mark.parametrize(("kappa", "ending"), [(1e5, ""), (50.0, "infeasible")])
def test_it_stops_on_a_ray_once_regularisation_has_pulled_kappa_down(kappa, ending):
    progress = Progress(iterations=9, error=20.0, idle=2, kappa=1e6, sign="infeasible")
    assert progress.after(Figures(1e9, 1.0, 0.4, 1e-7, 0.0, -3e8), kappa, wanted=1e-9).ending == ending
