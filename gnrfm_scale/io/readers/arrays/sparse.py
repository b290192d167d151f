"""Compressed sparse matrices in files, read a range of rows at a time."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, vstack

from gnrfm_scale.io.readers.arrays.catalog import Entry
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import Reversed, StoredArray

_PIECE_ENTRIES = 2**19
#: The index and value of one entry, with their temporary copies.
_ENTRY_BYTES = 32


class CsrArray(StoredArray):
    """Only slabs of rows can be read."""

    def __init__(
        self,
        data: StoredArray,
        indices: StoredArray,
        indptr: StoredArray,
        shape: tuple[int, ...],
        name: str,
    ) -> None:
        if indptr.shape != (shape[0] + 1,):
            raise ValueError(f"a sparse matrix of shape {shape} has {indptr.shape[0]} offsets")
        self.view_of(data, indices, indptr)
        self.data = data
        self.indices = indices
        self.indptr = indptr
        self.chunks = None
        self.shape = shape
        self.dtype = data.dtype.newbyteorder("=")
        self.name = name
        self.n_stored = int(indptr.slab(0, shape[0], shape[0] + 1)[0])
        self.overhead += _PIECE_ENTRIES * _ENTRY_BYTES

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        assert axis == 0
        slab = np.zeros((stop - start, self.shape[1]), self.dtype)
        for row, piece in self._pieces(start, stop):
            lines = slab[row - start : row - start + piece.shape[0]]
            if piece.dtype == slab.dtype:
                piece.toarray(out=lines)
            else:
                lines[...] = piece.toarray()
        return slab

    def sparse_slab(self, axis: int, start: int, stop: int) -> csr_array:
        assert axis == 0
        return self._rows(self.row_offsets(start, stop))

    def row_offsets(self, start: int, stop: int) -> np.ndarray:
        indptr = self.indptr.slab(0, start, stop + 1).astype(np.int64)
        if indptr[0] < 0 or indptr[-1] > self.data.shape[0] or (np.diff(indptr) < 0).any():
            raise ValueError("the sparse matrix's offsets are out of order")
        return indptr

    def _rows(self, indptr: np.ndarray) -> csr_array:
        first, last = int(indptr[0]), int(indptr[-1])
        columns = self.indices.slab(0, first, last)
        # scipy's loops trust the indices.
        if last > first and (columns.min() < 0 or columns.max() >= self.shape[1]):
            raise ValueError("the sparse matrix has an index outside its shape")
        index_type = np.int32 if max(self.shape[1], last - first) < 2**31 else np.int64
        # scipy has no half precision.
        dtype = np.float32 if self.dtype == np.float16 else self.dtype
        parts = (
            self.data.slab(0, first, last).astype(dtype, copy=self.in_memory),
            columns.astype(index_type, copy=self.in_memory),
            (indptr - first).astype(index_type),
        )
        return csr_array(parts, shape=(len(indptr) - 1, self.shape[1]))

    def _pieces(self, start: int, stop: int) -> Iterator[tuple[int, csr_array]]:
        """Rows start..stop in runs of few entries, each with the position of its first row."""
        for first in range(start, stop, _PIECE_ENTRIES):
            indptr = self.row_offsets(first, min(first + _PIECE_ENTRIES, stop))
            for low, high in entry_runs(indptr, _PIECE_ENTRIES):
                yield first + low, self._rows(indptr[low : high + 1])

    def transposed(self, spool: Spool) -> "CsrArray":
        """A copy in scratch space. Each pass gathers as many columns as fit in memory."""
        n_rows, n_columns = self.shape
        indptr = np.zeros(n_columns + 1, np.int64)
        for _, piece in self._pieces(0, n_rows):
            np.add.at(indptr[1:], piece.indices, 1)
        np.cumsum(indptr, out=indptr)
        index_type = np.min_scalar_type(n_rows)
        entry_bytes = self.dtype.itemsize + index_type.itemsize
        spool.check_room(int(indptr[-1]) * entry_bytes + indptr.nbytes, self.name)
        with (
            spool.vector(self.dtype) as data,
            spool.vector(index_type) as indices,
            spool.vector(np.int64) as offsets,
        ):
            offsets.append(indptr)
            for start, stop in entry_runs(indptr, spool.memory // _ENTRY_BYTES):
                columns = vstack([piece[:, start:stop] for _, piece in self._pieces(0, n_rows)])
                columns = columns.tocsc()
                data.append(columns.data)
                indices.append(columns.indices)
                del columns
        data_, indices_, indptr_ = (part.array(self.name) for part in (data, indices, offsets))
        data_.warnings = self.warnings
        return CsrArray(data_, indices_, indptr_, (n_columns, n_rows), self.name)


def entry_runs(indptr: np.ndarray, n_entries: int) -> Iterator[tuple[int, int]]:
    """Ranges of rows that hold at most `n_entries`, or are one row."""
    start = 0
    while start < len(indptr) - 1:
        stop = max(start + 1, int(np.searchsorted(indptr, indptr[start] + n_entries, "right")) - 1)
        yield start, stop
        start = stop


def sparse_entry(
    parts: list[Entry], shape: tuple[int, ...], compressed_axis: int, name: str, spool: Spool
) -> Entry:
    """An entry of the data, indices and indptr of a CSR (compressed axis 0) or CSC (1) matrix."""
    shape = tuple(int(size) for size in shape)

    def open_along(axis: int) -> StoredArray:
        data, indices, indptr = (part.open(0) for part in parts)
        matrix = CsrArray(data, indices, indptr, shape[::-1] if compressed_axis else shape, name)
        if axis != compressed_axis:
            matrix = matrix.transposed(spool)
        return Reversed(matrix) if axis else matrix

    return Entry(shape, parts[0].dtype, open_along)
