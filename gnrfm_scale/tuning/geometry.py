"""What is done to raw samples before they are compared, where that was left on "auto"."""

from dataclasses import dataclass

import numpy as np

from gnrfm_scale.io.source import Raw
from gnrfm_scale.parameters import AUTO, Parameters, given_or
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.scan import Moments, entries_per_sample

# Spectra measured 0.95 and more. Faces under varied light, digits and motion stay well below.
_OFFSET_SHARE = 0.93
# Counts of words or molecules are many, mostly zero, and otherwise mostly ones and twos. The ink of
# an image is mostly bright.
_FEWEST_COUNTED = 200
_MOST_FILLED = 0.25
_SMALL_COUNT = 4


@dataclass(frozen=True)
class Geometry:
    weighting: str
    center: bool


def choose_geometry(asked: Parameters, rows: Raw, has_negative: bool) -> Geometry:
    """From a bounded sample of raw rows, and whether any value of the input is negative."""
    rows = rows[entries_per_sample(rows) > 0]  # zero and incomplete rows say nothing
    # Without unit norms, or with the solver's weights given, the raw scale is what was meant.
    is_free = asked.normalize and asked.mu_u == asked.mu_v == AUTO
    counted = is_free and not has_negative and _are_counts(rows)
    weighting = given_or(asked.weighting, "tfidf" if counted else "none")
    if weighting != "none":
        return Geometry(weighting, given_or(asked.center, asked.standardize))
    unweighted = Preparation(np.dtype(np.float64), normalize=False)
    return Geometry(weighting, choose_center(asked, Moments.of(unweighted, rows)))


def choose_center(asked: Parameters, moments: Moments) -> bool:
    """Samples that are mostly one offset point nearly one way, and unit norms would erase much."""
    with np.errstate(over="ignore"):
        offset, spread = np.square(moments.mean).sum(), moments.variance.sum()
    narrow = bool(spread > 0 and offset > _OFFSET_SHARE * (offset + spread))
    return given_or(asked.center, asked.standardize or (asked.normalize and narrow))


def _are_counts(rows: Raw) -> bool:
    n_samples, n_features = rows.shape
    n_entries = np.count_nonzero(rows) if isinstance(rows, np.ndarray) else rows.nnz
    if n_features < _FEWEST_COUNTED or not 0 < n_entries < _MOST_FILLED * n_samples * n_features:
        return False
    entries = (rows[rows != 0] if isinstance(rows, np.ndarray) else rows.data).astype(np.float64)
    # Ones alone may be a black and white image or one-hot codes.
    return bool(
        (entries % 1 == 0).all() and np.median(entries) <= _SMALL_COUNT and entries.max() > 1
    )
