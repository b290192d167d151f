"""A job's memory and disk, added up from its stages before it starts."""

import math
from dataclasses import dataclass, replace

from gnrfm_scale.affinity.neighbours import search_tile_bytes
from gnrfm_scale.engine.plan import MemoryEstimate, Plan, StageMemory
from gnrfm_scale.explain.summary import summary_memory
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import AUTO, Parameters, given_or
from gnrfm_scale.pipeline.fit_sample import FitSample
from gnrfm_scale.pipeline.labelling import LABELLING_MEMORY, result_bytes
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.solver.memory import (
    RowSize,
    replay_memory,
    sample_memory,
    solver_memory,
    spectrum_memory,
)
from gnrfm_scale.solver.passes import state_bytes
from gnrfm_scale.solver.prepare import working_dtype
from gnrfm_scale.solver.spectrum import GRAM_FEATURES
from gnrfm_scale.solver.steps import Steps
from gnrfm_scale.tuning.bounds import UpperBounds
from gnrfm_scale.tuning.memory import (
    affinity_memory,
    discovery_memory,
    partition_memory,
    search_memory,
)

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


def fit_memory(
    source: Source, asked: Parameters, bounds: UpperBounds, n_entries: int | None
) -> MemoryEstimate:
    """With `n_entries`, the input's stored entries, it is read as sparse if it is sparse enough."""
    n, row = bounds.n_samples, RowSize.of(source, n_entries)
    sample = FitSample.of(asked, source, n_entries)
    solver = solver_memory(row, bounds.rank, asked.beta_schedule)
    stages = [
        spectrum_memory(n, row, bounds.directions),
        search_memory(asked, bounds, row.itemsize),
        solver,
        affinity_memory(asked, bounds, row.itemsize),
        partition_memory(asked, bounds),
        LABELLING_MEMORY,
        discovery_memory(bounds, source.n_samples, row),
        _summary_memory(source, asked, bounds),
    ]
    own_blocks = min(sample.block_size or 0, sample.size) if sample else 0
    if sample and sample.in_memory:
        size, own_blocks = own_blocks, 0
        stages.append(sample_memory(row, sample.size, size, bounds.rank, solver, sample.threads))
    efficient_block = 2 * bounds.rank
    usual_block = _VALUES_PER_BLOCK // (8 * row.n_entries if row.n_entries else row.n_features)
    tree_levels = 1 + math.log2(1 + n / max(usual_block, efficient_block))
    estimate = MemoryEstimate.of(stages, tree_levels)
    return replace(
        estimate, efficient_block=efficient_block, fixed_block=own_blocks, sparse=row.sparse
    )


def _summary_memory(source: Source, asked: Parameters, bounds: UpperBounds) -> StageMemory:
    count = given_or(asked.n_clusters, None)
    if bounds.partition.reads_embedding:
        return summary_memory(source, count, bounds.eigenvectors, bounds.eigenvectors)
    return summary_memory(source, count, bounds.landmarks, bounds.rank + 1)


def predict_memory(source: Source, model: Model, probabilities: bool = False) -> MemoryEstimate:
    embedder = model.eigenmap.embedder
    partition = model.partition.memory(0, 0, 0, model.eigenmap.n_eigenvectors)
    if probabilities:  # the votes by leaf and by cluster, sparse; then the shares and a copy
        partition = replace(
            partition, per_sample=partition.per_sample + 1024 + 24 * model.n_clusters
        )
    tile = embedder.tile_bytes(model.prepare.dtype.itemsize)
    return _applying(
        RowSize.of(source, source.n_stored), model.steps, embedder.nbytes, tile, partition
    )


def transform_memory(source: Source, steps: Steps, n_entries: int | None) -> MemoryEstimate:
    return _applying(RowSize.of(source, n_entries), steps, 0, search_tile_bytes(0, 0, 0))


def _applying(
    row: RowSize, steps: Steps, other_arrays: int, tile: int, *more: StageMemory
) -> MemoryEstimate:
    # The arrays are held once more while they are sent.
    arrays, codes = 2 * (other_arrays + steps.nbytes), 2 * steps.rank * row.itemsize
    model = StageMemory(held=arrays, per_sample=codes, per_task=tile)
    replay = replay_memory(row, steps.rank, len(steps))
    return replace(MemoryEstimate.of([model, replay, *more, LABELLING_MEMORY]), sparse=row.sparse)


def fit_disk(source: Source, asked: Parameters, bounds: UpperBounds, plan: Plan) -> DiskEstimate:
    n, m, item = bounds.n_samples, source.n_features, working_dtype(source.dtype).itemsize
    sample = FitSample.of(asked, source, source.n_stored if plan.sparse else None)
    row_bytes, on_client = source.row_bytes(plan.sparse), bool(sample and sample.in_memory)
    subset = sample.size * row_bytes if sample and not on_client else 0
    allowed = max(int(_STATE_SHARE * source.n_samples * row_bytes) - subset, _STATE_ALWAYS_ALLOWED)
    whole_blocks = -(-n // plan.block_size) * plan.block_size
    cache = min(allowed, whole_blocks * state_bytes(m, bounds.rank, item))
    cache = 0 if plan.sparse or asked.fit_samples == AUTO else cache
    kept = n if bounds.partition.reads_embedding else 0
    features = kept * bounds.affinity.feature_width(bounds.rank) * item
    placed = kept * 4 * (bounds.eigenvectors + 2)  # float32, with the outlier score twice
    landmarks = bounds.landmarks * (bounds.rank + bounds.eigenvectors) * item
    error_norms = source.n_samples * item
    # Each iteration leaves a step of two m × K matrices, and a checkpoint of about four.
    factors = _TYPICAL_ITERATIONS * m * bounds.rank * item
    # A wide sample that the client solves leaves only the spectrum's records.
    records = 4 * m * bounds.directions * item if on_client and m > GRAM_FEATURES else 6 * factors
    model = 2 * factors + landmarks + 2 * _summary_memory(source, asked, bounds).one_sum
    return DiskEstimate(
        # The features take the place of the state.
        scratch=subset + max(cache, features + placed) + error_norms + records + landmarks,
        output=result_bytes(source.n_samples, bounds.eigenvectors) + model,
        cache=cache,
    )
