"""How raw samples become columns of X."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.io.source import Raw, as_dense, as_sparse
from gnrfm_scale.jit import compiled, frozen
from gnrfm_scale.solver.kernels import tiles
from gnrfm_scale.solver.sparse_rows import SparseRows
from gnrfm_scale.solver.weighting import Weighting

# A sum of squares in this range has lost nothing to overflow or underflow, even in float32.
_SAFE_SQUARES = 1e-30, 1e30
#: Prepared samples times a matrix, what each sample was divided by, and its ‖x‖².
Measured = tuple[np.ndarray, np.ndarray, np.ndarray]


def working_dtype(dtype: np.dtype) -> np.dtype:
    """float32 where it holds the input exactly, else float64."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


@dataclass(frozen=True)
class Preparation:
    """Weight counts, shift and scale features, and scale samples to unit norm; each is optional.

    A sample with a missing value becomes zero, and so adds nothing to any sum.
    """

    dtype: np.dtype
    normalize: bool
    mean: np.ndarray | None = None
    scale: np.ndarray | None = None
    weighting: Weighting | None = None
    #: The fitted data was mostly zero, so samples are worked on as sparse however they come.
    sparse: bool = False

    def __call__(self, raw: Raw) -> np.ndarray:
        return self.with_norms(raw)[0]

    def with_norms(self, raw: Raw) -> tuple[np.ndarray, np.ndarray]:
        """Dense X, and what each sample was divided by: NaN for one with a missing value."""
        return _scaled_rows(self._values(as_dense(raw)), self.normalize)

    def keeps_sparse(self, raw: Raw) -> bool:
        return self.sparse or not isinstance(raw, np.ndarray)

    def sparse_rows(self, raw: Raw) -> tuple[SparseRows, np.ndarray]:
        """As `with_norms`, with X never made dense."""
        rows = as_sparse(raw)
        entries = self.entries(rows)
        mean = None
        if self.mean is not None and self.scale is not None:
            entries /= self.scale[rows.indices]
            mean = self.mean / self.scale if self.mean.any() else None
        return SparseRows.of(rows, entries, mean, self.normalize)

    def project(self, raw: Raw, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X·matrix in the working type, and the norms of `with_norms`. X is never formed."""
        return self.measure(raw, matrix)[:2]

    @np.errstate(over="ignore", invalid="ignore")  # such samples are done again
    def measure(self, raw: Raw, matrix: np.ndarray) -> Measured:
        """What `project` gives, and ‖x‖² of each prepared sample."""
        matrix = np.require(matrix, self.dtype, ["C", "A"])
        if self.keeps_sparse(raw):
            X, norms = self.sparse_rows(raw)
            return X.times(matrix, self.dtype), norms, X.squares
        product = np.empty((len(raw), matrix.shape[1]), self.dtype)
        norms, squares = np.empty(len(raw)), np.empty(len(raw))
        for rows in tiles(*raw.shape):
            values = self._values(raw[rows])
            out = product[rows]
            np.matmul(values, matrix, out=out)
            if _scale_products(values, self.normalize, out, norms[rows], squares[rows]):
                odd = np.flatnonzero(np.isnan(squares[rows]))
                scaled, norms[rows][odd] = _scaled_rows(frozen(values[odd]), self.normalize)
                out[odd] = scaled @ matrix
                squares[rows][odd] = np.square(scaled, dtype=np.float64).sum(axis=1)
        return product, norms, squares

    def weighted(self, raw: np.ndarray) -> np.ndarray:
        """Dense samples in the working type, before any shift or scale."""
        values = converted(raw, self.dtype)
        return frozen(self.weighting.dense(values)) if self.weighting else values

    def unshifted(self, raw: Raw) -> Raw:
        """X as it would be with no shift or scale of the features, so that zeros stay zero."""
        plain = replace(self, mean=None, scale=None)
        if not self.keeps_sparse(raw):
            return plain(raw)
        rows = plain.sparse_rows(raw)[0]
        return csr_array((rows.entries, rows.indices, rows.indptr), raw.shape)

    def entries(self, rows: csr_array) -> np.ndarray:
        """The entries of sparse samples as a float64 copy, before any shift or scale."""
        return self.weighting.sparse(rows) if self.weighting else rows.data.astype(np.float64)

    def _values(self, raw: np.ndarray) -> np.ndarray:
        if self.mean is None or self.scale is None:
            return self.weighted(raw)
        if not (self.weighting or np.can_cast(raw.dtype, self.dtype)):
            # New samples with more digits than the fitted ones keep them through the shift.
            return frozen(((raw - self.mean) / self.scale).astype(self.dtype))
        return frozen(
            _shifted(self.weighted(raw), frozen(self.mean), self.scale.astype(self.dtype))
        )


@np.errstate(over="ignore")  # The scan refuses what overflows.
def converted(raw: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Contiguous and of this type, without a copy if it is already."""
    if raw.dtype == np.float16:  # NumPy converts these one at a time
        raw = _looked_up(frozen(raw).view(np.uint16), _halves())
    return frozen(np.asarray(raw, dtype))


@cache
def _halves() -> np.ndarray:
    return np.arange(2**16, dtype=np.uint16).view(np.float16).astype(np.float32)


@compiled
def _looked_up(codes: np.ndarray, table: np.ndarray) -> np.ndarray:
    out = np.empty(codes.shape, table.dtype)
    for i in range(codes.shape[0]):
        for j in range(codes.shape[1]):
            out[i, j] = table[codes[i, j]]
    return out


@compiled
def _shifted(values: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    out = np.empty(values.shape, values.dtype)
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            out[i, j] = values.dtype.type(values[i, j] - mean[j]) / scale[j]
    return out


@compiled
def _scale_products(
    values: np.ndarray, normalize: bool, out: np.ndarray, norms: np.ndarray, squares: np.ndarray
) -> int:
    """Normalise the products in place of the samples. Counts those it cannot, marked by NaN."""
    n_odd = 0
    for i in range(len(values)):
        row, line = values[i], out[i]
        total = values.dtype.type(0)
        for j in range(len(row)):
            total += row[j] * row[j]
        if not _SAFE_SQUARES[0] < total < _SAFE_SQUARES[1]:
            squares[i] = np.nan
            n_odd += 1
        elif normalize:
            norms[i], squares[i] = np.sqrt(total), 1
            factor = values.dtype.type(1 / norms[i])
            for k in range(len(line)):
                line[k] *= factor
        else:
            norms[i], squares[i] = 1, total
    return n_odd


@compiled
def _scaled_rows(values: np.ndarray, normalize: bool) -> tuple[np.ndarray, np.ndarray]:
    X = np.empty(values.shape, values.dtype)
    norms = np.ones(len(values))
    for i in range(len(values)):
        row, out = values[i], X[i]
        squares = values.dtype.type(0)
        for j in range(len(row)):
            squares += row[j] * row[j]
        if _SAFE_SQUARES[0] < squares < _SAFE_SQUARES[1]:
            if normalize:
                norms[i] = np.sqrt(squares)
            factor = values.dtype.type(1 / norms[i])
            for j in range(len(row)):
                out[j] = row[j] * factor
            continue
        # Rare: zero, missing, or so large or small that its square is out of range.
        norm = 0.0
        for value in row:
            norm = np.hypot(norm, np.float64(value))
        if not np.isfinite(norm):
            norms[i] = np.nan
        elif normalize and norm > 0:
            norms[i] = norm
        for j in range(len(row)):
            out[j] = 0 if np.isnan(norms[i]) else row[j] / norms[i]
    return X, norms
