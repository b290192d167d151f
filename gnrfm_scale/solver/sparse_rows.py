"""Prepared samples that are mostly zero, at a cost that follows their non-zeros."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.jit import compiled, frozen

#: Data stays sparse if it has more features and a smaller share of non-zeros than these.
SPARSE_FEATURES = 2048
SPARSE_DENSITY = 0.1


def is_sparse(n_samples: int, n_features: int, n_entries: int | None) -> bool:
    if n_entries is None or n_features <= SPARSE_FEATURES:
        return False
    return n_entries < SPARSE_DENSITY * n_samples * n_features


@dataclass(frozen=True)
class SparseRows:
    """X = S − shares·meanᵀ, with S in CSR form: centring is a term of rank one.

    A row's products take only that row's entries, in order, so no block size changes their bits.
    """

    indptr: np.ndarray
    indices: np.ndarray
    entries: np.ndarray
    mean: np.ndarray | None
    shares: np.ndarray
    #: ‖x‖² for each sample.
    squares: np.ndarray

    @classmethod
    def of(
        cls, rows: csr_array, entries: np.ndarray, mean: np.ndarray | None, normalize: bool
    ) -> tuple["SparseRows", np.ndarray]:
        """The rows with these float64 entries, which are changed; and what each was divided by."""
        indptr, indices = rows.indptr.astype(np.int64), rows.indices.astype(np.int64)
        lengths = _lengths(indptr, indices, entries, np.zeros(0) if mean is None else mean)
        complete = np.isfinite(lengths)
        norms = np.where(normalize & (lengths > 0), lengths, 1)
        norms[~complete] = np.nan
        entries /= np.repeat(norms, np.diff(indptr))
        if not complete.all():
            entries[np.isnan(entries)] = 0
        with np.errstate(over="ignore"):
            shares, squares = (np.where(complete, part, 0) for part in (1 / norms, lengths / norms))
            return cls(indptr, indices, entries, mean, shares, squares**2), norms

    def __len__(self) -> int:
        return len(self.squares)

    def times(self, matrix: np.ndarray, dtype: np.dtype | type = np.float64) -> np.ndarray:
        """X·matrix, summed in `dtype`."""
        product = np.zeros((len(self), matrix.shape[1]), dtype)
        _add_times(self.indptr, self.indices, self.entries, frozen(matrix), product)
        if self.mean is not None:
            product -= np.outer(self.shares, self.mean @ matrix)
        return product

    def add_transposed_times(self, matrix: np.ndarray, total: np.ndarray) -> None:
        """Add Xᵀ·matrix to the total. Both are float64."""
        _add_transposed_times(self.indptr, self.indices, self.entries, matrix, total)
        if self.mean is not None:
            total -= np.outer(self.mean, self.shares @ matrix)


@compiled
def _lengths(
    indptr: np.ndarray, indices: np.ndarray, entries: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    """‖row − mean‖, in units of the largest value so that no square is out of range."""
    mean_peak = mean_squares = 0.0
    for value in mean:
        mean_peak = max(mean_peak, abs(value))
    if mean_peak > 0:
        for value in mean:
            mean_squares += (value / mean_peak) ** 2
    lengths = np.zeros(len(indptr) - 1)
    for i in range(len(lengths)):
        peak = mean_peak
        faults = 0
        for at in range(indptr[i], indptr[i + 1]):
            peak = max(peak, abs(entries[at]))
            faults += not np.isfinite(entries[at])
        if faults or peak == 0:
            lengths[i] = np.nan if faults else 0
            continue
        present = 0.0
        absent = mean_squares * (mean_peak / peak) ** 2
        for at in range(indptr[i], indptr[i + 1]):
            centre = mean[indices[at]] / peak if mean_peak > 0 else 0.0
            present += (entries[at] / peak - centre) ** 2
            absent -= centre**2
        lengths[i] = peak * np.sqrt(present + max(absent, 0.0))
    return lengths


@compiled
def _add_times(
    indptr: np.ndarray, indices: np.ndarray, entries: np.ndarray, M: np.ndarray, out: np.ndarray
) -> None:
    real = out.dtype.type
    for i in range(len(out)):
        row = out[i]
        first = indptr[i]
        end = indptr[i + 1]
        last = end - (end - first) % 4
        # Four lines of M at a time, since the loop waits on memory.
        for at in range(first, last, 4):
            a, b = real(entries[at]), real(entries[at + 1])
            c, d = real(entries[at + 2]), real(entries[at + 3])
            A, B, C, D = M[indices[at]], M[indices[at + 1]], M[indices[at + 2]], M[indices[at + 3]]
            for k in range(len(row)):
                row[k] += a * A[k] + b * B[k] + c * C[k] + d * D[k]
        for at in range(last, end):
            a, A = real(entries[at]), M[indices[at]]
            for k in range(len(row)):
                row[k] += a * A[k]


@compiled
def _add_transposed_times(
    indptr: np.ndarray, indices: np.ndarray, entries: np.ndarray, M: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(M)):
        row = M[i]
        for at in range(indptr[i], indptr[i + 1]):
            entry, line = entries[at], out[indices[at]]
            for k in range(len(row)):
                line[k] += entry * row[k]
