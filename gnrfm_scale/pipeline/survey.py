"""The first read of the input. It checks every sample, and draws the rows that the fit works on."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import xxhash

from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.repeats import Repeated
from gnrfm_scale.engine.runner import Block, Engine, Kernel, Sums, together
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.subset import Draw, Subset, rows_of
from gnrfm_scale.io.source import Raw, as_dense, as_sparse
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.pipeline.fit_sample import FitSample
from gnrfm_scale.pipeline.formats import dense_digest_block
from gnrfm_scale.solver.prepare import Preparation, working_dtype
from gnrfm_scale.solver.scan import (
    Moments,
    Scan,
    entries_per_sample,
    moments_block,
    overflow_block,
    refuse_missing,
    refuse_overflow,
    scan,
)
from gnrfm_scale.solver.sparse_rows import is_sparse

log = logging.getLogger("gnrfm_scale")

# Where the fit's sample is not in memory, a preview of about this many values, within these
# numbers of rows, shows what kind of data it is.
_PREVIEW_VALUES = 2**22
_PREVIEW_ROWS = (64, 4096)
#: This many of the rows show how far apart samples usually lie.
MEASURED_ROWS = 4000
_LANDMARK_ROWS = "landmark-rows"


@dataclass(frozen=True)
class LandmarkDraw:
    """The rows from which the landmarks' samples are taken, once their number is known."""

    size: int
    #: The first read copies them into scratch. Otherwise they are read from the input again.
    is_stored: bool = False
    sparse: bool = False


@dataclass(frozen=True)
class LandmarkRows:
    """The samples that the landmarks are made from."""

    drawn: Sample
    #: The ascending positions of those that are used, which are all among the drawn.
    positions: np.ndarray
    is_stored: bool
    #: The input is read as sparse rows.
    sparse: bool

    def of(self, block: Block, n_features: int) -> Raw:
        first, last = np.searchsorted(self.positions, [block.start, block.stop])
        positions = self.positions[first:last]
        if not self.is_stored:
            return block.read()[positions - block.start]
        drawn = self.drawn.positions(block.start, block.stop)
        rows = rows_of(block.load(_LANDMARK_ROWS), n_features)[np.searchsorted(drawn, positions)]
        return as_sparse(rows) if self.sparse else as_dense(rows)


@dataclass(frozen=True)
class Survey:
    #: Over the input as it is.
    input: Engine
    #: Over all that the fit sees. With weights, those are the input's samples, repeated.
    whole: Engine
    #: Over the samples that U is fitted on.
    sample: Engine
    scan: Scan
    digest: str
    #: Samples are worked on as sparse.
    sparse: bool
    seed: int
    #: How many samples each one of `sample` stands for. It is 1 if `fit_samples` is a number.
    weight: float = 1.0
    #: Of the raw input, where the scan took them.
    moments: Moments | None = None
    #: A bounded sample of raw rows, where the geometry is chosen from one.
    rows: Raw | None = None
    #: Their batches, if the input has any.
    row_batches: np.ndarray | None = None
    landmark_draw: LandmarkDraw | None = None
    #: `fit_samples` is a number, so the landmarks too belong to the sample.
    stays_in_sample: bool = False

    @property
    def covers_all(self) -> bool:
        return self.sample.source.n_samples == self.whole.source.n_samples

    @property
    def landmark_pool(self) -> Engine:
        """Over the samples from which the landmarks are drawn."""
        return self.sample if self.covers_all or self.stays_in_sample else self.whole

    def landmark_sample(self, size: int) -> Sample:
        return _landmark_sample(self.landmark_pool.source.n_samples, size, self.seed)

    def landmark_rows(self, size: int) -> LandmarkRows:
        """At most `size` of the rows that were drawn for the landmarks."""
        draw = self.landmark_draw if self.landmark_pool is self.whole else None
        draw = draw or LandmarkDraw(size)
        drawn = self.landmark_sample(draw.size)
        positions = drawn.positions(0, drawn.n_samples)
        used = _landmark_sample(len(positions), size, self.seed).positions(0, len(positions))
        return LandmarkRows(drawn, positions[used], draw.is_stored, self.landmark_pool.plan.sparse)

    def weights_at(self, positions: np.ndarray) -> np.ndarray:
        """How many samples the rows of `landmark_pool` at these positions count as."""
        repeated = self.whole.source
        if not isinstance(repeated, Repeated):
            return np.ones(len(positions))
        return repeated.masses_at(self.input.source, self._in_whole(positions))

    def batches_at(self, positions: np.ndarray) -> np.ndarray | None:
        """The batches of the rows of `landmark_pool` at these positions, if there are batches."""
        batches = self.whole.source.batches
        return batches.at(self._in_whole(positions)) if batches else None

    def _in_whole(self, positions: np.ndarray) -> np.ndarray:
        if not self.stays_in_sample:
            return positions
        n = self.whole.source.n_samples
        return _fit_sample(n, self.sample.source.n_samples, self.seed).positions(0, n)[positions]

    def limited_to(self, plan: Plan) -> Self:
        """The same survey, on engines that take no more threads and memory than this plan."""
        engines = {id(it): it.limited_to(plan) for it in (self.input, self.whole, self.sample)}
        return replace(
            self,
            input=engines[id(self.input)],
            whole=engines[id(self.whole)],
            sample=engines[id(self.sample)],
        )


def survey_input(
    whole: Engine,
    asked: Parameters,
    for_landmarks: LandmarkDraw,
    fitted: Preparation | None = None,
    others: Sequence[Kernel] = (),
) -> Survey:
    """For clustering, with `others` in the same read.

    Whether samples are worked on as sparse follows from their values.
    """
    source = whole.source
    seed = asked.random_state
    n = source.n_samples
    is_automatic = asked.fit_samples == AUTO
    expected = FitSample.of(asked, source, source.n_stored)
    preview_size = int(np.clip(_PREVIEW_VALUES // source.n_features, *_PREVIEW_ROWS))
    preview = Draw("glance", Sample(n, preview_size, seed, "glance"), in_memory=True)
    kernels: list[Kernel] = [] if is_automatic else [_raw_moments(whole)]
    if expected:
        kernels.append(_draw(expected, n, seed))
    if not (expected and expected.in_memory):
        kernels.append(preview)
    if for_landmarks.is_stored:
        drawn = _landmark_sample(n, for_landmarks.size, seed)
        kernels.append(Draw(_LANDMARK_ROWS, drawn, in_memory=False, sparse=for_landmarks.sparse))
    scanned, sums = checked_scan(whole, asked.missing, *kernels, *others, fitted=fitted)

    sparse = is_sparse(n, source.n_features, scanned.n_entries)
    wanted = FitSample.of(asked, source, scanned.n_entries)
    sample = whole
    weight = 1.0
    if wanted:
        draw = _draw(wanted, n, seed)
        is_mostly_empty = is_automatic and 0 < scanned.n_usable < n / 2 and wanted.size < n
        if is_mostly_empty:
            enough = replace(draw.sample, size=min(n, wanted.size * n // scanned.n_usable))
            draw = replace(draw, sample=enough, wanted=_usable)
        if is_mostly_empty or wanted != expected:
            with whole.stage("sample"):
                sums |= whole.sum("sample", draw if wanted.in_memory else together(draw, preview))
        subset = draw.gathered(sums, source, whole.scratch)
        sample = _engine_over(whole, subset, wanted)
        weight = n / draw.sample.size if is_automatic else 1.0
    if not (wanted and wanted.in_memory):
        subset = preview.gathered(sums, source, whole.scratch)
    rows = subset.rows(0, subset.n_samples)
    assert subset.positions is not None
    return Survey(
        input=whole,
        whole=whole,
        sample=sample,
        scan=scanned,
        digest=whole.digest,
        sparse=sparse,
        seed=seed,
        weight=weight,
        moments=sums.get("moments"),
        rows=as_sparse(rows) if sparse else rows,
        row_batches=source.batches.at(subset.positions) if source.batches else None,
        landmark_draw=for_landmarks,
        stays_in_sample=not is_automatic and wanted is not None,
    )


def survey_repeated(
    engine: Engine,
    repeated: Repeated,
    asked: Parameters,
    for_landmarks: LandmarkDraw,
    fitted: Preparation | None = None,
    others: Sequence[Kernel] = (),
) -> Survey:
    """The input is scanned as it is, so that a fault is told by its own row."""
    kernel, ready = repeated.kernel(engine)
    checked_scan(engine, asked.missing, kernel, *others, fitted=fitted)
    survey = survey_input(engine.over(ready), asked, for_landmarks)
    return replace(survey, input=engine, digest=engine.digest + repeated.digest)


def survey_without_rows(whole: Engine, asked: Parameters, dense_digest: bool = False) -> Survey:
    """For the factorization alone, and for a job that began so. `fit_samples` is not "auto"."""
    source = whole.source
    wanted = FitSample.of(asked, source, None)
    draw = _draw(wanted, source.n_samples, asked.random_state) if wanted else None
    kernels = [_raw_moments(whole), draw, dense_digest_block if dense_digest else None]
    scanned, sums = checked_scan(whole, asked.missing, *filter(None, kernels))
    digest = xxhash.xxh3_128_hexdigest(b"".join(sums["digests"])) if dense_digest else whole.digest
    return Survey(
        input=whole,
        whole=whole,
        sample=whole.over(draw.gathered(sums, source, whole.scratch)) if draw else whole,
        scan=scanned,
        digest=digest,
        sparse=whole.plan.sparse,
        seed=asked.random_state,
        moments=sums["moments"],
        stays_in_sample=draw is not None,
    )


def checked_scan(
    engine: Engine, missing: str, *others: Kernel, fitted: Preparation | None = None
) -> tuple[Scan, Sums]:
    """`fitted` is the preparation of the model that the samples are meant for, if there is one."""
    source = engine.source
    prepare = fitted or Preparation(working_dtype(source.dtype), normalize=False)
    # Norms are taken in float64, so only a model's scales can make shorter floats overflow.
    is_long = not np.can_cast(source.dtype, np.float32)
    may_overflow = source.dtype.kind == "f" and (fitted is not None or is_long)
    checks = [partial(overflow_block, prepare)] if may_overflow and missing == "raise" else []
    with engine.stage("scan"):
        scanned, sums = scan(engine, *others, *checks)
    if prepare.weighting and scanned.has_negative:
        raise prepare.weighting.refusal()
    if checks:
        refuse_overflow(source, prepare, sums)
    if missing == "raise":
        refuse_missing(source.name, scanned.n_missing, scanned.first_missing)
    elif scanned.n_missing:
        log.info("skipping %d samples with missing values", scanned.n_missing)
    return scanned, sums


def _raw_moments(engine: Engine) -> Kernel:
    return partial(moments_block, Preparation(working_dtype(engine.source.dtype), normalize=False))


def _fit_sample(n_samples: int, size: int, seed: int) -> Sample:
    return Sample(n_samples, size, seed, "fit")


def _landmark_sample(n_samples: int, size: int, seed: int) -> Sample:
    return Sample(n_samples, size, seed, "landmarks")


def _draw(sample: FitSample, n_samples: int, seed: int) -> Draw:
    positions = _fit_sample(n_samples, sample.size, seed)
    return Draw("subset", positions, sample.in_memory, sample.sparse)


def _usable(rows: Raw) -> np.ndarray:
    return entries_per_sample(rows) > 0


def _engine_over(whole: Engine, subset: Subset, sample: FitSample) -> Engine:
    layout = {"block_size": sample.block_size or whole.plan.block_size, "sparse": sample.sparse}
    if not sample.in_memory:
        return whole.over(subset, **layout)
    threads = whole.plan.client_threads
    return replace(whole.over(subset, threads=threads, batch=1, **layout), client=None)
