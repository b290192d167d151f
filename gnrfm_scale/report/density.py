"""The map of all samples, counted into a square grid, and its picture."""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.io.pieces import Mapper, pieces_of
from gnrfm_scale.pipeline.mapping import Places
from gnrfm_scale.report import style
from gnrfm_scale.report.tally import read_rows

_FEWEST_CELLS = 90
_MOST_CELLS = 300
# A cluster is marked as rare if it has under this share of the mean size, or is the majority in
# fewer than this many cells.
_RARE_SHARE = 0.1
_VISIBLE_CELLS = 4
_LEAST_OPACITY = 0.4


@dataclass(frozen=True)
class Density:
    #: (side, side): the number of samples in each cell.
    counts: np.ndarray
    #: (side, side): the label that most of a cell's samples have, or −1.
    majority: np.ndarray
    #: For each cluster that has samples, the column and row of a cell amid them.
    middles: dict[int, tuple[int, int]]
    rare: list[int]
    n_ids: int

    @classmethod
    def of(cls, places: Places, n_ids: int, mapper: Mapper) -> Self:
        side = int(np.clip(0.9 * np.sqrt(places.shape[0]), _FEWEST_CELLS, _MOST_CELLS))
        low = places.landmarks.min(axis=0)
        high = places.landmarks.max(axis=0)
        scale = 0.94 * side / ((high - low).max() or 1)
        count = partial(_counted, places, (low + high) / 2, scale, side, n_ids)
        table = reduce(add, mapper(count, pieces_of(places.columns["labels"])))
        majority = table.argmax(axis=1).ravel() - 1
        by_cluster = csr_array(table.T)
        middles = {}
        sizes = by_cluster.sum(axis=1)[1:]
        for label in np.flatnonzero(sizes).tolist():
            own = slice(*by_cluster.indptr[label + 1 : label + 3])
            cells = np.column_stack(np.divmod(by_cluster.indices[own], side)[::-1])
            median = np.quantile(
                cells, 0.5, axis=0, weights=by_cluster.data[own], method="inverted_cdf"
            )
            # We take the nearest filled cell, since the median of two parts may lie in neither.
            middles[label] = tuple(cells[np.square(cells - median).sum(axis=1).argmin()].tolist())
        is_rare = sizes < _RARE_SHARE * sizes.sum() / max(1, len(middles))
        is_rare |= np.bincount(majority + 1, minlength=n_ids + 1)[1:] < _VISIBLE_CELLS
        rare = [label for label in middles if is_rare[label]]
        counts = table.sum(axis=1).reshape(side, side)
        return cls(counts, majority.reshape(side, side), middles, rare, n_ids)

    @property
    def side(self) -> int:
        return len(self.counts)

    @property
    def pixels(self) -> np.ndarray:
        """RGBA: a cell has its cluster's colour, and is deeper with more samples."""
        filled = self.counts > 0
        depth = np.log(np.maximum(self.counts, 1) + 1e-3)
        depth = np.minimum(1, depth / (np.quantile(depth[filled], 0.95) if filled.any() else 1))
        alpha = 255 * filled * (_LEAST_OPACITY + (1 - _LEAST_OPACITY) * depth)
        colours = style.cluster_pixels(self.majority, self.n_ids, style.MUTED)
        return np.dstack([colours, alpha.astype(np.uint8)])

    @property
    def runs(self) -> str:
        """The cells' labels in run-length encoding, row by row, for the page's script."""
        flat = self.majority.ravel()
        starts = np.flatnonzero(np.diff(flat, prepend=-2))
        pairs = np.column_stack([flat[starts], np.diff(starts, append=len(flat))])
        return ",".join(map(str, pairs.ravel().tolist()))


def _counted(
    places: Places, middle: np.ndarray, scale: float, side: int, n_ids: int, rows: slice
) -> csr_array:
    """Count these samples by cell (rows) and by label (columns, of which the first is for −1)."""
    labels = read_rows(places.columns["labels"], rows)
    points = places[rows]
    kept = ~np.isnan(points[:, 0])
    x, y = ((points[kept] - middle) * (scale, -scale) + side / 2).astype(int).T
    at = y * side + x, labels[kept] + 1
    return csr_array((np.ones(len(x), int), at), (side**2, n_ids + 1))
