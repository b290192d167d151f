"""Each feature's sum by group and its overall spread, and the features that set a cluster apart."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.io.source import Raw
from gnrfm_scale.jit import compiled, frozen
from gnrfm_scale.solver.prepare import converted, working_dtype
from gnrfm_scale.solver.scan import Moments

TOP_FEATURES = 10
# Up to this many of them are kept for what a cluster has more of, whatever it lacks.
_RAISED_FEATURES = 7
# Every block returns groups × features sums, so their number is capped. The first cap is always
# allowed, the second for a few groups per cluster, and the third for one group per cluster.
_FEW_VALUES, _MANY_VALUES, _MOST_VALUES = 2**18, 2**22, 2**23
_GROUPS_PER_CLUSTER = 5
_FEWEST_GROUPS = 128
# Memory is planned before "auto" has found its count. We then allow this many sums, and enough
# for at least this many clusters.
_UNKNOWN_COUNT_VALUES = 2**20
_ASSUMED_CLUSTERS = 32
_TILE_VALUES = 2**18


def usual_groups(n_clusters: int | None, n_features: int) -> int:
    """A number of leaves that few hierarchies exceed. `n_clusters` is None for "auto"."""
    if n_clusters is None:
        return max(_GROUPS_PER_CLUSTER * _ASSUMED_CLUSTERS, _UNKNOWN_COUNT_VALUES // n_features)
    return max(_GROUPS_PER_CLUSTER * n_clusters, _FEWEST_GROUPS)


def most_groups(n_clusters: int | None, n_features: int) -> int:
    """The finest cut of the hierarchy at which sums are kept."""
    wanted = usual_groups(n_clusters, n_features)
    fitted = n_clusters if n_clusters and n_clusters * n_features <= _MOST_VALUES else 1
    return max(_FEW_VALUES // n_features, min(wanted, _MANY_VALUES // n_features), fitted)


@dataclass(frozen=True)
class GroupSums:
    """Sums over the samples of each group of leaves. `+` merges those of two blocks."""

    counts: np.ndarray
    #: Groups × features.
    sums: np.ndarray
    #: Over all groups: each feature's mean, and the sum of its squared deviations from that.
    mean: np.ndarray
    squares: np.ndarray

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, raw: Raw, groups: np.ndarray, n_groups: int) -> Self:
        """Samples of group −1 are left out."""
        counts = np.bincount(groups[groups >= 0], minlength=n_groups)
        sums = np.zeros((n_groups, raw.shape[1]))
        origin, squares = np.zeros((2, raw.shape[1]))
        if not counts.any():
            return cls(counts, sums, origin, squares)
        if isinstance(raw, np.ndarray):
            # Squares about a sample, and not about 0, lose no digits to a large offset.
            origin[:] = raw[np.argmax(groups >= 0)]
            _add_dense(_compilable(raw), groups, origin, sums, squares)
        else:
            starts = raw.indptr.astype(np.int64)
            columns = raw.indices.astype(np.int32, copy=False)
            _add_sparse(starts, columns, raw.data.astype(np.float64), groups, sums, squares)
        mean = sums.sum(axis=0) / counts.sum()
        return cls(counts, sums, mean, np.maximum(squares - counts.sum() * (mean - origin) ** 2, 0))

    @np.errstate(over="ignore", invalid="ignore")
    def __add__(self, other: "GroupSums") -> "GroupSums":
        left, right = (Moments(round(it.counts.sum()), it.mean, it.squares) for it in (self, other))
        if not left.count or not right.count:
            return self if left.count else other
        both = left + right
        counts = self.counts + other.counts
        return GroupSums(counts, self.sums + other.sums, both.mean, both.scatter)

    def grouped(self, shares: csr_array) -> "GroupSums":
        """`shares` is clusters × groups: how much of each group goes to each cluster."""
        return GroupSums(shares @ self.counts, shares @ self.sums, self.mean, self.squares)

    def means(self) -> np.ndarray:
        """Groups × features. An empty group's mean is NaN."""
        return self.sums / np.where(self.counts > 0, self.counts, np.nan)[:, None]

    @np.errstate(all="ignore")
    def top_features(self) -> tuple[np.ndarray, np.ndarray]:
        """Each group's features and their scores, those above the others first; then −1 and NaN.

        A score is the group's mean less that of all other samples, in standard deviations.
        """
        means = self.means()
        sizes = self.counts
        n = self.counts.sum()
        width = min(TOP_FEATURES, means.shape[1])
        deviations = np.sqrt(self.squares / n)
        deviations[deviations <= 1e-14 * np.abs(self.mean)] = np.nan  # constant but for rounding
        features = np.empty((len(means), width), np.int64)
        scores = np.empty((len(means), width))
        step = max(1, _TILE_VALUES // means.shape[1])
        for start in range(0, len(means), step):
            rows = slice(start, start + step)
            tile = (means[rows] - self.mean) / deviations * (n / (n - sizes[rows]))[:, None]
            tile[~np.isfinite(tile)] = 0
            features[rows] = _leading(tile, width)
            scores[rows] = np.take_along_axis(tile, features[rows], axis=1)
        return np.where(scores == 0, -1, features), np.where(scores == 0, np.nan, scores)


def _leading(scores: np.ndarray, count: int) -> np.ndarray:
    """Each row's highest scores and the largest of the rest: positive ones first, each by size."""
    sizes = np.abs(scores)
    highest = np.argsort(-scores, axis=1, kind="stable")[:, :_RAISED_FEATURES]
    rows = np.arange(len(scores))[:, None]
    sizes[rows, highest] += np.where(scores[rows, highest] > 0, np.inf, 0)
    chosen = np.argsort(-sizes, axis=1, kind="stable")[:, :count]
    own = scores[rows, chosen]
    return chosen[rows, np.lexsort((-np.abs(own), own <= 0))]


def _compilable(raw: np.ndarray) -> np.ndarray:
    if raw.dtype.isnative and (raw.dtype.kind in "iu" or raw.dtype in (np.float32, np.float64)):
        return frozen(raw)
    return converted(raw, working_dtype(raw.dtype))


@compiled
def _add_dense(
    raw: np.ndarray, groups: np.ndarray, origin: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> None:
    for i in range(len(raw)):
        if groups[i] >= 0:
            row, total = raw[i], sums[groups[i]]
            for j in range(len(row)):
                value = np.float64(row[j])
                total[j] += value
                squares[j] += (value - origin[j]) ** 2


@compiled
def _add_sparse(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    groups: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> None:
    for i in range(len(groups)):
        if groups[i] >= 0:
            for at in range(starts[i], starts[i + 1]):
                sums[groups[i], columns[at]] += values[at]
                squares[columns[at]] += values[at] ** 2
