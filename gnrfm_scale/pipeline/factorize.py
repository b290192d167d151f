"""From scanned data to U, V and E."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnrfm_scale.engine.runner import Block, Engine, Kernel, Sums
from gnrfm_scale.engine.scratch import MemoryScratch
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.attributes import Attributes, warn
from gnrfm_scale.pipeline.survey import Survey
from gnrfm_scale.solver.aalm import BlockErrors, Factors, Passes, Settings, solve
from gnrfm_scale.solver.extension import extend
from gnrfm_scale.solver.memory import RowSize, most_sparse_steps
from gnrfm_scale.solver.passes import StateCache, state_bytes
from gnrfm_scale.solver.prepare import Preparation, working_dtype
from gnrfm_scale.solver.scan import Moments, moments_block
from gnrfm_scale.solver.spectrum import GRAM_FEATURES, Spectrum, find_spectrum
from gnrfm_scale.solver.weighting import Weighting
from gnrfm_scale.tuning.bounds import UpperBounds
from gnrfm_scale.tuning.geometry import Geometry, choose_center, choose_geometry

_DOMINANT_SHARE = 0.9
_DOMINANT_SCALE = 30

#: Makes a kernel from the factors, such as one that gathers the landmarks' features.
Gather = Callable[[Factors], Kernel]


@dataclass(frozen=True)
class Factorization:
    factors: Factors
    #: ‖e‖ for a block of the whole input.
    errors: BlockErrors
    #: Over the samples that the rest of the fit sees: all, unless `fit_samples` is a number.
    engine: Engine
    #: The sums of the `gather` kernel over that engine. It makes a pass only if the solver's
    #: could not carry the kernel, so call it once, and only if the sums are needed.
    gathered: Callable[[], Sums]


def prepare_samples(
    survey: Survey, asked: Parameters, attributes: Attributes
) -> tuple[Preparation, Geometry]:
    """How raw samples become X, and how they will be compared."""
    source, scanned, moments = survey.whole.source, survey.scan, survey.moments
    if survey.rows is not None:
        with survey.engine.stage("geometry"):
            geometry = choose_geometry(asked, survey.rows, scanned.has_negative)
    else:
        assert moments is not None
        geometry = Geometry("none", choose_center(asked, moments))
    n_complete, dtype = source.n_samples - scanned.n_missing, working_dtype(source.dtype)
    weighting = Weighting.of(geometry.weighting, n_complete, scanned.frequencies)
    if weighting and scanned.has_negative:
        raise weighting.refusal()
    prepare = Preparation(dtype, asked.normalize, weighting=weighting, sparse=survey.sparse)
    shifts = geometry.center or asked.standardize
    if weighting and not shifts:
        return prepare, geometry
    if weighting or moments is None:
        moments = survey.engine.sum("moments", partial(moments_block, prepare))["moments"]
    if not asked.standardize:
        _check_units(moments, geometry.center, source.feature_names, attributes)
    if shifts:
        scale = np.sqrt(np.where(asked.standardize & (moments.variance > 0), moments.variance, 1))
        mean = moments.mean if geometry.mean is None else geometry.mean
        prepare = replace(prepare, mean=mean * geometry.center, scale=scale)
    return prepare, geometry


def spectrum_of(survey: Survey, prepare: Preparation, bounds: UpperBounds, seed: int) -> Spectrum:
    """A sample's is scaled to that of all samples, so μ_U, μ_V and the ridge keep their meaning."""
    with survey.engine.stage("spectrum"):
        return find_spectrum(survey.engine, prepare, bounds.directions, seed).weighted(
            survey.weight
        )


def factorize(
    survey: Survey,
    prepare: Preparation,
    spectrum: Spectrum,
    settings: Settings,
    bounds: UpperBounds,
    cache_bytes: int,
    attributes: Attributes,
    gather: Gather = lambda _: _nothing,
) -> Factorization:
    """Algorithm 2 on the survey's sample; then, if that is not all, V and E for every sample."""
    whole, n_samples = survey.whole, survey.whole.source.n_samples
    rank = min(settings.max_rank, bounds.rank)
    passes = _passes(survey, prepare, rank, cache_bytes)
    if prepare.sparse:
        row = RowSize.of(whole.source, survey.scan.n_entries)
        passes.most_steps = most_sparse_steps(whole.plan, row, bounds.rank, rank)
    engine = survey.engine if survey.covers_all or bounds.n_samples < n_samples else whole
    with whole.stage("solver"):
        factors, sums = solve(passes, spectrum, settings), None
        if not (survey.covers_all or survey.format_1):
            carried = gather if engine is whole else lambda _: _nothing
            weight = bounds.n_samples / n_samples
            factors, sums = extend(whole, passes, factors, settings, weight, carried)
        elif not passes.checkpoints:
            factors = replace(factors, steps=factors.steps.loaded())
    _record(factors, settings, attributes)

    def gathered() -> Sums:
        return sums if sums and engine is whole else engine.sum("features", gather(factors))

    errors = BlockErrors(prepare, factors.steps, factors.kept_errors)
    return Factorization(factors, errors, engine, gathered)


def _passes(survey: Survey, prepare: Preparation, rank: int, cache_bytes: int) -> Passes:
    engine, n_features = survey.engine, survey.engine.source.n_features
    on_client = engine is not survey.whole and engine.source.in_memory
    if prepare.sparse:
        cache = StateCache(prepare)
    elif on_client:
        cache = StateCache(prepare, engine.plan.n_blocks, MemoryScratch())
    else:
        per_block = engine.plan.block_size * state_bytes(n_features, rank, prepare.dtype.itemsize)
        cache = StateCache(prepare, cache_bytes // per_block)
    # For a wide sample in memory, the records would be many times the size of the sample.
    checkpoints = not on_client or n_features <= GRAM_FEATURES
    engine = engine if checkpoints else replace(engine, scratch=MemoryScratch())
    return Passes(engine, cache, survey.weight, None, engine is survey.whole, checkpoints)


def _nothing(_: Block) -> Sums:
    return {}


def _record(factors: Factors, settings: Settings, attributes: Attributes) -> None:
    last = factors.history[-1]
    if not factors.converged:
        from sklearn.exceptions import ConvergenceWarning  # a second to import

        message = (
            f"The solver stopped after `max_iter={settings.max_iter}` iterations, with a residual "
            f"of {last['residual']:.2g} and `tol={settings.tol:g}`. Raise `max_iter`, `beta` or "
            "`tol`."
        )
        warn(attributes, message, ConvergenceWarning)
    attributes.update(rank=last["rank"], converged=factors.converged, iterations=factors.history)


def _check_units(
    moments: Moments, centred: bool, names: tuple[str, ...] | None, attributes: Attributes
) -> None:
    """Samples are compared by direction, so an offset that stays counts as much as a spread."""
    with np.errstate(over="ignore"):
        power = moments.variance + (0 if centred else moments.mean**2)
    order = np.argsort(-power)[: np.count_nonzero(power)]
    if len(order) < 2 or not np.isfinite(power).all():
        return
    # Allow for a few columns in the same large unit.
    large = order[power[order] > _DOMINANT_SCALE**2 * power[order[len(order) // 2]]]
    share = power[large].sum() / power.sum()
    if share > _DOMINANT_SHARE and len(large) <= 3:
        listed = ", ".join(repr(names[index]) if names else str(index) for index in large)
        subject = f"Features {listed} hold" if len(large) > 1 else f"Feature {listed} holds"
        warn(
            attributes,
            f"{subject} {share:.1%} of the data's energy, so the others hardly count. If the "
            "columns are in different units, pass `standardize=True`.",
        )
