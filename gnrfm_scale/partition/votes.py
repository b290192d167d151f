"""From a sample's links to its label: each landmark votes for the leaves of a hierarchy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.base import Links
from gnrfm_scale.jit import compiled
from gnrfm_scale.partition.base import Assignment, led_by
from gnrfm_scale.partition.groups import members
from gnrfm_scale.spectral.nystrom import links


@dataclass(frozen=True)
class Ballot:
    """A sample takes the fitted cluster with the most votes, and within it the leading leaf.

    Every other count is a cut of the hierarchy through that leaf, so the counts nest.
    """

    #: Landmarks × choices: the leaves that each votes for, and the share that each gets.
    leaves: np.ndarray
    shares: np.ndarray
    #: Each leaf's cluster in the fit, and now, among so many ids; and the tree of the latter.
    fitted: np.ndarray
    clusters: np.ndarray
    n_clusters: int
    linkage: np.ndarray
    #: Of each landmark. Without it the confidence is the lead in the votes alone.
    reliability: np.ndarray | None = None

    def assign(self, found: Links) -> Assignment:
        """The confidence is the cube root of the label's lead times its landmarks' reliability.

        The lead is the label's share of the votes, less that of the second cluster.
        """
        n = len(found.indices)
        leaf, second, margin = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.float32)
        ballot = self.leaves, self.shares, self.fitted, self.clusters
        _tally(
            *map(np.ascontiguousarray, (found.indices, found.weights, *ballot)),
            leaf,
            second,
            margin,
        )
        labels = self.clusters[leaf].astype(np.int32)
        second = np.where(second < 0, self._siblings[labels], second)
        if self.reliability is None:
            return Assignment(labels, margin, second, leaf)
        reliability = np.einsum("ij,ij->i", self.reliability[found.indices], found.weights)
        return Assignment(labels, np.minimum(np.cbrt(margin * reliability), 1), second, leaf)

    def probabilities(self, found: Links) -> np.ndarray:
        """Each cluster's share of the votes. Where another has more than the label, they tie."""
        voters = links(found.indices, found.weights, len(self.leaves))
        votes = voters @ links(self.leaves, self.shares, len(self.clusters))
        shares = csr_array(votes @ members(self.clusters, count=self.n_clusters)).toarray()
        return led_by(shares.astype(np.float64), self.assign(found).labels)

    def centres(self, leaves: np.ndarray, landmarks: np.ndarray, signed: bool) -> np.ndarray:
        """Of each leaf: the mean of its landmarks. `leaves` has each landmark's."""
        weights = (1 / np.bincount(leaves)[leaves]).astype(landmarks.dtype)
        if not signed:
            _, first, inverse = np.unique(leaves, return_index=True, return_inverse=True)
            weights[np.einsum("ij,ij->i", landmarks, landmarks[first[inverse]]) < 0] *= -1
        return members(leaves, weights, len(self.linkage) + 1).T @ landmarks

    @cached_property
    def _siblings(self) -> np.ndarray:
        """For each cluster, one that the hierarchy joins it to first; −1 if it is the only one."""
        count, cluster_in = self.clusters.max() + 1, self.clusters.tolist()
        siblings = np.full(count, -1, np.int32)
        for left, right in self.linkage[:, :2].astype(int).tolist():
            one, other = cluster_in[left], cluster_in[right]
            if one != other:
                siblings[one] = other if siblings[one] < 0 else siblings[one]
                siblings[other] = one if siblings[other] < 0 else siblings[other]
            cluster_in.append(one)
        return siblings


@compiled
def _tally(
    indices: np.ndarray,
    weights: np.ndarray,
    leaves: np.ndarray,
    shares: np.ndarray,
    fitted: np.ndarray,
    clusters: np.ndarray,
    chosen: np.ndarray,
    second: np.ndarray,
    margin: np.ndarray,
) -> None:
    by_leaf, by_fitted, by_cluster = np.zeros((3, max(len(fitted), clusters.max() + 1)))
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
        best = voted[0] if count else 0
        for leaf in voted[:count]:
            lead = by_fitted[fitted[leaf]] - by_fitted[fitted[best]]
            if lead > 0 or (lead == 0 and by_leaf[leaf] > by_leaf[best]):
                best = leaf
        runner_up, its_votes = -1, 0.0
        for leaf in voted[:count]:
            if clusters[leaf] != clusters[best] and by_cluster[clusters[leaf]] > its_votes:
                runner_up, its_votes = clusters[leaf], by_cluster[clusters[leaf]]
        chosen[i], second[i] = best, runner_up
        margin[i] = min(1.0, max(0.0, by_cluster[clusters[best]] - its_votes))
        for leaf in voted[:count]:
            by_leaf[leaf] = by_fitted[fitted[leaf]] = by_cluster[clusters[leaf]] = 0
