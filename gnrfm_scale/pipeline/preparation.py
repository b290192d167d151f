"""How the input's raw samples become the columns of X."""

from dataclasses import replace
from functools import partial

import numpy as np

from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.formats import begun_metric
from gnrfm_scale.pipeline.survey import Survey
from gnrfm_scale.solver.prepare import Preparation, working_dtype
from gnrfm_scale.solver.scan import Moments, moments_block
from gnrfm_scale.solver.weighting import Weighting
from gnrfm_scale.tuning.geometry import Geometry, choose_center, choose_geometry

# We warn if a few features, each this many times the median one in scale, hold this share of the
# energy. They are then probably in other units than the rest.
_FEW = 3
_DOMINANT_SCALE = 30
_DOMINANT_SHARE = 0.9


def prepare_samples(
    survey: Survey, asked: Parameters, facts: RunFacts
) -> tuple[Preparation, Geometry]:
    """Also whether samples will be compared by direction or by distance."""
    source = survey.whole.source
    scan = survey.scan
    geometry = _geometry(survey, asked)
    n_complete = source.n_samples - scan.n_missing
    weighting = Weighting.of(geometry.weighting, n_complete, scan.frequencies)
    if weighting and scan.has_negative:
        raise weighting.refusal()
    dtype = working_dtype(source.dtype)
    prepare = Preparation(dtype, asked.normalize, weighting=weighting, sparse=survey.sparse)
    shifts = geometry.center or asked.standardize
    if weighting and not shifts:
        return prepare, geometry
    moments = survey.moments
    if weighting or moments is None:
        moments = survey.sample.sum("moments", partial(moments_block, prepare))["moments"]
    if not asked.standardize:
        _check_units(moments, geometry.center, facts)
    if shifts:
        scale = np.sqrt(np.where(asked.standardize & (moments.variance > 0), moments.variance, 1))
        mean = moments.mean if geometry.mean is None else geometry.mean
        prepare = replace(prepare, mean=mean * geometry.center, scale=scale)
    return prepare, geometry


def _geometry(survey: Survey, asked: Parameters) -> Geometry:
    if survey.rows is None:
        assert survey.moments
        return Geometry("none", choose_center(asked, survey.moments))
    if metric := begun_metric(survey.sample):
        asked = asked.filled(metric=metric)
    with survey.sample.stage("geometry"):
        return choose_geometry(asked, survey.rows, survey.scan.has_negative)


def _check_units(moments: Moments, centred: bool, facts: RunFacts) -> None:
    """Samples are compared by direction, so an offset that stays counts as much as a spread."""
    with np.errstate(over="ignore"):
        power = moments.variance + (0 if centred else moments.mean**2)
    order = np.argsort(-power)[: np.count_nonzero(power)]
    if len(order) < 2 or not np.isfinite(power).all():
        return
    large = order[power[order] > _DOMINANT_SCALE**2 * power[order[len(order) // 2]]]
    share = power[large].sum() / power.sum()
    if share > _DOMINANT_SHARE and len(large) <= _FEW:
        names = facts.input.feature_names
        listed = ", ".join(repr(names[index]) if names else str(index) for index in large)
        subject = f"Features {listed} hold" if len(large) > 1 else f"Feature {listed} holds"
        facts.warn(
            f"{subject} {share:.1%} of the data's energy, so the others hardly count. If the "
            "columns are in different units, pass `standardize=True`."
        )
