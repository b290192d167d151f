"""W = (|Z| + |Zᵀ|)/2, cut to each sample's largest entries off the diagonal."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from gnrfm_scale.affinity.landmarks import Twins
from gnrfm_scale.affinity.neighbours import in_link_tiles, strongest, strongest_among
from gnrfm_scale.spectral.nystrom import extension_weights, graph_eigenpairs, links, per_degree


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
class SparseEmbedder:
    kind: ClassVar[str] = "sparse"
    landmarks: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    n_neighbors: int

    @cached_property
    def _twins(self) -> Twins:
        return Twins(self.landmarks)

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return in_link_tiles(self._embed, features, len(self.landmarks), int(self.n_neighbors))

    def _embed(self, features: np.ndarray) -> np.ndarray:
        found = strongest(symmetric_magnitudes, features, self.landmarks, int(self.n_neighbors))
        W = links(*found, len(self.landmarks))
        embedding = per_degree(W @ self.weights, W.sum(axis=1))
        # A landmark has its own row of the eigenvectors.
        rows, twins = self._twins.find(features)
        embedding[rows] = self.weights[twins] * self.values
        return embedding

    def affinity(self, features: np.ndarray) -> np.ndarray:
        return symmetric_magnitudes(features, features)


def embed_sparse(
    landmarks: np.ndarray, count: int, n_neighbors: int, seed: int
) -> tuple[SparseEmbedder, np.ndarray, int]:
    """The embedder, the eigenvalues, and how many separate pieces the graph has."""
    found = strongest_among(symmetric_magnitudes, landmarks, n_neighbors, seed)
    directed = links(*found, len(landmarks)).astype(np.float64)
    W = directed.maximum(directed.T)  # an entry stays if either end keeps it
    values, vectors, n_pieces = graph_eigenpairs(W, count, seed)
    weights = extension_weights(values, vectors, W.sum(axis=1))
    return SparseEmbedder(landmarks, weights, values, n_neighbors), values, n_pieces
