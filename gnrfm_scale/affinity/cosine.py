"""Nearest neighbours among the rows of Ū, with a faint dense part that joins their islands."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gnrfm_scale.affinity.base import (
    MOST_RANDOM_LANDMARKS,
    Eigenmap,
    Embedder,
    Placement,
    SpectralAffinity,
)
from gnrfm_scale.affinity.graph import (
    ROUNDING,
    Landmarks,
    local_weights,
    nearest_among,
    symmetrised,
)
from gnrfm_scale.affinity.memory import (
    FLOAT32_BYTES,
    indexing_bytes,
    neighbour_graph_bytes,
    with_placing,
)
from gnrfm_scale.affinity.neighbours import (
    in_link_tiles,
    neighbors_for,
    search_tile_bytes,
    similarity_for,
    strongest,
)
from gnrfm_scale.engine.heap import release_freed_memory
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.spectral.count import fading_weights
from gnrfm_scale.spectral.nystrom import links, per_degree, walk_eigenpairs

# The dense part is landmarks × landmarks, so with more than the usual ones it is off by default.
_BLEND = 0.1  # Values from 0.03 to 0.3 score alike.
# This floor keeps cos⁴ out of the subnormal range, where arithmetic is slow.
_LEAST_COSINE = 1e-4


def near_graph(landmarks: np.ndarray, signed: bool, n_neighbors: int, seed: int) -> csr_array:
    """Each landmark links to twice `n_neighbors` others, with weights that sum to 1."""
    indices, similarities = nearest_among(landmarks, signed, 2 * n_neighbors, seed)
    return symmetrised(links(indices, local_weights(similarities, n_neighbors), len(landmarks)))


def far_graph(landmarks: np.ndarray, signed: bool, blend: float) -> np.ndarray | None:
    """The dense part: cos⁴, scaled so that its rows sum to about `blend`."""
    if not blend:
        return None
    release_freed_memory()
    far = similarity_for(signed)(landmarks, landmarks)
    np.maximum(far, _LEAST_COSINE, out=far)
    far *= far
    far *= far
    np.fill_diagonal(far, 0)
    scale = np.sqrt(blend / (far.sum(axis=1) + ROUNDING))
    far *= scale
    far *= scale[:, None]
    return far


@dataclass(frozen=True)
class CosineEmbedder(Embedder):
    landmarks: np.ndarray
    vectors: np.ndarray
    signed: bool
    n_neighbors: int
    blend: float

    def place(self, features: np.ndarray) -> Placement:
        count = 2 * self.n_neighbors
        return Placement(in_link_tiles(self._embed, features, len(self.landmarks), count))

    def _embed(self, features: np.ndarray) -> np.ndarray:
        """The mean of the nearest landmarks' rows. A landmark finds itself first."""
        similarity = similarity_for(self.signed)
        indices, scores = strongest(similarity, features, self.landmarks, 2 * self.n_neighbors)
        W = links(indices, local_weights(scores, self.n_neighbors), len(self.landmarks))
        return per_degree(W @ self.vectors, np.any(features, axis=1))

    def affinity(self, features: np.ndarray) -> np.ndarray:
        rows = features.astype(np.float32)
        near = near_graph(rows, self.signed, self.n_neighbors, 0).toarray()
        far = far_graph(rows, self.signed, self.blend)
        return near if far is None else near + far

    def tile_bytes(self, itemsize: int) -> int:
        return search_tile_bytes(len(self.landmarks), self.n_neighbors, itemsize)

    def column_weights(self, eigenvalues: np.ndarray, n_clusters: int) -> np.ndarray:
        return fading_weights(eigenvalues, n_clusters)


@dataclass(frozen=True)
class CosineAffinity(SpectralAffinity):
    name = "cosine"
    searched = ("n_neighbors", "blend")
    signed: ClassVar[bool] = True
    unsigned = "abs-cosine"

    n_neighbors: int
    blend: float

    @classmethod
    def default(cls, n_landmarks: int, n_clusters: int) -> Self:
        blend = _BLEND if n_landmarks <= MOST_RANDOM_LANDMARKS else 0.0
        return cls(n_landmarks, neighbors_for(n_landmarks, n_clusters), blend)

    def fit(self, landmarks: Landmarks, count: int) -> Eigenmap:
        rows = landmarks.rows.astype(np.float32)
        near = near_graph(rows, self.signed, self.n_neighbors, landmarks.seed)
        values, vectors = walk_eigenpairs(near, count, far_graph(rows, self.signed, self.blend))
        n_pieces = 1 if self.blend else connected_components(near, directed=False)[0]
        embedder = CosineEmbedder(
            landmarks.rows, vectors, self.signed, self.n_neighbors, self.blend
        )
        return Eigenmap(embedder, values, count, n_pieces)

    def memory(self, n_samples: int, rank: int, count: int, itemsize: int) -> StageMemory:
        size = min(self.n_landmarks, n_samples)
        dense_part = FLOAT32_BYTES * size**2 if self.blend else 0
        graph = neighbour_graph_bytes(size, self.n_neighbors, rank, count, dense_part)
        index = indexing_bytes(size, rank, 2 * self.n_neighbors)
        return with_placing(max(graph, index), size, self.n_neighbors, rank, itemsize)


@dataclass(frozen=True)
class AbsCosineAffinity(CosineAffinity):
    name = "abs-cosine"
    signed: ClassVar[bool] = False
