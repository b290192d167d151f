"""An array of any shape that is read in slabs, and the source of samples over it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any

import dask
import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.layout import Layout, check_real
from gnrfm_scale.io.source import Bounds, Source, canonical

#: How much a reader handles at once, when the choice is its own.
PIECE_BYTES = 8 * 2**20
#: The same for labels and ids.
PIECE_LENGTH = 2**16


class StoredArray(ABC):
    """Picklable, and safe to read from several threads."""

    shape: tuple[int, ...]
    dtype: np.dtype
    name: str
    #: Bytes that `slab` needs beyond what it returns.
    overhead: int = 0
    #: The shape of what is decoded at once, if the format has such a unit.
    chunks: tuple[int, ...] | None = None
    #: The data lives in this process.
    in_memory: bool = False
    #: The stored entries of a sparse matrix, which then has a `sparse_slab`.
    n_stored: int | None = None

    @abstractmethod
    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        """Indices start..stop of one axis, and all of the others."""

    def sparse_slab(self, axis: int, start: int, stop: int) -> csr_array:
        """A row for each of the indices start..stop of one axis. The caller may change it."""
        raise NotImplementedError

    def pieces(self) -> Iterator[np.ndarray]:
        """The values of a vector, in order. It may be stored as one row or one column."""
        axis = int(np.argmax(self.shape))
        length = max(PIECE_LENGTH, self.chunks[axis] if self.chunks else 1)
        for start in range(0, self.shape[axis], length):
            with reading(self.name):
                piece = self.slab(axis, start, min(start + length, self.shape[axis]))
            yield piece.ravel()


def along(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(start, stop),)


def as_text(values: Any) -> np.ndarray:
    values = np.asarray(values)
    if values.dtype.kind not in "OST":
        return values.astype(str)
    return np.array([_text(value) for value in values.tolist()], dtype=str)


def _text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if value is None else str(value)


class MemoryArray(StoredArray):
    """Anything that slices like a NumPy array."""

    in_memory = True

    def __init__(self, array: Any, name: str = "the array") -> None:
        self.array, self.name = array, name
        self.shape, self.dtype = array.shape, array.dtype

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        return np.asarray(self.array[along(axis, start, stop)])


class Reversed(StoredArray):
    """An array in Fortran order, from the C-order array of the same bytes."""

    def __init__(self, array: StoredArray) -> None:
        self.array = array
        self.shape, self.dtype, self.name = array.shape[::-1], array.dtype, array.name
        self.chunks, self.overhead = array.chunks and array.chunks[::-1], array.overhead
        self.in_memory, self.n_stored = array.in_memory, array.n_stored

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        return self.array.slab(len(self.shape) - 1 - axis, start, stop).T

    def sparse_slab(self, axis: int, start: int, stop: int) -> csr_array:
        return self.array.sparse_slab(1 - axis, start, stop)


class StoredSource(Source):
    """The samples of a stored array, with their ids if there are any."""

    def __init__(
        self, array: StoredArray, options: ReadOptions, ids: StoredArray | None = None
    ) -> None:
        check_real(array.dtype, array.name)
        self.layout = layout = Layout.of(array.shape, options, array.name)
        self.array, self.ids, self.has_ids = array, ids, ids is not None
        self.name, self.notes, self.in_memory = array.name, layout.notes, array.in_memory
        self.n_samples, self.n_features = layout.n_samples, layout.n_features
        self.dtype = array.dtype.newbyteorder("=")
        self.n_stored = array.n_stored
        self.sample_shape, self.grid_shape = layout.sample_shape, layout.grid_shape
        chunk_length = array.chunks[layout.axis] if array.chunks else 1
        self.grain = min(chunk_length * layout.step, self.n_samples)
        # A range of pixels is read as whole lines, with up to one spare line at each end.
        spare = 2 * (layout.step - 1) * self.n_features * self.dtype.itemsize
        self.read_overhead = array.overhead + spare

    def read(self, start: int, stop: int) -> np.ndarray:
        stop = min(stop, self.n_samples)
        if start >= stop:
            return np.empty((0, self.n_features), self.dtype)
        with reading(f"samples {start} to {stop - 1} of {self.name}"):
            slab = self.array.slab(self.layout.axis, *self.layout.span(start, stop))
        return self.layout.rows(slab, start, stop)

    def read_sparse(self, start: int, stop: int) -> csr_array:
        stop = min(stop, self.n_samples)
        if self.n_stored is None or start >= stop:
            return super().read_sparse(start, stop)
        with reading(f"samples {start} to {stop - 1} of {self.name}"):
            return canonical(self.array.sparse_slab(self.layout.axis, start, stop))

    def read_ids(self, start: int, stop: int) -> np.ndarray:
        if self.ids is None:
            return super().read_ids(start, stop)
        with reading(f"ids {start} to {stop - 1} of {self.name}"):
            return as_text(self.ids.slab(0, start, min(stop, self.n_samples)))

    def readers(self, bounds: Bounds) -> list[Any]:
        if not self.in_memory:
            return super().readers(bounds)
        if not isinstance(self.array, MemoryArray):
            # One copy of the store in the graph serves every task.
            read = dask.delayed(self.read, traverse=False)
            return [dask.delayed(partial)(read, start, stop) for start, stop in bounds]
        # Each task carries a view of its own samples, not the whole array.
        layout, array = self.layout, self.array.array
        return [
            partial(layout.rows, array[along(layout.axis, *layout.span(start, stop))], start, stop)
            for start, stop in bounds
        ]
