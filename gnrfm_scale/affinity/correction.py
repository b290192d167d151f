"""Taking each batch's offsets off its samples' features."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gnrfm_scale.engine.threads import cached
from gnrfm_scale.io.pieces import divided
from gnrfm_scale.jit import compiled

#: The shares of this many samples are worked out at once.
TILE_SAMPLES = 2048
# A cell this far below a sample's nearest has under 1% of its share.
_NEGLIGIBLE_LOGIT = 5


@dataclass(frozen=True)
class Correction:
    """Each batch has a few cells, and a sample moves by the offsets of those that it lies in."""

    #: Where each batch's cells begin, and the end of the last. A batch with none stays as it is.
    starts: np.ndarray
    #: Cells × features: where the batch's own samples lie, and how far that is from all batches'.
    centres: np.ndarray
    offsets: np.ndarray
    #: For each cell, its drawn samples.
    counts: np.ndarray
    #: For each batch, the squared distance over which a sample's share of a cell falls by e.
    widths: np.ndarray

    @classmethod
    def none(cls, n_batches: int, width: int) -> Self:
        no_cells = np.zeros((0, width), np.float32)
        starts = np.zeros(n_batches + 1, np.int64)
        return cls(starts, no_cells, no_cells, np.zeros(0), np.ones(n_batches))

    def take_off(self, features: np.ndarray, batches: np.ndarray) -> None:
        """From unit rows, in place. `batches` has each sample's. A zero row stays zero."""
        # NumPy sorts short integers in linear time.
        order = np.argsort(batches.astype(np.uint16), kind="stable")
        edges = np.r_[0, np.cumsum(np.bincount(batches))]
        origins, slopes, priors = self._logit_terms
        offsets = self.offsets.astype(features.dtype, copy=False)
        has_cells = np.diff(self.starts[: len(edges)]) > 0
        for batch in np.flatnonzero(np.diff(edges) * has_cells).tolist():
            own = slice(*self.starts[batch : batch + 2])
            for tile in divided(slice(*edges[batch : batch + 2]), TILE_SAMPLES):
                rows = order[tile]
                products = (features.take(rows, axis=0) - origins[batch]) @ slopes[own].T
                _take_off(features, rows, products, priors[own], offsets[own])

    @cached
    def _logit_terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A sample's logit for a cell is (x − its batch's first centre)·slope + prior.

        Far from the origin, float32 would lose the small distances without that shift.
        """
        sizes = np.diff(self.starts)
        owners = np.repeat(np.arange(len(sizes)), sizes)
        origins = np.zeros((len(sizes), self.centres.shape[1]), self.centres.dtype)
        origins[sizes > 0] = self.centres[self.starts[:-1][sizes > 0]]
        centres = self.centres - origins[owners]
        widths = self.widths[owners]
        priors = np.log(self.counts) - np.einsum("ij,ij->i", centres, centres) / widths
        centres *= (2 / widths)[:, None]
        return origins, centres, priors.astype(centres.dtype)

    @property
    def n_drawn(self) -> np.ndarray:
        """For each batch, the samples that its offsets were found from."""
        return np.diff(np.r_[0, np.cumsum(self.counts)][self.starts])

    def widened(self, padded: Callable[[np.ndarray], np.ndarray]) -> Self:
        """For features with more columns, which `padded` puts in."""
        return replace(self, centres=padded(self.centres), offsets=padded(self.offsets))

    def taken(self, batches: np.ndarray) -> Self:
        """For these batches alone, numbered in this order."""
        sizes = np.diff(self.starts)[batches]
        starts = np.r_[0, np.cumsum(sizes)]
        cells = np.arange(starts[-1]) + np.repeat(self.starts[batches] - starts[:-1], sizes)
        arrays = self.centres[cells], self.offsets[cells], self.counts[cells]
        return type(self)(starts, *arrays, self.widths[batches])

    def __add__(self, later: Self) -> Self:
        """With more batches after its own."""
        return type(self)(
            starts=np.r_[self.starts[:-1], self.starts[-1] + later.starts],
            centres=np.vstack([self.centres, later.centres]),
            offsets=np.vstack([self.offsets, later.offsets]),
            counts=np.r_[self.counts, later.counts],
            widths=np.r_[self.widths, later.widths],
        )


@compiled
def _take_off(
    features: np.ndarray,
    rows: np.ndarray,
    products: np.ndarray,
    priors: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Each of these rows moves by the cells' offsets, weighted by the softmax of its logits."""
    offset = np.empty(features.shape[1], features.dtype)
    for at in range(len(rows)):
        row = features[rows[at]]
        own = products[at]
        for cell in range(len(own)):
            own[cell] += priors[cell]
        highest = own[0]
        for cell in range(len(own)):
            highest = own[cell] if own[cell] > highest else highest
        offset[:] = 0
        total = 0.0
        for cell in range(len(own)):
            if own[cell] > highest - _NEGLIGIBLE_LOGIT:
                share = features.dtype.type(np.exp(own[cell] - highest))
                total += share
                for j in range(len(offset)):
                    offset[j] += share * offsets[cell, j]
        before = after = features.dtype.type(0)
        scale = features.dtype.type(1 / total)
        for j in range(len(row)):
            before += row[j] * row[j]
            row[j] -= scale * offset[j]
            after += row[j] * row[j]
        scale = features.dtype.type(1 / np.sqrt(after) if before > 0 and after > 0 else 0)
        for j in range(len(row)):
            row[j] *= scale
