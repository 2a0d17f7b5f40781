"""Each rule of the default method's adaptation, by itself."""

import math

import numpy as np
import pytest

from peeropt.agents.methods.prox_tracking import rules
from peeropt.agents.methods.prox_tracking.adaptation import Tuner
from peeropt.agents.methods.prox_tracking.motion import Motion
from peeropt.agents.methods.prox_tracking.rules import Symptoms
from peeropt.agents.methods.prox_tracking.tuning import Tuning

HORIZON = 20
CALM = Symptoms(0.0, apart=False, trapped=False, circling=False)


def tuning(**fields):
    first = Tuner(HORIZON, None, None).first(np.ones(2), 0)
    return first._replace(**{"q": 4, "iterations": 100, "opened": 90} | fields)


def motion(w=(1.0, 1.0), t=(1.0, 1.0), **lengths):
    """From lengths, which a Motion holds squared."""
    squared = {key: value**2 for key, value in ({"net": 10, "step": 1, "size": 10, "spread": 1} | lengths).items()}
    return Motion(np.square(w), np.square(t), held=1.0, longest_step=squared["step"], **squared)


def test_a_tuning_survives_the_wire():
    sent = tuning(best=0.5, climb=-2.5, last_resort=-7, rho=np.array([2.0, 3.0]))
    assert repr(Tuning.unpack(sent.pack())) == repr(sent)


def test_steps_down_to_rounding_are_noise():
    assert [rules.is_noise(motion(step=step)) for step in (1e-13, 1e-11)] == [True, False]


def test_mass_in_flight_is_not_blamed_on_rho_or_q():
    undiluted = rules.undiluted(motion()._replace(held=0.25))
    assert (undiluted.of_w[0], undiluted.spread) == (2, 0.125)


def test_symptoms():
    assert rules.diagnose(tuning(), motion()) == CALM
    assert rules.diagnose(tuning(), motion(net=2)).circling
    assert rules.diagnose(tuning(opened=50), motion(net=1.9)).trapped
    assert rules.diagnose(tuning(fruitless=8, record=1.0), motion(spread=3)).trapped
    assert rules.diagnose(tuning(), motion(w=(2, 2), spread=7)).apart


def test_mass_in_flight_is_given_longer_to_lead_somewhere():
    slow = motion(net=1.9)._replace(held=0.25)
    windows = [tuning(opened=100, iterations=100 + length) for length in (40, 159, 160)]
    assert [rules.diagnose(window, slow).trapped for window in windows] == [False, False, True]


def test_a_step_that_has_grown_sixfold_is_unstable():
    assert [rules.is_unstable(tuning(shortest=1.0), motion(step=step), CALM) for step in (5, 7)] == [False, True]


@pytest.mark.parametrize(("q", "raised"), [(4, 8), (10, 14), (14, 27), (390, 400)])
def test_stabilising_raises_q_and_holds_it(q, raised):
    after = rules.stabilise(tuning(q=q), motion(), HORIZON)
    assert (after.q, after.least_q) == (raised, raised)


@pytest.mark.parametrize(
    ("spread", "floors", "q"),
    [(0.5, {}, 2), (0.5, {"least_q": 3}, 3), (0.5, {"last_resort": -4}, 4), (3, {}, 4), (7, {}, 8)],
)
def test_mixing_follows_the_spread(spread, floors, q):
    assert rules.match_mixing(tuning(**floors), motion(spread=spread), CALM, HORIZON).q == q


def test_agents_pinned_to_corners_mix_more():
    winding = CALM._replace(lean=-2.0)
    assert [rules.unpin(tuning(), motion(spread=spread), winding, HORIZON).q for spread in (0.5, 2)] == [4, 8]


def test_a_window_ends_sooner_when_lopsided_or_circling():
    cases = (CALM, CALM._replace(lean=4.0), CALM._replace(circling=True))
    assert [rules.is_window_over(tuning(), symptoms) for symptoms in cases] == [False, True, True]
    assert rules.is_window_over(tuning(opened=70), CALM)


def test_a_new_window_lets_the_least_q_fade():
    after = rules.open_window(tuning(least_q=10), CALM._replace(lean=-1.0))
    assert (after.opened, after.trend, after.least_q) == (100, -1, 8)


def test_a_restart_is_fruitless_unless_the_step_has_halved():
    before = tuning(record=1.0, fruitless=3)
    assert [rules.restart(before, motion(step=step), CALM).fruitless for step in (0.9, 0.5)] == [4, 0]


def test_balancing_goes_halfway_and_never_up_while_agents_are_apart():
    uneven = motion(w=(4, 1), t=(1, 4))
    assert np.exp(rules.balancing(uneven, CALM, 0)) == pytest.approx([2, 0.5], rel=0.01)
    assert np.exp(rules.balancing(uneven, CALM._replace(apart=True), 0)) == pytest.approx([1, 0.5], rel=0.01)


def test_a_coordinate_that_is_badly_out_is_not_followed_by_the_rest():
    change = rules.balancing(motion(w=(1e-9, 1e-9), t=(1, 1e-9)), CALM._replace(lean=-20.0), -1)
    assert np.exp(change) == pytest.approx([0.1, 1])


def test_a_climb_ends():
    now, steep = tuning(), CALM._replace(lean=9.0)
    for _ in range(40):
        now = rules.climb(now, steep, np.full(2, math.log(10)))
    assert 1e23 < now.rho[0] < 1e26
    assert rules.climb(now, CALM, np.full(2, -1.0)).rho[0] == pytest.approx(now.rho[0] / math.e)


def test_the_last_resort_holds_rho_and_keeps_raising_q_until_the_step_has_halved():
    tuner, now, seen = Tuner(HORIZON, None, None), tuning(best=1.0, improved=100), []
    for iterations in (900, 1000, 1700, 2600):
        now = tuner._revise(now._replace(iterations=iterations), motion(w=(9, 9), net=100, spread=0.1))
        seen.append(now.q)
    assert (seen, now.rho.tolist()) == ([7, 7, 11, 17], [1, 1])
    after = tuner._revise(now, motion(w=(9, 9), net=100, step=0.4, spread=0.01))
    assert (after.q, after.rho[0] > 1) == (17, True)


def test_the_last_resort_waits():
    assert rules.last_resort(tuning(best=1.0, improved=100, iterations=800), motion()).last_resort == 0
