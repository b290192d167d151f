"""The default partition: a consensus over several views' graphs, with a hierarchy through it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from statistics import fmean
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csr_array

from gnrfm_scale.affinity.base import Affinity, Eigenmap, Placement
from gnrfm_scale.affinity.graph import neighbour_graph
from gnrfm_scale.affinity.knn import KnnAffinity, KnnEmbedder
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.runner import Engine, Rows
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.engine.threads import CLIENT_THREADS, Mapper, on_threads
from gnrfm_scale.partition.base import Assignment, Hierarchy, Partition
from gnrfm_scale.partition.consensus import consensus, largest_entries
from gnrfm_scale.partition.diffusion import random_walk
from gnrfm_scale.partition.leiden import groups_of, members, renumbered
from gnrfm_scale.partition.linkage import nested_linkage
from gnrfm_scale.partition.structure import count_clusters
from gnrfm_scale.partition.trial import (
    CLEAR_GAP,
    Trial,
    group_graph,
    n_groups,
    trial_bytes,
    weights_of,
)
from gnrfm_scale.partition.votes import Ballot
from gnrfm_scale.spectral.rows import unit_rows

# Few landmarks give noisy trials, and cheap ones, so they are repeated. Unless they are very few, a
# clear first view saves the time of the others.
_REPEATED_LANDMARKS, _MOST_REPEATS = 8000, 4
# In all further views together.
_VIEWED_LANDMARKS = 60_000
_LEAST_WEIGHT = 0.05
# A landmark votes for this many leaves of its own cluster, and as many of others.
_CHOICES = 3
_WALK_STEPS = 8
_LEAST_SHARE = 1e-3


@dataclass(frozen=True)
class ModularityPartition(Partition):
    kind = "modularity"
    reads_embedding = False

    #: The hierarchy in SciPy's form. Its leaves are groups of landmarks.
    linkage: np.ndarray
    vote_leaves: np.ndarray
    vote_shares: np.ndarray
    #: The number of clusters that was fitted, and the one at which the hierarchy is now cut.
    n_fitted: int
    n_cut: int

    @classmethod
    def count(cls, affinity: Affinity, landmarks: np.ndarray, most: int, seed: int) -> int:
        assert isinstance(affinity, KnnAffinity)
        return min(most, _count(landmarks, affinity.signed, affinity.n_neighbors, seed))

    @classmethod
    def fit(
        cls, engine: Engine, eigenmap: Eigenmap, embedding: Rows, n_clusters: int, seed: int
    ) -> Self:
        def compute() -> Record:
            each = on_threads(engine.plan.threads)
            return cls.of(eigenmap, n_clusters, seed, each).record()

        return cls.from_record(engine.remember("partition", compute))

    @classmethod
    def of(cls, eigenmap: Eigenmap, n_clusters: int, seed: int, each: Mapper) -> Self:
        embedder = _embedder(eigenmap)
        landmarks = embedder.landmarks
        count = min(n_clusters, len(landmarks))
        graph, partitions, weights = _candidates(eigenmap, count, seed, each)
        labels = _largest_first(consensus(partitions, weights))
        wanted = max(n_groups(len(labels), count), 2 * count, count + 8, eigenmap.n_eigenvectors)
        leaves = _leaves(graph, labels, wanted, seed)
        clusters = labels[np.unique(leaves, return_index=True)[1]]
        linkage = nested_linkage(group_graph(graph, landmarks, embedder.signed, leaves), clusters)
        return cls(linkage, *_votes(graph, leaves, clusters), n_clusters, n_clusters)

    @classmethod
    def memory(cls, n_landmarks: int, rank: int, n_neighbors: int, count: int) -> StageMemory:
        work = CLIENT_THREADS * trial_bytes(n_landmarks, rank, n_neighbors)
        return StageMemory(work=work + 4 * n_landmarks * rank, per_sample=8 * count)

    @property
    def n_clusters(self) -> int:
        return self.n_cut

    @cached_property
    def _ballot(self) -> Ballot:
        return Ballot(self.vote_leaves, self.vote_shares, self.linkage, self.n_fitted, self.n_cut)

    def assign(self, placement: Placement) -> Assignment:
        assert placement.links
        return self._ballot.assign(placement.links)

    def probabilities(self, placement: Placement) -> np.ndarray:
        assert placement.links
        return self._ballot.probabilities(placement.links)

    def hierarchy(self, eigenmap: Eigenmap) -> Hierarchy:
        embedder = _embedder(eigenmap)
        centres = self._ballot.centres(embedder.landmarks, embedder.signed)
        return Hierarchy(self.linkage, centres, embedder.signed)

    def points(self, placement: Placement) -> np.ndarray:
        assert placement.features is not None
        return placement.features

    def relabelled(
        self, engine: Engine, eigenmap: Eigenmap, embedding: Rows, n_clusters: int, seed: int
    ) -> Self:
        return replace(self, n_cut=n_clusters)

    def most_clusters(self, eigenmap: Eigenmap) -> int:
        return len(self.linkage) + 1

    def recount(self, eigenmap: Eigenmap, seed: int) -> int:
        embedder = _embedder(eigenmap)
        count = _count(embedder.landmarks, embedder.signed, embedder.n_neighbors, seed)
        return min(count, self.most_clusters(eigenmap))


def _embedder(eigenmap: Eigenmap) -> KnnEmbedder:
    assert isinstance(eigenmap.embedder, KnnEmbedder)
    return eigenmap.embedder


def _count(landmarks: np.ndarray, signed: bool, n_neighbors: int, seed: int) -> int:
    graph = neighbour_graph(landmarks, signed, n_neighbors, seed)
    return count_clusters(graph, landmarks, signed, seed)


def _candidates(
    eigenmap: Eigenmap, count: int, seed: int, each: Mapper
) -> tuple[csr_array, list[np.ndarray], np.ndarray]:
    """The weighted mean of the views' graphs, and their partitions with their weights."""
    embedder = _embedder(eigenmap)
    landmarks = embedder.landmarks

    repeats = int(np.clip(_REPEATED_LANDMARKS // len(landmarks), 1, _MOST_REPEATS))

    def trials_of(view: np.ndarray | None) -> list[Trial]:
        graph = eigenmap.graph if view is None else None
        trials: list[Trial] = []
        rows, signed = partial(_viewed, landmarks, view), embedder.signed
        for repeat in range(repeats):
            own_seed = seed * _MOST_REPEATS + repeat
            trials.append(Trial(rows, signed, embedder.n_neighbors, count, own_seed, graph))
            graph = trials[0].graph
        return trials

    views = [trials_of(None)]
    if views[0][0].gap < CLEAR_GAP or repeats == _MOST_REPEATS:
        views += each(trials_of, eigenmap.views[: _VIEWED_LANDMARKS // len(landmarks)])
    weights = weights_of([fmean(trial.clarity for trial in view) for view in views])
    kept = [it for it in zip(views, weights, strict=True) if it[1] > _LEAST_WEIGHT * weights.max()]
    found = list(each(Trial.partitions, [trial for view, _ in kept for trial in view]))
    graph = sum(float(weight) * view[0].graph for view, weight in kept)
    scales = np.repeat([weight for _, weight in kept], repeats)
    shares = [scale * own for (_, own), scale in zip(found, scales, strict=True)]
    return graph, [labels for own, _ in found for labels in own], np.concatenate(shares)


def _viewed(landmarks: np.ndarray, view: np.ndarray | None) -> np.ndarray:
    return landmarks if view is None else unit_rows(landmarks @ view.astype(landmarks.dtype))


def _largest_first(labels: np.ndarray) -> np.ndarray:
    labels = renumbered(labels)
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def _leaves(W: csr_array, labels: np.ndarray, at_least: int, seed: int) -> np.ndarray:
    """Groups within the clusters, numbered cluster by cluster."""
    pairs = coo_array(W)
    inside = labels[pairs.row] == labels[pairs.col]
    within = csr_array((pairs.data[inside], (pairs.row[inside], pairs.col[inside])), W.shape)
    groups = groups_of(within, at_least, seed)
    return np.unique(labels * len(labels) + groups, return_inverse=True)[1]


def _votes(W: csr_array, leaves: np.ndarray, clusters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Half of a landmark's vote goes to its leaf, and half to where a random walk from it ends."""
    walk, reached = random_walk(W), members(leaves)
    for _ in range(_WALK_STEPS):
        reached = walk @ reached
        reached.data[reached.data < _LEAST_SHARE] = 0
        reached.eliminate_zeros()
    votes = coo_array(reached + members(leaves))
    is_own = clusters[votes.col] == clusters[leaves[votes.row]]
    chosen, shares = [], []
    for side in (is_own, ~is_own):
        part = csr_array((votes.data[side], (votes.row[side], votes.col[side])), votes.shape)
        columns, values = largest_entries(part, _CHOICES)
        chosen.append(columns)
        shares.append(values * (part.sum(axis=1) / (values.sum(axis=1) + 1e-30))[:, None])
    return np.hstack(chosen), (np.hstack(shares) / votes.sum(axis=1)[:, None]).astype(np.float32)
