"""The minimizer of ‖Z‖* subject to X = XZ (the paper's Theorem 2.1)."""

import numpy as np

from paper.baselines.limits import Limits
from paper.baselines.lrr import Representation, as_columns, shape_of, skinny_svd, svd_values


def closed_form(samples: np.ndarray, *, limits: Limits | None = None) -> Representation:
    """Z = ṼṼᵀ. It has no term for noise."""
    limits = limits or Limits()
    limits.reserve("The closed form", svd_values(*shape_of(samples)))
    limits.check_time()
    right = skinny_svd(as_columns(samples))[2]
    return Representation(right.T, right, n_iter=0, converged=True)
