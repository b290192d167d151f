"""The default partition: a tree over groups of landmarks, of which the labels are one cut."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gnrfm_scale.affinity.base import Affinity, Eigenmap, Placement
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.engine.plan import PLANNED_THREADS, StageMemory
from gnrfm_scale.engine.runner import Engine, Rows
from gnrfm_scale.parameters import Parameters, given_or
from gnrfm_scale.partition.base import Assignment, Hierarchy
from gnrfm_scale.partition.confidence import reliability
from gnrfm_scale.partition.count import count_clusters
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.partition.groups import GROUPS_PER_CLUSTER, Groups
from gnrfm_scale.partition.growth import Lineage, leaves_within
from gnrfm_scale.partition.hierarchy import linkage_through
from gnrfm_scale.partition.linkage import cut
from gnrfm_scale.partition.selection import agreement_of, log_close_choice, ranked_candidates
from gnrfm_scale.partition.trial import trial_bytes
from gnrfm_scale.partition.votes import Ballot
from gnrfm_scale.partition.walk import Walked


@dataclass(frozen=True)
class LandmarkTree(Editable):
    kind = "modularity"  # the name under which results and checkpoints hold it
    reads_embedding = False
    settings = ("cluster_sizes", "min_cluster_size")

    #: The hierarchy in SciPy's form. Its leaves are groups of landmarks.
    linkage: np.ndarray
    vote_leaves: np.ndarray
    vote_shares: np.ndarray
    #: The number of clusters that was fitted, and the one at which the hierarchy is now cut.
    n_fitted: int
    n_cut: int
    #: Whether `cluster_sizes` was "even", as given or chosen. Format 2 does not say.
    is_even: bool | None = None
    #: After an update: as `Lineage` has them.
    founders: np.ndarray | None = None
    #: Of each landmark in its fitted cluster. Results of earlier releases have none.
    reliability: np.ndarray | None = None

    @classmethod
    def count(cls, affinity: Affinity, landmarks: Landmarks, most: int, asked: Parameters) -> int:
        return count_clusters(landmarks, _least_size(asked))

    @classmethod
    def fit(cls, engine: Engine, eigenmap: Eigenmap, embedding: Rows, asked: Parameters) -> Self:
        return cls.from_record(
            engine.remember("partition", lambda: cls.of(eigenmap, asked).record())
        )

    @classmethod
    def of(cls, eigenmap: Eigenmap, asked: Parameters) -> Self:
        landmarks, wanted = eigenmap.landmarks(asked.random_state), asked.n_clusters_or(1)
        count, least = min(wanted, len(landmarks)), _least_size(asked)
        groups = _groups(eigenmap, landmarks, count)
        ranked = ranked_candidates(landmarks, groups, count, asked.cluster_sizes, least)
        log_close_choice(ranked, landmarks.masses)
        agreement = agreement_of(ranked, landmarks.bounded_masses)
        tree = cls._through(landmarks, ranked[0].walked, wanted, least, agreement)
        return replace(tree, is_even=ranked[0].sizes == "even")

    @classmethod
    def after(cls, lineage: Lineage, eigenmap: Eigenmap, asked: Parameters) -> Self:
        """With the clusters of an earlier model under their ids, and any new ones after them."""
        landmarks, least = eigenmap.landmarks(asked.random_state), _least_size(asked)
        wanted, found = given_or(asked.n_clusters, None), lineage.over(landmarks)
        groups = _groups(eigenmap, landmarks, wanted or len(np.unique(lineage.ids)))
        found = found.with_new_clusters(landmarks, groups, lineage, wanted, least)
        leaves = leaves_within(landmarks, groups, found.ids)
        ids, clusters = np.unique(found.ids[np.unique(leaves, True)[1]], return_inverse=True)
        walked = Walked.of(landmarks, leaves, clusters, found.is_settled)
        return replace(
            cls._through(landmarks, walked, len(ids), least, agreement=1.0),
            is_even=lineage.is_even,
            founders=found.founders,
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
                landmarks.geometry[0], leaves.merged(walked.clusters), agreement
            ),
        )

    @classmethod
    def memory(cls, n_landmarks: int, rank: int, n_neighbors: int, count: int) -> StageMemory:
        trial = trial_bytes(n_landmarks, rank, n_neighbors)
        work = PLANNED_THREADS * trial + 4 * n_landmarks * rank
        return StageMemory(work=work, per_sample=8 * count, per_thread=trial)

    @property
    def landmark_leaves(self) -> np.ndarray:
        return self.vote_leaves[np.arange(len(self.vote_leaves)), self.vote_shares.argmax(axis=1)]

    def chosen(self) -> dict[str, object]:
        return {} if self.is_even is None else {"cluster_sizes": "even" if self.is_even else "any"}

    @cached_property
    def _ballot(self) -> Ballot:
        clusters = cut(self.linkage, self.n_fitted), self.clusters, self.n_clusters
        return Ballot(self.vote_leaves, self.vote_shares, *clusters, self.tree, self.reliability)

    def assign(self, placement: Placement) -> Assignment:
        assert placement.links
        return self._ballot.assign(placement.links)

    def probabilities(self, placement: Placement) -> np.ndarray:
        assert placement.links
        return self._ballot.probabilities(placement.links)

    def hierarchy(self, eigenmap: Eigenmap) -> Hierarchy:
        landmarks = eigenmap.landmarks(0)
        centres = self._ballot.centres(self.landmark_leaves, landmarks.rows, landmarks.signed)
        return Hierarchy(self.tree, centres, landmarks.signed, self.clusters, self.n_clusters)

    def points(self, placement: Placement) -> np.ndarray:
        assert placement.features is not None
        return placement.features

    def relabelled(
        self, engine: Engine, eigenmap: Eigenmap, embedding: Rows, asked: Parameters
    ) -> Self:
        return self.cut_at(asked.n_clusters_or(self.n_cut))

    def most_clusters(self, eigenmap: Eigenmap) -> int:
        return len(self.linkage) + 1

    def recount(self, eigenmap: Eigenmap, asked: Parameters) -> int:
        count = count_clusters(eigenmap.landmarks(asked.random_state), _least_size(asked))
        return min(count, self.most_clusters(eigenmap))


def _groups(eigenmap: Eigenmap, landmarks: Landmarks, count: int) -> Groups:
    """The hierarchy holds a count for each eigenvector."""
    return Groups.found(landmarks, max(count, -(-eigenmap.n_eigenvectors // GROUPS_PER_CLUSTER)))


def _least_size(asked: Parameters) -> float:
    return given_or(asked.min_cluster_size, 0)
