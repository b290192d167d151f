"""Sources over the matrices that a caller holds: NumPy, scipy.sparse and dask."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
import scipy.sparse

from gnrfm_scale.io.metadata import Metadata
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.guards import guarded
from gnrfm_scale.io.readers.arrays.layout import Axes, Layout, check_real
from gnrfm_scale.io.readers.arrays.stored import plain, plain_type
from gnrfm_scale.io.source import Bounds, DaskSource, Source, canonical

if TYPE_CHECKING:
    import dask.array as da

ARRAY = "the array"


class SparseSource(Source):
    """A CSR matrix."""

    in_memory = True

    def __init__(self, matrix: Any) -> None:
        super().__init__()
        self.matrix = matrix
        self.dtype = matrix.dtype
        self.n_samples, self.n_features = matrix.shape
        self.n_stored = int(matrix.nnz)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.matrix[start:stop].toarray()

    def read_sparse(self, start: int, stop: int) -> scipy.sparse.csr_array:
        return _canonical_copy(self.matrix[start:stop])

    def count_entries(self, start: int, stop: int) -> np.ndarray:
        return np.diff(self.matrix.indptr[start : stop + 1].astype(np.int64))

    def readers(self, bounds: Bounds) -> list[Any]:
        return [self.matrix[start:stop].toarray for start, stop in bounds]


def _canonical_copy(rows: Any) -> scipy.sparse.csr_array:
    return canonical(scipy.sparse.csr_array(rows, copy=True))


class _SparseDask(DaskSource):
    """A dask array of scipy.sparse chunks. Counting their entries computes it once."""

    def __init__(self, array: "da.Array") -> None:
        super().__init__(array)
        counts = array.map_blocks(_count, chunks=(1, 1), meta=np.empty((0, 0), np.int64)).compute()
        self.n_stored = int(counts.sum())
        self.read_overhead = 2 * int(counts.sum(axis=1).max()) * (self.dtype.itemsize + 8)

    def _rows(self, start: int, stop: int) -> Any:
        """Joined here, since dask would make the chunks dense or fail."""
        return dask.delayed(_joined)(self.array[start:stop].to_delayed().tolist())

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.read_sparse(start, stop).toarray()

    def read_sparse(self, start: int, stop: int) -> scipy.sparse.csr_array:
        return self._rows(start, stop).compute()

    def readers(self, bounds: Bounds) -> list[Any]:
        return [self._rows(*span).toarray for span in bounds]

    def sparse_readers(self, bounds: Bounds, detached: bool = False) -> list[Any]:  # noqa: ARG002
        return [dask.delayed(_giver_of)(self._rows(*span)) for span in bounds]


def _count(chunk: Any) -> np.ndarray:
    return np.full((1, 1), scipy.sparse.csr_array(chunk).nnz)


def _joined(chunks: list[list[Any]]) -> scipy.sparse.csr_array:
    blocks = [[scipy.sparse.csr_array(chunk) for chunk in row] for row in chunks]
    return _canonical_copy(scipy.sparse.block_array(blocks, format="csr"))


def _giver_of(rows: Any) -> Callable[[], scipy.sparse.csr_array]:
    return partial(scipy.sparse.csr_array, rows)


def with_known_chunks(array: "da.Array") -> "da.Array":
    # compute_chunk_sizes works in place, and the array is the caller's.
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def plain_dask(array: "da.Array") -> "da.Array":
    """The array with NumPy chunks. dask does not always know that they are masked or sparse."""
    dtype = plain_type(array, np.ma.isMaskedArray(array._meta))
    return array.map_blocks(_plain_chunk, dtype, meta=np.empty((0,) * array.ndim, dtype))


def _plain_chunk(chunk: Any, dtype: np.dtype) -> np.ndarray:
    return plain(chunk.todense() if hasattr(chunk, "todense") else chunk, dtype)


def dask_source(array: "da.Array", options: ReadOptions, axes: Axes) -> Source:
    check_real(plain_type(array, is_masked=False), ARRAY)
    doubts: list[str] = []
    array = with_known_chunks(guarded(array, doubts))
    layout = Layout.of(array.shape, options, ARRAY, axes)
    if scipy.sparse.issparse(array._meta) and array.ndim == 2:
        return _SparseDask(array.T if layout.axis else array)
    array = plain_dask(array)
    if array.ndim > 2:
        outer = {axis: 1 for axis in layout.sample_axes if axis < layout.axis}
        array = array.rechunk(dict.fromkeys(range(array.ndim), -1) | outer | {layout.axis: "auto"})
    metadata = Metadata(
        sample_shape=layout.sample_shape,
        grid_shape=layout.grid_shape,
        notes=layout.notes,
        warnings=tuple(doubts),
    )
    return DaskSource(layout.matrix(array), metadata)
