"""Small groups of landmarks, and the sums over them that the linkage works on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from graspologic_native import leiden_csr
from scipy.sparse import csr_array

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.spectral.nystrom import links

#: A cluster is made of about this many groups or more.
GROUPS_PER_CLUSTER = 3
_USUAL_GROUPS, _LANDMARKS_PER_GROUP = 100, 10
_LARGE = 12_000
# A slice that passes no more landmarks than this may find a gap by chance, as along a curve. That
# doubt fades in many dimensions, where a slice cuts nearly half of the links.
_FEW_CROSSED, _FADING = 30, 1.6


@dataclass(frozen=True)
class Groups:
    #: Each landmark's group.
    of: np.ndarray
    #: The weight of the links between each two groups, and within each on the diagonal.
    links: csr_array
    #: A row for each group, which adds up when groups join. A landmark counts by its bounded mass.
    masses: np.ndarray
    #: Of the landmarks' points, and of those points after diffusion.
    sums: np.ndarray
    smooth_sums: np.ndarray
    #: Of 1 − cos along the landmarks' links.
    lengths: np.ndarray
    #: The number of landmarks.
    counts: np.ndarray
    #: The number of samples, with no bound on a landmark's.
    sizes: np.ndarray

    @classmethod
    def over(cls, landmarks: Landmarks, of: np.ndarray) -> Self:
        plain, weighted = members(of), members(of, landmarks.bounded_masses).T
        between = csr_array(plain.T @ landmarks.graph @ plain, dtype=np.float64)
        masses = np.bincount(of, landmarks.bounded_masses)
        sums, smooth_sums, lengths = (weighted @ it for it in landmarks.geometry)
        counts = np.bincount(of).astype(float)
        sizes = np.bincount(of, landmarks.masses)
        return cls(of, between, masses, sums, smooth_sums, lengths, counts, sizes)

    @classmethod
    def found(cls, landmarks: Landmarks, n_clusters: int) -> Self:
        """By the Leiden algorithm, fine enough for this many clusters.

        Masses have no part in it, since modularity joins any two light groups that touch.
        """
        wanted = n_groups(len(landmarks), n_clusters)
        if wanted not in landmarks.groups:
            found = groups_of(landmarks.plain_graph, wanted, landmarks.seed)
            landmarks.groups[wanted] = cls.over(landmarks, found)
        return landmarks.groups[wanted]

    def merged(self, clusters: np.ndarray) -> Self:
        """`clusters` are the groups'."""
        H = members(clusters).T
        sums = self.masses, self.sums, self.smooth_sums, self.lengths, self.counts, self.sizes
        return type(self)(
            clusters[self.of], csr_array(H @ self.links @ H.T), *(H @ it for it in sums)
        )

    def __len__(self) -> int:
        return len(self.masses)

    def leaks(self) -> np.ndarray:
        """The share of each one's links that leave it, over the share that a slice would cut."""
        outflows = 1 - self.links.diagonal() / (self.links.sum(axis=1) + 1e-30)
        return outflows * self.links.sum(axis=1).astype(bool) / self.slices()

    def slices(self) -> np.ndarray:
        squares = np.square(self.sums, dtype=np.float64).sum(axis=1)
        return slice_share(self.masses, squares, self.lengths)


def slice_share(masses: np.ndarray, squares: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The share of a cluster's links that a random plane through its middle would cut.

    Seen from the middle, a link spans an angle, and the plane falls within it angle/π of the time.
    `squares` are the squared norms of the sums of the points.
    """
    roughness = lengths / np.maximum(masses - squares / masses, 1e-300)
    return np.arccos(1 - np.minimum(1, roughness)) / np.pi + 1e-12


def corrected_leaks(
    leaks: np.ndarray, shares: np.ndarray, slices: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Raised where a low leak proves little, from each cluster's share of the mass and landmarks.

    A thin cluster may end at a chance gap, and one that holds nearly all has nowhere to leak to.
    """
    doubt = _FEW_CROSSED * (1 - _FADING * slices) / (slices * counts)
    return leaks * (1 + doubt) / np.maximum(1 - shares, 1e-9)


def n_groups(n_landmarks: int, n_clusters: int) -> int:
    usual = min(_USUAL_GROUPS, n_landmarks // _LANDMARKS_PER_GROUP)
    return max(usual, GROUPS_PER_CLUSTER * n_clusters)


def groups_of(W: csr_array, at_least: int, seed: int) -> np.ndarray:
    """The resolution rises until there are that many groups, or each node is one."""
    if at_least >= W.shape[0]:
        return np.arange(W.shape[0])
    # A small graph needs more for as many groups, and a start that is too low costs a whole run.
    resolution = max(1.0, at_least / 20 * float(np.clip(np.sqrt(_LARGE / W.shape[0]), 1, 3)))
    while True:
        groups = _leiden(W, resolution, seed)
        if (count := groups.max() + 1) >= at_least:
            return groups
        resolution *= max(1.5, (1.1 * at_least / count) ** 1.7)


def _leiden(W: csr_array, resolution: float, seed: int) -> np.ndarray:
    groups = np.arange(W.shape[0]) + W.shape[0]  # a node with no links stays alone
    if W.nnz:
        arrays = W.indptr.astype(np.int64), W.indices.astype(np.int32), W.data.astype(np.float64)
        _, found = leiden_csr(*arrays, W.shape[0], resolution=resolution, seed=seed % 2**64)
        groups[list(found)] = list(found.values())
    return renumbered(groups)


def renumbered(labels: np.ndarray) -> np.ndarray:
    """From 0, in the order in which they first appear."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def members(labels: np.ndarray, weights: np.ndarray | None = None, count: int = 0) -> csr_array:
    """Nodes × groups, with each node's weight under its group."""
    weights = np.ones(len(labels), np.float32) if weights is None else weights
    return links(labels[:, None], weights[:, None], count or labels.max() + 1)
