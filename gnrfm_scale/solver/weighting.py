"""Weighting of counts, which comes before centring and normalising. Zeros stay zero."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.errors import InputError
from gnrfm_scale.solver.kernels import tiles

# Each sample's counts are scaled to this total before the logarithm, as is usual for cells.
_TOTAL = 1e4


@dataclass(frozen=True)
class Weighting:
    #: "tfidf" is (1 + ln c)·idf, and "log" is ln(1 + 10⁴·c / the sample's total).
    kind: str
    #: Per feature, for "tfidf".
    idf: np.ndarray | None = None

    @classmethod
    def of(cls, kind: str, n_samples: int, frequencies: np.ndarray) -> "Weighting | None":
        """`frequencies` says, for each feature, in how many of the samples it is not zero."""
        if kind == "tfidf":
            return cls(kind, 1 + np.log((1 + n_samples) / (1 + frequencies)))
        return None if kind == "none" else cls(kind)

    def dense(self, counts: np.ndarray) -> np.ndarray:
        """A tile at a time, since each entry's positions take far more room than its value."""
        weighted = np.zeros(counts.shape, counts.dtype)
        for tile in tiles(*counts.shape):
            part = counts[tile]
            rows, columns = np.nonzero(part != 0)
            lengths = np.bincount(rows, minlength=len(part))
            weighted[tile][rows, columns] = self._entries(part[rows, columns], columns, lengths)
        return weighted

    def sparse(self, counts: csr_array) -> np.ndarray:
        """The weighted entries, in float64."""
        return self._entries(counts.data, counts.indices, np.diff(counts.indptr))

    @np.errstate(all="ignore")  # a missing value stays one
    def _entries(self, counts: np.ndarray, columns: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        if np.isfinite(counts[counts < 0]).any():
            raise self.refusal()
        if self.idf is None:
            rows = np.repeat(np.arange(len(lengths)), lengths)
            counts = counts.astype(np.float64)
            return np.log1p(counts / np.bincount(rows, counts)[rows] * _TOTAL)
        weighted = self.idf.take(columns)
        others = np.flatnonzero(counts != 1)  # the logarithm is the cost, and most counts need none
        weighted[others] *= 1 + np.log(counts[others], dtype=np.float64)
        return weighted

    def refusal(self) -> InputError:
        return InputError(
            f"`weighting={self.kind!r}` is for counts, but the data has negative values. Give raw "
            "counts, or fit with `weighting='none'`."
        )
