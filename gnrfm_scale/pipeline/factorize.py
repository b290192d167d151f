"""From scanned data to U, V and E."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import Parameters, given_or
from gnrfm_scale.pipeline.attributes import Attributes, warn
from gnrfm_scale.solver.aalm import Factors, Settings, solve
from gnrfm_scale.solver.passes import StateCache, state_bytes
from gnrfm_scale.solver.prepare import Preparation, Scan, working_dtype
from gnrfm_scale.solver.spectrum import Spectrum
from gnrfm_scale.tuning.bounds import UpperBounds

# Spectra measured 0.95 and more. Faces under varied light, digits and motion stay well below.
_OFFSET_SHARE = 0.93
_DOMINANT_SHARE = 0.9
_DOMINANT_SCALE = 30


def prepare_samples(
    source: Source, asked: Parameters, scanned: Scan, attributes: Attributes
) -> tuple[Preparation, bool]:
    """How raw samples become X, and whether that centres them."""
    narrow = asked.normalize and _mostly_offset(scanned)
    center, dtype = given_or(asked.center, asked.standardize or narrow), working_dtype(source.dtype)
    if not asked.standardize:
        _check_units(scanned, center, source.feature_names, attributes)
    if not (center or asked.standardize):
        return Preparation(dtype, asked.normalize), center
    scale = np.sqrt(np.where(asked.standardize & (scanned.variance > 0), scanned.variance, 1))
    return Preparation(dtype, asked.normalize, scanned.mean * center, scale), center


def factorize(
    engine: Engine,
    prepare: Preparation,
    spectrum: Spectrum,
    settings: Settings,
    bounds: UpperBounds,
    cache_bytes: int,
    attributes: Attributes,
) -> Factors:
    rank, item = min(settings.max_rank, bounds.rank), prepare.dtype.itemsize
    per_block = engine.plan.block_size * state_bytes(engine.source.n_features, rank, item)
    with engine.stage("solver"):
        factors = solve(engine, StateCache(prepare, cache_bytes // per_block), spectrum, settings)
    last = factors.history[-1]
    if not factors.converged:
        message = (
            f"The solver stopped after `max_iter={settings.max_iter}` iterations, with a residual "
            f"of {last['residual']:.2g} and `tol={settings.tol:g}`. Raise `max_iter`, `beta` or "
            "`tol`."
        )
        warn(attributes, message, ConvergenceWarning)
    attributes.update(rank=last["rank"], converged=factors.converged, iterations=factors.history)
    return factors


def _mostly_offset(scanned: Scan) -> bool:
    """Then all samples point nearly one way, and unit norms would erase much of what differs."""
    with np.errstate(over="ignore"):
        offset, spread = np.square(scanned.mean).sum(), scanned.variance.sum()
    return bool(spread > 0 and offset > _OFFSET_SHARE * (offset + spread))


def _check_units(
    scanned: Scan, centred: bool, names: tuple[str, ...] | None, attributes: Attributes
) -> None:
    """Samples are compared by direction, so an offset that stays counts as much as a spread."""
    with np.errstate(over="ignore"):
        power = scanned.variance + (0 if centred else scanned.mean**2)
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
