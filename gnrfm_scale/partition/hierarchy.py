"""The tree through a fitted partition, from which `relabel` and `split` take every other count."""

from dataclasses import replace

import numpy as np

from gnrfm_scale.partition.groups import Groups
from gnrfm_scale.partition.joining import join
from gnrfm_scale.partition.linkage import Merge, scipy_form
from gnrfm_scale.partition.quality import quality
from gnrfm_scale.partition.trial import EVENNESS
from gnrfm_scale.spectral.rows import unit_rows

# Between clusters, their distance counts for more than even this many slices' worth of links.
_UPPER_ATTRACTION = 2.0
# Branches of few clusters join a little sooner, as in Ward's linkage.
_UPPER_EVENNESS = 0.15


def linkage_through(leaves: Groups, clusters: np.ndarray, least_size: float) -> np.ndarray:
    """In SciPy's form. `clusters` has each leaf's, in ascending order, and is a cut of the tree."""
    first_leaves = np.searchsorted(clusters, range(clusters[-1] + 1))
    between = _between(leaves.merged(clusters))
    upper = [(bond, first_leaves[a], first_leaves[b]) for bond, a, b in between]
    return scipy_form(_within(leaves, clusters, least_size), upper)


def _within(leaves: Groups, clusters: np.ndarray, least_size: float) -> list[Merge]:
    """Of the trees for clusters of any size, the one that is best at twice the fitted count."""
    count = 2 * (clusters[-1] + 1)
    trees = [join(leaves, evenness, least_size, zones=clusters) for evenness in EVENNESS["any"]]
    return max(trees, key=lambda tree: quality(leaves.merged(tree.labels(count)))).merges


def _between(clusters: Groups) -> list[Merge]:
    """Each cluster counts once, at its mean's direction.

    Well-parted clusters have hardly any links, and those lead to the loosest, not the nearest.
    """
    means = clusters.sums / clusters.masses[:, None]
    points = replace(
        clusters,
        masses=np.ones(len(clusters)),
        sums=means,
        smooth_sums=unit_rows(means),
        lengths=clusters.lengths / clusters.masses,
    )
    return join(points, _UPPER_EVENNESS, attraction=_UPPER_ATTRACTION).merges
