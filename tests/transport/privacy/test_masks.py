"""Wide integers, pairwise masks and seals, each by itself."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from peeropt.transport.privacy import partners
from peeropt.transport.privacy.integers import LIMB, MOST_AGENTS, STEPS, TALLIES, Unmaskable, carried
from peeropt.transport.privacy.masks import Key, Masks
from peeropt.transport.privacy.sealing import new_secret, sealed, unsealed
from peeropt.transport.privacy.tallies import Form, Tallier, fits, unmasked


def total(integers, table):
    return integers.decode(carried(sum(carried(integers.encode(row)).astype(float) for row in np.array(table))))


def masks_of(count):
    keys = [Key() for _ in range(count)]
    return [Masks(key, place, [each.public for each in keys], b"stage", {}) for place, key in enumerate(keys)]


def test_a_tally_holds_every_double():
    edges = [0.0, 5e-324, -5e-324, 2.2250738585072014e-308, np.finfo(float).max, np.finfo(float).min]
    drawn = np.random.default_rng(0).integers(0, 2**64, 5000, np.uint64).view(float)
    values = np.append(edges, drawn[np.isfinite(drawn)])
    assert np.array_equal(total(TALLIES, [values]), values)


@pytest.mark.parametrize(("integers", "octaves"), [(STEPS, 70), (TALLIES, 900)])
def test_a_total_is_exact_where_doubles_would_cancel(integers, octaves):
    random = np.random.default_rng(1)
    table = np.ldexp(random.normal(size=(20, 50)), random.integers(-octaves, octaves, (20, 50)))
    table = np.vstack((table, -table[np.abs(table).argmax(axis=0), np.arange(50)]))
    exact = [float(sum(map(Fraction, column))) for column in table.T]
    assert total(integers, table) == pytest.approx(exact, rel=4e-16, abs=0)
    assert np.array_equal(integers.decode(carried(integers.encode(table))), total(integers, table[::-1]))


@pytest.mark.parametrize("integers", [STEPS, TALLIES])
def test_infinities_add_up_as_they_do_in_doubles(integers):
    table = [[1, np.inf, -np.inf, np.inf, np.nan], [-3, np.inf, -2, -np.inf, 1]]
    np.testing.assert_array_equal(total(integers, table), [-2, np.inf, -np.inf, np.nan, np.nan])


def test_the_largest_numbers_of_the_most_agents_do_not_wrap_round_and_larger_ones_are_refused():
    largest = math.nextafter(STEPS.limit, 0)
    table = np.tile([largest, -largest, np.inf, -np.inf], (MOST_AGENTS, 1))
    assert STEPS.decode(carried(STEPS.encode(table))).tolist() == (MOST_AGENTS * table[0]).tolist()
    with pytest.raises(Unmaskable, match="beyond 9e\\+40"):
        STEPS.encode(np.array([1.0, np.nan, -STEPS.limit]))


def talliers_of(touched, groups):
    masks, company = masks_of(len(touched)), partners.Company(touched, 1)
    return [Tallier(company, [masks[place] for place in group]) for group in groups]


def test_masks_cancel_in_the_total_and_in_no_other_sum():
    table, talliers = np.arange(24.0).reshape(6, 4), talliers_of(np.ones((6, 1), bool), np.arange(6)[:, None])
    parts = [tallier.masked(row[None], 0, 7, b"report") for tallier, row in zip(talliers, table, strict=True)]
    assert np.array_equal(unmasked(parts, Form(4, 0, 1)), table.sum(axis=0))
    for size in range(1, 6):
        for some in combinations(parts, size):
            limbs = carried(sum(np.frombuffer(part, LIMB)[1:].astype(float) for part in some).reshape(4, -1))
            assert 0.45 < np.unpackbits(limbs.view(np.uint8)).mean() < 0.55


@pytest.mark.parametrize("count", [1, 4, 30])
def test_groups_of_any_size_send_their_own_rows_only_and_none_of_them_bare(count):
    random = np.random.default_rng(2)
    touched, groups = random.random((30, 40)) < 0.2, np.array_split(random.permutation(30), count)
    table = random.integers(1, 99, (30, 83)) * np.hstack((np.ones((30, 3)), touched, touched))
    talliers = zip(talliers_of(touched, groups), groups, strict=True)
    parts = [tallier.masked(table[group], 2, 0, b"") for tallier, group in talliers]
    assert np.array_equal(unmasked(parts, Form(83, 2, 40)), table.sum(axis=0))
    assert all(fits(part, Form(83, 2, 40)) and not fits(part[:-4], Form(83, 2, 40)) for part in parts)
    assert count == 1 or all(bytes(8) not in part[4 * 41 :] for part in parts)
    assert count < 30 or sum(map(len, parts)) < 0.35 * table.size * TALLIES.width * 4


def test_a_part_outside_the_agreed_rows_is_refused():
    tallier = talliers_of(np.eye(3, dtype=bool), [[0]])[0]
    with pytest.raises(Unmaskable, match="not agreed on"):
        tallier.masked(np.ones((1, 3)), 1, 0, b"")


def test_a_mask_covers_one_number_only():
    (tallier,), ones = talliers_of(np.ones((3, 1), bool), [[0]]), np.ones((1, 2))
    first = tallier.masked(ones, 0, 7, b"report")
    assert tallier.masked(ones, 0, 7, b"report") == first
    assert len({first, *(tallier.masked(ones, 0, *label) for label in ((8, b"report"), (7, b"other")))}) == 3
    with pytest.raises(Unmaskable, match="may not go under the same mask"):
        tallier.masked(np.array([[1.0, 2.0]]), 0, 7, b"report")


def test_a_round_that_is_forgotten_is_never_masked_again():
    own = masks_of(2)[0]
    own.nonce(7, b"", np.ones(1))
    own.key.forget_before(8)
    with pytest.raises(Unmaskable):
        own.nonce(7, b"", np.zeros(1))


@pytest.mark.parametrize(("agents", "rows", "share"), [(120, 6, 0.4), (60, 90, 0.5), (40, 30, 0.08)])
def test_all_who_share_a_row_or_a_pair_of_rows_hang_together_whoever_of_them_tells(agents, rows, share):
    touched = np.random.default_rng(3).random((agents, rows)) < share
    linked = partners.in_rows(touched)
    assert np.array_equal(linked, linked.T)
    for first, second in zip(*np.triu_indices(min(rows, 8)), strict=True):
        loyal = np.flatnonzero(touched[:, first] & touched[:, second])[3:]
        assert not len(loyal) or connected_components(linked[np.ix_(loyal, loyal)])[0] == 1


def test_in_a_crowd_an_agent_has_few_partners():
    assert set(partners.in_rows(np.ones((1000, 3), bool)).sum(axis=1)) == {20}


def test_a_seal_opens_for_its_owner_and_its_purpose_alone():
    secret, content = new_secret(), b"a load of 30 MW"
    closed = sealed(content, secret, "share of a")
    assert content not in closed and unsealed(closed, secret, "share of a", bytes) == content
    others = (closed, new_secret(), "share of a"), (closed, secret, "share of b"), (b"", secret, "share of a")
    assert [unsealed(*each, bytes) for each in others] == [None] * 3
