"""Nearest neighbours among the rows of Ū, with a faint dense part that joins their islands."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gnrfm_scale.affinity.neighbours import (
    cosines,
    in_link_tiles,
    magnitudes,
    strongest,
    strongest_among,
)
from gnrfm_scale.engine.heap import release_freed_memory
from gnrfm_scale.spectral.eigen import filtered_leading
from gnrfm_scale.spectral.nystrom import inverse_root, links, per_degree, walk_vectors


@dataclass(frozen=True)
class Kind:
    #: Whether x and −x are far apart. They lie in one subspace, but most real data has a sign.
    signed: bool
    n_neighbors: int
    #: The dense part's weight against the neighbours'.
    blend: float


class Graph:
    """W = neighbours + blend·cos⁴, each part with row sums near 1. Only the second is dense."""

    def __init__(self, landmarks: np.ndarray, kind: Kind, seed: int = 0) -> None:
        size, similarity = len(landmarks), cosines if kind.signed else magnitudes
        found = strongest_among(similarity, landmarks, 2 * kind.n_neighbors, seed)
        directed = _local_links(*found, kind.n_neighbors, size)
        # SciPy's division gives float64, and each product would then copy the dense part to match.
        self.near = (directed + directed.T) * 0.5
        self.far = csr_array((size, size), dtype=landmarks.dtype)
        if kind.blend:
            del found, directed
            release_freed_memory()
            far = similarity(landmarks, landmarks)
            np.fill_diagonal(far, 0)
            # Also keeps fourth powers out of the subnormal range, where arithmetic is slow.
            np.maximum(far, 1e-4, out=far)
            far *= far
            far *= far
            scale = np.sqrt(kind.blend / (far.sum(axis=1) + 1e-12))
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
class CosineEmbedder:
    kind: ClassVar[str] = "cosine"
    landmarks: np.ndarray
    vectors: np.ndarray
    signed: bool
    n_neighbors: int
    blend: float

    @cached_property
    def _graph_kind(self) -> Kind:
        return Kind(bool(self.signed), int(self.n_neighbors), float(self.blend))

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return in_link_tiles(self._embed, features, len(self.landmarks), 2 * int(self.n_neighbors))

    def _embed(self, features: np.ndarray) -> np.ndarray:
        """The mean of the nearest landmarks' rows. A landmark finds itself first."""
        kind = self._graph_kind
        similarity = cosines if kind.signed else magnitudes
        found = strongest(similarity, features, self.landmarks, 2 * kind.n_neighbors)
        W = _local_links(*found, kind.n_neighbors, len(self.landmarks))
        return per_degree(W @ self.vectors, np.any(features, axis=1))

    def affinity(self, features: np.ndarray) -> np.ndarray:
        graph = Graph(features.astype(np.float32), self._graph_kind)
        W = graph.near + graph.far
        return W if isinstance(W, np.ndarray) else W.toarray()


def embed_cosine(
    landmarks: np.ndarray, count: int, kind: Kind, seed: int
) -> tuple[CosineEmbedder, np.ndarray, int]:
    """The embedder, the eigenvalues, and how many separate pieces the graph has."""
    graph = Graph(landmarks.astype(np.float32), kind, seed)
    values, vectors = graph.eigenpairs(count)
    n_pieces = 1 if kind.blend else connected_components(graph.near, directed=False)[0]
    embedder = CosineEmbedder(landmarks, vectors, kind.signed, kind.n_neighbors, kind.blend)
    return embedder, values, n_pieces


def _local_links(
    indices: np.ndarray, similarities: np.ndarray, n_neighbors: int, n_landmarks: int
) -> csr_array:
    """Weights that sum to 1 and fall by e⁻⁴ over the first n_neighbors, at any local scale."""
    gaps = similarities[:, :1] - similarities
    weights = np.exp(-np.minimum(4 * gaps / (gaps[:, : n_neighbors + 1][:, -1:] + 1e-7), 30))
    return links(indices, weights / weights.sum(axis=1, keepdims=True), n_landmarks)
