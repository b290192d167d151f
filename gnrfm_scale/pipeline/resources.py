"""A job's memory and disk, added up from its stages before it starts."""

import math
from dataclasses import dataclass, replace

from gnrfm_scale.affinity.neighbours import search_tile_bytes
from gnrfm_scale.engine.plan import MemoryEstimate, Plan, StageMemory
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.partition.registry import DEFAULT_PARTITION
from gnrfm_scale.pipeline.labelling import LABELLING_MEMORY, result_bytes
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.solver.kernels import Step
from gnrfm_scale.solver.memory import replay_memory, solver_memory, spectrum_memory
from gnrfm_scale.solver.passes import state_bytes
from gnrfm_scale.solver.prepare import working_dtype
from gnrfm_scale.tuning.bounds import UpperBounds
from gnrfm_scale.tuning.memory import affinity_memory, feature_width, search_memory

# The solver's state is cached up to this multiple of the input's size; other blocks replay.
_STATE_SHARE = 1.4
_STATE_ALWAYS_ALLOWED = 2**28
_TYPICAL_ITERATIONS = 10
_VALUES_PER_BLOCK = 2**22


@dataclass(frozen=True)
class DiskEstimate:
    scratch: int
    output: int
    #: The part of scratch that may cache the solver's state.
    cache: int


def fit_memory(source: Source, asked: Parameters, bounds: UpperBounds) -> MemoryEstimate:
    n, m, item = bounds.n_samples, source.n_features, working_dtype(source.dtype).itemsize
    stages = [
        spectrum_memory(n, m, bounds.directions, source.dtype),
        search_memory(asked, bounds, item),
        solver_memory(m, bounds.rank, source.dtype, asked.beta_schedule),
        affinity_memory(asked, bounds, item),
        DEFAULT_PARTITION.memory(bounds.eigenvectors),
        LABELLING_MEMORY,
    ]
    efficient_block = 2 * bounds.rank
    tree_levels = 1 + math.log2(1 + n / max(_VALUES_PER_BLOCK // m, efficient_block))
    return replace(MemoryEstimate.of(stages, tree_levels), efficient_block=efficient_block)


def predict_memory(source: Source, model: Model) -> MemoryEstimate:
    embedder, steps = model.eigenmap.embedder, list(model.steps)
    partition = model.partition.memory(model.eigenmap.n_eigenvectors)
    tile = embedder.tile_bytes(model.prepare.dtype.itemsize)
    return _applying(source, steps, embedder.nbytes, tile, partition)


def transform_memory(source: Source, steps: list[Step]) -> MemoryEstimate:
    return _applying(source, steps, 0, search_tile_bytes(0, 0, 0))


def _applying(
    source: Source, steps: list[Step], other_arrays: int, tile: int, *more: StageMemory
) -> MemoryEstimate:
    rank, item = steps[0].coder.shape[1], steps[0].coder.itemsize
    arrays = other_arrays + sum(step.coder.nbytes + step.U.nbytes for step in steps)
    # The arrays are held once more while they are sent.
    model = StageMemory(held=2 * arrays, per_sample=2 * rank * item, per_task=tile)
    replay = replay_memory(source.n_features, rank, source.dtype)
    return MemoryEstimate.of([model, replay, *more, LABELLING_MEMORY])


def fit_disk(source: Source, asked: Parameters, bounds: UpperBounds, plan: Plan) -> DiskEstimate:
    n, m, item = bounds.n_samples, source.n_features, working_dtype(source.dtype).itemsize
    input_bytes = source.n_samples * m * source.dtype.itemsize
    subset = n * m * source.dtype.itemsize if n < source.n_samples else 0
    allowed = max(int(_STATE_SHARE * input_bytes) - subset, _STATE_ALWAYS_ALLOWED)
    whole_blocks = -(-n // plan.block_size) * plan.block_size
    cache = min(allowed, whole_blocks * state_bytes(m, bounds.rank, item))
    features = n * feature_width(asked, bounds) * item
    placed = n * 4 * (bounds.eigenvectors + 2)  # float32, with the outlier score twice
    error_norms = n * item
    # Each iteration leaves a step of two m × K matrices, and a checkpoint of about four.
    factors = _TYPICAL_ITERATIONS * m * bounds.rank * item
    return DiskEstimate(
        # The features take the place of the state.
        scratch=subset + max(cache, features + placed) + error_norms + 6 * factors,
        output=result_bytes(source.n_samples, bounds.eigenvectors) + 2 * factors,
        cache=cache,
    )
