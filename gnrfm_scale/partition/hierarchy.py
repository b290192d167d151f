"""The tree through a fitted partition, from which `relabel` and `split` take every other count."""

from dataclasses import replace

import numpy as np

from gnrfm_scale.partition.groups import Groups
from gnrfm_scale.partition.joining import join
from gnrfm_scale.partition.linkage import Merge, scipy_form
from gnrfm_scale.partition.trial import SOME_EVENNESS
from gnrfm_scale.spectral.rows import unit_rows

# Above the fitted clusters the attraction outweighs the links, so distance decides.
_UPPER_ATTRACTION = 2.0
# Branches of little mass join a little sooner, as in Ward's linkage.
_UPPER_EVENNESS = 0.15


def linkage_through(leaves: Groups, clusters: np.ndarray, least_size: float) -> np.ndarray:
    """A tree in SciPy's form of which `clusters` is a cut. That has each leaf's, ascending."""
    first_leaves = np.searchsorted(clusters, range(clusters[-1] + 1))
    between = _between(leaves.merged(clusters))
    upper = [(bond, first_leaves[a], first_leaves[b]) for bond, a, b in between]
    # Small parts join soon, so that a split peels off no sliver.
    within = join(leaves, SOME_EVENNESS, least_size, zones=clusters).merges
    return scipy_form(within, upper)


def _between(clusters: Groups) -> list[Merge]:
    """Join the clusters mostly by the directions of their means.

    Well-parted clusters have hardly any links, and those lead to the loosest, not the nearest.
    Each counts by the root of its mass, so a fragment joins early but a small topic still matters.
    """
    masses = np.sqrt(clusters.masses)
    scale = masses / clusters.masses
    points = replace(
        clusters,
        masses=masses,
        sums=clusters.sums * scale[:, None],
        smooth_sums=unit_rows(clusters.sums) * masses[:, None],
        lengths=clusters.lengths * scale,
    )
    return join(points, _UPPER_EVENNESS, attraction=_UPPER_ATTRACTION).merges
