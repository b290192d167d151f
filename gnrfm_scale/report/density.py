"""The map of all samples, counted into a square grid, and its picture."""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.pieces import Mapper, pieces_of
from gnrfm_scale.pipeline.mapping import Places
from gnrfm_scale.report import style

_FEWEST_CELLS, _MOST_CELLS = 90, 300
# A cluster is marked if it has under this share of the mean size, or shows in too few cells.
_RARE_SHARE, _VISIBLE_CELLS = 0.1, 4
_FAINTEST = 0.4


@dataclass(frozen=True)
class Density:
    #: Square: the samples in each cell, and the cluster with most of them or −1.
    counts: np.ndarray
    owners: np.ndarray
    #: For each cluster that has samples, the column and row of a cell amid them.
    middles: dict[int, tuple[int, int]]
    rare: list[int]
    n_ids: int

    @classmethod
    def of(cls, places: Places, n_ids: int, mapper: Mapper) -> Self:
        side = int(np.clip(0.9 * np.sqrt(places.shape[0]), _FEWEST_CELLS, _MOST_CELLS))
        low, high = places.landmarks.min(axis=0), places.landmarks.max(axis=0)
        scale = 0.94 * side / ((high - low).max() or 1)
        count = partial(_counted, places, (low + high) / 2, scale, side, n_ids)
        table = reduce(add, mapper(count, pieces_of(places.columns["labels"])))
        owners, by_cluster = table.argmax(axis=1).ravel() - 1, csr_array(table.T)
        middles, sizes = {}, by_cluster.sum(axis=1)[1:]
        for label in np.flatnonzero(sizes).tolist():
            own = slice(*by_cluster.indptr[label + 1 : label + 3])
            cells = np.column_stack(np.divmod(by_cluster.indices[own], side)[::-1])
            median = np.quantile(
                cells, 0.5, axis=0, weights=by_cluster.data[own], method="inverted_cdf"
            )
            # On a member, since the middle of a cluster that lies in two parts is in neither.
            middles[label] = tuple(cells[np.square(cells - median).sum(axis=1).argmin()].tolist())
        is_rare = sizes < _RARE_SHARE * sizes.sum() / max(1, len(middles))
        is_rare |= np.bincount(owners + 1, minlength=n_ids + 1)[1:] < _VISIBLE_CELLS
        counts, rare = table.sum(axis=1).reshape(side, side), [it for it in middles if is_rare[it]]
        return cls(counts, owners.reshape(side, side), middles, rare, n_ids)

    @property
    def side(self) -> int:
        return len(self.counts)

    @property
    def pixels(self) -> np.ndarray:
        """RGBA: a cell has its cluster's colour, and is deeper with more samples."""
        filled = self.counts > 0
        depth = np.log(np.maximum(self.counts, 1) + 1e-3)
        depth = np.minimum(1, depth / (np.quantile(depth[filled], 0.95) if filled.any() else 1))
        alpha = 255 * filled * (_FAINTEST + (1 - _FAINTEST) * depth)
        colours = style.cluster_pixels(self.owners, self.n_ids, style.MUTED)
        return np.dstack([colours, alpha.astype(np.uint8)])

    @property
    def runs(self) -> str:
        """The owners row by row, each followed by how often it repeats."""
        flat = self.owners.ravel()
        starts = np.flatnonzero(np.diff(flat, prepend=-2))
        pairs = np.column_stack([flat[starts], np.diff(starts, append=len(flat))])
        return ",".join(map(str, pairs.ravel().tolist()))


def _counted(
    places: Places, middle: np.ndarray, scale: float, side: int, n_ids: int, rows: slice
) -> csr_array:
    """These samples, by cell and by label. The label −1 comes first."""
    with reading("the result's labels"):
        labels = places.columns["labels"][rows]
    points = places[rows]
    kept = ~np.isnan(points[:, 0])
    x, y = ((points[kept] - middle) * (scale, -scale) + side / 2).astype(int).T
    at = y * side + x, labels[kept] + 1
    return csr_array((np.ones(len(x), int), at), (side**2, n_ids + 1))
