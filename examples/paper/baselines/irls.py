"""IRLS (Lu, Lin and Yan, 2015): min ‖Z‖* + μ‖X − XZ‖₂,₁ by smoothing both norms.

With M = (ZᵀZ + ε²I)^−½ and N = diag(‖eᵢ‖² + ε²)^−½ held fixed, the minimizer solves the Sylvester
equation ZM + μXᵀ(XZ − X)N = 0. Each iteration solves it in O(n³), then lowers ε.
"""

import numpy as np
import scipy.linalg

from paper.baselines import lrr
from paper.baselines.limits import Limits

_FIRST_SMOOTHING = 0.1  # times ‖X‖₂
_SMOOTHING_DECAY = 1.1
# The equation's condition number grows like 1/ε².
_LEAST_SMOOTHING = 1e-7
# While ε dwarfs both norms, Z rests at a ridge solution, which must not pass for convergence.
_SHARP_SMOOTHING = 1e-3


def irls(
    samples: np.ndarray,
    mu: float,
    *,
    tol: float = 1e-5,
    max_iter: int = 1000,
    limits: Limits | None = None,
) -> lrr.Representation:
    """Stop once Z changes by under tol·‖Z‖, with little smoothing left."""
    limits = limits or Limits()
    m, n = lrr.shape_of(samples)
    lrr.require_positive(mu=mu, tol=tol, max_iter=max_iter)
    limits.reserve("IRLS", lrr.svd_values(m, n) + 6 * n * n + 6 * n * min(m, n))
    _, values, right = lrr.skinny_svd(lrr.as_columns(samples))
    # One ε smooths both Z and the errors, so restate the problem for samples of about unit norm.
    unit = np.linalg.norm(values) / np.sqrt(n)
    values = values / unit
    mu = float(mu * unit)

    # The solution has the form Z = Ṽ·C, in which XᵀX is diagonal.
    C = np.zeros_like(right)
    M = np.eye(n)
    errors = np.ones(n)
    smoothing = _FIRST_SMOOTHING * values[0]
    for n_iter in limits.iterations(max_iter):  # noqa: B007  (read after the loop)
        previous = C
        C = _solve_sylvester(M, errors, mu * values**2, right)
        still = np.linalg.norm(C - previous) < tol * np.linalg.norm(C)
        if converged := bool(still and smoothing < _SHARP_SMOOTHING):
            break
        M = _inverse_root(C, smoothing)
        errors = np.hypot(np.linalg.norm(values[:, None] * (right - C), axis=0), smoothing)
        smoothing = max(smoothing / _SMOOTHING_DECAY, _LEAST_SMOOTHING)
    return lrr.Representation(right.T, C, n_iter, converged)


def _solve_sylvester(
    M: np.ndarray, errors: np.ndarray, weights: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """C with CM + diag(weights)·(C − Ṽᵀ)·N = 0, where N = diag(1/errors)."""
    root = np.sqrt(errors)
    eigenvalues, Q = scipy.linalg.eigh(M * np.outer(root, root), driver="evd", overwrite_a=True)
    shares = weights[:, None] / (weights[:, None] + np.maximum(eigenvalues, 0))
    return (shares * ((right / root) @ Q)) @ Q.T * root


def _inverse_root(C: np.ndarray, smoothing: float) -> np.ndarray:
    """(CᵀC + ε²I)^−½."""
    vectors, values, _ = scipy.linalg.svd(C.T, full_matrices=False)
    M = (vectors * (1 / np.hypot(values, smoothing) - 1 / smoothing)) @ vectors.T
    M[np.diag_indices_from(M)] += 1 / smoothing
    return M
