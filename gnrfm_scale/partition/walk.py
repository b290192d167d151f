"""Where a random walk from each landmark ends, which settles the clusters' borders."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.neighbours import insert_ranked
from gnrfm_scale.jit import compiled
from gnrfm_scale.partition.groups import LinkArrays, link_arrays

# These are enough to cross a group, and too few to cross a cluster.
_STEPS = 12
#: Each landmark keeps its shares of this many clusters.
CHOICES = 6
# Smaller shares are not passed on, which saves about a quarter of the time.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Walked:
    """A partition after the walk. Its leaves are numbered cluster by cluster."""

    #: Each leaf's cluster.
    clusters: np.ndarray
    #: As `votes_of` gives them.
    leaves: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(
        cls,
        landmarks: Landmarks,
        groups: np.ndarray,
        clusters: np.ndarray,
        stays: np.ndarray | None = None,
    ) -> Self:
        """From each landmark's group and each group's cluster."""
        order = np.argsort(clusters, kind="stable")
        leaves = np.argsort(order)[groups]
        return cls(clusters[order], *votes_of(landmarks, leaves, clusters[order], stays))

    @property
    def labels(self) -> np.ndarray:
        """Each landmark's cluster."""
        return self.clusters[self.leaves[:, 0]]


def votes_of(
    landmarks: Landmarks, leaves: np.ndarray, clusters: np.ndarray, stays: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each landmark, a leaf of each cluster that it reaches and its share, the largest first.

    `leaves` has each landmark's leaf, and `clusters` each leaf's cluster. A landmark that `stays`
    marks keeps its leaf.
    """
    chosen = np.repeat(leaves[:, None], CHOICES, axis=1).astype(np.int32)
    shares = np.zeros(chosen.shape)
    shares[:, 0] = 1
    walk = link_arrays(landmarks.walk)
    for _ in range(_STEPS):
        chosen, shares = _step(walk, clusters.astype(np.int64), chosen, shares)
    is_own = clusters[chosen] == clusters[leaves, None]
    # Each leaf keeps the landmark whose walks most often end in its cluster, so none is left empty.
    order = np.argsort(-(shares * is_own).sum(axis=1), kind="stable")
    anchors = order[np.unique(leaves[order], return_index=True)[1]]
    anchors = anchors if stays is None else np.union1d(anchors, np.flatnonzero(stays))
    chosen = np.where(is_own, leaves[:, None], chosen).astype(np.int32)
    lost = anchors[~is_own[anchors, 0]]
    chosen[lost] = leaves[lost, None]
    shares[lost] = np.eye(CHOICES)[0]
    # An anchor gives half its vote to its own cluster, or its neighbours could take every sample.
    shares[anchors, 0] += 1
    shares[~shares.any(axis=1), 0] = 1  # A landmark with no links stays where it is.
    return chosen, (shares / shares.sum(axis=1, keepdims=True)).astype(np.float32)


def held_walk(
    landmarks: Landmarks, labels: np.ndarray, shares: np.ndarray, held: np.ndarray, n_labels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each landmark's labels and shares after a walk in which the `held` ones keep theirs."""
    walk = link_arrays(landmarks.walk)
    held_labels = labels[held]
    held_shares = shares[held]
    for _ in range(_STEPS):
        labels, shares = _step(walk, np.arange(n_labels), labels, shares)
        labels[held] = held_labels
        shares[held] = held_shares
    return labels, shares


@compiled
def _step(
    walk: LinkArrays, clusters: np.ndarray, leaves: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One step of the walk. A cluster's share goes to the leaf that gave most to it."""
    starts, ends, weights = walk
    new_leaves = leaves.copy()
    new_shares = np.zeros(shares.shape)
    total, largest = np.zeros((2, len(clusters)))
    leaf, reached = np.empty((2, len(clusters) + 1), np.int64)
    for node in range(len(leaves)):
        count = 0
        for at in range(starts[node], starts[node + 1]):
            for choice in range(leaves.shape[1]):
                share = weights[at] * shares[ends[at], choice]
                if share < _NEGLIGIBLE:
                    break
                cluster = clusters[leaves[ends[at], choice]]
                reached[count] = cluster
                count += total[cluster] == 0
                total[cluster] += share
                if share > largest[cluster]:
                    largest[cluster] = share
                    leaf[cluster] = leaves[ends[at], choice]
        for cluster in reached[:count]:
            if total[cluster] > new_shares[node, -1]:
                insert_ranked(new_shares[node], new_leaves[node], total[cluster], leaf[cluster])
            total[cluster] = largest[cluster] = 0
    return new_leaves, new_shares
