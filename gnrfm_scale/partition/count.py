"""How many clusters there are: the cut of the tree with the most evidence for it."""

import numpy as np

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.partition.groups import GROUPS_PER_CLUSTER, Groups
from gnrfm_scale.partition.joining import Joins, join

# A cluster is evidence if it leaks less than this. The best cuts through a plain cloud leak more.
_USUAL_LEAK = 0.55
# A slice that passes no more landmarks than this may find a gap by chance, as along a curve. That
# doubt fades in many dimensions, where a slice cuts nearly half of the links.
_FEW_CROSSED, _FADING = 20, 1.6


def count_clusters(landmarks: Landmarks, least_mass: float = 0.0) -> int:
    """The groups get finer while the count is too near their number to be trusted."""
    assumed = 1
    while True:
        groups = Groups.found(landmarks, assumed)
        count = best_count(join(groups, least_mass=least_mass), len(landmarks), least_mass)
        if 2 * count <= len(groups) or len(groups) * GROUPS_PER_CLUSTER > len(landmarks):
            return count
        assumed = max(count, 2 * assumed)


def evidence_of(
    masses: np.ndarray, leaks: np.ndarray, slices: np.ndarray, whole: float, n_landmarks: int
) -> np.ndarray:
    """It grows with the root of a cluster's share of the mass, as a z-score does.

    Only the other clusters can take its links, so the leak is measured against their share.
    """
    shares = masses / whole
    doubt = _FEW_CROSSED * (1 - _FADING * slices) / (slices * shares * n_landmarks)
    doubted = leaks * (1 + doubt) / np.maximum(1 - shares, 1e-9)
    return np.sqrt(shares) * (_USUAL_LEAK - np.minimum(1, doubted))


def best_count(joins: Joins, n_landmarks: int, least_mass: float) -> int:
    size, leaks = len(joins.merges) + 1, joins.outflows / joins.slices
    evidence = evidence_of(joins.masses, leaks, joins.slices, joins.masses[-1], n_landmarks)
    evidence[-1] = 0  # so one cluster is the answer if no cut has evidence for it
    changes = evidence[size:] - evidence[joins.children].sum(axis=1)
    totals = evidence[:size].sum() + np.r_[0, np.cumsum(changes)]
    too_small = joins.masses[joins.children].min(axis=1) < least_mass
    totals[:-1][too_small] = -np.inf
    return int(totals[::-1].argmax()) + 1
