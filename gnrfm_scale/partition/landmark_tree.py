"""The default partition: a tree over groups of landmarks, of which the labels are one cut."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.memory import FLOAT32_BYTES, FLOAT64_BYTES
from gnrfm_scale.engine.plan import PLANNED_THREADS, StageMemory
from gnrfm_scale.partition.base import Assignment, Hierarchy, Request
from gnrfm_scale.partition.confidence import reliability
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.partition.groups import GROUPS_PER_CLUSTER, Groups
from gnrfm_scale.partition.growth import Lineage, leaves_within
from gnrfm_scale.partition.hierarchy import linkage_through
from gnrfm_scale.partition.linkage import cut
from gnrfm_scale.partition.selection import agreement_of, log_close_choice, ranked_candidates
from gnrfm_scale.partition.trial import partitioning_bytes
from gnrfm_scale.partition.votes import Votes
from gnrfm_scale.partition.walk import Walked


@dataclass(frozen=True)
class LandmarkTree(Editable):
    """Its leaves are groups of landmarks. A sample's nearest landmarks vote on its leaf."""

    #: Landmarks × choices: the leaves that each landmark votes for, and the share that each gets.
    vote_leaves: np.ndarray
    vote_shares: np.ndarray
    #: The number of clusters that was fitted.
    n_fitted: int
    #: Whether `cluster_sizes` was "even", as given or chosen, if that is known.
    is_even: bool | None = None
    #: After an update: as `Lineage` has them.
    original_masses: np.ndarray | None = None
    #: How far each landmark's fitted cluster can be trusted, if that is known.
    reliability: np.ndarray | None = None

    @classmethod
    def of(cls, landmarks: Landmarks, n_clusters: int, n_leaves: int, request: Request) -> Self:
        """The best of several cuts into `n_clusters`, in a tree of at least `n_leaves` leaves."""
        count = min(n_clusters, len(landmarks))
        groups = _groups(landmarks, count, n_leaves)
        ranked = ranked_candidates(landmarks, groups, count, request.sizes, request.least_size)
        log_close_choice(ranked, landmarks.masses)
        agreement = agreement_of(ranked, landmarks.bounded_masses)
        tree = cls._through(landmarks, ranked[0].walked, n_clusters, request.least_size, agreement)
        return replace(tree, is_even=ranked[0].sizes == "even")

    @classmethod
    def after(cls, lineage: Lineage, landmarks: Landmarks, n_leaves: int, request: Request) -> Self:
        """With the clusters of an earlier model under their ids, and any new ones after them."""
        wanted = request.n_clusters
        least = request.least_size
        groups = _groups(landmarks, wanted or len(np.unique(lineage.ids)), n_leaves)
        found = lineage.over(landmarks).with_new_clusters(landmarks, groups, lineage, wanted, least)
        leaves = leaves_within(landmarks, groups, found.ids)
        first_landmarks = np.unique(leaves, return_index=True)[1]
        ids, clusters = np.unique(found.ids[first_landmarks], return_inverse=True)
        walked = Walked.of(landmarks, leaves, clusters, found.is_settled)
        return replace(
            cls._through(landmarks, walked, len(ids), least, agreement=1.0),
            is_even=lineage.is_even,
            original_masses=found.original_masses,
            leaf_ids=ids[walked.clusters],
            n_ids=max(lineage.n_ids, int(ids.max()) + 1),
        )

    @classmethod
    def _through(
        cls,
        landmarks: Landmarks,
        walked: Walked,
        count: int,
        least_size: float,
        agreement: np.ndarray | float,
    ) -> Self:
        leaves = Groups.over(landmarks, walked.leaves[:, 0])
        return cls(
            linkage=linkage_through(leaves, walked.clusters, least_size),
            vote_leaves=walked.leaves,
            vote_shares=walked.shares,
            n_fitted=count,
            n_cut=count,
            reliability=reliability(
                landmarks.geometry.points, leaves.merged(walked.clusters), agreement
            ),
        )

    @staticmethod
    def memory(n_landmarks: int, rank: int, n_neighbors: int, count: int) -> StageMemory:
        trial = partitioning_bytes(n_landmarks, rank, n_neighbors)
        work = PLANNED_THREADS * trial + FLOAT32_BYTES * n_landmarks * rank
        return StageMemory(work=work, per_sample=FLOAT64_BYTES * count, per_thread=trial)

    @property
    def landmark_leaves(self) -> np.ndarray:
        return self.vote_leaves[np.arange(len(self.vote_leaves)), self.vote_shares.argmax(axis=1)]

    @property
    def landmark_clusters(self) -> np.ndarray:
        return self.clusters[self.landmark_leaves]

    @cached_property
    def _votes(self) -> Votes:
        return Votes(
            leaves=self.vote_leaves,
            shares=self.vote_shares,
            fitted=cut(self.linkage, self.n_fitted),
            clusters=self.clusters,
            n_clusters=self.n_clusters,
            linkage=self.tree,
            reliability=self.reliability,
        )

    def assign(self, placement: Placement) -> Assignment:
        assert placement.links
        return self._votes.assign(placement.links)

    def probabilities(self, placement: Placement) -> np.ndarray:
        assert placement.links
        return self._votes.probabilities(placement.links)

    def hierarchy(self, landmarks: Landmarks) -> Hierarchy:
        centres = self._votes.centres(self.landmark_leaves, landmarks.rows, landmarks.signed)
        return Hierarchy(self.tree, centres, landmarks.signed, self.clusters, self.n_clusters)

    def points(self, placement: Placement) -> np.ndarray:
        assert placement.features is not None
        return placement.features


def _groups(landmarks: Landmarks, n_clusters: int, n_leaves: int) -> Groups:
    return Groups.found(landmarks, max(n_clusters, -(-n_leaves // GROUPS_PER_CLUSTER)))
