"""What a job will hold in memory and on disk, projected before it starts."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gnrfm_scale.affinity.neighbours import index_bytes, smallest_tile_bytes
from gnrfm_scale.affinity.svd import DENSE_SAMPLES
from gnrfm_scale.engine.plan import Needs, Plan
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.pipeline.model import Model, record_of
from gnrfm_scale.solver.kernels import Step, tile_rows
from gnrfm_scale.solver.passes import state_bytes
from gnrfm_scale.solver.prepare import Preparation, working_dtype
from gnrfm_scale.solver.spectrum import GRAM_FEATURES, sketch_width
from gnrfm_scale.tuning.limits import (
    CHEAP_FORMS,
    DENSE_LANDMARKS,
    SEARCH_SAMPLES,
    Limits,
    limits_of,
)
from gnrfm_scale.tuning.search import NEIGHBORS

_TILE_BYTES = 16_000_000
# For each neighbour of each landmark: while the graph is built and solved, and beside a dense part.
_LINK_BYTES, _HELD_LINK_BYTES = 128, 56
# The solver's state is cached up to this multiple of the input's size; other blocks replay.
_STATE_SHARE = 1.4
_STATE_ALWAYS_ALLOWED = 2**28


@dataclass(frozen=True)
class Disk:
    scratch: int
    output: int
    #: The part of scratch that may cache the solver's state.
    cache: int


def fitted_samples(source: Source, parameters: Parameters) -> int:
    return min(parameters.fit_samples or source.n_samples, source.n_samples)


def fit_needs(source: Source, parameters: Parameters) -> Needs:
    n, m = fitted_samples(source, parameters), source.n_features
    limits, item = limits_of(parameters, n, m), working_dtype(source.dtype).itemsize
    K, count = limits.rank, limits.eigenvectors
    factor = m * K * item
    if m <= GRAM_FEATURES:
        spectrum_sum, spectrum_held, spectrum_work = 8 * m * m, 8 * m * min(m, n), 5 * 8 * m * m
    else:
        spectrum_sum = spectrum_held = m * sketch_width(n, m, limits.directions) * item
        spectrum_work = 5 * spectrum_sum
    trials = 3 if parameters.beta_schedule == "adaptive" else 1
    forms = 8 * count * K * K if n > min(DENSE_SAMPLES, limits.landmarks) else 0
    if parameters.affinity != "svd":
        forms = min(forms, 8 * CHEAP_FORMS)
    one_sum = max(spectrum_sum, trials * factor, forms)
    # The tree of additions holds about one partial sum per level.
    levels = 1 + math.log2(1 + n / max(2**22 // m, 2 * K))
    held = spectrum_held + 8 * m * K * 3 + 3 * factor
    work = max(spectrum_work, 8 * m * K * 5, 12 * forms, _graph_bytes(parameters, limits))
    tile = _search_tile_bytes(limits.landmarks, _neighbors(parameters), item)
    return Needs(
        per_sample=_per_sample(source, item, K, count),
        per_task=tile + 2 * one_sum + 2 * factor + _tile_bytes(m),
        shared=int(held + levels * one_sum + limits.landmarks * 2 * K * item),
        client=held + work,
        efficient_block=2 * K,
        one_sum=one_sum,
    )


def predict_needs(source: Source, model: Model) -> Needs:
    parts = record_of(model.embedder)
    embedder = sum(np.asarray(part).nbytes for part in parts.values())
    needs = replay_needs(source, model.prepare, list(model.steps), model.n_eigenvectors, embedder)
    landmarks, n_neighbors = parts.get("landmarks", ()), int(parts.get("n_neighbors", 0))
    tile = _search_tile_bytes(len(landmarks), n_neighbors, model.prepare.dtype.itemsize)
    return replace(needs, per_task=tile + _tile_bytes(source.n_features))


def replay_needs(
    source: Source, prepare: Preparation, steps: list[Step], n_columns: int = 0, extra: int = 0
) -> Needs:
    size = extra + sum(step.coder.nbytes + step.U.nbytes for step in steps)
    rank, item = steps[0].coder.shape[1], prepare.dtype.itemsize
    return Needs(
        per_sample=_per_sample(source, item, rank, n_columns),
        per_task=_TILE_BYTES + _tile_bytes(source.n_features),
        shared=2 * size,
        client=2 * size,
    )


def _per_sample(source: Source, item: int, rank: int, count: int) -> int:
    # The samples as read, X, the state G, and one passing copy.
    wide = source.n_features * (source.dtype.itemsize + 3 * item)
    return wide + 6 * rank * item + 40 * count + 512


def _tile_bytes(n_features: int) -> int:
    return 16 * tile_rows(n_features) * n_features


def _search_tile_bytes(n_landmarks: int, n_neighbors: int, item: int) -> int:
    return max(_TILE_BYTES, smallest_tile_bytes(n_landmarks, 2 * n_neighbors, item))


def _neighbors(parameters: Parameters) -> int:
    return NEIGHBORS if parameters.n_neighbors == AUTO else parameters.n_neighbors


def _graph_bytes(parameters: Parameters, limits: Limits) -> int:
    """The eigenproblem on the landmarks, or the search if that takes more."""
    size, n_neighbors = limits.landmarks, _neighbors(parameters)
    # The last term holds the default number of neighbours.
    linear = size * (8 * (5 * limits.rank + 8 * limits.eigenvectors) + 2000)
    search = 4 * min(size, SEARCH_SAMPLES) ** 2
    # Exact eigenvectors of the svd affinity take two float64 copies of W.
    exact = 16 * min(size, DENSE_SAMPLES) ** 2
    if parameters.affinity == "svd":
        return linear + max(search, exact if parameters.n_landmarks == AUTO else 16 * size**2)
    links = size * max(0, min(n_neighbors, size) - NEIGHBORS)
    if parameters.affinity == "sparse":
        width, count, blended = 2 * limits.rank, n_neighbors, min(size, SEARCH_SAMPLES)
    else:
        off = parameters.blend == 0 or (parameters.blend == AUTO and size > DENSE_LANDMARKS)
        width, count = limits.rank, 2 * n_neighbors
        blended = min(size, DENSE_LANDMARKS) if off else size
    dense = max(search, exact, 4 * blended**2)
    solving = linear + max(dense + _HELD_LINK_BYTES * links, _LINK_BYTES * links)
    # The index lies beside two float64 copies of the landmarks.
    return max(solving, index_bytes(size, width, count) + 16 * size * width)


def disk_needs(source: Source, parameters: Parameters, plan: Plan) -> Disk:
    n, m = fitted_samples(source, parameters), source.n_features
    limits, item = limits_of(parameters, n, m), working_dtype(source.dtype).itemsize
    input_bytes = source.n_samples * m * source.dtype.itemsize
    subset = n * m * source.dtype.itemsize if n < source.n_samples else 0
    allowed = max(int(_STATE_SHARE * input_bytes) - subset, _STATE_ALWAYS_ALLOWED)
    whole_blocks = -(-n // plan.block_size) * plan.block_size
    cache = min(allowed, whole_blocks * state_bytes(m, limits.rank, item))
    features = limits.rank * item * (2 if parameters.affinity == "sparse" else 1)
    embedding = 4 * limits.eigenvectors + 8
    # The features take the place of the state.
    peak = max(cache, n * (features + embedding)) + n * item
    # Ten iterations are typical. Each leaves a step and a checkpoint.
    steps = 10 * m * limits.rank * item
    return Disk(
        scratch=subset + peak + 6 * steps,
        output=source.n_samples * (embedding + 4) + 2 * steps,
        cache=cache,
    )
