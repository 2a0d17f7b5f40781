import numpy as np
import pytest

from peeropt.agents.sums.parts import KEY, Keyed, Part, added, cut, packed, size_of, unpacked

HEIGHT = 9


def keyed(random, count, width):
    return Keyed(np.sort(random.permutation(HEIGHT)[:count]).astype(KEY), random.normal(size=(count, width)))


def part(random, rows, entries):
    return Part(random.normal(size=3), random.normal(size=2), keyed(random, rows, 2), keyed(random, entries, 1))


def dense(table):
    whole = np.zeros((HEIGHT, table.values.shape[1]))
    whole[table.keys] = table.values
    return whole


@pytest.fixture
def parts():
    """With even and odd numbers of keys, and with none."""
    random = np.random.default_rng(0)
    return [part(random, *counts) for counts in ((0, 0), (3, 0), (2, 4), (HEIGHT, 2), (1, 1))]


def test_parts_come_unpacked_with_the_same_bits(parts):
    parts += [Part(), Part(np.array([np.nan, -0.0, np.inf, 5e-324]))]
    content = packed(parts)
    np.testing.assert_equal(unpacked(memoryview(content)), parts)
    assert len(content) == sum(map(size_of, parts))


def test_a_part_that_is_cut_short_is_refused(parts):
    content = packed(parts[2:3])
    for length in range(1, len(content)):
        with pytest.raises(ValueError, match="buffer"):
            unpacked(content[:length])


@pytest.mark.parametrize("chosen", [(0, 0), (0, 1), (1, 1, 1), (1, 2, 4), (0, 1, 2, 3, 4), (2,)])
def test_a_total_is_that_of_the_whole_tables(parts, chosen):
    parts, before = [parts[place] for place in chosen], packed(parts[place] for place in chosen)
    total = added(parts)
    np.testing.assert_array_equal(total.sums, sum(each.sums for each in parts))
    np.testing.assert_array_equal(total.peaks, np.maximum.reduce([each.peaks for each in parts]))
    for name in ("rows", "entries"):
        tables = [getattr(each, name) for each in parts]
        np.testing.assert_array_equal(dense(getattr(total, name)), sum(map(dense, tables)))
        assert getattr(total, name).keys.tolist() == sorted({key for table in tables for key in table.keys.tolist()})
    assert packed(parts) == before


def test_one_void_part_makes_the_total_void(parts):
    assert added([*parts, Part()]).is_void
    assert not added(parts).is_void


def test_a_reply_is_cut_to_the_rows_that_are_asked_for(parts):
    reply = cut(parts[3], np.array([2, 7], KEY))
    assert reply.rows.keys.tolist() == [2, 7]
    np.testing.assert_array_equal(reply.rows.values, parts[3].rows.values[[2, 7]])
    np.testing.assert_array_equal(reply.sums, parts[3].sums)
