"""How many clusters there are: the cut of the tree with the most evidence for it."""

import numpy as np

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.partition.groups import GROUPS_PER_CLUSTER, Groups
from gnrfm_scale.partition.joining import Joins, join

# A cluster is worth more than its parts if it leaks less than this.
_USUAL_LEAK = 0.7
# The best cut through a plain cloud finds gaps that a random slice does not, and the more so the
# fewer links the slice cuts. This power levels that out from one dimension to hundreds.
_SLICE_POWER = 1.75


def count_clusters(landmarks: Landmarks, least_mass: float = 0.0) -> int:
    """The groups get finer while the count is too near their number to be trusted."""
    assumed = 1
    while True:
        groups = Groups.found(landmarks, assumed)
        count = best_count(join(groups, least_mass=least_mass), least_mass)
        if 2 * count <= len(groups) or len(groups) * GROUPS_PER_CLUSTER > len(landmarks):
            return count
        assumed = max(count, 2 * assumed)


def best_count(joins: Joins, least_mass: float) -> int:
    """A cluster's evidence grows with the root of its mass, as a z-score does."""
    size = len(joins.merges) + 1
    leaks = np.minimum(1, joins.outflows / joins.slices**_SLICE_POWER)
    evidence = np.sqrt(joins.masses) * (_USUAL_LEAK - leaks)
    changes = evidence[size:] - evidence[joins.children].sum(axis=1)
    totals = evidence[:size].sum() + np.r_[0, np.cumsum(changes)]
    too_small = joins.masses[joins.children].min(axis=1) < least_mass
    totals[:-1][too_small] = -np.inf
    return int(totals[::-1].argmax()) + 1
