"""What the solvers of low-rank representation share.

They take samples in rows, as gnrfm_scale does. Inside, X is m × n as in the paper.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from gnrfm_scale.errors import InputError


@dataclass(frozen=True)
class Representation:
    """Z = P·V, with P n × r and V r × n."""

    P: np.ndarray
    V: np.ndarray
    n_iter: int
    converged: bool


def as_columns(samples: np.ndarray) -> np.ndarray:
    X = np.ascontiguousarray(samples.T, dtype=np.float64)
    if not (np.isfinite(X).all() and X.any()):
        raise InputError("The samples must be finite, and not all zero.")
    return X


def shape_of(samples: np.ndarray) -> tuple[int, int]:
    """The paper's m and n."""
    if samples.ndim != 2:
        raise InputError(f"The samples must be the rows of a matrix, not of shape {samples.shape}.")
    return samples.shape[1], samples.shape[0]


def require_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < np.inf:
            raise InputError(f"{name} must be a number > 0, not {value!r}.")


def skinny_svd(X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ũ, σ and Ṽᵀ, without the directions that hold only rounding."""
    left, values, right = scipy.linalg.svd(X, full_matrices=False)
    rank = np.count_nonzero(values > values[0] * max(X.shape) * np.finfo(X.dtype).eps)
    return left[:, :rank], values[:rank], right[:rank]


def svd_values(m: int, n: int) -> int:
    """How many numbers `skinny_svd` holds: X, LAPACK's copy, the factors and its workspace."""
    return 5 * m * n + 8 * min(m, n) ** 2


def shrink_samples(G: np.ndarray, threshold: float) -> np.ndarray:
    """The proximal map of threshold·‖·‖₂,₁."""
    return G * (1 - threshold / np.maximum(np.linalg.norm(G, axis=0), threshold))
