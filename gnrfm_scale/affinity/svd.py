"""Algorithm 3's affinity W = (ŪŪᵀ)∘², exactly.

Since w_ij = ⟨uᵢuᵢᵀ, uⱼuⱼᵀ⟩, every eigenvector of D⁻¹W has the form fᵢ = uᵢᵀAuᵢ / dᵢ for some r × r
matrix A. So the eigenproblem is solved for the matrices A, and nothing of length n is kept.
"""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import xxhash

from gnrfm_scale.affinity.base import Eigenmap, Embedder, Placement, SpectralAffinity
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.memory import FLOAT64_BYTES, eigenproblem_bytes, with_placing
from gnrfm_scale.affinity.neighbours import score_tiles, search_tile_bytes
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.runner import Block, Engine, Rows, Sums
from gnrfm_scale.spectral.count import without_lone_samples
from gnrfm_scale.spectral.eigen import block_leading, dense_leading, filtered_leading
from gnrfm_scale.spectral.nystrom import extension_weights, inverse_root, per_degree

#: The default number of landmarks. If that is every sample, W is formed and nothing streams.
DENSE_SAMPLES = 2000
_MOST_PASSES = 60
# Lanczos holds a basis and its images, of three sets of forms each, before and after a rotation.
_LANCZOS_COPIES = 12


def squared_cosines(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    W = rows @ columns.T
    return np.square(W, out=W)


@dataclass(frozen=True)
class DenseEmbedder(Embedder):
    """For few samples: each is a landmark."""

    landmarks: np.ndarray
    weights: np.ndarray

    def place(self, features: np.ndarray) -> Placement:
        embedding = np.empty((len(features), self.weights.shape[1]))
        for rows in score_tiles(len(features), len(self.landmarks)):
            W = squared_cosines(features[rows], self.landmarks)
            embedding[rows] = per_degree(W @ self.weights, W.sum(axis=1))
        return Placement(embedding)

    def affinity(self, features: np.ndarray) -> np.ndarray:
        return squared_cosines(features, features)

    def tile_bytes(self, itemsize: int) -> int:
        return search_tile_bytes(len(self.landmarks), 0, itemsize)

    def column_weights(self, eigenvalues: np.ndarray, n_clusters: int) -> np.ndarray:
        return without_lone_samples(eigenvalues, self.weights, n_clusters)


@dataclass(frozen=True)
class QuadraticEmbedder(Embedder):
    #: components × r × r.
    forms: np.ndarray
    #: ŪᵀŪ, whose form is the degree.
    gram: np.ndarray

    def place(self, features: np.ndarray) -> Placement:
        degrees = evaluate(features, self.gram[None])[:, 0]
        return Placement(per_degree(evaluate(features, self.forms), degrees))

    def affinity(self, features: np.ndarray) -> np.ndarray:
        return squared_cosines(features, features)

    def tile_bytes(self, itemsize: int) -> int:
        return search_tile_bytes(0, 0, itemsize)


@dataclass(frozen=True)
class SVDAffinity(SpectralAffinity):
    name = "svd"

    @classmethod
    def default(cls, n_landmarks: int, n_clusters: int) -> Self:
        return cls(min(n_landmarks, DENSE_SAMPLES))

    def summarise(self, features: np.ndarray, masses: np.ndarray, seed: int) -> Landmarks:
        """Algorithm 3 counts every copy of a sample."""
        return Landmarks(features, masses, seed)

    def fit(self, landmarks: Landmarks, count: int) -> Eigenmap:
        return Eigenmap(*embed_dense(landmarks.rows, count, exact=False), count)

    def fit_all(self, samples: Landmarks, count: int) -> Eigenmap:
        return Eigenmap(*embed_dense(samples.rows, count, exact=True), count)

    def refine(self, engine: Engine, features: Rows, start: Eigenmap, n_clusters: int) -> Eigenmap:
        """The landmarks' eigenvectors become those of all samples, at one pass per round."""
        assert isinstance(start.embedder, DenseEmbedder)
        rounds = partial(_refine, engine, features, start.embedder, n_clusters)
        found = engine.remember("forms", rounds)
        embedder = QuadraticEmbedder(found["forms"], found["gram"])
        converged = bool(found["converged"])
        return Eigenmap(embedder, found["values"], start.n_eigenvectors, converged=converged)

    def memory(self, n_samples: int, rank: int, count: int, itemsize: int) -> StageMemory:
        size = min(self.n_landmarks, n_samples)
        dense = 2 * FLOAT64_BYTES * size**2  # Exact eigenvectors take two copies of W.
        forms = FLOAT64_BYTES * count * rank**2 if size < n_samples else 0
        work = max(eigenproblem_bytes(size, rank, count) + dense, _LANCZOS_COPIES * forms)
        return with_placing(work, size, 0, rank, itemsize, one_sum=forms)


def evaluate(features: np.ndarray, forms: np.ndarray) -> np.ndarray:
    """uᵀAu for every row u and every form A."""
    count, rank, _ = forms.shape
    stacked = forms.reshape(count * rank, rank).astype(features.dtype, copy=False)
    values = np.empty((len(features), count), features.dtype)
    for rows in score_tiles(len(features), count * rank):
        images = (features[rows] @ stacked.T).reshape(-1, count, rank)
        values[rows] = (images @ features[rows, :, None])[:, :, 0]
    return values


def accumulate(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σᵢ wᵢ·uᵢuᵢᵀ for every column w of the weights."""
    count = weights.shape[1]
    rank = features.shape[1]
    weights = weights.astype(features.dtype, copy=False)
    total = np.zeros((count * rank, rank))
    for rows in score_tiles(len(features), count * rank):
        scaled = weights[rows, :, None] * features[rows, None, :]
        total += scaled.reshape(-1, count * rank).T @ features[rows]
    return total.reshape(count, rank, rank)


def embed_dense(landmarks: np.ndarray, count: int, exact: bool) -> tuple[DenseEmbedder, np.ndarray]:
    """Without `exact`, only good enough to start a refinement from."""
    rows = landmarks.astype(np.float64 if exact else np.float32)
    W = squared_cosines(rows, rows)
    degrees = W.sum(axis=1)
    scale = inverse_root(degrees).astype(W.dtype)
    W *= scale[:, None]
    W *= scale
    if exact:
        values, vectors = dense_leading(W, count)
    else:
        values, vectors = filtered_leading(W.__matmul__, len(W), count, W.dtype)
    return DenseEmbedder(landmarks, extension_weights(values, vectors, degrees)), values


def _refine(engine: Engine, features: Rows, start: DenseEmbedder, n_exact: int) -> Sums:
    rank = start.landmarks.shape[1]
    dtype = start.landmarks.dtype
    rounds = itertools.count(1)

    def checkpointed(label: str, kernel: partial[Sums], suffix: str = "") -> np.ndarray:
        one_pass = partial(engine.sum, label, kernel, reads_input=features.reads_input)
        return engine.remember(label.replace(" ", "-") + suffix, one_pass)["forms"]

    def apply(vectors: np.ndarray) -> np.ndarray:
        forms = vectors.T.reshape(-1, rank, rank).astype(dtype, order="C")
        kernel = partial(_walk_block, features, gram, forms)
        # A run resumed on another processor may ask about other forms, such as negated ones.
        suffix = f"-{xxhash.xxh3_64_hexdigest(forms.data)}"
        images = checkpointed(f"eigenvectors {next(rounds)}", kernel, suffix)
        return images.reshape(len(forms), -1).T

    gram = checkpointed("degrees", partial(_gram_block, features))[0]
    guess = accumulate(start.landmarks.astype(np.float64), start.weights).reshape(-1, rank**2).T
    guess = guess[:, guess.any(axis=0)]
    tol = 1e-8 if dtype == np.float64 else 1e-3
    values, vectors, converged = block_leading(
        apply, guess / np.linalg.norm(guess, axis=0), n_exact, tol, _MOST_PASSES
    )
    # A unit A gives f with fᵀDf = λ. Scale f to a mean square of 1, weighted by degree.
    scale = np.sqrt(np.vdot(gram, gram)) * inverse_root(np.where(values > tol, values, 0))
    forms = (vectors * scale).T.reshape(-1, rank, rank).astype(dtype, order="C")
    return {"forms": forms, "gram": gram.astype(dtype), "values": values, "converged": converged}


def _gram_block(features: Rows, block: Block) -> Sums:
    rows = features.of(block).astype(np.float64)
    return {"forms": (rows.T @ rows)[None]}


def _walk_block(features: Rows, gram: np.ndarray, forms: np.ndarray, block: Block) -> Sums:
    rows = features.of(block)
    return {"forms": accumulate(rows, QuadraticEmbedder(forms, gram).place(rows).embedding)}
