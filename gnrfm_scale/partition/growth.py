"""Clusters on landmarks of old and new samples: the old keep their ids, and new kinds get more."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.graph import ROUNDING, Landmarks, local_weights
from gnrfm_scale.affinity.index import Index
from gnrfm_scale.affinity.knn import LINKS
from gnrfm_scale.partition.count import best_count
from gnrfm_scale.partition.groups import Groups, members
from gnrfm_scale.partition.joining import join
from gnrfm_scale.spectral.nystrom import links

# A group may become a cluster if its share of original mass is below this much of the usual one.
# So a kind of sample that trickles in over many updates still gets a cluster in the end.
_NOVEL_SHARE = 0.3
_EVENNESS = 0.8
# With no count given, a new kind waits for this many samples.
_FEWEST_SAMPLES = 10


@dataclass(frozen=True)
class Lineage:
    """An earlier model's landmarks, and the clusters that they belong to."""

    rows: np.ndarray
    masses: np.ndarray
    #: The part of each mass that was there when its cluster was made. What came later may still
    #: turn out to be a kind of its own, once there is enough of it.
    original_masses: np.ndarray
    ids: np.ndarray
    n_ids: int
    is_even: bool

    def over(self, landmarks: Landmarks) -> "Inherited":
        """Each old landmark passes its cluster to the nearest new one. The others take a vote."""
        old = self.rows.astype(landmarks.rows.dtype)
        successors = Index.over(landmarks.rows, landmarks.signed).search(old, 1)[0][:, 0]
        near, cosines = Index.over(old, landmarks.signed).search(landmarks.rows, LINKS)
        voters = links(near, local_weights(cosines, LINKS), len(old))
        ids = csr_array(voters @ members(self.ids, count=self.n_ids)).argmax(axis=1).ravel()
        order = np.argsort(self.masses, kind="stable")  # Of several, the heaviest is written last.
        ids[successors[order]] = self.ids[order]
        is_old = np.isin(np.arange(len(landmarks)), successors)
        return Inherited(ids, np.bincount(successors, self.original_masses, len(landmarks)), is_old)


@dataclass(frozen=True)
class Inherited:
    """For each landmark: its cluster, its original mass, and whether its cluster is settled."""

    ids: np.ndarray
    original_masses: np.ndarray
    is_settled: np.ndarray

    def with_new_clusters(
        self,
        landmarks: Landmarks,
        groups: Groups,
        lineage: Lineage,
        count: int | None,
        least: float,
    ) -> Self:
        """Groups of mostly new mass join each other or an old cluster, until `count` are left.

        Two old clusters never join. Without a count, it is the one with the most evidence.
        """
        old, own = np.unique(self.ids, return_inverse=True)
        is_free = self._novel(groups, own, 0 if count is None else count - len(old))[groups.of]
        units = np.unique(np.where(is_free, len(old) + groups.of, own), return_inverse=True)[1]
        parts = Groups.over(landmarks, units)
        is_fixed = np.bincount(units, ~is_free) > 0
        evenness = _EVENNESS * (lineage.is_even and count is not None)
        joins = join(parts, evenness, least, apart=is_fixed)
        clusters = joins.labels(count or best_count(parts, joins, least))
        masses = np.bincount(clusters, parts.sizes) * (np.bincount(clusters, is_fixed) == 0)
        found = clusters[units]
        is_proven = np.ones(len(masses), bool)
        if count is None:
            is_proven = (masses == 0) | self._are_new_kinds(found, landmarks.masses)
        masses *= is_proven
        ranks = np.argsort(np.argsort(-masses, kind="stable"))
        ids = lineage.n_ids + ranks
        ids[found[~is_free]] = self.ids[~is_free]
        is_new = masses[found] > 0
        # A cluster that began with a few samples grows by the groups that join it.
        moves = is_new | is_free & is_proven[found] & (self.original_masses == 0)
        return replace(
            self,
            ids=np.where(moves, ids[found], self.ids),
            original_masses=np.where(is_new, landmarks.masses, self.original_masses),
            # A young cluster is small, and the walk would lead its landmarks out of it.
            is_settled=self.is_settled | moves,
        )

    def _are_new_kinds(self, found: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Of each cluster that `found` gives the landmarks.

        A few samples lie together by chance, and earlier landmarks alone are nothing new. One that
        takes most of an old cluster is that cluster, which has outgrown its first samples.
        """
        has_new = np.bincount(found, ~self.is_settled) > 0
        earlier = masses * self.is_settled
        shares = earlier / (np.bincount(self.ids, earlier)[self.ids] + ROUNDING)
        taken = csr_array(members(found, shares).T @ members(self.ids)).max(axis=1).toarray()
        return has_new & (np.bincount(found, masses) >= _FEWEST_SAMPLES) & (taken.ravel() <= 0.5)

    def _novel(self, groups: Groups, own: np.ndarray, at_least: int) -> np.ndarray:
        """Of each group. Every old cluster keeps the one that has most of its original mass."""
        original = np.bincount(groups.of, self.original_masses)
        shares = original / groups.sizes
        usual = np.quantile(shares, 0.5, weights=original, method="inverted_cdf")
        held = csr_array(members(own, self.original_masses + ROUNDING).T @ members(groups.of))
        shares[held.argmax(axis=1).ravel()] = np.inf
        is_novel = shares < _NOVEL_SHARE * usual
        is_novel[np.argsort(shares, kind="stable")[: max(0, at_least)]] = True
        return is_novel & np.isfinite(shares)


def leaves_within(landmarks: Landmarks, groups: Groups, ids: np.ndarray) -> np.ndarray:
    """Each landmark's leaf. A group goes to the cluster with most of it, and the landmarks of
    other clusters to the nearest leaf of their own."""
    owners = csr_array(members(groups.of, landmarks.masses).T @ members(ids)).argmax(axis=1).ravel()
    leaves = groups.of.copy()
    points = landmarks.geometry.points
    centres = groups.sums / groups.masses[:, None]
    strays = owners[groups.of] != ids
    for cluster in np.unique(ids[strays]):
        rows = np.flatnonzero(strays & (ids == cluster))
        own = np.flatnonzero(owners == cluster)
        nearest = own[(points[rows] @ centres[own].T).argmax(axis=1)] if len(own) else None
        leaves[rows] = len(groups) + cluster if nearest is None else nearest
    return np.unique(leaves, return_inverse=True)[1]
