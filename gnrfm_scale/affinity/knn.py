"""Nearest neighbours among the means of k-means cells. The default."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from gnrfm_scale.affinity.base import Affinity, Eigenmap, Embedder, Links, Placement
from gnrfm_scale.affinity.cells import SAMPLES_PER_CELL, cell_means, useful_samples
from gnrfm_scale.affinity.graph import FEWEST_IN_GROUP, Landmarks, in_graph_dtype, local_weights
from gnrfm_scale.affinity.index import PROBES, Index, centroids_of
from gnrfm_scale.affinity.landmarks import distinct
from gnrfm_scale.affinity.memory import (
    FLOAT32_BYTES,
    indexing_bytes,
    neighbour_graph_bytes,
    with_placing,
)
from gnrfm_scale.affinity.neighbours import cosines, search_tile_bytes, strongest, tree_neighbors
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.spectral.count import fading_weights
from gnrfm_scale.spectral.nystrom import links, walk_eigenpairs
from gnrfm_scale.spectral.rows import has_direction

#: A sample is placed by this many landmarks.
LINKS = 6
_CROWDED_PROBES = 16
# No label comes from the eigenvectors. The eigenvalues are right to about the square of this.
_EMBEDDING_TOL = 0.01
USUAL_LANDMARKS = 12_000
_LANDMARKS_PER_CLUSTER = 8
# Among many small clusters, such as views of objects, the usual neighbours reach into others.
# Subspaces, in which x and −x are one, need them all the same.
_CLUSTER_PER_NEIGHBOR = 14
# The features that the cells summarise: at most this many values, or else this many a cell.
_SUMMARISED_VALUES = 2**24
_FEWEST_PER_CELL = 4


def nearness_of(similarities: np.ndarray) -> np.ndarray:
    """The mean without the nearest, which may be the sample itself or a cell of it alone."""
    others = similarities[:, min(1, similarities.shape[1] - 1) :]
    found = np.isfinite(others)
    totals = np.where(found, others, 0).sum(axis=1, dtype=np.float64)
    return totals / np.maximum(found.sum(axis=1), 1)


def links_among(points: np.ndarray, anchors: np.ndarray) -> Links:
    """Links from unit rows to the nearest of a few others, for an affinity that gives none."""
    indices, similarities = strongest(cosines, points.astype(anchors.dtype), anchors, LINKS)
    weights = local_weights(similarities, LINKS).astype(np.float32)
    weights[~has_direction(points)] = 0
    return Links(indices, weights)


@dataclass(frozen=True)
class KnnEmbedder(Embedder):
    n_links: ClassVar[int] = LINKS
    landmarks: np.ndarray
    #: Of the inverted file over the landmarks.
    centroids: np.ndarray
    vectors: np.ndarray
    signed: bool
    n_neighbors: int
    probes: int = PROBES
    #: How many samples each landmark stands for. With None they all count alike.
    masses: np.ndarray | None = None
    #: As `Index.search` takes it.
    enough: float = np.inf

    @cached_property
    def index(self) -> Index:
        return Index.over(self.landmarks, self.signed, self.centroids)

    def place(self, features: np.ndarray) -> Placement:
        """At the mean of the nearest landmarks' rows. A zero sample has links of weight zero."""
        indices, similarities = self.index.search(features, LINKS, self.probes, self.enough)
        weights = local_weights(similarities, min(self.n_neighbors, LINKS)).astype(np.float32)
        weights[~has_direction(features)] = 0
        embedding = links(indices, weights, len(self.landmarks)) @ self.vectors
        if short := LINKS - indices.shape[1]:
            indices, weights = (np.pad(part, [(0, 0), (0, short)]) for part in (indices, weights))
        return Placement(embedding, Links(indices, weights), nearness=nearness_of(similarities))

    def affinity(self, features: np.ndarray) -> np.ndarray:
        masses = np.ones(len(features))
        nodes = Landmarks(in_graph_dtype(features), masses, 0, self.signed, self.n_neighbors)
        return nodes.plain_graph.toarray()

    def tile_bytes(self, itemsize: int) -> int:
        return search_tile_bytes(len(self.centroids), LINKS, itemsize)

    def column_weights(self, eigenvalues: np.ndarray, n_clusters: int) -> np.ndarray:
        return fading_weights(eigenvalues, n_clusters)


def knn_eigenmap(
    landmarks: Landmarks, n_eigenvectors: int, queries: np.ndarray, n_clusters: int
) -> Eigenmap:
    """The graph's eigenvectors, and a search for landmarks that is tuned to such `queries`."""
    values, vectors = walk_eigenpairs(landmarks.graph, n_eigenvectors, tol=_EMBEDDING_TOL)
    embedder = KnnEmbedder(
        landmarks=landmarks.rows,
        centroids=centroids_of(landmarks.rows, landmarks.signed),
        vectors=vectors.astype(np.float32),
        signed=landmarks.signed,
        n_neighbors=landmarks.n_neighbors,
        masses=landmarks.masses,
    )
    probes, enough = embedder.index.effort_for(queries, LINKS)
    if n_clusters > len(embedder.centroids):
        # Clusters then share lists, and the few queries that miss may all be of one small cluster.
        probes = max(probes, _CROWDED_PROBES)
    return Eigenmap(replace(embedder, probes=probes, enough=enough), values, n_eigenvectors)


def landmarks_of(eigenmap: Eigenmap, seed: int) -> Landmarks:
    """Those that `knn_eigenmap` was given."""
    embedder = eigenmap.embedder
    assert isinstance(embedder, KnnEmbedder)
    masses = np.ones(len(embedder.landmarks)) if embedder.masses is None else embedder.masses
    return Landmarks(embedder.landmarks, masses, seed, embedder.signed, embedder.n_neighbors)


def rows_to_draw(n_landmarks: int) -> int:
    """Enough for the cells at any rank.

    Fewer landmarks draw no fewer rows. So a fit that is given the number which another fit chose
    makes the same cells.
    """
    return SAMPLES_PER_CELL * max(n_landmarks, USUAL_LANDMARKS)


@dataclass(frozen=True)
class KnnAffinity(Affinity):
    name = "knn"
    by_tree = True
    searched = ("n_neighbors",)
    signed: ClassVar[bool] = True
    unsigned = "abs-knn"

    n_neighbors: int

    @classmethod
    def usual_landmarks(cls, n_clusters: int) -> int:
        return max(USUAL_LANDMARKS, _LANDMARKS_PER_CLUSTER * n_clusters)

    @classmethod
    def default(cls, n_landmarks: int, n_clusters: int) -> Self:
        usual = tree_neighbors(n_landmarks, n_clusters)
        per_neighbor = min(n_clusters, _CLUSTER_PER_NEIGHBOR)
        tight = max(FEWEST_IN_GROUP, n_landmarks // (per_neighbor * n_clusters))
        return cls(n_landmarks, min(usual, tight) if cls.signed else usual)

    def n_summarised(self, rank: int) -> int:
        useful = useful_samples(self.n_landmarks)
        return max(min(useful, _SUMMARISED_VALUES // rank), _FEWEST_PER_CELL * self.n_landmarks)

    def summarise(self, features: np.ndarray, masses: np.ndarray, seed: int) -> Landmarks:
        rows, masses = distinct(in_graph_dtype(features), masses)
        cells = cell_means(rows, masses, self.n_landmarks, self.signed, seed)
        return Landmarks(*cells, seed, self.signed, self.n_neighbors)

    def memory(self, n_samples: int, rank: int, count: int, itemsize: int) -> StageMemory:
        size = min(self.n_landmarks, n_samples)
        # As gathered, and without their repeats.
        summarised = (
            min(self.n_summarised(rank), n_samples) * (rank + 1) * (itemsize + FLOAT32_BYTES)
        )
        graph = neighbour_graph_bytes(size, self.n_neighbors, rank // 4, count // 2)
        index = indexing_bytes(size, rank, 2 * self.n_neighbors)
        return with_placing(max(summarised, graph, index), size, 0, rank + count, FLOAT32_BYTES)


@dataclass(frozen=True)
class AbsKnnAffinity(KnnAffinity):
    name = "abs-knn"
    signed: ClassVar[bool] = False
