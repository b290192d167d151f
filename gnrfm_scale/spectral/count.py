"""What the eigenvalues say about the number of clusters. 1 − λ is the cost of one more cut."""

import numpy as np

#: An eigengap this wide leaves no doubt.
CLEAR_EIGENGAP = 3.0
# An eigenvector with this share of its mass on one sample describes one or two samples.
_LONE_SHARE = 1 / 3
# A later eigenvector with a fading weight above this is about as good as the k-th.
_NEAR_TIE = 0.5


def eigengaps(values: np.ndarray) -> np.ndarray:
    """Entry k − 1 says how much harder it is to cut k + 1 clusters than k."""
    cost = np.maximum(1 - values, 0) + 0.01  # keeps two costs near zero from making a gap
    return cost[1:] / cost[:-1]


def gap_after(values: np.ndarray, n_clusters: int) -> float:
    return float(eigengaps(values)[n_clusters - 1]) if len(values) > n_clusters else 1.0


def count_clusters(values: np.ndarray) -> int:
    """The count, from 2 up, with the widest eigengap."""
    gaps = eigengaps(values)[1:]
    return 2 + int(gaps.argmax()) if len(gaps) else 1


def fading_weights(values: np.ndarray, n_clusters: int) -> np.ndarray:
    """1 for the first k eigenvectors; for the next k, less the wider the eigengap.

    Where there is no gap, those stop k-means from splitting one long cluster.
    """
    cost = np.maximum(1 - values[: 2 * n_clusters].astype(np.float64), 1e-6)
    return np.minimum(1, cost[:n_clusters][-1] / cost) ** 2


def without_lone_samples(values: np.ndarray, vectors: np.ndarray, n_clusters: int) -> np.ndarray:
    """Weights that choose k eigenvectors: 1 for each of those, and 0 for any passed over.

    An outlier's link to itself gives it an eigenvector of its own. Where that narrowly outranks a
    cluster's, the first k would spend a label on the outlier and merge two clusters.
    """
    tied = np.count_nonzero(fading_weights(values, n_clusters) > _NEAR_TIE)
    if tied <= n_clusters:
        return np.ones(n_clusters)
    mass = np.square(vectors[:, :tied])
    lone = mass.max(axis=0) > _LONE_SHARE * mass.sum(axis=0)
    chosen = np.argsort(lone, kind="stable")[:n_clusters]
    return np.bincount(chosen).astype(np.float64)
