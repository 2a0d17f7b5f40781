"""The criteria, on totals that are written down or come from a few agents with no run around them."""

import math

import numpy as np
import pytest

from peeropt import L1, Agent, Coupling, LeastSquares, Linear, Problem, Quadratic
from peeropt.coordinator.stages.totals import total
from peeropt.experiments.script import locals_of
from peeropt.verdict import questions as q
from peeropt.verdict.criteria import accuracy, diagnosis, duals, examiner, infeasibility, optimality, stiffness, valleys
from peeropt.verdict.criteria.accuracy import LowerBound, Standard
from peeropt.verdict.criteria.measures import Measures, measure
from peeropt.verdict.criteria.residuals import Peaks
from peeropt.verdict.criteria.residuals import measure as residuals_of
from peeropt.verdict.criteria.trends import Milestone
from peeropt.verdict.criteria.unboundedness import falls
from support.hearings import Hearing


@pytest.fixture(autouse=True)
def quiet():
    with np.errstate(all="ignore"):
        yield


def added(rows):
    return total([np.array(row, float).tobytes() for row in rows], len(rows[0]))


def test_a_total_is_exact_and_owes_nothing_to_the_order():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(500, 4)) * 10.0 ** rng.integers(-9, 9, (500, 4))
    rows = np.vstack([rows, [1e30] * 4, [-1e30] * 4])
    np.testing.assert_allclose(added(rows), [math.fsum(column) for column in rows.T], rtol=3e-16)
    np.testing.assert_array_equal(added(rows), added(rng.permutation(rows)))
    np.testing.assert_array_equal(added([[np.inf, np.inf, np.nan, 1], [1, -np.inf, 1, 2]]), [np.inf, np.nan, np.nan, 3])


def consensus(*costs, size=1):
    return locals_of(Problem("consensus", [Agent(f"a{i}", size, [cost]) for i, cost in enumerate(costs)]))


BOWLS = consensus(*[Quadratic([1], [0])] * 3)


@pytest.mark.parametrize("centre", [1.0, -3.7e-9, 1e6 + 3.5, 2.0**40])
@pytest.mark.parametrize("spread", [1.0, 1e-6, 1e-8, 1e-11, 0.0])
def test_totals_show_a_disagreement_far_below_what_squares_resolve(centre, spread):
    x = centre * (1 + spread * np.array([-1, 0.2, 0.8]))
    assert Hearing(BOWLS, [x]).snapshot.deviation == pytest.approx(np.std(x - x[0]), rel=0.01, abs=0)


def test_the_largest_offset_is_never_understated_nor_doubled():
    x = np.append(np.full(99, 5.0), 5.1)
    hearing = Hearing(consensus(*[Quadratic([1], [0])] * 100), [x])
    found = hearing.outcome(measure(hearing.outcome(hearing.candidate.at(q.Point.REPORTED))))
    assert 0.999999 <= found.discrepancy.item() / (x.max() - x.mean()) < 2


@pytest.mark.parametrize("takers", [q.Takers.LARGE, q.Takers.STURDY])
def test_slopes_add_up_to_0_even_where_a_huge_one_has_cancelled(takers):
    problems = consensus(Quadratic([1], [0]), Linear([1]), Linear([1]))
    hearing = Hearing(problems, [[0, 0, 0]], [[1e30], [2], [5]])
    candidate = hearing.outcome(hearing.candidate.at(q.Point.REPORTED))
    (valid,) = hearing.outcome(duals.balanced(candidate, [q.Slopes(q.Source.REPORTED, takers)]))
    slopes = hearing.table(q.Asked(candidate.subject, q.Balance([valid.dual])), 5)[:, 0]
    assert slopes.tolist() == ([-7, 2, 5] if takers == q.Takers.STURDY else [0, 0, 0])


def test_a_valley_is_found_from_products_alone():
    slopes = np.column_stack([1.7e9 + np.arange(8.0), np.ones(8)]) * np.linspace(-1, 2, 8)[:, None]
    hearing, units = Hearing(consensus(*[Linear([1, 1])] * 8, size=2), [np.zeros(16)], slopes), np.abs(slopes).sum(0)
    direction, fall = hearing.outcome(valleys.descent(hearing.candidate, units))
    expected = np.linalg.lstsq(slopes / units, -np.ones(8), rcond=1e-13)[0] / units
    assert direction == pytest.approx(expected, rel=1e-3)
    assert fall == pytest.approx(-(slopes @ expected).sum(), rel=1e-3)


def test_an_answer_owes_nothing_to_what_was_asked_before():
    problems = consensus(LeastSquares([[1, 1]], [1]), LeastSquares([[1, -1]], [0]), size=2)
    subject, zero, own = q.Subject(centre=np.full(2, 0.5)), q.Slopes(q.Source.ZERO), q.Slopes(q.Source.REPORTED)
    bounds = [q.Bound(np.ones(2), 1.0, width, first, [own]) for width, first in ((1e4, zero), (20.0, own))]
    asked = [(q.Asked(subject, each), 6) for each in bounds] + [(q.Asked(subject, q.Rank(bounds[0])), 4)]

    def answers(order):
        hearing = Hearing(problems, [np.full(4, 0.5)], [[1, 0], [-1, 0]])
        return {place: hearing.table(*asked[place]).tobytes() for place in order}

    assert answers([0, 1, 2]) == answers([2, 1, 0]) == answers([1, 2, 0])


def row(offset, length=100.0, size=100.0):
    lengths, sizes, offsets = np.array([[length], [size], [offset]])
    return Measures(50.0, 50.0, 40.0, 1e-13, lengths, sizes, offsets, np.abs(offsets), np.array([0.1]))


@pytest.mark.parametrize(
    ("measures", "words", "rounding"),
    [
        (row(9e-4), None, None),
        (row(2e-3), "is off by 0.002", False),
        (row(np.nan), "is off by nan", False),
        (row(1e-14, length=np.nan), None, None),
        (row(1e-11, length=np.nan), "is off by", True),
        (row(0.0, size=1e15), "too far from 0", True),
    ],
)
def test_a_row_is_judged_by_its_length(measures, words, rounding):
    failed = accuracy.infeasibility(measures, measures.lengths, 1e-6, "row")
    assert failed is None if words is None else (words in failed.reason, failed.rounding) == (True, rounding)


def test_the_cost_is_judged_by_the_objective_or_the_stake_whichever_is_less():
    def meets(objective, stake, gap, **more):
        return Standard(1e-6, objective, stake, stake, 0.0).is_met_by(LowerBound(gap, **more))

    assert meets(1, 1e3, 9e-6) and not meets(1, 1e3, 2e-5)
    assert meets(1e9, 1, 9e-6) and not meets(1e9, 1, 2e-5)
    assert meets(0, 1, 9e-12) and not meets(0, 1, 2e-11)
    assert not meets(1, 1, 0.0, worth=1e-3) and not meets(1, 1, 0.0, doubt=1e-3)


def test_a_wild_price_adds_little_to_the_stake():
    measures = row(0.0)._replace(forces=np.array([1e20]))
    assert Standard.of(measures, stiffness.Detail(measures.lengths), 1e-6, 0.0).stake == 11 * 40


def test_a_bound_above_the_cost_refutes_it_and_an_unanswered_one_says_nothing():
    standard, price = Standard(1e-6, 1, 1, 1, 0.0), duals.Valid(q.Price(np.array([2.0])), np.array([2.0]))
    above = accuracy.lower_bound(row(1e-3), price, q.Bounded(1e-4, 0, 0, 0, 0, 0))
    assert above.gap == pytest.approx(1e-4 - 2e-3) and "below a bound" in standard.refutation([above]).reason
    unknown = accuracy.lower_bound(row(0.0), price, q.Bounded(*[np.nan] * 6))
    assert not standard.is_met_by(unknown) and standard.refutation([unknown]) is None


def test_a_certificate_holds_within_the_narrowest_box():
    bound = accuracy.lower_bound(
        row(0.0), duals.Valid(q.Slopes(0), 0), q.Bounded(0.5, 0.01, 0, 2, 3.0**-2 + 4.0**-2, 0)
    )
    certificate = Standard(1e-6, 7, 1, 1, 0.0).certificate(bound, 0.0, 0.0)
    assert (certificate.lower_bound, certificate.radius) == pytest.approx((6.4, 2.4))


def test_the_worst_and_the_best_agent_can_tell_themselves():
    scores = np.array([1e-9, 3e-3, 1e-3, 2e-15])
    among = optimality.extremes(None, q.Ranked(*((scores**power).sum() for power in (1, 2, -1, -2))))
    assert (np.flatnonzero(scores >= among.worst), np.flatnonzero(scores <= among.best)) == ([1], [3])


def test_only_a_lasting_slope_shortens_a_length():
    totals = q.Stiffened(np.array([1.0, 0.0]), np.array([8.0, 2.0]), np.array([1.0, 0.1]))
    lengths, share = stiffness.of_totals(np.full(2, 100.0), np.ones(2), totals)
    assert (lengths.tolist(), share) == ([1, 100], 0.3)


def test_a_direction_separates_by_more_than_rounding():
    price = duals.Valid(q.Price(np.ones(1)), np.ones(1))
    margins = [infeasibility.margin_of(row(3.0), price, q.Separated(depth, 0)) for depth in (1, 3 - 1e-14, 4, np.nan)]
    assert margins == [2, 0, 0, 0]


@pytest.mark.parametrize(
    ("slope", "sinks", "change", "inequality", "expected"),
    [(-1, 0, 0, False, True), (0, 1, 0, False, True), (0, 0, 0, False, False), (np.inf, 1, 0, False, False)]
    + [(-1, 0, change, sense, sense and change < 0) for change in (-1e-9, 1e-9) for sense in (False, True)],
)
def test_a_ray_keeps_the_rows_and_falls(slope, sinks, change, inequality, expected):
    assert falls(q.Followed(slope, sinks, np.array([change, -1]), np.ones(2)), np.array([inequality])) == expected


def test_points_far_beyond_the_data_are_thrown_out():
    assert [examiner.is_thrown_out(row(0.0, size=size), row(0.0)) for size in (1e6, 1e7)] == [False, True]


def market(upper):
    units = [Agent(name, 1, [Linear([1])], 0, upper, coupling=Coupling([[1]], [5])) for name in "ab"]
    return locals_of(Problem("coupled", units))


def test_the_residuals_of_a_market():
    snapshot = Hearing(market(9), [[4, 5]], [[2.0], [2.2]]).snapshot
    found = residuals_of(snapshot, Peaks())
    assert (found.violation, found.disagreement) == pytest.approx((0.1, 0.1 / 2.1))


def test_a_price_that_grows_while_the_violation_stays_winds_up():
    def snapshot(x, price):
        return Hearing(market(9), [[x, x]], [[price], [price]]).snapshot

    mark = Milestone.of(earlier := snapshot(4, 10), residuals_of(earlier, Peaks()))
    found = [diagnosis.winds_up(snapshot(*now), mark) for now in ((4, 15), (4, 11), (4.9, 15))]
    assert found == [True, False, False]


def test_x_drifts_only_at_a_steady_pace_with_room_to_go_on():
    steady, slowing = ([[each, 0] for each in path] for path in (np.arange(9.0), 1 - 0.1 ** np.arange(9.0)))
    found = [
        diagnosis.drifts(Hearing(market(upper), path).snapshot) for upper in (np.inf, 99) for path in (steady, slowing)
    ]
    assert found == [True, False, False, False]


def test_a_row_is_not_judged_by_the_one_term_in_it_that_has_vanished():
    """The taps mark nothing. The host holds their sum near 1, and their difference less 0.5 at a kink."""
    taps = Agent("taps", 2, coupling=Coupling([[1, 1], [1, -1]], [0, 0.5]))
    host = Agent("host", 2, [Quadratic([1, 0], [-2, 0]), L1([0, 1])], coupling=Coupling(-np.eye(2), [0, 0]))
    hearing = Hearing(locals_of(Problem("coupled", [taps, host])), [[0.75, 0.25, 1, 1e-12]])
    found = hearing.outcome(measure(hearing.outcome(hearing.candidate.at(q.Point.REPORTED))))
    assert 0.25 <= found.lengths[1] <= 4
