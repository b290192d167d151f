"""Weighting of counts, which comes before centring and normalising. Zeros stay zero."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.errors import InputError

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

    @np.errstate(all="ignore")  # a missing value stays one
    def dense(self, counts: np.ndarray) -> np.ndarray:
        self._refuse_negative(counts)
        if self.idf is None:
            totals = counts.sum(axis=1, keepdims=True, dtype=np.float64)
            weighted = np.log1p(counts / totals * _TOTAL)
        else:
            weighted = (1 + np.log(counts)) * self.idf
        return np.where(counts == 0, 0, weighted).astype(counts.dtype)

    @np.errstate(all="ignore")
    def sparse(self, counts: csr_array) -> np.ndarray:
        """The weighted entries, in float64."""
        entries = counts.data.astype(np.float64)
        self._refuse_negative(entries)
        if self.idf is not None:
            return (1 + np.log(entries)) * self.idf[counts.indices]
        rows = np.repeat(np.arange(counts.shape[0]), np.diff(counts.indptr))
        return np.log1p(entries / np.bincount(rows, entries)[rows] * _TOTAL)

    def refusal(self) -> InputError:
        return InputError(
            f"`weighting={self.kind!r}` is for counts, but the data has negative values. Give raw "
            "counts, or fit with `weighting='none'`."
        )

    def _refuse_negative(self, counts: np.ndarray) -> None:
        if np.isfinite(counts[counts < 0]).any():
            raise self.refusal()
