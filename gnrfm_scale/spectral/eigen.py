"""Leading eigenpairs of symmetric operators."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

FILTERED_TOL = 2e-3
_MOST_ROUNDS = 30


def dense_leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues, descending, and their vectors."""
    size = len(matrix)
    wanted = (max(0, size - count), size - 1)
    values, vectors = scipy.linalg.eigh(matrix, subset_by_index=wanted)
    if len(values) < min(count, size):  # LAPACK's bisection can give up on a repeated value
        values, vectors = scipy.linalg.eigh(matrix, driver="evd")
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def filtered_leading(
    apply: Callable[[np.ndarray], np.ndarray],
    size: int,
    count: int,
    dtype: np.dtype,
    tol: float = FILTERED_TOL,
) -> tuple[np.ndarray, np.ndarray]:
    """Leading pairs of an operator with its spectrum in [−1, 1], to the accuracy that labels need.

    Chebyshev-filtered subspace iteration. As a block method it finds repeated eigenvalues, and
    its work is matrix products, which on a dense matrix are many times faster than Lanczos steps.
    """
    width = count + max(8, count // 4)
    if size <= max(300, 4 * width):
        return dense_leading(apply(np.eye(size, dtype=dtype)).astype(np.float64), count)
    block = np.random.default_rng(0).standard_normal((size, width)).astype(dtype)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        block = scipy.linalg.qr(block, mode="economic")[0]
        images = apply(block)
        values, rotation = np.linalg.eigh(block.T @ images)
        block, images = block @ rotation, images @ rotation
        residual = np.linalg.norm(images - block * values, axis=0)[-count:].max()
        if residual < tol or not rounds_left:
            break
        edge = float(np.clip(values[0], 0, 0.99))  # the filter damps [−1, edge]
        centre, half = (edge - 1) / 2, (edge + 1) / 2
        before, block = block, (images - centre * block) / half
        # Amplify by at most e⁸, so that float32 keeps the weakest of the block's directions.
        for _ in range(min(20, int(8 / np.arccosh((1 - centre) / half))) - 1):
            before, block = block, (apply(block) - centre * block) * (2 / half) - before
    return values[::-1][:count].astype(np.float64), block[:, ::-1][:, :count].astype(np.float64)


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
        # A few beyond the needed ones, in case the start has their order wrong.
        unconverged = np.flatnonzero(norms[: n_exact + 2] >= tol)
        fresh = residuals[:, unconverged] / norms[unconverged]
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
