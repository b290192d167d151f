import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.partition import joining
from gnrfm_scale.partition.groups import Groups, renumbered
from gnrfm_scale.partition.linkage import cut, scipy_form
from gnrfm_scale.partition.walk import votes_of
from gnrfm_scale.spectral.rows import unit_rows


def scattered(seed, size=200, n_neighbors=2):
    rng = np.random.default_rng(seed)
    rows = unit_rows(rng.standard_normal((size, 6)))
    return Landmarks(rows, rng.uniform(1, 9, size), seed, True, n_neighbors)


def strongest_bond(groups, evenness, faint):
    B, shares = groups.links.toarray(), groups.masses / groups.masses.sum()
    directions = unit_rows(groups.smooth_sums)
    return max(
        (
            (B[low, high] / B[low].sum() / shares[high] ** 0.25 + faint)
            / (1 - directions[low] @ directions[high])
            / (shares[low] ** 2 * shares[high]) ** evenness,
            low,
            high,
        )
        for low, high in np.argwhere(shares[:, None] < shares)
    )


@pytest.mark.parametrize("evenness", [0, 1])
def test_the_joins_are_those_of_the_formula(evenness):
    groups = Groups.found(scattered(0), 5)
    faint = joining._ATTRACTION * groups.merged(np.zeros(len(groups), int)).plane_cuts()[0]
    joins, first = joining.join(groups, evenness), strongest_bond(groups, evenness, faint)
    assert_allclose(joins.merges[0][0], first[0])
    assert set(joins.merges[0][1:]) == set(first[1:])
    for step, (bond, a, b) in enumerate(joins.merges):
        labels = joins.labels(len(groups) - step)
        merged = groups.merged(labels)
        # A join can strengthen a bond, and its own partners are looked at again at once.
        expected, *pair = strongest_bond(merged, evenness, faint)
        assert_allclose(bond, expected)
        assert {labels[a], labels[b]} == set(pair)


def test_zones_are_a_cut_of_the_tree_and_all_cuts_nest():
    landmarks, zones = scattered(1), np.arange(24) // 5
    groups = Groups.over(landmarks, np.arange(200) % 24)
    upper = [(bond, 5 * a, 5 * b) for bond, a, b in joining.join(groups.merged(zones)).merges]
    linkage = scipy_form(joining.join(groups, zones=zones).merges, upper)
    assert is_valid_linkage(linkage) and is_monotonic(linkage)
    assert_array_equal(cut(linkage, 5), zones)
    for count in range(2, 24):
        finer, coarser = cut(linkage, count), cut(linkage, count - 1)
        assert_array_equal(finer, renumbered(fcluster(linkage, count, "maxclust")))
        assert len(set(zip(finer, coarser, strict=True))) == count


def test_the_walk_empties_no_leaf():
    leaves = np.r_[np.zeros(198, int), 1, 2]
    chosen, shares = votes_of(scattered(2, n_neighbors=10), leaves, np.arange(3))
    assert np.bincount(chosen[:, 0]).tolist() == [198, 1, 1]
    assert_allclose(shares.sum(axis=1), 1, rtol=1e-6)
