"""W = (|Z| + |Zᵀ|)/2, cut to each sample's largest entries off the diagonal."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from gnrfm_scale.affinity.base import Affinity, Eigenmap, Embedder, Placement
from gnrfm_scale.affinity.landmarks import Twins
from gnrfm_scale.affinity.memory import indexing_bytes, neighbour_graph_bytes, with_placing
from gnrfm_scale.affinity.neighbours import (
    in_link_tiles,
    neighbors_for,
    search_tile_bytes,
    strongest,
    strongest_among,
)
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.spectral.nystrom import extension_weights, graph_eigenpairs, links, per_degree
from gnrfm_scale.spectral.rows import unit_rows


def symmetric_magnitudes(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Entries of W, from features [p, v], as z_ij = pᵢ·vⱼ."""
    rank = rows.shape[1] // 2
    W = rows[:, :rank] @ columns[:, rank:].T
    transposed = rows[:, rank:] @ columns[:, :rank].T
    np.abs(W, out=W)
    W += np.abs(transposed, out=transposed)
    W /= 2
    return W


@dataclass(frozen=True)
class SparseEmbedder(Embedder):
    kind: ClassVar[str] = "sparse"
    landmarks: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    n_neighbors: int

    @cached_property
    def _twins(self) -> Twins:
        return Twins(self.landmarks)

    def place(self, features: np.ndarray) -> Placement:
        return Placement(
            in_link_tiles(self._embed, features, len(self.landmarks), self.n_neighbors)
        )

    def _embed(self, features: np.ndarray) -> np.ndarray:
        found = strongest(symmetric_magnitudes, features, self.landmarks, self.n_neighbors)
        W = links(*found, len(self.landmarks))
        embedding = per_degree(W @ self.weights, W.sum(axis=1))
        # A landmark has its own row of the eigenvectors.
        rows, twins = self._twins.find(features)
        embedding[rows] = self.weights[twins] * self.values
        return embedding

    def affinity(self, features: np.ndarray) -> np.ndarray:
        return symmetric_magnitudes(features, features)

    def tile_bytes(self, itemsize: int) -> int:
        return search_tile_bytes(len(self.landmarks), self.n_neighbors, itemsize)


@dataclass(frozen=True)
class SparseAffinity(Affinity):
    name = "sparse"
    embedders = (SparseEmbedder,)
    paired = True

    n_neighbors: int

    @classmethod
    def default(cls, n_landmarks: int, n_clusters: int) -> Self:
        return cls(n_landmarks, neighbors_for(n_landmarks, n_clusters))

    def fit(self, landmarks: np.ndarray, count: int, seed: int, complete: bool) -> Eigenmap:
        found = strongest_among(symmetric_magnitudes, landmarks, self.n_neighbors, seed)
        directed = links(*found, len(landmarks)).astype(np.float64)
        W = directed.maximum(directed.T)  # an entry stays if either end keeps it
        values, vectors, n_pieces = graph_eigenpairs(W, count, seed)
        weights = extension_weights(values, vectors, W.sum(axis=1))
        embedder = SparseEmbedder(landmarks, weights, values, self.n_neighbors)
        return Eigenmap(embedder, values, count, n_pieces)

    def memory(self, n_samples: int, rank: int, count: int, itemsize: int) -> StageMemory:
        size = min(self.n_landmarks, n_samples)
        graph = neighbour_graph_bytes(size, self.n_neighbors, rank, count)
        index = indexing_bytes(size, self.feature_width(rank), self.n_neighbors)
        return with_placing(max(graph, index), size, self.n_neighbors, rank, itemsize)

    def cosine_rows(self, landmarks: np.ndarray) -> tuple[np.ndarray, bool]:
        return unit_rows(landmarks[:, landmarks.shape[1] // 2 :]), False
