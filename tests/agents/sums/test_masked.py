"""Masked parts beside the plain ones."""

import numpy as np
import pytest

from peeropt.agents.sums.masked import Masker, masked, subtotal, unmasked
from peeropt.agents.sums.parts import KEY, Keyed, Part, added, packed, unpacked
from peeropt.transport.privacy.integers import LIMB
from peeropt.transport.privacy.masks import Key, Masks
from peeropt.transport.privacy.partners import Company


def maskers_of(touched, root):
    keys, company = [Key() for _ in touched], Company(touched, root)
    return [
        Masker(company, Masks(key, place, [each.public for each in keys], b"", {})) for place, key in enumerate(keys)
    ]


def hide(masker, part):
    return masked([masker], [masker.spread(part)], 4)[0]


def drawn_part(random, touched):
    """Whole numbers, whose sums have no rounding. Some pairs of rows have no entry."""
    rows = np.flatnonzero(touched).astype(KEY)
    first, second = np.triu_indices(len(rows))
    pairs = (rows[first] * np.uint32(len(touched)) + rows[second])[random.random(len(first)) < 0.7]
    sums, table, entries = (1.0 * random.integers(-99, 99, shape) for shape in (3, (len(rows), 2), (len(pairs), 1)))
    return Part(sums, np.zeros(0), Keyed(rows, table), Keyed(pairs, entries))


def nonzero(table):
    return {int(key): row.tolist() for key, row in zip(*table, strict=True) if row.any()}


@pytest.mark.parametrize(("agents", "rows", "share"), [(1, 2, 1), (2, 3, 0.5), (7, 9, 0.3), (40, 5, 0.7)])
def test_the_root_gets_the_total_by_any_tree_and_nobody_a_subtotal(agents, rows, share):
    random = np.random.default_rng(agents)
    touched, root = random.random((agents, rows)) < share, agents // 2
    parts = [drawn_part(random, own) for own in touched]
    parts[root] = parts[root]._replace(entries=Keyed(values=np.zeros((0, 1))))
    hidden = [hide(masker, part) for masker, part in zip(maskers_of(touched, root), parts, strict=True)]
    own = hidden.pop(root)
    below = [unpacked(packed([subtotal(hidden[start::3])]))[0] for start in range(min(3, agents - 1))]
    total, plain = unmasked([own, *below], 0), added(parts)
    assert np.array_equal(total.sums, plain.sums)
    assert (nonzero(total.rows), nonzero(total.entries)) == (nonzero(plain.rows), nonzero(plain.entries))
    for part in (*hidden, *below, subtotal(below)) if hidden else ():
        limbs = np.concatenate((part.sums, part.rows.values, part.entries.values), axis=None).view(LIMB)
        # A bare integer is mostly zeros or ones.
        assert not np.isin(limbs, [0, 2**32 - 1]).any()


@pytest.mark.parametrize(
    ("peaks", "within"),
    [([1.0] * 30, 1.007), ([0.3, 1.7, 1.69], 1.02), ([1e-13, 3e-13], 1.4), ([2e30, 5.0], 1), ([0.0, -4.0], 1)],
)
def test_a_peak_comes_out_a_little_high_and_never_low(peaks, within):
    maskers = maskers_of(np.ones((len(peaks), 1), bool), 0)
    parts = [hide(masker, Part(np.ones(1), np.array([peak]))) for masker, peak in zip(maskers, peaks, strict=True)]
    total = unmasked(parts, 1)
    assert total.sums.tolist() == [len(peaks)] and max(peaks) <= total.peaks[0] <= within * max(peaks)


def test_a_void_part_voids_the_total():
    first, second = maskers_of(np.ones((2, 1), bool), 0)
    parts = [hide(first, Part(np.ones(1))), hide(second, Part())]
    assert subtotal(parts).is_void and unmasked(parts, 0).is_void
