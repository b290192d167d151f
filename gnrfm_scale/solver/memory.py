"""What the spectrum, the solver and a replay of its steps hold, in bytes."""

import numpy as np

from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.solver.kernels import tile_rows
from gnrfm_scale.solver.prepare import working_dtype
from gnrfm_scale.solver.spectrum import GRAM_FEATURES, sketch_width
from gnrfm_scale.solver.updates import TRIAL_RATIOS

# A decomposition or an update holds its input, its output and LAPACK's workspace.
_WORK_COPIES = 5


def spectrum_memory(n_samples: int, n_features: int, rank: int, dtype: np.dtype) -> StageMemory:
    n, m = n_samples, n_features
    if m <= GRAM_FEATURES:
        one_sum, vectors = 8 * m * m, 8 * m * min(m, n)
    else:
        one_sum = vectors = m * sketch_width(n, m, rank) * working_dtype(dtype).itemsize
    return StageMemory(held=vectors, work=_WORK_COPIES * one_sum, one_sum=one_sum)


def solver_memory(n_features: int, rank: int, dtype: np.dtype, beta_schedule: str) -> StageMemory:
    exact_factor = 8 * n_features * rank
    factor = working_dtype(dtype).itemsize * n_features * rank
    gradients = len(TRIAL_RATIOS) if beta_schedule == "adaptive" else 1
    block = replay_memory(n_features, rank, dtype)
    return StageMemory(
        held=3 * exact_factor + 3 * factor,  # U, its gradient and the start; a step and the probe
        work=_WORK_COPIES * exact_factor,
        one_sum=gradients * factor,
        per_sample=block.per_sample,
        per_task=block.per_task + 2 * factor,  # a step that is read back
    )


def replay_memory(n_features: int, rank: int, dtype: np.dtype) -> StageMemory:
    """A block of this type of input, on its way through the steps."""
    item = working_dtype(dtype).itemsize
    as_read = n_features * dtype.itemsize
    prepared = 3 * n_features * item  # X, the state G, and one passing copy
    codes = 4 * rank * item  # V and the next V, with a copy of each
    work_arrays = 16 * tile_rows(n_features) * n_features
    return StageMemory(per_sample=as_read + prepared + codes, per_task=work_arrays)
