"""Compressed sparse matrices in files, made dense a slab at a time."""

from collections.abc import Iterator

import numpy as np

from gnrfm_scale.io.readers.arrays.catalog import Entry
from gnrfm_scale.io.readers.arrays.stored import Reversed, StoredArray
from gnrfm_scale.io.readers.spool import Spool

_PIECE_ENTRIES = 2**18
#: Row, column and value of one entry, with their temporary copies.
_ENTRY_BYTES = 64

Triples = tuple[np.ndarray, np.ndarray, np.ndarray]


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
        self.data, self.indices, self.indptr = data, indices, indptr
        self.shape, self.dtype, self.name = shape, data.dtype.newbyteorder("="), name
        self.in_memory = data.in_memory
        self.overhead = _PIECE_ENTRIES * _ENTRY_BYTES + max(data.overhead, indices.overhead)

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        assert axis == 0
        slab = np.zeros((stop - start, self.shape[1]), self.dtype)
        for rows, columns, values in self.triples(start, stop):
            # Repeated entries add up, as they do in scipy.
            np.add.at(slab.reshape(-1), (rows - start) * self.shape[1] + columns, values)
        return slab

    def triples(self, start: int, stop: int) -> Iterator[Triples]:
        """The rows, columns and values of the entries in rows start..stop."""
        indptr = self.indptr.slab(0, start, stop + 1).astype(np.int64)
        if indptr[0] < 0 or indptr[-1] > self.data.shape[0] or (np.diff(indptr) < 0).any():
            raise ValueError("the sparse matrix's offsets are out of order")
        for first in range(indptr[0], indptr[-1], _PIECE_ENTRIES):
            last = int(min(first + _PIECE_ENTRIES, indptr[-1]))
            columns = self.indices.slab(0, first, last).astype(np.int64)
            if columns.min() < 0 or columns.max() >= self.shape[1]:
                raise ValueError("the sparse matrix has an index outside its shape")
            rows = np.repeat(np.arange(start, stop), np.diff(indptr.clip(first, last)))
            yield rows, columns, self.data.slab(0, first, last)

    def transposed(self, spool: Spool) -> "CsrArray":
        """A copy in scratch space. Each pass gathers as many columns as fit in memory."""
        n_rows, n_columns = self.shape
        indptr = np.zeros(n_columns + 1, np.int64)
        for _, columns, _ in self.triples(0, n_rows):
            np.add.at(indptr, columns + 1, 1)
        np.cumsum(indptr, out=indptr)
        index_type = np.int32 if n_rows < 2**31 else np.int64
        with (
            spool.vector(self.dtype) as data,
            spool.vector(index_type) as indices,
            spool.vector(np.int64) as offsets,
        ):
            offsets.append(indptr)
            start = 0
            while indptr[start] < indptr[-1]:
                room = indptr[start] + spool.memory // _ENTRY_BYTES
                stop = max(start + 1, int(np.searchsorted(indptr, room, "right")) - 1)
                rows, columns, values = self._column_triples(start, stop)
                order = np.argsort(columns, kind="stable")
                data.append(values[order])
                indices.append(rows[order])
                start = stop
        data_, indices_, indptr_ = (part.array(self.name) for part in (data, indices, offsets))
        return CsrArray(data_, indices_, indptr_, (n_columns, n_rows), self.name)

    def _column_triples(self, start: int, stop: int) -> list[np.ndarray]:
        pieces = []
        for triples in self.triples(0, self.shape[0]):
            wanted = (start <= triples[1]) & (triples[1] < stop)
            pieces.append([vector[wanted] for vector in triples])
        return [np.concatenate(vectors) for vectors in zip(*pieces, strict=True)]


def sparse_entry(
    parts: list[Entry], shape: tuple[int, ...], compressed_axis: int, name: str, spool: Spool
) -> Entry:
    """From the data, indices and indptr of a CSR (compressed axis 0) or CSC (1) matrix."""
    shape = tuple(int(size) for size in shape)

    def open_along(axis: int) -> StoredArray:
        data, indices, indptr = (part.open(0) for part in parts)
        matrix = CsrArray(data, indices, indptr, shape[::-1] if compressed_axis else shape, name)
        if axis != compressed_axis:
            matrix = matrix.transposed(spool)
        return Reversed(matrix) if axis else matrix

    return Entry(shape, parts[0].dtype, open_along)
