"""The search for an affinity that is judged on its own graph, by the normalized cut."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import entr

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.partition.kmeans import partition_sample
from gnrfm_scale.spectral.count import CLEAR_EIGENGAP, gap_after
from gnrfm_scale.spectral.nystrom import walk_eigenpairs

# A coarse graph has this many landmarks a cluster, and links each to a cluster's worth of them.
# At these sizes it needs no more memory than the usual graph.
_PER_CLUSTER, _MOST_LANDMARKS = 100, 2000
# The count over the effective count, which is 1 for even clusters.
_LOPSIDED = 1.15
_TIED_CUTS = 0.01
_STARTS = 3


@dataclass(frozen=True)
class SpectralTrial:
    #: The normalized cut, and the entropy of the clusters' sizes, which is ln k for even ones.
    cut: float
    entropy: float
    gap: float

    @classmethod
    def of(cls, W: csr_array, n_clusters: int, seed: int) -> "SpectralTrial":
        values, vectors = walk_eigenpairs(W, n_clusters + 4)
        partition = partition_sample(vectors, np.ones(n_clusters), n_clusters, seed, _STARTS)
        labels = partition.assign(Placement(vectors)).labels
        volumes = np.bincount(labels, W.sum(axis=1))
        entropy = float(entr(volumes / volumes.sum()).sum())
        return cls(_normalized_cut(W, labels), entropy, gap_after(values, n_clusters))

    def coarse_settings(self, n_landmarks: int, n_clusters: int) -> dict[str, float]:
        """Those of a coarse graph, if this one seems to spend its clusters on small islands."""
        size = _PER_CLUSTER * n_clusters
        is_clear = self.gap >= CLEAR_EIGENGAP
        is_lopsided = n_clusters > _LOPSIDED * np.exp(self.entropy)
        if is_clear or not is_lopsided or size > min(n_landmarks, _MOST_LANDMARKS):
            return {}
        return {"n_landmarks": size, "n_neighbors": _PER_CLUSTER}


def _normalized_cut(W: csr_array, labels: np.ndarray) -> float:
    """The clusters' mean share of links that leave them."""
    ends, count = np.repeat(labels, np.diff(W.indptr)), labels.max() + 1
    inside = np.bincount(ends, W.data * (ends == labels[W.indices]), count)
    volumes = np.bincount(ends, W.data, count) + 1e-30
    return float(1 - np.mean(inside / volumes))


def deepest_of_best(trials: list[SpectralTrial]) -> int:
    """The last with about the lowest cut. Close subspaces come apart only once whitened."""
    cuts = np.array([trial.cut for trial in trials])
    return int(np.flatnonzero(cuts <= cuts.min() + _TIED_CUTS)[-1])
