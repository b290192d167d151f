"""W = (|Z| + |Zᵀ|)/2, cut to each sample's largest entries off the diagonal."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.base import Eigenmap, Embedder, Placement, SpectralAffinity
from gnrfm_scale.affinity.cells import cell_means, useful_samples
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.index import Index
from gnrfm_scale.affinity.landmarks import EqualRows, distinct
from gnrfm_scale.affinity.memory import indexing_bytes, neighbour_graph_bytes, with_placing
from gnrfm_scale.affinity.neighbours import (
    Similarity,
    in_link_tiles,
    magnitudes,
    neighbors_for,
    search_tile_bytes,
    strongest,
    strongest_among,
)
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.spectral.nystrom import extension_weights, graph_eigenpairs, links, per_degree
from gnrfm_scale.spectral.rows import unit_rows

# The cells summarise at most this many values, and hold this many copies of them.
_SUMMARISED_VALUES = 2**22
_SUMMARY_COPIES = 4


def symmetric_magnitudes(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Entries of W, from features [p, v], as z_ij = pᵢ·vⱼ."""
    rank = rows.shape[1] // 2
    W = rows[:, :rank] @ columns[:, rank:].T
    transposed = rows[:, rank:] @ columns[:, :rank].T
    np.abs(W, out=W)
    W += np.abs(transposed, out=transposed)
    W /= 2
    return W


def cut_graph(
    similarity: Similarity, rows: np.ndarray, n_neighbors: int, seed: int = 0
) -> csr_array:
    directed = links(*strongest_among(similarity, rows, n_neighbors, seed), len(rows))
    return directed.maximum(directed.T)  # An entry stays if either end keeps it.


def _directions(features: np.ndarray) -> np.ndarray:
    """Unit rows whose products go nearly as Z's entries: p and v, scaled alike and added."""
    P, V = np.hsplit(features, 2)
    squares = [np.einsum("ij,ij->j", it, it, dtype=np.float64) for it in (P, V)]
    used = (squares[0] > 0) & (squares[1] > 0)
    ratios = np.divide(squares[1], squares[0], out=np.ones(len(used)), where=used)
    scale = (ratios**0.25).astype(features.dtype)
    return unit_rows(P * scale + V / scale).astype(np.float32)


@dataclass(frozen=True)
class SparseEmbedder(Embedder):
    landmarks: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    n_neighbors: int

    @cached_property
    def _equal_rows(self) -> EqualRows:
        return EqualRows(self.landmarks)

    def place(self, features: np.ndarray) -> Placement:
        return Placement(
            in_link_tiles(self._embed, features, len(self.landmarks), self.n_neighbors)
        )

    def _embed(self, features: np.ndarray) -> np.ndarray:
        found = strongest(symmetric_magnitudes, features, self.landmarks, self.n_neighbors)
        W = links(*found, len(self.landmarks))
        embedding = per_degree(W @ self.weights, W.sum(axis=1))
        # A landmark has its own row of the eigenvectors.
        rows, equal = self._equal_rows.find(features)
        embedding[rows] = self.weights[equal] * self.values
        return embedding

    def affinity(self, features: np.ndarray) -> np.ndarray:
        return symmetric_magnitudes(features, features)

    def tile_bytes(self, itemsize: int) -> int:
        return search_tile_bytes(len(self.landmarks), self.n_neighbors, itemsize)


@dataclass(frozen=True)
class SparseAffinity(SpectralAffinity):
    name = "sparse"
    paired = True
    trial_graph = staticmethod(partial(cut_graph, magnitudes))

    n_neighbors: int

    @classmethod
    def default(cls, n_landmarks: int, n_clusters: int) -> Self:
        return cls(n_landmarks, neighbors_for(n_landmarks, n_clusters))

    def n_summarised(self, rank: int) -> int:
        wanted = useful_samples(self.n_landmarks)
        return max(self.n_landmarks, min(wanted, _SUMMARISED_VALUES // self.feature_width(rank)))

    def summarise(self, features: np.ndarray, masses: np.ndarray, seed: int) -> Landmarks:
        """Each cell's mean features. W ignores signs, so samples first turn to their centre."""
        features, masses = distinct(features, masses)
        if len(features) <= self.n_landmarks:
            return Landmarks(features, masses, seed)
        rows = _directions(features)
        centres = cell_means(rows, masses, self.n_landmarks, signed=False, seed=seed)[0]
        index = Index.over(centres, signed=False)
        nearest = index.search(rows, 1, *index.effort_for(rows, 1))[0][:, 0]
        signs = np.copysign(1, np.einsum("ij,ij->i", rows, centres[nearest]))
        cells = np.unique(nearest, return_inverse=True)[1]
        sizes = np.bincount(cells, masses)
        shares = (signs * masses / sizes[cells]).astype(features.dtype)
        means = links(cells[:, None], shares[:, None], len(sizes)).T @ features
        return Landmarks(means, sizes, seed)

    def fit(self, landmarks: Landmarks, count: int) -> Eigenmap:
        W = cut_graph(symmetric_magnitudes, landmarks.rows, self.n_neighbors, landmarks.seed)
        W = W.astype(np.float64)
        values, vectors, n_pieces = graph_eigenpairs(W, count, landmarks.seed)
        weights = extension_weights(values, vectors, W.sum(axis=1))
        embedder = SparseEmbedder(landmarks.rows, weights, values, self.n_neighbors)
        return Eigenmap(embedder, values, count, n_pieces)

    def memory(self, n_samples: int, rank: int, count: int, itemsize: int) -> StageMemory:
        size = min(self.n_landmarks, n_samples)
        graph = neighbour_graph_bytes(size, self.n_neighbors, rank, count)
        index = indexing_bytes(size, self.feature_width(rank), self.n_neighbors)
        # A lower rank than was planned for brings more samples, but no more values.
        values = min(self.n_summarised(1), n_samples) * self.feature_width(rank)
        summarised = _SUMMARY_COPIES * itemsize * min(values, _SUMMARISED_VALUES)
        return with_placing(max(summarised, graph, index), size, self.n_neighbors, rank, itemsize)

    def judged(self, landmarks: Landmarks) -> Landmarks:
        V = np.hsplit(landmarks.rows, 2)[1]
        return super().judged(replace(landmarks, rows=unit_rows(V)))
