"""The search for an affinity that is judged on its own graph, by the normalized cut."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import entr

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.affinity.graph import TINY
from gnrfm_scale.partition.groups import members
from gnrfm_scale.partition.kmeans import partition_sample
from gnrfm_scale.spectral.count import CLEAR_EIGENGAP, gap_after
from gnrfm_scale.spectral.nystrom import walk_eigenpairs

# A coarse graph has this many landmarks a cluster, and links each to as many others. Up to 2,000
# landmarks it needs no more memory than the usual graph.
_PER_CLUSTER = 100
_MOST_LANDMARKS = 2000
# Clusters are uneven if their number exceeds e^entropy by this factor.
_UNEVEN = 1.15
# Normalized cuts that differ by less than this are a tie.
_TIED_CUTS = 0.01
# A few more eigenvectors than are used make the leading ones more exact.
_SPARE_VECTORS = 4
_KMEANS_STARTS = 3


@dataclass(frozen=True)
class SpectralTrial:
    #: The clusters' mean share of links that leave them.
    cut: float
    #: The entropy of the clusters' sizes, which is ln k for even ones.
    entropy: float
    gap: float

    @classmethod
    def of(cls, W: csr_array, n_clusters: int, seed: int) -> "SpectralTrial":
        values, vectors = walk_eigenpairs(W, n_clusters + _SPARE_VECTORS)
        partition = partition_sample(vectors, np.ones(n_clusters), n_clusters, seed, _KMEANS_STARTS)
        labels = partition.assign(Placement(vectors)).labels
        volumes = np.bincount(labels, W.sum(axis=1))
        entropy = float(entr(volumes / volumes.sum()).sum())
        H = members(labels)
        inside = (H.T @ W @ H).diagonal()
        cut = float(1 - np.mean(inside / (volumes + TINY)))
        return cls(cut, entropy, gap_after(values, n_clusters))

    def coarse_settings(self, n_landmarks: int, n_clusters: int) -> dict[str, float]:
        """The settings of a coarse graph, if the clusters of this one seem to be small islands."""
        size = _PER_CLUSTER * n_clusters
        is_clear = self.gap >= CLEAR_EIGENGAP
        is_uneven = n_clusters > _UNEVEN * np.exp(self.entropy)
        if is_clear or not is_uneven or size > min(n_landmarks, _MOST_LANDMARKS):
            return {}
        return {"n_landmarks": size, "n_neighbors": _PER_CLUSTER}


def deepest_of_best(trials: list[SpectralTrial]) -> int:
    """The last trial with about the lowest cut. Close subspaces come apart only once whitened."""
    cuts = np.array([trial.cut for trial in trials])
    return int(np.flatnonzero(cuts <= cuts.min() + _TIED_CUTS)[-1])
