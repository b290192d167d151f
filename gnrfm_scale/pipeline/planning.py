"""A job's one plan of memory and disk, added up from the terms that its stages declare."""

import logging
import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from gnrfm_scale.affinity.memory import FLOAT64_BYTES
from gnrfm_scale.affinity.neighbours import TREE_NEIGHBORS, search_tile_bytes
from gnrfm_scale.affinity.rare import NEW_COLUMNS
from gnrfm_scale.affinity.registry import settle
from gnrfm_scale.affinity.representation import SKETCHED_FEATURES
from gnrfm_scale.affinity.svd import SVDAffinity
from gnrfm_scale.affinity.unexplained import rare_search_memory
from gnrfm_scale.engine.plan import (
    Budget,
    MemoryEstimate,
    MemoryLimitError,
    Plan,
    StageMemory,
    make_plan,
)
from gnrfm_scale.explain.summary import summary_memory
from gnrfm_scale.explain.texts import TEXTS_MEMORY
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import AUTO, Parameters, given_or
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.partition.tree import KMeansTree
from gnrfm_scale.pipeline.batches import BatchDraw
from gnrfm_scale.pipeline.fit_sample import FitSample
from gnrfm_scale.pipeline.formats import history_arrays, summary_arrays, to_record
from gnrfm_scale.pipeline.labelling import LABELLING_MEMORY, result_bytes
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.survey import LandmarkDraw
from gnrfm_scale.solver.memory import (
    RowSize,
    replay_memory,
    sample_memory,
    solver_memory,
    spectrum_memory,
)
from gnrfm_scale.solver.passes import state_bytes
from gnrfm_scale.solver.sparse_rows import SPARSE_FEATURES, is_sparse
from gnrfm_scale.solver.spectrum import GRAM_FEATURES
from gnrfm_scale.solver.steps import Steps
from gnrfm_scale.tuning.bounds import MOST_ROUNDS, UpperBounds
from gnrfm_scale.tuning.geometry import may_weigh
from gnrfm_scale.tuning.search import search_memory

log = logging.getLogger("gnrfm_scale")

# A copy of this size in scratch is no burden, even if it holds most of the input.
_CHEAP_BYTES = 2**30
# The solver's state is cached up to this multiple of the input's size; other blocks replay.
_STATE_SHARE = 1.4
_STATE_ALWAYS_ALLOWED = 2**28
_TYPICAL_ITERATIONS = 10
# A read that needs less memory than this may be made before there is a plan.
_LIGHT_READ_BYTES = 2**26
_VALUES_PER_BLOCK = 2**22
# For `predict_proba`: a sample's sparse votes, and three float64 copies of each cluster's share.
_VOTE_BYTES = 1024
_SHARE_BYTES = 24
# For `relabel`: a value of a result as it is read, and in the float64 copies that k-means makes.
_STORED_VALUE_BYTES = 64


@dataclass(frozen=True)
class DiskEstimate:
    scratch: int
    output: int
    #: The part of scratch that may cache the solver's state.
    cache: int


@dataclass(frozen=True)
class FitPlan:
    bounds: UpperBounds
    blocks: Plan
    disk: DiskEstimate
    #: By stage.
    terms: dict[str, StageMemory]
    landmark_draw: LandmarkDraw
    #: How many badly explained samples the search for rare clusters keeps. 0 if there is none.
    most_unexplained: int


@dataclass(frozen=True)
class Planner:
    source: Source
    #: What the fit sees: the source, or its repeats if it has weights.
    fitted: Source
    asked: Parameters
    budget: Budget
    block_size: int | None
    #: The stored entries, if the input may be read as sparse.
    n_stored: int | None
    #: For an update: the earlier model's landmarks, and its memory.
    n_earlier: int = 0
    earlier: StageMemory = StageMemory()
    #: False if the disk has no room for a copy of the landmarks' rows.
    may_store_rows: bool = True
    batch_draw: BatchDraw | None = None

    def plan(self, n_entries: int | None = None) -> FitPlan:
        """With as many landmarks as the limit allows one thread, so that workers change no label.

        `n_entries` are the non-zeros of an input that is stored dense.
        """
        n_samples = self.fitted.n_samples + self.n_earlier
        usual = UpperBounds.of(self.asked, n_samples, self.source.n_features)
        # Only the tree's route takes batches' offsets off.
        bounds = usual = replace(usual, may_take_svd=usual.may_take_svd and not self.batch_draw)
        while fewer := bounds.with_fewer_landmarks(self.asked):
            try:
                self.within(bounds, n_entries, Budget(self.budget.memory, 1))
                break
            except MemoryLimitError:
                bounds = fewer
        if bounds != usual:
            log.info(
                "the memory limit allows %d of %d landmarks", bounds.landmarks, usual.landmarks
            )
        return self.within(bounds, n_entries, self.budget)

    def within(self, bounds: UpperBounds, n_entries: int | None, budget: Budget) -> FitPlan:
        source = self.fitted
        stored = RowSize.of(self.fitted, self.n_stored)
        n_entries = n_entries if self.n_stored is None else self.n_stored
        row = RowSize.of(source, n_entries)
        sample = FitSample.of(self.asked, source, n_entries)
        terms = self._terms(bounds, row, sample)
        if row.sparse and not stored.sparse:  # Blocks are read dense, and then made sparse.
            solver = terms["solver"]
            per_sample = solver.per_sample + stored.as_read + solver.per_entry * row.n_values
            terms["solver"] = replace(solver, per_sample=per_sample, per_entry=0)
        efficient_block = 2 * bounds.rank
        usual_block = _VALUES_PER_BLOCK // (8 * row.n_entries if row.n_entries else row.n_features)
        tree_levels = 1 + math.log2(1 + bounds.n_samples / max(usual_block, efficient_block))
        own_blocks = min(sample.block_size or 0, sample.size) if sample else 0
        estimate = replace(
            MemoryEstimate.of(list(terms.values()), tree_levels),
            efficient_block=efficient_block,
            fixed_block=0 if "sample" in terms else own_blocks,
            sparse=stored.sparse,
        )
        blocks = make_plan(source, estimate, budget, self.block_size)
        draw = self._landmark_draw(bounds, row, sample)
        return FitPlan(
            bounds=bounds,
            blocks=replace(blocks, n_samples=self.source.n_samples),
            disk=self._disk(bounds, blocks, row, sample, draw),
            terms=terms,
            landmark_draw=draw,
            most_unexplained=bounds.most_unexplained(source.n_samples, stored.n_values),
        )

    def _landmark_draw(
        self, bounds: UpperBounds, row: RowSize, sample: FitSample | None
    ) -> LandmarkDraw:
        """Its rows go into scratch where that saves a read of the input, and costs less."""
        n = self.fitted.n_samples
        size = min(bounds.drawn, n)
        has_own_sample = self.asked.fit_samples == AUTO and sample and sample.size < n
        is_at_hand = self.source.in_memory or self.fitted is not self.source
        is_cheap = 2 * size <= n or size * row.as_read <= _CHEAP_BYTES
        is_worth_it = bool(size and has_own_sample and is_cheap and not is_at_hand)
        return LandmarkDraw(size, is_worth_it and self.may_store_rows, row.sparse)

    def _terms(
        self, bounds: UpperBounds, row: RowSize, sample: FitSample | None
    ) -> dict[str, StageMemory]:
        asked = self.asked
        source = self.fitted
        rank = bounds.rank
        n_neighbors = given_or(asked.n_neighbors, TREE_NEIGHBORS)
        point_bytes = min(row.n_features, SKETCHED_FEATURES) * row.itemsize
        if bounds.affinity.by_tree:
            partition = LandmarkTree.memory(
                bounds.landmarks, rank, n_neighbors, bounds.eigenvectors
            )
        else:
            partition = KMeansTree.memory(bounds.eigenvectors)
        terms = {
            "spectrum": spectrum_memory(bounds.n_samples, row, bounds.directions),
            "choice": search_memory(asked, bounds, row.itemsize),
            "solver": solver_memory(row, rank, asked.beta_schedule),
            "affinity": affinity_memory(asked, bounds, row.itemsize),
            "partition": partition,
            "labels": LABELLING_MEMORY,
            "rare": rare_search_memory(
                bounds.most_unexplained(source.n_samples, row.n_values),
                row.as_read,
                point_bytes,
                MOST_ROUNDS * NEW_COLUMNS * row.n_features,
            ),
            "summary": self._summary_memory(bounds),
            "texts": TEXTS_MEMORY if self.source.has_texts else StageMemory(),
            "earlier model": self.earlier,
        }
        if self.batch_draw:
            terms["batches"] = self.batch_draw.memory(rank, row.itemsize)
        if sample and sample.in_memory:
            size = min(sample.block_size or 0, sample.size)
            n_entries = size * row.n_values
            if row.sparse and self.n_stored is not None:
                # A block of the sample is drawn from one stretch of the input.
                stretch = -(-size * source.n_samples // sample.size)
                n_entries = max(n_entries, source.most_entries(stretch) * size // stretch)
            layout = sample.size, (size, n_entries), rank
            terms["sample"] = sample_memory(row, *layout, terms["solver"])
        return terms

    def _summary_memory(self, bounds: UpperBounds) -> StageMemory:
        count = given_or(self.asked.n_clusters, None)
        layout = (bounds.landmarks, bounds.rank + 1)
        if not bounds.affinity.by_tree:
            layout = bounds.eigenvectors, bounds.eigenvectors
        is_weighted = may_weigh(self.asked, self.source.n_features)
        return summary_memory(self.source, count, *layout, is_weighted)

    def _disk(
        self,
        bounds: UpperBounds,
        plan: Plan,
        row: RowSize,
        sample: FitSample | None,
        draw: LandmarkDraw,
    ) -> DiskEstimate:
        source = self.fitted
        m = row.n_features
        row_bytes = source.row_bytes(plan.sparse)
        on_client = bool(sample and sample.in_memory)
        subset = sample.size * row_bytes if sample and not on_client else 0
        drawn = draw.size * row.as_read if draw.is_stored else 0
        if self.batch_draw and self.batch_draw.is_stored:
            drawn += self.batch_draw.n_drawn * row_bytes
        repeats = 0
        if source is not self.source:  # Each row is stored once, with the end of its repeats.
            repeats = self.source.n_samples * (row_bytes + FLOAT64_BYTES)

        cache = 0
        if not plan.sparse and self.asked.fit_samples != AUTO:
            allowed = int(_STATE_SHARE * source.n_samples * row_bytes) - subset
            in_whole_blocks = -(-bounds.n_samples // plan.block_size) * plan.block_size
            wanted = in_whole_blocks * state_bytes(m, bounds.rank, row.itemsize)
            cache = min(wanted, max(allowed, _STATE_ALWAYS_ALLOWED))
        embedded = 0
        if not bounds.affinity.by_tree:
            # Each sample's features and embedding, its outlier score and the score's unit.
            values = bounds.affinity.feature_width(bounds.rank) + bounds.eigenvectors + 2
            embedded = bounds.n_samples * values * row.itemsize
        error_norms = source.n_samples * row.itemsize

        landmarks = bounds.landmarks * (bounds.rank + bounds.eigenvectors) * row.itemsize
        unexplained = bounds.most_unexplained(source.n_samples, row.n_values)
        rounds = MOST_ROUNDS * (unexplained * row.as_read + landmarks) if unexplained else 0
        # Each iteration leaves a step of two m × K matrices, and a checkpoint of about four.
        factors = _TYPICAL_ITERATIONS * m * bounds.rank * row.itemsize
        solver = 6 * factors
        if on_client and m > GRAM_FEATURES:  # Such a sample leaves only the spectrum's records.
            solver = 4 * m * bounds.directions * row.itemsize
        checkpoints = solver + landmarks + rounds
        model = 2 * factors + landmarks + 2 * self._summary_memory(bounds).one_sum
        return DiskEstimate(
            # The features take the place of the solver's state.
            scratch=repeats + subset + drawn + max(cache, embedded) + error_norms + checkpoints,
            output=result_bytes(self.source.n_samples, bounds.eigenvectors) + model,
            cache=cache,
        )


def likely_entries(source: Source) -> int | None:
    """The non-zeros of a wide input that is stored dense, if its first samples are mostly zero."""
    n = source.n_samples
    m = source.n_features
    is_cheap = source.in_memory or (
        source.self_contained and source.read_overhead < _LIGHT_READ_BYTES
    )
    if m <= SPARSE_FEATURES or source.n_stored is not None or not is_cheap:
        return None
    head = source.read(0, min(n, max(1, PIECE_BYTES // (FLOAT64_BYTES * m))))
    n_entries = int(np.count_nonzero(head)) * n // len(head)
    return n_entries if is_sparse(n, m, n_entries) else None


def affinity_memory(asked: Parameters, bounds: UpperBounds, itemsize: int) -> StageMemory:
    """Of any affinity that the search may take."""
    n = bounds.n_samples
    names = [bounds.affinity.name] + [SVDAffinity.name] * bounds.may_take_svd
    each = (
        settle(it, asked, bounds.landmarks).memory(n, bounds.rank, bounds.eigenvectors, itemsize)
        for it in names
    )
    return reduce(StageMemory.larger, each)


def predict_memory(
    source: Source, model: Model, probabilities: bool = False, draw: BatchDraw | None = None
) -> MemoryEstimate:
    embedder = model.eigenmap.embedder
    n_eigenvectors = model.eigenmap.n_eigenvectors
    if isinstance(model.fitted_partition, LandmarkTree):
        partition = LandmarkTree.memory(0, 0, 0, n_eigenvectors)
    else:
        partition = KMeansTree.memory(n_eigenvectors)
    if probabilities:
        votes = _VOTE_BYTES + _SHARE_BYTES * model.n_clusters
        partition = replace(partition, per_sample=partition.per_sample + votes)
    itemsize = model.prepare.dtype.itemsize
    batches = draw.memory(model.encoder.width, itemsize) if draw else StageMemory()
    arrays = embedder.nbytes + sum(it.nbytes for it in to_record(model.correction).values())
    row = RowSize.of(source, source.n_stored)
    return _applying(row, model.steps, arrays, embedder.tile_bytes(itemsize), partition, batches)


def relabel_memory(source: Source, fitted: Result) -> MemoryEstimate:
    # The summary is held once more, as its means or as an encoded copy.
    arrays = summary_arrays(fitted.summary) | history_arrays(fitted.history)
    held = 2 * sum(array.nbytes for array in arrays.values())
    texts = TEXTS_MEMORY.per_sample if source.has_texts else 0
    return MemoryEstimate(
        per_sample=_STORED_VALUE_BYTES * source.n_features + texts,
        per_task=0,
        shared=held,
        client=predict_memory(source, fitted.model).client + held,
    )


def transform_memory(source: Source, steps: Steps, n_entries: int | None) -> MemoryEstimate:
    return _applying(RowSize.of(source, n_entries), steps, 0, search_tile_bytes(0, 0, 0))


def _applying(
    row: RowSize, steps: Steps, other_arrays: int, tile: int, *more: StageMemory
) -> MemoryEstimate:
    # The arrays are held once more while they are sent.
    arrays = 2 * (other_arrays + steps.nbytes)
    codes = 2 * steps.rank * row.itemsize
    model = StageMemory(held=arrays, per_sample=codes, per_task=tile)
    replay = replay_memory(row, steps.rank, len(steps))
    return replace(MemoryEstimate.of([model, replay, *more, LABELLING_MEMORY]), sparse=row.sparse)
