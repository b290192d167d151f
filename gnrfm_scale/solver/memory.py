"""What the spectrum, the solver and a replay of its steps hold, in bytes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gnrfm_scale.engine.plan import PLANNED_THREADS, Plan, StageMemory
from gnrfm_scale.io.source import Source
from gnrfm_scale.solver.kernels import tile_rows
from gnrfm_scale.solver.passes import state_bytes
from gnrfm_scale.solver.prepare import working_dtype
from gnrfm_scale.solver.sparse_rows import is_sparse
from gnrfm_scale.solver.spectrum import GRAM_FEATURES, sketch_width
from gnrfm_scale.solver.steps import SPARSE_TILE
from gnrfm_scale.solver.updates import TRIAL_RATIOS

# A decomposition or an update holds its input, its output and LAPACK's workspace.
_WORK_COPIES = 5
# An entry's index and value as read, again in 64 bits, and the copies that weighting makes.
_ENTRY_BYTES = 64
# Counts meet the default tolerance in fewer iterations than this.
_PLANNED_STEPS = 4


@dataclass(frozen=True)
class RowSize:
    """A sample of the input, as it is read and worked on."""

    n_features: int
    dtype: np.dtype
    #: The mean number of non-zeros, if it is read as sparse.
    n_entries: int | None

    @classmethod
    def of(cls, source: Source, n_entries: int | None) -> Self:
        n, m = source.n_samples, source.n_features
        mean = 1 + (n_entries or 0) // n if is_sparse(n, m, n_entries) else None
        return cls(m, source.dtype, mean)

    @property
    def sparse(self) -> bool:
        return self.n_entries is not None

    @property
    def itemsize(self) -> int:
        return working_dtype(self.dtype).itemsize

    @property
    def n_values(self) -> int:
        """A sparse entry takes about the room of two."""
        return self.n_features if self.n_entries is None else 2 * self.n_entries

    @property
    def as_read(self) -> int:
        if self.n_entries is None:
            return self.n_features * self.dtype.itemsize
        return 8 + self.n_entries * (8 + self.dtype.itemsize)


def most_sparse_steps(plan: Plan, row: RowSize, planned_rank: int, rank: int) -> int:
    """Sparse samples need memory for every step: the planned ones, and those that fit besides."""

    def step(rank: int) -> int:
        return 2 * row.itemsize * row.n_features * rank + plan.threads * _state_per_step(rank)

    return (_PLANNED_STEPS * step(planned_rank) + plan.memory_limit - plan.memory) // step(rank)


def _state_per_step(rank: int) -> int:
    """A sparse tile's coordinates of g: before a step, scaled, and after it."""
    return 3 * SPARSE_TILE * 8 * rank


def spectrum_memory(n_samples: int, row: RowSize, rank: int) -> StageMemory:
    n, m = n_samples, row.n_features
    if m <= GRAM_FEATURES:
        one_sum = 8 * m * m
        vectors = 8 * m * min(m, n)
        return StageMemory(held=vectors, work=_WORK_COPIES * one_sum, one_sum=one_sum)
    values = m * sketch_width(n, m, rank)
    vectors = values * row.itemsize
    one_sum = values * (8 if row.sparse else row.itemsize)
    return StageMemory(held=vectors, work=_WORK_COPIES * vectors, one_sum=one_sum)


def solver_memory(row: RowSize, rank: int, beta_schedule: str) -> StageMemory:
    exact_factor = 8 * row.n_features * rank
    factor = row.itemsize * row.n_features * rank
    gradients = len(TRIAL_RATIOS) if beta_schedule == "adaptive" else 1
    block = replay_memory(row, rank, _PLANNED_STEPS)
    if row.sparse:  # U and its gradient; the probe, and every step
        held = 2 * exact_factor + (1 + 2 * _PLANNED_STEPS) * factor
        return replace(block, held=held, work=3 * exact_factor, one_sum=gradients * exact_factor)
    return StageMemory(
        held=3 * exact_factor + 3 * factor,  # U, its gradient and the start; a step and the probe
        work=_WORK_COPIES * exact_factor,
        one_sum=gradients * factor,
        per_sample=block.per_sample,
        per_task=block.per_task + 2 * factor,  # a step that is read back
    )


def sample_memory(
    row: RowSize, size: int, block: tuple[int, int], rank: int, solver: StageMemory
) -> StageMemory:
    """A sample that the client holds and solves, with the state of a dense one.

    `block` is the most samples, and the most non-zeros, in one of its blocks.
    """
    state = 0 if row.sparse else size * state_bytes(row.n_features, rank, row.itemsize)
    block_size, n_entries = block
    task = solver.per_task + block_size * solver.per_sample + solver.one_sum
    task += n_entries * solver.per_entry
    tasks = min(PLANNED_THREADS, -(-size // block_size)) * task
    # Its pieces are held once more while they are joined.
    rows = size * row.as_read
    return StageMemory(held=rows, work=max(rows, solver.work + state + tasks), per_thread=task)


def replay_memory(row: RowSize, rank: int, n_steps: int) -> StageMemory:
    """What a task holds while it takes a block through the steps."""
    codes = 4 * rank * row.itemsize  # V and the next V, with a copy of each
    if row.n_entries is not None:
        state = (n_steps + 2) * _state_per_step(rank)  # with a step's own products
        return StageMemory(per_sample=codes, per_task=state, per_entry=_ENTRY_BYTES)
    prepared = 3 * row.n_features * row.itemsize  # X, the state G, and one passing copy
    work_arrays = 16 * tile_rows(row.n_features) * row.n_features
    return StageMemory(per_sample=row.as_read + prepared + codes, per_task=work_arrays)
