import numpy as np
import pytest
from gnrfm_scale.partition.consensus import consensus
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage
from scipy.sparse import csr_array

from gnrfm_scale.partition.groups import renumbered, smoothed
from gnrfm_scale.partition.linkage import average_linkage, cut, merged_to, nested_linkage


def random_graph(seed, size=24, share=0.3):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((size, size)) * (rng.random((size, size)) < share))
    return upper + upper.T


def greedy(B):
    """The densest pair merges, again and again."""
    groups = [[node] for node in range(len(B))]
    while len(groups) > 1:
        density, j, i = max(
            (B[np.ix_(a, b)].sum() * B.sum() / B[a].sum() / B[b].sum(), j, i)
            for j, b in enumerate(groups)
            for i, a in enumerate(groups[:j])
        )
        groups[i] += groups.pop(j)
        yield density, sorted(map(sorted, groups))


@pytest.mark.parametrize("seed", range(3))
def test_chains_of_neighbours_give_the_greedy_tree(seed):
    B = random_graph(seed)
    merges = average_linkage(csr_array(B))
    for merge, (density, groups) in zip(merges, greedy(B), strict=True):
        assert_allclose(merge[0], density)
        labels = merged_to(merges, len(groups))
        assert sorted(np.flatnonzero(labels == it).tolist() for it in set(labels)) == groups


@pytest.mark.parametrize("share", [0, 0.05, 0.5])
def test_any_clusters_are_a_cut_of_the_tree_and_all_cuts_nest(share):
    clusters = np.sort(np.arange(24) % 5)
    linkage = nested_linkage(csr_array(random_graph(0, share=share)), clusters)
    assert is_valid_linkage(linkage) and is_monotonic(linkage)
    assert_array_equal(cut(linkage, 5), clusters)
    for count in range(2, 24):
        finer, coarser = cut(linkage, count), cut(linkage, count - 1)
        assert_array_equal(finer, renumbered(fcluster(linkage, count, "maxclust")))
        assert len(set(zip(finer, coarser, strict=True))) == count


def test_a_consensus_mends_each_partitions_own_mistakes():
    rng, truth = np.random.default_rng(0), np.arange(600) % 6
    noisy = [np.where(rng.random(600) < 0.2, rng.integers(6, size=600), truth) for _ in range(9)]
    shuffled = [rng.permutation(6)[labels] for labels in noisy]
    assert np.mean(renumbered(consensus(shuffled, np.ones(9))) == truth) > 0.99
    heavy = consensus(shuffled, np.r_[100.0, np.ones(8)])
    assert_array_equal(heavy, shuffled[0])


def test_smoothing_empties_no_cluster():
    labels = smoothed(csr_array(np.ones((6, 6)) - np.eye(6)), np.array([0, 0, 0, 0, 1, 1]))
    assert np.bincount(labels).tolist() == [5, 1]
