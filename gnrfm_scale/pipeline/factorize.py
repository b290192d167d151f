"""From scanned data to U, V and E."""

import logging
from dataclasses import dataclass, fields, replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.pipeline.record import Attributes, warn
from gnrfm_scale.solver.aalm import Factors, Settings, solve
from gnrfm_scale.solver.passes import StateCache, state_bytes
from gnrfm_scale.solver.prepare import Preparation, Scan, working_dtype
from gnrfm_scale.solver.spectrum import Spectrum, find_spectrum
from gnrfm_scale.tuning.choice import choose
from gnrfm_scale.tuning.limits import limits_of

log = logging.getLogger("gnrfm_scale")

# Spectra measured 0.95 and more. Faces under varied light, digits and motion stay well below.
_OFFSET_SHARE = 0.93
_DOMINANT_SHARE = 0.9
_DOMINANT_SCALE = 30


@dataclass(frozen=True)
class Factorization:
    parameters: Parameters
    prepare: Preparation
    spectrum: Spectrum
    factors: Factors


def factorize(
    engine: Engine,
    parameters: Parameters,
    scanned: Scan,
    cache_bytes: int,
    record: Attributes,
    clustering: bool = True,
) -> Factorization:
    source = engine.source
    if parameters.center == AUTO:
        narrow = parameters.normalize and _mostly_offset(scanned)
        parameters = replace(parameters, center=parameters.standardize or narrow)
    prepare = _preparation(working_dtype(source.dtype), parameters, scanned)
    if not parameters.standardize:
        _check_units(scanned, parameters.center, source.feature_names, record)
    limits = limits_of(parameters, source.n_samples, source.n_features)
    with engine.stage("spectrum"):
        spectrum = find_spectrum(engine, prepare, limits.directions, parameters.random_state)
    with engine.stage("choice"):
        parameters, reason = choose(engine, parameters, prepare, spectrum, clustering)
    if clustering:
        log.info("affinity %s: %s", parameters.affinity, reason)

    values = {item.name: getattr(parameters, item.name) for item in fields(Settings)}
    values["max_rank"] = parameters.max_rank or limits.rank
    settings = Settings(**values)
    rank = min(settings.max_rank, limits.rank)
    per_block = engine.plan.block_size * state_bytes(
        source.n_features, rank, prepare.dtype.itemsize
    )
    with engine.stage("solver"):
        factors = solve(engine, StateCache(prepare, cache_bytes // per_block), spectrum, settings)
    last = factors.history[-1]
    if not factors.converged:
        message = (
            f"The solver stopped after max_iter={parameters.max_iter} iterations, with a residual "
            f"of {last['residual']:.2g} and tol={parameters.tol:g}. Raise max_iter, beta or tol."
        )
        warn(record, message, ConvergenceWarning)
    record.update(
        choice=reason, rank=last["rank"], converged=factors.converged, iterations=factors.history
    )
    return Factorization(parameters, prepare, spectrum, factors)


def _mostly_offset(scanned: Scan) -> bool:
    """Then all samples point nearly one way, and unit norms would erase much of what differs."""
    with np.errstate(over="ignore"):
        offset, spread = np.square(scanned.mean).sum(), scanned.variance.sum()
    return bool(spread > 0 and offset > _OFFSET_SHARE * (offset + spread))


def _preparation(dtype: np.dtype, parameters: Parameters, scanned: Scan) -> Preparation:
    if not (parameters.center or parameters.standardize):
        return Preparation(dtype, parameters.normalize)
    scale = np.sqrt(np.where(parameters.standardize & (scanned.variance > 0), scanned.variance, 1))
    return Preparation(dtype, parameters.normalize, scanned.mean * parameters.center, scale)


def _check_units(
    scanned: Scan, centred: bool, names: tuple[str, ...] | None, record: Attributes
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
            record,
            f"{subject} {share:.1%} of the data's energy, so the others hardly count. If the "
            "columns are in different units, pass --standardize (standardize=True).",
        )
