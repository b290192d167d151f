"""Measuring each cluster's spread, which is the unit of a sample's novelty."""

from dataclasses import replace

import numpy as np

from gnrfm_scale.affinity.novelty import ENOUGH_MEASURED, Novelty
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.engine.subset import Samples
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.survey import MEASURED_ROWS, Survey
from gnrfm_scale.solver.scan import entries_per_sample


def with_spreads(
    model: Model,
    survey: Survey,
    unmeasured: Novelty,
    rare: Samples | None = None,
    earlier: Model | None = None,
) -> tuple[Model, np.ndarray]:
    """The model with its novelty, and the novelty of the random sample that it was measured on.

    The `rare` samples stand for clusters that a random sample misses. In an update, clusters
    with few new samples keep the spread that they had in the `earlier` model.
    """
    hierarchy = model.hierarchy
    if survey.rows is None or hierarchy is None:
        return model, np.zeros(0)
    filled = entries_per_sample(survey.rows)
    usable = np.flatnonzero(filled >= min(1, filled.max()))
    size = max(MEASURED_ROWS, ENOUGH_MEASURED * model.n_clusters)
    random = Samples(survey.rows, survey.row_batches)[subsample(usable, size, 0)]
    measured = random + rare if rare else random
    n_random = random.rows.shape[0]
    with survey.sample.stage("novelty"):
        placement = model.place(measured.rows, measured.batches)
        leaves = model.partition.assign(placement).leaves
        clusters = hierarchy.clusters
        novelty = unmeasured.measured(placement, leaves, clusters, n_random)
        if earlier and earlier.novelty and (then := earlier.hierarchy):
            novelty = novelty.carried_on(earlier.novelty, then.clusters, clusters, clusters[leaves])
    return replace(model, novelty=novelty), novelty(placement, leaves)[:n_random]
