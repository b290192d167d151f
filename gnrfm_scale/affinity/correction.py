"""Taking each batch's offsets off its samples' features."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gnrfm_scale.spectral.rows import has_direction, unit_rows

# Lower logits would give subnormal numbers, which are slow.
_LEAST_LOGIT = -40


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

    def __call__(self, features: np.ndarray, batches: np.ndarray) -> np.ndarray:
        """Unit rows. `batches` has each sample's, by its number here. A zero row stays zero."""
        corrected = features.copy()
        order = np.flatnonzero(has_direction(features))
        order = order[np.argsort(batches[order], kind="stable")]
        present, firsts = np.unique(batches[order], return_index=True)
        for batch, rows in zip(present.tolist(), np.split(order, firsts[1:]), strict=False):
            own = slice(*self.starts[batch : batch + 2])
            if own.start < own.stop:
                middle = self.centres[own].mean(axis=0)
                points = features[rows] - middle
                prior = np.log(self.counts[own])
                shares = memberships(points, self.centres[own] - middle, self.widths[batch], prior)
                corrected[rows] -= shares @ self.offsets[own]
        return unit_rows(corrected)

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


def memberships(
    points: np.ndarray, centres: np.ndarray, width: float, prior: np.ndarray | float
) -> np.ndarray:
    """Points × cells: shares that add up to 1. `prior` is the logarithm of each cell's weight."""
    logits = points @ (centres.T * (2 / float(width)))
    logits += (prior - np.square(centres).sum(axis=1) / width).astype(logits.dtype)
    logits -= logits.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(logits, _LEAST_LOGIT, out=logits), out=logits)
    shares /= shares.sum(axis=1, keepdims=True)
    return shares
