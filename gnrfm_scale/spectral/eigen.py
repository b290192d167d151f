"""Leading eigenpairs of symmetric operators."""

from collections.abc import Callable

import numpy as np
import scipy.linalg


def dense_leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues, descending, and their vectors. Overwrites the matrix."""
    size = len(matrix)
    wanted = (max(0, size - count), size - 1)
    values, vectors = scipy.linalg.eigh(matrix, subset_by_index=wanted)
    if len(values) < min(count, size):  # LAPACK's bisection can give up on a repeated value
        values, vectors = scipy.linalg.eigh(matrix, driver="evd")
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def block_leading(
    apply: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    n_exact: int,
    tol: float,
    max_products: int,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """As many leading pairs as `start` has columns, and whether the first `n_exact` met `tol`.

    A thick-restart block Lanczos. It calls `apply` once per round, which may be a pass over the
    data. SciPy's LOBPCG would go on until every pair, not only the needed ones, has converged.
    """
    count = start.shape[1]
    basis = _orthonormal(start)
    images = apply(basis)
    for products in range(1, max_products + 1):
        values, rotation = dense_leading(basis.T @ images, 2 * count)
        basis, images = basis @ rotation, images @ rotation
        residuals = images[:, :count] - basis[:, :count] * values[:count]
        norms = np.linalg.norm(residuals, axis=0)
        converged = bool(norms[:n_exact].max() < tol)
        if converged or products == max_products:
            break
        fresh = residuals[:, norms >= tol] / norms[norms >= tol]
        for _ in range(2):
            fresh = _orthonormal(fresh - basis @ (basis.T @ fresh))
        if fresh.shape[1] == 0:
            converged = True  # the basis spans an invariant subspace
            break
        basis, images = np.hstack([basis, fresh]), np.hstack([images, apply(fresh)])
    return values[:count], basis[:, :count], converged


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    """A basis for the span of unit-sized vectors, less the directions that are only rounding."""
    if vectors.shape[1] == 0:
        return vectors
    left, values, _ = scipy.linalg.svd(vectors, full_matrices=False, lapack_driver="gesvd")
    return left[:, values > 1e-6]
