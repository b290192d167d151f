"""The first read of the input: the scan, and in the same pass the sample that U is fitted on."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xxhash

from gnrfm_scale.engine.repeats import Repeated
from gnrfm_scale.engine.runner import Engine, Kernel, Sums, together
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.subset import Draw, Subset
from gnrfm_scale.io.source import Raw, as_sparse
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.pipeline.fit_sample import FitSample
from gnrfm_scale.solver.prepare import Preparation, working_dtype
from gnrfm_scale.solver.scan import (
    Moments,
    Scan,
    entries_per_sample,
    format_1_digest_block,
    moments_block,
    overflow_block,
    refuse_missing,
    refuse_overflow,
    scan,
)
from gnrfm_scale.solver.sparse_rows import is_sparse

log = logging.getLogger("gnrfm_scale")

# Where the fit's sample is not in memory, one of about this size shows what kind of data it is.
_GLANCE_VALUES, _GLANCE_ROWS = 2**22, (64, 4096)


@dataclass(frozen=True)
class Survey:
    whole: Engine
    scan: Scan
    digest: str
    #: Samples are worked on as sparse.
    sparse: bool
    #: Over the samples that U is fitted on, and how many of the input's each stands for.
    engine: Engine
    weight: float = 1.0
    #: Of the raw input, where the scan took them.
    moments: Moments | None = None
    #: A bounded sample of raw rows, where the geometry is chosen from one.
    rows: Raw | None = None
    #: The job was begun by a release that wrote format 1, and goes on by its rules.
    format_1: bool = False
    #: With weights: how many samples the rows of `whole` at some positions count as.
    masses_at: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def covers_all(self) -> bool:
        return self.engine.source.n_samples == self.whole.source.n_samples

    def masses(self, sample: Sample) -> np.ndarray:
        """Of the rows of a sample, which is of the whole input or of `fit_samples` rows of it."""
        positions = sample.positions(0, sample.n_samples)
        if self.masses_at is None:
            return np.ones(len(positions))
        n = self.whole.source.n_samples
        if sample.n_samples < n:
            positions = _fit_sample(n, sample.n_samples, sample.seed).positions(0, n)[positions]
        return self.masses_at(positions)


def survey_input(whole: Engine, asked: Parameters, fitted: Preparation | None = None) -> Survey:
    """For clustering. Whether samples are worked on as sparse follows from their values."""
    source, seed = whole.source, asked.random_state
    n, m = source.n_samples, source.n_features
    expected = FitSample.of(asked, source, source.n_stored)
    size = int(np.clip(_GLANCE_VALUES // m, *_GLANCE_ROWS))
    glance = Draw("glance", Sample(n, size, seed, "glance"), in_memory=True)
    kernels: list[Kernel] = [] if asked.fit_samples == AUTO else [_raw_moments(whole)]
    kernels += [_draw(expected, n, seed)] if expected else []
    kernels += [] if expected and expected.in_memory else [glance]
    scanned, sums = checked_scan(whole, asked.missing, *kernels, fitted=fitted)

    n_entries = scanned.n_entries
    sparse, wanted = is_sparse(n, m, n_entries), FitSample.of(asked, source, n_entries)
    survey = Survey(whole, scanned, whole.digest, sparse, whole, moments=sums.get("moments"))
    if wanted:
        draw = _draw(wanted, n, seed)
        mostly_void = asked.fit_samples == AUTO and 0 < scanned.n_usable < n / 2 and wanted.size < n
        if mostly_void:
            enough = replace(draw.sample, size=min(n, wanted.size * n // scanned.n_usable))
            draw = replace(draw, sample=enough, wanted=_usable)
        if mostly_void or wanted != expected:
            with whole.stage("sample"):
                sums |= whole.sum("sample", draw if wanted.in_memory else together(draw, glance))
        subset = draw.gathered(sums, source, whole.scratch)
        weight = n / draw.sample.size if asked.fit_samples == AUTO else 1.0
        survey = replace(survey, engine=_engine_over(whole, subset, wanted), weight=weight)
    if not (wanted and wanted.in_memory):
        subset = glance.gathered(sums, source, whole.scratch)
    rows = subset.rows(0, subset.n_samples)
    return replace(survey, rows=as_sparse(rows) if sparse else rows)


def survey_repeated(
    engine: Engine, repeated: Repeated, asked: Parameters, fitted: Preparation | None = None
) -> Survey:
    """The input is scanned as it is, so that a fault is told by its own row."""
    kernel, ready = repeated.kernel(engine)
    checked_scan(engine, asked.missing, kernel, fitted=fitted)
    survey = survey_input(engine.over(ready), asked)
    masses_at = partial(repeated.masses_at, engine.source)
    return replace(survey, digest=engine.digest + repeated.digest, masses_at=masses_at)


def survey_as_stored(whole: Engine, asked: Parameters, format_1: bool = False) -> Survey:
    """For the factorization alone, and for a job of format 1. `fit_samples` is not "auto"."""
    sample = FitSample.of(asked, whole.source, None)
    draws = [_draw(sample, whole.source.n_samples, asked.random_state)] if sample else []
    digests = [format_1_digest_block] if format_1 else []
    scanned, sums = checked_scan(whole, asked.missing, _raw_moments(whole), *draws, *digests)
    digest = xxhash.xxh3_128_hexdigest(b"".join(sums["digests"])) if format_1 else whole.digest
    engine = whole.over(draws[0].gathered(sums, whole.source, whole.scratch)) if draws else whole
    sparse = whole.plan.sparse
    return Survey(
        whole, scanned, digest, sparse, engine, moments=sums["moments"], format_1=format_1
    )


def checked_scan(
    engine: Engine, missing: str, *others: Kernel, fitted: Preparation | None = None
) -> tuple[Scan, Sums]:
    """`fitted` is the preparation of the model that the samples are meant for, if there is one."""
    source = engine.source
    prepare = fitted or Preparation(working_dtype(source.dtype), normalize=False)
    # Norms are taken in float64, so only a model's scales can make shorter floats overflow.
    may_overflow = source.dtype.kind == "f" and (fitted is not None or source.dtype.itemsize >= 8)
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
