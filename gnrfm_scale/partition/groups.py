"""Small groups of landmarks, and the sums over them that the linkage works on.

A cluster's *leak* is the share of its links that leave it, over its *plane cut*: the share that a
random plane through its middle would cut. So it is about 1 for an arbitrary part of a cloud.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from graspologic_native import leiden_csr
from scipy.sparse import csr_array

from gnrfm_scale.affinity.graph import ROUNDING, TINY, Landmarks
from gnrfm_scale.affinity.knn import USUAL_LANDMARKS
from gnrfm_scale.spectral.nystrom import links

#: A cluster is made of about this many groups or more.
GROUPS_PER_CLUSTER = 3
_USUAL_GROUPS = 100
_LANDMARKS_PER_GROUP = 10
# On a graph of the usual size, Leiden finds about this many groups for each unit of its resolution.
_GROUPS_PER_RESOLUTION = 20
# A plane that passes no more landmarks than this may find a gap by chance, as along a curve. That
# doubt fades in many dimensions, where a plane cuts nearly half of the links.
_FEW_CROSSED = 30
_FADING = 1.6

#: A sparse matrix for a compiled loop: where each row starts, and the links' ends and weights.
LinkArrays = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Groups:
    #: Each landmark's group.
    of: np.ndarray
    #: The weight of the links between each two groups, and within each on the diagonal.
    links: csr_array
    #: The rest are totals for each group. In the first four, a landmark counts by its bounded mass.
    masses: np.ndarray
    #: The sums of the three parts of the landmarks' `Positions`.
    sums: np.ndarray
    smooth_sums: np.ndarray
    lengths: np.ndarray
    #: The number of landmarks, and of the samples that they stand for.
    counts: np.ndarray
    sizes: np.ndarray

    @classmethod
    def over(cls, landmarks: Landmarks, of: np.ndarray) -> Self:
        plain = members(of)
        weighted = members(of, landmarks.bounded_masses).T
        return cls(
            of=of,
            links=csr_array(plain.T @ landmarks.graph @ plain, dtype=np.float64),
            masses=np.bincount(of, landmarks.bounded_masses),
            sums=weighted @ landmarks.geometry.points,
            smooth_sums=weighted @ landmarks.geometry.smooth,
            lengths=weighted @ landmarks.geometry.lengths,
            counts=np.bincount(of).astype(float),
            sizes=np.bincount(of, landmarks.masses),
        )

    @classmethod
    def found(cls, landmarks: Landmarks, n_clusters: int) -> Self:
        """The groups that the Leiden algorithm finds, fine enough for this many clusters.

        It sees no masses, since modularity would join any two light groups that touch.
        """
        usual = min(_USUAL_GROUPS, len(landmarks) // _LANDMARKS_PER_GROUP)
        wanted = max(usual, GROUPS_PER_CLUSTER * n_clusters)
        if wanted not in landmarks.groups:
            found = _communities(landmarks.plain_graph, wanted, landmarks.seed)
            landmarks.groups[wanted] = cls.over(landmarks, found)
        return landmarks.groups[wanted]

    def merged(self, clusters: np.ndarray) -> Self:
        """One group for each cluster. `clusters` has each group's."""
        H = members(clusters).T
        totals = self.masses, self.sums, self.smooth_sums, self.lengths, self.counts, self.sizes
        between = csr_array(H @ self.links @ H.T)
        return type(self)(clusters[self.of], between, *(H @ it for it in totals))

    def __len__(self) -> int:
        return len(self.masses)

    def leaks(self) -> np.ndarray:
        volumes = self.links.sum(axis=1)
        return (volumes - self.links.diagonal()) / (volumes + TINY) / self.plane_cuts()

    def plane_cuts(self) -> np.ndarray:
        squares = np.square(self.sums, dtype=np.float64).sum(axis=1)
        return plane_cut(self.masses, squares, self.lengths)


def plane_cut(masses: np.ndarray, squares: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The share of a cluster's links that a random plane through its middle would cut.

    Seen from the middle, a link spans an angle, and the plane falls within it angle/π of the time.
    `squares` are the squared norms of the sums of the points.
    """
    roughness = lengths / np.maximum(masses - squares / masses, TINY)
    return np.arccos(1 - np.minimum(1, roughness)) / np.pi + ROUNDING


def corrected_leaks(
    leaks: np.ndarray, shares: np.ndarray, plane_cuts: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Raise the leaks that prove little, from each cluster's share of the mass and its landmarks.

    A thin cluster may end at a chance gap, and one that holds nearly all has nowhere to leak to.
    """
    doubt = _FEW_CROSSED * (1 - _FADING * plane_cuts) / (plane_cuts * counts)
    return leaks * (1 + doubt) / np.maximum(1 - shares, ROUNDING)


def _communities(W: csr_array, at_least: int, seed: int) -> np.ndarray:
    """Raise Leiden's resolution until it finds that many groups, or each node is one."""
    size = W.shape[0]
    if at_least >= size:
        return np.arange(size)
    # A small graph needs more for as many groups, and a start that is too low costs a whole run.
    smallness = float(np.clip(np.sqrt(USUAL_LANDMARKS / size), 1, 3))
    resolution = max(1.0, at_least / _GROUPS_PER_RESOLUTION * smallness)
    while True:
        groups = _leiden(W, resolution, seed)
        if (count := groups.max() + 1) >= at_least:
            return groups
        # The count grows as about the 1/1.7th power of the resolution. Aim a tenth above it.
        resolution *= max(1.5, (1.1 * at_least / count) ** 1.7)


def _leiden(W: csr_array, resolution: float, seed: int) -> np.ndarray:
    groups = np.arange(W.shape[0]) + W.shape[0]  # A node with no links stays alone.
    if W.nnz:
        arrays = W.indptr.astype(np.int64), W.indices.astype(np.int32), W.data.astype(np.float64)
        _, found = leiden_csr(*arrays, W.shape[0], resolution=resolution, seed=seed % 2**64)
        groups[list(found)] = list(found.values())
    return renumbered(groups)


def renumbered(labels: np.ndarray) -> np.ndarray:
    """Number the labels from 0, in the order in which they first appear."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def turns(labels: np.ndarray) -> np.ndarray:
    """For each item, how many earlier ones have its label."""
    order = np.argsort(labels, kind="stable")
    ranks = np.empty(len(labels), np.int64)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks


def members(labels: np.ndarray, weights: np.ndarray | None = None, count: int = 0) -> csr_array:
    """Nodes × groups, with each node's weight under its group."""
    weights = np.ones(len(labels), np.float32) if weights is None else weights
    return links(labels[:, None], weights[:, None], count or labels.max() + 1)


def link_arrays(W: csr_array) -> LinkArrays:
    """Always in the same types, so that each loop compiles once."""
    return W.indptr.astype(np.int64), W.indices.astype(np.int64), W.data.astype(np.float64)
