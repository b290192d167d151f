"""From a sample's links to its label: each landmark votes for the leaves of a hierarchy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.base import Links
from gnrfm_scale.jit import compiled
from gnrfm_scale.partition.base import Assignment, led_by
from gnrfm_scale.partition.groups import members
from gnrfm_scale.partition.linkage import neighbours_in
from gnrfm_scale.spectral.nystrom import links


@dataclass(frozen=True)
class Votes:
    """A sample takes the fitted cluster with the most votes, and within it the leading leaf.

    Every other count is a cut of the hierarchy through that leaf, so the counts nest.
    """

    #: Landmarks × choices: the leaves that each votes for, and the share that each gets.
    leaves: np.ndarray
    shares: np.ndarray
    #: Each leaf's cluster as it was fitted, and as it is now.
    fitted: np.ndarray
    clusters: np.ndarray
    #: The number of ids that the clusters now have, and the tree of which they are a cut.
    n_clusters: int
    linkage: np.ndarray
    #: Each landmark's. Without it the confidence is the lead in the votes alone.
    reliability: np.ndarray | None = None

    def assign(self, found: Links, ranges: np.ndarray | None = None) -> Assignment:
        """The confidence is the cube root of the label's lead times its landmarks' reliability.

        The lead is the label's share of the votes, less that of the second cluster. `ranges` is
        samples × 2, and confines each sample to the leaves from the first up to the second.
        """
        ranges = np.zeros((0, 2), np.int64) if ranges is None else ranges
        votes = found.indices, found.weights, self.leaves, self.shares
        arrays = *votes, self.fitted, self.clusters, ranges
        leaf, second, lead = _count_votes(*map(np.ascontiguousarray, arrays))
        labels = self.clusters[leaf].astype(np.int32)
        second = np.where(second < 0, self._siblings[labels], second)
        if self.reliability is None:
            return Assignment(labels, lead, second, leaf)
        reliability = np.einsum("ij,ij->i", self.reliability[found.indices], found.weights)
        return Assignment(labels, np.minimum(np.cbrt(lead * reliability), 1), second, leaf)

    def probabilities(self, found: Links, ranges: np.ndarray | None = None) -> np.ndarray:
        """Each cluster's share of the votes. Where another has more than the label, they tie."""
        voters = links(found.indices, found.weights, len(self.leaves))
        votes = voters @ links(self.leaves, self.shares, len(self.clusters))
        shares = csr_array(votes @ members(self.clusters, count=self.n_clusters)).toarray()
        return led_by(shares.astype(np.float64), self.assign(found, ranges).labels)

    def centres(self, leaves: np.ndarray, landmarks: np.ndarray, signed: bool) -> np.ndarray:
        """The mean of each leaf's landmarks. `leaves` has each landmark's leaf."""
        weights = (1 / np.bincount(leaves)[leaves]).astype(landmarks.dtype)
        if not signed:
            _, first, inverse = np.unique(leaves, return_index=True, return_inverse=True)
            weights[np.einsum("ij,ij->i", landmarks, landmarks[first[inverse]]) < 0] *= -1
        return members(leaves, weights, len(self.linkage) + 1).T @ landmarks

    @cached_property
    def _siblings(self) -> np.ndarray:
        """For each cluster, one that the hierarchy joins it to first; −1 if it is the only one."""
        nearest = neighbours_in(self.linkage, self.clusters)
        return np.array([nearest.get(it, -1) for it in range(self.n_clusters)], np.int32)


@compiled
def _count_votes(
    indices: np.ndarray,
    weights: np.ndarray,
    leaves: np.ndarray,
    shares: np.ndarray,
    fitted: np.ndarray,
    clusters: np.ndarray,
    ranges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each sample's leaf, its second cluster or −1, and the lead of its label over that."""
    chosen = np.empty(len(indices), np.int32)
    second = np.full(len(indices), -1, np.int32)
    leads = np.empty(len(indices), np.float32)
    by_leaf = np.zeros(len(fitted))
    by_fitted = np.zeros(len(fitted))
    by_cluster = np.zeros(clusters.max() + 1)
    voted = np.empty(indices.shape[1] * leaves.shape[1], np.int64)
    for i in range(len(indices)):
        count = 0
        for link in range(indices.shape[1]):
            for choice in range(leaves.shape[1]):
                leaf = leaves[indices[i, link], choice]
                vote = weights[i, link] * shares[indices[i, link], choice]
                if vote > 0:
                    voted[count] = leaf
                    count += by_leaf[leaf] == 0
                    by_leaf[leaf] += vote
        for leaf in voted[:count]:
            by_fitted[fitted[leaf]] += by_leaf[leaf]
            by_cluster[clusters[leaf]] += by_leaf[leaf]
        allowed = np.arange(ranges[i, 0], ranges[i, 1]) if len(ranges) else voted[:count]
        best = allowed[0] if len(allowed) else 0
        for leaf in allowed:
            lead = by_fitted[fitted[leaf]] - by_fitted[fitted[best]]
            if lead > 0 or (lead == 0 and by_leaf[leaf] > by_leaf[best]):
                best = leaf
        second_votes = 0.0
        for leaf in voted[:count]:
            if clusters[leaf] != clusters[best] and by_cluster[clusters[leaf]] > second_votes:
                second[i] = clusters[leaf]
                second_votes = by_cluster[clusters[leaf]]
        chosen[i] = best
        leads[i] = min(1.0, max(0.0, by_cluster[clusters[best]] - second_votes))
        for leaf in voted[:count]:
            by_leaf[leaf] = by_fitted[fitted[leaf]] = by_cluster[clusters[leaf]] = 0
    return chosen, second, leads
