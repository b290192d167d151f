"""LADMAP(A) (Lin, Liu and Su, 2011): min ‖Z‖* + μ‖E‖₂,₁ subject to X = XZ + E.

Z is only ever held as its skinny SVD, so an iteration costs O(rmn).
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from sklearn.utils.extmath import randomized_svd

from paper.baselines import lrr
from paper.baselines.limits import Limits

_GROWTH = 1.9
_MOST_BETA = 1e10
# Directions followed beyond the rank of Z, so that a rising singular value is seen.
_SPARE_DIRECTIONS = 8


@dataclass(frozen=True)
class _Skinny:
    left: np.ndarray
    values: np.ndarray
    right: np.ndarray

    @property
    def P(self) -> np.ndarray:
        return self.left * self.values

    def distance(self, other: "_Skinny") -> float:
        """‖Z − Z′‖, split along and across our left vectors so that no large squares cancel."""
        P = other.P
        along = self.left.T @ P
        inside = self.values[:, None] * self.right - along @ other.right
        return float(np.hypot(np.linalg.norm(inside), np.linalg.norm(P - self.left @ along)))


def ladmap(
    samples: np.ndarray,
    mu: float,
    *,
    tol: float = 1e-4,
    change_tol: float = 1e-5,
    max_iter: int = 50_000,
    limits: Limits | None = None,
) -> lrr.Representation:
    """Stop once the residual is under tol·‖X‖ and Z and E move by under change_tol·‖X‖."""
    limits = limits or Limits()
    m, n = lrr.shape_of(samples)
    lrr.require_positive(mu=mu, tol=tol, change_tol=change_tol, max_iter=max_iter)
    limits.reserve("LADMAP(A)", 12 * m * n + 12 * n * min(m, n))
    X = lrr.as_columns(samples)
    size = np.linalg.norm(X)
    eta = 1.02 * randomized_svd(X, 1, n_iter=20, random_state=0)[1][0] ** 2
    beta = min(m, n) * change_tol

    rng = np.random.default_rng(0)
    Z = _Skinny(np.empty((n, 0)), np.empty(0), np.empty((0, n)))
    probes = np.empty((0, n))
    E = np.zeros_like(X)
    Y = np.zeros_like(X)
    unexplained = X
    for n_iter in limits.iterations(max_iter):  # noqa: B007  (read after the loop)
        G = unexplained - Y / beta
        E_next = lrr.shrink_samples(G, mu / beta)
        width = min(len(Z.values) + _SPARE_DIRECTIONS, m, n)
        fresh = rng.standard_normal((max(0, width - len(probes)), n))
        probes = np.vstack([probes[:width], fresh])
        Z_next, probes = _threshold(Z, X, (G - E_next) / eta, probes, 1 / (beta * eta))

        moved_Z = Z.distance(Z_next) / size
        moved_E = np.linalg.norm(E_next - E) / size
        Z = Z_next
        E = E_next
        unexplained = X - (X @ Z.P) @ Z.right
        residual = E - unexplained
        feasible = np.linalg.norm(residual) < tol * size
        if converged := bool(feasible and max(moved_Z, moved_E) < change_tol):
            break
        Y += beta * residual
        if beta * max(np.sqrt(eta) * moved_Z, moved_E) < change_tol:
            beta = min(_GROWTH * beta, _MOST_BETA)
    return lrr.Representation(Z.P, Z.right, n_iter, converged)


def _threshold(
    Z: _Skinny, X: np.ndarray, step: np.ndarray, probes: np.ndarray, level: float
) -> tuple[_Skinny, np.ndarray]:
    """Shrink the singular values of N = Z + Xᵀ·step, which is never formed.

    N changes little between iterations, so one round of subspace iteration from its last right
    vectors, the probes, stands in for the authors' Lanczos run. The new probes are returned too.
    """
    P = Z.P
    image = P @ (Z.right @ probes.T) + X.T @ (step @ probes.T)
    basis = scipy.linalg.qr(image, mode="economic")[0]
    projected = (basis.T @ P) @ Z.right + (X @ basis).T @ step
    right, values, rotation = scipy.linalg.svd(projected.T, full_matrices=False)
    kept = values > level
    return _Skinny(basis @ rotation[kept].T, values[kept] - level, right.T[kept]), right.T
