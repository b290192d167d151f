"""Table 7's W = (|Z| + |Zᵀ|)/2 in full. The package itself keeps only its largest entries."""

import numpy as np

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.partition.kmeans import partition_sample
from gnrfm_scale.spectral.nystrom import inverse_root, leading_pairs
from paper.baselines.limits import Limits


def absolute_affinity(P: np.ndarray, V: np.ndarray) -> np.ndarray:
    """For Z = P·V."""
    magnitudes = np.abs(P @ V)
    W = magnitudes + magnitudes.T
    W /= 2
    return W


def segment_absolute(P: np.ndarray, V: np.ndarray, n_clusters: int, limits: Limits) -> np.ndarray:
    """The normalized cut of W."""
    limits.reserve("The dense affinity", 2 * len(P) ** 2)
    W = absolute_affinity(P, V)
    scale = inverse_root(W.sum(axis=1))
    W *= scale
    W *= scale[:, None]
    vectors = leading_pairs(W.dot, len(W), n_clusters, seed=0)[1]
    partition = partition_sample(vectors, np.ones(n_clusters), n_clusters, seed=0)
    return partition.assign(Placement(vectors)).labels
