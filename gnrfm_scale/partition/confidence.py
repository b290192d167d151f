"""How far a landmark's label can be trusted.

Votes show only the borders. Away from those every vote is unanimous, in a wrong cluster too.
"""

import numpy as np

from gnrfm_scale.affinity.graph import TINY
from gnrfm_scale.affinity.neighbours import cosines, strongest
from gnrfm_scale.partition.groups import Groups
from gnrfm_scale.spectral.rows import unit_rows


def reliability(points: np.ndarray, clusters: Groups, agreement: np.ndarray | float) -> np.ndarray:
    """A number from 0 to 1 for each landmark: d₂/(d₁ + d₂) times its agreement.

    d₁ and d₂ are its 1 − cos to the mean of its own cluster and to the nearest other one.
    """
    if len(clusters) == 1:
        return np.ones(len(points), np.float32)
    means = unit_rows(clusters.sums).astype(points.dtype)
    own = np.einsum("ij,ij->i", points, means[clusters.of])
    nearest, similarities = strongest(cosines, points, means, 2)
    other = np.where(nearest[:, 0] == clusters.of, similarities[:, 1], similarities[:, 0])
    d1, d2 = np.maximum(1 - np.array([own, other]), TINY)
    return (d2 / (d1 + d2) * agreement).astype(np.float32)


def agreement_with(labels: np.ndarray, others: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """For each landmark, the share of its cluster that the other partition keeps with it."""
    parts = np.unique(labels * (others.max() + 1) + others, return_inverse=True)[1]
    return np.bincount(parts, masses)[parts] / np.bincount(labels, masses)[labels]
