"""Nearest neighbours among the rows of Ū, with a faint dense part that joins their islands."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gnrfm_scale.affinity.base import Affinity, Eigenmap, Embedder, Placement
from gnrfm_scale.affinity.memory import indexing_bytes, neighbour_graph_bytes, with_placing
from gnrfm_scale.affinity.neighbours import (
    BLEND,
    GraphSettings,
    cosines,
    in_link_tiles,
    magnitudes,
    neighbors_for,
    search_tile_bytes,
    strongest,
    strongest_among,
)
from gnrfm_scale.engine.heap import release_freed_memory
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.spectral.count import fading_weights
from gnrfm_scale.spectral.eigen import filtered_leading
from gnrfm_scale.spectral.nystrom import inverse_root, links, per_degree, walk_vectors

#: The dense part is landmarks × landmarks. Beyond this it defaults to off.
DENSE_LANDMARKS = 8000


class Graph:
    """W = neighbours + blend·cos⁴, each part with row sums near 1. Only the second is dense."""

    def __init__(self, landmarks: np.ndarray, settings: GraphSettings, seed: int = 0) -> None:
        size, similarity = len(landmarks), cosines if settings.signed else magnitudes
        found = strongest_among(similarity, landmarks, 2 * settings.n_neighbors, seed)
        directed = _local_links(*found, settings.n_neighbors, size)
        # SciPy's division gives float64, and each product would then copy the dense part to match.
        self.near = (directed + directed.T) * 0.5
        self.far = csr_array((size, size), dtype=landmarks.dtype)
        if settings.blend:
            del found, directed
            release_freed_memory()
            far = similarity(landmarks, landmarks)
            np.fill_diagonal(far, 0)
            # Also keeps fourth powers out of the subnormal range, where arithmetic is slow.
            np.maximum(far, 1e-4, out=far)
            far *= far
            far *= far
            scale = np.sqrt(settings.blend / (far.sum(axis=1) + 1e-12))
            far *= scale
            far *= scale[:, None]
            self.far = far
        self.degrees = self.near.sum(axis=1) + self.far.sum(axis=1)

    def eigenpairs(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Of D⁻¹W."""
        scale = inverse_root(self.degrees).astype(self.far.dtype)[:, None]

        def apply(vectors: np.ndarray) -> np.ndarray:
            scaled = scale * vectors
            return scale * (self.near @ scaled + self.far @ scaled)

        values, vectors = filtered_leading(apply, len(scale), count, scale.dtype)
        return values, walk_vectors(vectors, self.degrees)


@dataclass(frozen=True)
class CosineEmbedder(Embedder):
    kind: ClassVar[str] = "cosine"
    landmarks: np.ndarray
    vectors: np.ndarray
    signed: bool
    n_neighbors: int
    blend: float

    @cached_property
    def _settings(self) -> GraphSettings:
        return GraphSettings(self.signed, self.n_neighbors, self.blend)

    def place(self, features: np.ndarray) -> Placement:
        count = 2 * self.n_neighbors
        return Placement(in_link_tiles(self._embed, features, len(self.landmarks), count))

    def _embed(self, features: np.ndarray) -> np.ndarray:
        """The mean of the nearest landmarks' rows. A landmark finds itself first."""
        settings = self._settings
        similarity = cosines if settings.signed else magnitudes
        found = strongest(similarity, features, self.landmarks, 2 * settings.n_neighbors)
        W = _local_links(*found, settings.n_neighbors, len(self.landmarks))
        return per_degree(W @ self.vectors, np.any(features, axis=1))

    def affinity(self, features: np.ndarray) -> np.ndarray:
        graph = Graph(features.astype(np.float32), self._settings)
        W = graph.near + graph.far
        return W if isinstance(W, np.ndarray) else W.toarray()

    def tile_bytes(self, itemsize: int) -> int:
        return search_tile_bytes(len(self.landmarks), self.n_neighbors, itemsize)

    def column_weights(self, eigenvalues: np.ndarray, n_clusters: int) -> np.ndarray:
        return fading_weights(eigenvalues, n_clusters)


@dataclass(frozen=True)
class CosineAffinity(Affinity):
    name = "cosine"
    embedders = (CosineEmbedder,)
    searched = ("n_neighbors", "blend")
    signed: ClassVar[bool] = True

    n_neighbors: int
    blend: float

    @classmethod
    def default(cls, n_landmarks: int, n_clusters: int) -> Self:
        blend = BLEND if n_landmarks <= DENSE_LANDMARKS else 0.0
        return cls(n_landmarks, neighbors_for(n_landmarks, n_clusters), blend)

    @property
    def _settings(self) -> GraphSettings:
        return GraphSettings(self.signed, self.n_neighbors, self.blend)

    def fit(self, landmarks: np.ndarray, count: int, seed: int, complete: bool) -> Eigenmap:
        graph = Graph(landmarks.astype(np.float32), self._settings, seed)
        values, vectors = graph.eigenpairs(count)
        n_pieces = 1 if self.blend else connected_components(graph.near, directed=False)[0]
        embedder = CosineEmbedder(landmarks, vectors, self.signed, self.n_neighbors, self.blend)
        return Eigenmap(embedder, values, count, n_pieces)

    def memory(self, n_samples: int, rank: int, count: int, itemsize: int) -> StageMemory:
        size = min(self.n_landmarks, n_samples)
        dense_part = 4 * size**2 if self.blend else 0
        graph = neighbour_graph_bytes(size, self.n_neighbors, rank, count, dense_part)
        index = indexing_bytes(size, rank, 2 * self.n_neighbors)
        return with_placing(max(graph, index), size, self.n_neighbors, rank, itemsize)

    def cosine_view(
        self, landmarks: np.ndarray, n_clusters: int
    ) -> tuple[np.ndarray, GraphSettings]:
        return landmarks, self._settings


@dataclass(frozen=True)
class AbsCosineAffinity(CosineAffinity):
    name = "abs-cosine"
    signed: ClassVar[bool] = False


def _local_links(
    indices: np.ndarray, similarities: np.ndarray, n_neighbors: int, n_landmarks: int
) -> csr_array:
    """Weights that sum to 1 and fall by e⁻⁴ over the first n_neighbors, at any local scale."""
    gaps = similarities[:, :1] - similarities
    weights = np.exp(-np.minimum(4 * gaps / (gaps[:, : n_neighbors + 1][:, -1:] + 1e-7), 30))
    return links(indices, weights / weights.sum(axis=1, keepdims=True), n_landmarks)
