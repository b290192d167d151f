"""HMFALM (Chen, Wei and Wang, 2018): min ‖E‖₂,₁ subject to X = UV + E, at a searched rank."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from gnrfm_scale.solver.updates import geometric_beta
from paper.baselines import lrr
from paper.baselines.limits import Limits

# Section 4.1 of the GNRFM paper gives both.
_FIRST_BETA = 1.0
_RANK_STEP_PER_SAMPLE = 0.025


@dataclass(frozen=True)
class _Fit:
    U: np.ndarray
    V: np.ndarray
    error: float
    n_iter: int
    converged: bool

    @property
    def rank(self) -> int:
        return len(self.V)

    def cost(self, mu: float) -> float:
        return self.rank + mu * self.error


def hmfalm(
    samples: np.ndarray,
    mu: float,
    *,
    tol: float = 1e-5,
    max_iter: int = 100,
    limits: Limits | None = None,
) -> lrr.Representation:
    """Z = X⁺UV at the rank r where r + μ‖E‖₂,₁ stops falling.

    The search strides over 1, d + 1, 2d + 1, ... and then moves by one. `max_iter` bounds each
    rank's fit, and `n_iter` counts the iterations of them all.
    """
    limits = limits or Limits()
    m, n = lrr.shape_of(samples)
    lrr.require_positive(mu=mu, tol=tol, max_iter=max_iter)
    limits.reserve("HMFALM", lrr.svd_values(m, n) + 10 * m * n)
    X = lrr.as_columns(samples)
    left, values, right = lrr.skinny_svd(X)

    best = _fit_at_rank(X, right[:1], tol, max_iter, limits)
    iterations = {1: best.n_iter}
    for step in (max(1, round(_RANK_STEP_PER_SAMPLE * n)), -1, 1):
        while (rank := int(np.clip(best.rank + step, 1, len(values)))) not in iterations:
            trial = _fit_at_rank(X, right[:rank], tol, max_iter, limits)
            iterations[rank] = trial.n_iter
            if trial.cost(mu) >= best.cost(mu):
                break
            best = trial
    P = right.T @ (left.T @ best.U / values[:, None])
    return lrr.Representation(P, best.V, sum(iterations.values()), best.converged)


def _fit_at_rank(X: np.ndarray, V: np.ndarray, tol: float, max_iter: int, limits: Limits) -> _Fit:
    E = np.zeros_like(X)
    Y = np.zeros_like(X)
    beta = _FIRST_BETA
    enough = tol * np.linalg.norm(X)
    for n_iter in limits.iterations(max_iter):  # noqa: B007  (read after the loop)
        shifted = X - Y / beta
        target = shifted - E
        # Only the product UV matters, so any basis of the least-squares U will do.
        U = scipy.linalg.qr(target @ V.T, mode="economic")[0]
        V = U.T @ target
        product = U @ V
        E = lrr.shrink_samples(shifted - product, 1 / beta)
        residual = product + E - X
        if converged := bool(np.linalg.norm(residual) < enough):
            break
        Y += beta * residual
        beta = geometric_beta(beta, _FIRST_BETA)
    return _Fit(U, V, float(np.linalg.norm(E, axis=0).sum()), n_iter, converged)
