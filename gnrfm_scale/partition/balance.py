"""Evening out the clusters' sizes, by moving groups across their borders.

A group moves if that raises  6 × the entropy of the sizes − ln(the share of links that are cut).
"""

import numpy as np

from gnrfm_scale.affinity.graph import ROUNDING, TINY
from gnrfm_scale.jit import compiled
from gnrfm_scale.partition.groups import Groups, LinkArrays, link_arrays

_ENTROPY_WEIGHT = 6.0
# This is added to the share that is cut, so that a few stray links decide nothing.
_STRAY_LINKS = 0.01
# A move must gain more than rounding can, so that the sweeps end.
_LEAST_GAIN = 1e-6


def balanced(groups: Groups, clusters: np.ndarray, least_size: float) -> np.ndarray:
    """Each group's cluster after the moves. None of them leaves a cluster below `least_size`."""
    links = link_arrays(groups.links / (groups.links.data.sum() + TINY))
    moved = clusters.astype(np.int64)
    _move(links, groups.masses / groups.masses.sum(), groups.sizes, float(least_size), moved)
    return moved


@compiled
def _move(
    links: LinkArrays,
    shares: np.ndarray,
    sizes: np.ndarray,
    least_size: float,
    clusters: np.ndarray,
) -> None:
    """Change `clusters` in place. The links' weights add up to 1, and so do the groups' shares."""
    starts, ends, weights = links
    totals = np.zeros(clusters.max() + 1)
    cluster_sizes = np.zeros_like(totals)
    linked = np.zeros_like(totals)
    cut = _STRAY_LINKS
    for group in range(len(clusters)):
        totals[clusters[group]] += shares[group]
        cluster_sizes[clusters[group]] += sizes[group]
        for at in range(starts[group], starts[group + 1]):
            cut += weights[at] * (clusters[ends[at]] != clusters[group])
    has_moved = True
    while has_moved:
        has_moved = False
        for group in range(len(clusters)):
            own = clusters[group]
            rest = totals[own] - shares[group]
            if rest < ROUNDING or cluster_sizes[own] - sizes[group] < least_size:
                continue
            own_links = range(starts[group], starts[group + 1])
            for at in own_links:
                linked[clusters[ends[at]]] += weights[at] * (ends[at] != group)
            best = own
            best_gain = _LEAST_GAIN
            leaving = totals[own] * np.log(totals[own]) - rest * np.log(rest)
            for at in own_links:
                other = clusters[ends[at]]
                after = totals[other] + shares[group]
                entropy = leaving + totals[other] * np.log(totals[other]) - after * np.log(after)
                gain = _ENTROPY_WEIGHT * entropy - np.log1p(2 * (linked[own] - linked[other]) / cut)
                if other != own and gain > best_gain:
                    best = other
                    best_gain = gain
            if best != own:
                cut += 2 * (linked[own] - linked[best])
                clusters[group] = best
                totals[own] = rest
                totals[best] += shares[group]
                cluster_sizes[own] -= sizes[group]
                cluster_sizes[best] += sizes[group]
                has_moved = True
            for at in own_links:
                linked[clusters[ends[at]]] = 0
            linked[own] = 0
