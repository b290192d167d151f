"""The eigenproblem on a graph of landmarks, and its extension to any sample."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from gnrfm_scale.spectral.eigen import FILTERED_TOL, block_leading, dense_leading, filtered_leading

_DENSE_LANDMARKS = 600
# Extending an eigenvector divides by its eigenvalue, which must not be mere rounding.
_NEGLIGIBLE = 1e-7


def inverse_root(values: np.ndarray) -> np.ndarray:
    return np.divide(1, np.sqrt(values), out=np.zeros(len(values)), where=values > 0)


def per_degree(sums: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """A sample with no links gets a zero row."""
    return sums / np.where(degrees > 0, degrees, np.inf)[:, None]


def walk_vectors(vectors: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Eigenvectors of D⁻¹W from those of D^-½·W·D^-½, with a degree-weighted mean square of 1."""
    return vectors * (inverse_root(degrees) * np.sqrt(degrees.sum()))[:, None]


def walk_eigenpairs(
    near: csr_array, count: int, far: np.ndarray | None = None, tol: float = FILTERED_TOL
) -> tuple[np.ndarray, np.ndarray]:
    """The leading pairs of D⁻¹W, for W = near + far."""
    degrees = near.sum(axis=1) if far is None else near.sum(axis=1) + far.sum(axis=1)
    scale = inverse_root(degrees).astype(np.float32)[:, None]
    near = near.astype(np.float32, copy=False)

    def apply(vectors: np.ndarray) -> np.ndarray:
        scaled = scale * vectors
        return scale * (near @ scaled if far is None else near @ scaled + far @ scaled)

    values, vectors = filtered_leading(apply, len(scale), count, scale.dtype, tol)
    return values, walk_vectors(vectors, degrees)


def extension_weights(values: np.ndarray, vectors: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """f/λ, for the eigenvectors f of D⁻¹W.

    A sample's embedding is the mean of these rows, weighted by its links to the landmarks.
    """
    return walk_vectors(vectors, degrees) / np.where(values > _NEGLIGIBLE, values, np.inf)


def links(indices: np.ndarray, weights: np.ndarray, n_landmarks: int) -> csr_array:
    starts = np.arange(len(indices) + 1, dtype=indices.dtype) * indices.shape[1]
    return csr_array((weights.ravel(), indices.ravel(), starts), (len(indices), n_landmarks))


def graph_eigenpairs(W: csr_array, count: int, seed: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Leading eigenpairs of D^-½·W·D^-½, and the number of connected components.

    Each component has the eigenvalue 1, and Lanczos can miss repeats. So those vectors are written
    down, largest component first, and taken out of the search.
    """
    size = W.shape[0]
    degrees = W.sum(axis=1)
    scale = diags_array(inverse_root(degrees))
    normalized = scale @ W @ scale
    _, membership = connected_components(W > 0, directed=False)
    sizes = np.bincount(membership, weights=degrees > 0)
    components = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    known = (membership[:, None] == components[:count]) * np.sqrt(degrees)[:, None]
    known /= np.linalg.norm(known, axis=0)
    wanted = min(count, size) - known.shape[1]
    if wanted == 0:
        return np.ones(known.shape[1]), known, len(components)

    def deflated(vectors: np.ndarray) -> np.ndarray:
        return normalized @ vectors - 3 * (known @ (known.T @ vectors))

    values, vectors = leading_pairs(deflated, size, wanted, seed)
    return np.r_[np.ones(known.shape[1]), values], np.hstack([known, vectors]), len(components)


def leading_pairs(
    apply: Callable[[np.ndarray], np.ndarray], size: int, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    if size <= max(_DENSE_LANDMARKS, 4 * count):
        return dense_leading(apply(np.eye(size)), count)
    rng = np.random.default_rng(seed)
    operator = LinearOperator((size, size), apply, dtype=np.float64)
    try:
        values, vectors = eigsh(
            operator,
            count,
            which="LA",
            v0=rng.standard_normal(size),
            ncv=2 * count + 20,
            tol=1e-9,
            maxiter=500,
        )
    except ArpackError:
        return block_leading(apply, rng.standard_normal((size, count)), count, 1e-5, 1000)[:2]
    return values[::-1], vectors[:, ::-1]
