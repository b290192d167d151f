"""The small steps between passes: m × K and K × K work on the client, in float64."""

import numpy as np
import scipy.linalg

from gnrfm_scale.errors import InputError
from gnrfm_scale.solver.spectrum import Spectrum

GROWTH = 2.0  # ρ
_BETA_SPAN = 1e5
# The paper leaves ζ and ν open.
_ENOUGH_PROGRESS = 0.5
_MULTIPLIER_POWER = 1.1


def start(spectrum: Spectrum, rank: int, init: str) -> tuple[np.ndarray, np.ndarray]:
    """U₀ and V₀V₀ᵀ."""
    vectors = spectrum.vectors[:, :rank].astype(np.float64)
    values = spectrum.values[:rank]
    if init == "scaled":
        return vectors * values, np.eye(len(values))
    return vectors, np.diag(values**2)


def mixer(U: np.ndarray, beta: float, mu_v: float) -> np.ndarray:
    """β(μ_V·I + β·UᵀU)⁻¹. U times this is the coder of equation (14)."""
    system = U.T @ U + mu_v / beta * np.eye(U.shape[1])
    # The columns of U span orders of magnitude, which the scaling takes out.
    scale = 1 / np.sqrt(np.diag(system))
    balanced = system * np.outer(scale, scale)
    try:
        inverse = scipy.linalg.cho_solve(scipy.linalg.cho_factor(balanced), np.eye(len(scale)))
    except scipy.linalg.LinAlgError:
        inverse = scipy.linalg.pinvh(balanced)
    return inverse * np.outer(scale, scale)


def coder(U: np.ndarray, beta: float, mu_v: float, dtype: np.dtype) -> np.ndarray:
    return (U @ mixer(U, beta, mu_v)).astype(dtype, copy=False)


def shrink_columns(
    U: np.ndarray, gradient: np.ndarray, V_gram: np.ndarray, beta: float, mu_u: float
) -> np.ndarray:
    """Equation (15): a gradient step on U, then each column pulled towards zero."""
    xi = 1.02 * np.linalg.eigvalsh(V_gram)[-1]
    if xi > 0:
        Q = U - gradient / xi
        norms = np.linalg.norm(Q, axis=0)
        shrunk = np.maximum(norms - mu_u / (beta * xi), 0)
        if shrunk.any():
            Q *= shrunk / np.where(norms > 0, norms, 1)
            return Q
    raise InputError(
        f"The rank fell to zero: `mu_u={mu_u:.4g}` removed every column of U. Lower `mu_u` or "
        "`mu_v`, raise `beta`, or leave them on 'auto'."
    )


def geometric_beta(beta: float, first_beta: float) -> float:
    return min(GROWTH * beta, _BETA_SPAN * max(1.0, first_beta))


def adaptive_beta(beta: float, residuals: list[float], Y_norm: float) -> float:
    """Step 3 of Algorithm 2."""
    if len(residuals) > 1 and residuals[-1] <= _ENOUGH_PROGRESS * residuals[-2]:
        return beta
    return max(GROWTH * beta, Y_norm**_MULTIPLIER_POWER)


#: The adaptive rule picks β only after a pass. The pass's gradient is quadratic in the ratio of
#: the two βs, so its values at three ratios give it at any.
TRIAL_RATIOS = (0.0, 0.5, 1.0)


def at_ratio(trials: np.ndarray, ratio: float) -> np.ndarray:
    weights = [(1 - ratio) * (1 - 2 * ratio), 4 * ratio * (1 - ratio), ratio * (2 * ratio - 1)]
    return np.tensordot(weights, trials, axes=1)
