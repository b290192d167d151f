"""What is done to raw samples before they are compared, where that was left on "auto"."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gnrfm_scale.affinity.graph import FEWEST_IN_GROUP
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.io.source import Raw
from gnrfm_scale.parameters import AUTO, Parameters, given_or
from gnrfm_scale.solver.kernels import tiles
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.scan import Moments, entries_per_sample
from gnrfm_scale.tuning.metric import FEW_FEATURES, needs_distance

# Samples are centred if their mean holds this share of their energy. Measured spectra have 0.95
# and more. Faces under varied light, digits and motion stay well below.
_OFFSET_SHARE = 0.93
# Counts of words or molecules have many features, are often zero, and otherwise are small but for
# a long tail. The pixels of an image that are not zero are mostly bright.
_FEWEST_COUNTED = 200
_MOST_FILLED = 0.9
_SMALL_COUNT = 4
# The weighting is judged on at most this many values, since each is copied several times.
_JUDGED_VALUES = 2**21
# Cells all make the same housekeeping molecules, while documents share few words. Of all counts,
# features that most samples have hold 0.05 to 0.16 in texts, and 0.57 to 0.82 in cells.
_SHARED_COUNTS = 0.35
# A sample that is 10 times further from the median than 90% of them is taken to stand for no data.
_FAR = 10
_NEAR_SHARE = 0.9
_ROWS_FOR_MEDIAN = 101
# Far-off rows form a group if enough distinct ones lie close together, among a sample of 1,000.
_FAR_ROWS_COMPARED = 1000


@dataclass(frozen=True)
class Geometry:
    weighting: str
    center: bool
    metric: str = "cosine"
    #: The mean without zero and far-off samples, if there are any such.
    mean: np.ndarray | None = None

    def as_parameters(self) -> dict[str, object]:
        return {"weighting": self.weighting, "center": self.center, "metric": self.metric}


def choose_geometry(asked: Parameters, sample: Raw, has_negative: bool) -> Geometry:
    """Choose from a bounded sample of raw rows, and whether any value of the input is negative."""
    rows = ordinary(sample)
    # Without unit norms, or with the solver's weights given, the raw scale is what was meant.
    is_free = asked.normalize and asked.mu_u == asked.mu_v == AUTO
    automatic = _weighting(rows) if is_free and not has_negative else "none"
    weighting = given_or(asked.weighting, automatic)
    metric = given_or(asked.metric, "cosine")
    if weighting != "none":
        center = given_or(asked.center, asked.standardize or metric == "euclidean")
        return Geometry(weighting, center, metric)
    moments = Moments.of(Preparation(np.dtype(np.float64), normalize=False), rows)
    center = choose_center(asked, moments)
    may_choose = is_free and asked.metric == asked.affinity == asked.blend == asked.ridge == AUTO
    if may_choose and asked.center is not False and isinstance(rows, np.ndarray) and len(rows):
        scale = np.sqrt(np.where(asked.standardize & (moments.variance > 0), moments.variance, 1))
        count = None if asked.n_clusters == AUTO else asked.n_clusters
        with_far_groups = ordinary(sample, far_groups=True)
        if needs_distance(with_far_groups, center, scale, count, asked.random_state):
            metric = "euclidean"
    center = given_or(asked.center, center or metric == "euclidean")
    left_out = rows.shape[0] < np.count_nonzero(entries_per_sample(sample) >= 0)
    return Geometry(weighting, center, metric, moments.mean if left_out else None)


def ordinary(sample: Raw, far_groups: bool = False) -> Raw:
    """Leave out incomplete rows, and zero and far-off ones, which often stand for no data.

    With `far_groups`, far-off rows stay if others lie near them that are not their copies.
    """
    filled = entries_per_sample(sample)
    kept = filled >= (sample.shape[1] > FEW_FEATURES)
    rows = sample if kept.all() else sample[kept]
    if not isinstance(rows, np.ndarray) or not len(rows):
        return rows
    middle = np.median(subsample(rows, _ROWS_FOR_MEDIAN, 0), axis=0).astype(np.float64)
    distances = np.concatenate(
        [np.abs(rows[tile] - middle).max(axis=1) for tile in tiles(*rows.shape)]
    )
    is_far = distances / _FAR > (np.quantile(distances, _NEAR_SHARE) or np.inf)
    if far_groups and is_far.any():
        far = rows[is_far].astype(np.float64)
        others = KDTree(subsample(np.unique(far, axis=0), _FAR_ROWS_COMPARED, 0))
        reach = others.query(far, [FEWEST_IN_GROUP], p=np.inf)[0][:, 0]
        is_far[is_far] = reach > distances[is_far] / _FAR
    return rows[~is_far] if is_far.any() else rows


def choose_center(asked: Parameters, moments: Moments) -> bool:
    """Samples that are mostly one offset point nearly one way, and unit norms would erase much."""
    with np.errstate(over="ignore"):
        offset = np.square(moments.mean).sum()
        spread = moments.variance.sum()
    narrow = bool(spread > 0 and offset > _OFFSET_SHARE * (offset + spread))
    return given_or(asked.center, asked.standardize or (asked.normalize and narrow))


def may_weigh(asked: Parameters, n_features: int) -> bool:
    return n_features >= _FEWEST_COUNTED if asked.weighting == AUTO else asked.weighting != "none"


def _weighting(rows: Raw) -> str:
    if (n_features := rows.shape[1]) < _FEWEST_COUNTED or not rows.shape[0]:
        return "none"
    row_values = n_features if isinstance(rows, np.ndarray) else 1 + rows.nnz // rows.shape[0]
    rows = rows[subsample(np.arange(rows.shape[0]), max(1, _JUDGED_VALUES // row_values), 0)]
    n_samples = rows.shape[0]
    entries = (rows[rows != 0] if isinstance(rows, np.ndarray) else rows.data).astype(np.float64)
    # Ones alone may be a black and white image or one-hot codes.
    if not len(entries) or (entries % 1).any() or entries.max() == 1:
        return "none"
    is_full = len(entries) > _MOST_FILLED * n_samples * n_features
    if is_full or np.median(entries) > max(_SMALL_COUNT, entries.mean() / 2):
        return "none"
    is_common = (rows != 0).sum(axis=0) > n_samples / 2
    shared = rows.sum(axis=0, dtype=np.float64)[is_common].sum() / entries.sum()
    return "log" if shared > _SHARED_COUNTS else "tfidf"
