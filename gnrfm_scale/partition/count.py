"""How many clusters there are: the cut of the tree with the most evidence for it."""

import numpy as np

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.partition.groups import GROUPS_PER_CLUSTER, Groups
from gnrfm_scale.partition.joining import Joins, join

THETA, GAMMA, PSEUDO = 0.5, 0.5, 0.003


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
    size = len(joins.merges) + 1
    evidence = np.log((THETA + PSEUDO) / (np.maximum(joins.leaks, 0) + PSEUDO))
    evidence *= joins.masses**GAMMA
    changes = evidence[size:] - evidence[joins.children].sum(axis=1)
    totals = evidence[:size].sum() + np.r_[0, np.cumsum(changes)]
    totals[-1] = 0
    too_small = joins.masses[joins.children].min(axis=1) < least_mass
    totals[:-1][too_small] = -np.inf
    return int(totals[::-1].argmax()) + 1
