"""A bounded random draw of the samples whose novelty is above a limit, gathered during a pass."""

from dataclasses import dataclass, replace

import numpy as np

from gnrfm_scale.affinity.memory import FLOAT64_BYTES
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.sampling import random_numbers
from gnrfm_scale.engine.subset import stacked
from gnrfm_scale.io.source import Raw


@dataclass(frozen=True)
class Unexplained:
    """Those with the lowest random keys stay, so blocks add up in any order.

    The very worst would be lone outliers and background, which would crowd out a rare cluster.
    """

    keys: np.ndarray
    positions: np.ndarray
    rows: Raw
    #: How many were unexplained, kept or not.
    count: int
    #: The most rows, and the most non-zeros of sparse ones: those unexplained may be the longest.
    most: int
    most_entries: int
    #: The lowest key that was dropped. A higher key must not take its place later.
    bar: float = 1.0

    def __add__(self, other: "Unexplained") -> "Unexplained":
        keys = np.r_[self.keys, other.keys]
        rows = stacked([self.rows, other.rows])
        count = self.count + other.count
        bar = min(self.bar, other.bar)
        positions = np.r_[self.positions, other.positions]
        both = replace(self, keys=keys, positions=positions, rows=rows, count=count, bar=bar)
        return both.bounded()

    def bounded(self) -> "Unexplained":
        n_entries = 0 if isinstance(self.rows, np.ndarray) else self.rows.nnz
        is_over = len(self.keys) > self.most or n_entries > self.most_entries
        return self.sorted() if is_over else self

    def sorted(self) -> "Unexplained":
        order = np.argsort(self.keys)
        count = min(self.most, np.count_nonzero(self.keys < self.bar))
        if not isinstance(self.rows, np.ndarray):
            totals = np.cumsum(np.diff(self.rows.indptr)[order])
            count = min(count, np.count_nonzero(totals <= self.most_entries))
        kept = order[:count]
        bar = self.keys[order[count:]].min(initial=self.bar)
        return replace(
            self,
            keys=self.keys[kept],
            positions=self.positions[kept],
            rows=self.rows[kept],
            bar=bar,
        )


@dataclass(frozen=True)
class UnexplainedSampler:
    """Gives a block's `Unexplained`."""

    #: The novelty above which a sample is unexplained.
    limit: float
    #: The share of those that is expected to fit. Dropping the rest early keeps the sums small.
    share: float
    most: int
    most_entries: int
    seed: tuple[int, ...]

    def __call__(self, start: int, raw: Raw, novelty: np.ndarray) -> Unexplained:
        keys = random_numbers(self.seed, start, len(novelty))
        beyond = novelty > self.limit
        kept = np.flatnonzero(beyond & (keys < self.share))
        count = int(beyond.sum())
        drawn = keys[kept], start + kept, raw[kept]
        return Unexplained(*drawn, count, self.most, self.most_entries).bounded()


def rare_search_memory(kept: int, row_bytes: int, point_bytes: int, new_values: int) -> StageMemory:
    """The unexplained samples, as they add up; then their points and graph, or new columns."""
    rows = kept * row_bytes
    columns = 4 * FLOAT64_BYTES * new_values * bool(kept)
    return StageMemory(work=2 * rows + max(4 * kept * point_bytes, columns), arguments=2 * rows)
