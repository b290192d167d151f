"""An array of any shape that is read in slabs, and the source of samples over it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.ids import as_text, type_name
from gnrfm_scale.io.metadata import NO_METADATA, Metadata
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.layout import UNNAMED, Axes, Layout, Region, check_real, is_real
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
    #: Doubts about the values, such as a count of absent chunks.
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        """Indices start..stop of one axis, and all of the others."""

    def box(self, region: Region) -> np.ndarray:
        """A range of each axis."""
        return self.slab(0, region[0].start, region[0].stop)[(slice(None), *region[1:])]

    def sparse_slab(self, axis: int, start: int, stop: int) -> csr_array:
        """A row for each of the indices start..stop of one axis. The caller may change it."""
        raise NotImplementedError

    def row_offsets(self, start: int, stop: int) -> np.ndarray:
        """Where each of these rows of a sparse matrix begins, and where the last ends."""
        raise NotImplementedError

    def coarsely_decoded(self) -> "StoredArray":
        """As old jobs saw it: times stay offsets, and packed values take the shortest float."""
        return self

    def texts(self, start: int, stop: int) -> np.ndarray:
        """A range of a vector, as names."""
        return as_text(self.slab(0, start, stop))

    def id_type(self) -> str | None:
        """The type that the values have before `texts` turns them into strings."""
        return type_name(self.dtype)

    def all_texts(self) -> tuple[str, ...]:
        return tuple(self.texts(0, self.shape[0]).tolist())

    def pieces(self, length: int = PIECE_LENGTH) -> Iterator[np.ndarray]:
        """The values of a vector, in order. It may be stored as one row or one column."""
        axis = int(np.argmax(self.shape))
        length = max(length, self.chunks[axis] if self.chunks else 1)
        for start in range(0, self.shape[axis], length):
            with reading(self.name):
                piece = self.slab(axis, start, min(start + length, self.shape[axis]))
            yield piece.ravel()

    def view_of(self, array: "StoredArray", *others: "StoredArray") -> None:
        """Take on the traits of the arrays that this one is computed from."""
        self.shape = array.shape
        self.dtype = array.dtype
        self.name = array.name
        self.chunks = array.chunks
        self.in_memory = any(part.in_memory for part in (array, *others))
        self.overhead = max(part.overhead for part in (array, *others))
        self.warnings = tuple(doubt for part in (array, *others) for doubt in part.warnings)


class BoxArray(StoredArray):
    """An array that can read any box, and not only slabs."""

    @abstractmethod
    def box(self, region: Region) -> np.ndarray: ...

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        ranges = ((start, stop) if i == axis else (0, size) for i, size in enumerate(self.shape))
        return self.box(tuple(slice(*bounds) for bounds in ranges))


def along(axis: int, start: int, stop: int) -> Region:
    return (slice(None),) * axis + (slice(start, stop),)


def extent(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def is_short_float(dtype: Any) -> bool:
    """bfloat16 and its kin, which NumPy itself lacks."""
    return getattr(dtype, "type", float).__module__ == "ml_dtypes" and "complex" not in dtype.name


def plain_type(array: Any, is_masked: bool) -> np.dtype:
    """The type that `plain` gives to the values of an array."""
    if is_short_float(array.dtype):
        return np.dtype(np.float32)
    if not is_masked:
        return array.dtype
    return np.result_type(array.dtype, np.float32) if is_real(array.dtype) else np.dtype(object)


def plain(values: Any, dtype: np.dtype) -> np.ndarray:
    """An ordinary array, with NaN for each masked value."""
    array = np.asarray(values)
    mask = np.ma.getmask(values)
    if not np.any(mask):
        return array.astype(dtype) if is_real(dtype) and array.dtype != dtype else array
    if dtype.kind not in "fO":
        raise InputError(
            f"The array has masked values, but its type, {dtype}, cannot mark them as missing. "
            "Convert it with astype(float)."
        )
    array = array.astype(dtype)
    array[mask] = np.nan
    return array


class MemoryArray(StoredArray):
    """Anything that slices like a NumPy array."""

    in_memory = True

    def __init__(self, array: Any, name: str = "the array") -> None:
        self.array = array
        self.name = name
        self.shape = array.shape
        self.dtype = plain_type(array, bool(np.any(np.ma.getmask(array))))

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        return self.box(along(axis, start, stop))

    def box(self, region: Region) -> np.ndarray:
        return plain(self.array[region], self.dtype)


class Reversed(StoredArray):
    """An array in Fortran order, from the C-order array of the same bytes."""

    def __init__(self, array: StoredArray) -> None:
        self.view_of(array)
        self.array = array
        self.n_stored = array.n_stored
        self.shape = array.shape[::-1]
        self.chunks = array.chunks and array.chunks[::-1]

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        return self.array.slab(len(self.shape) - 1 - axis, start, stop).T

    def box(self, region: Region) -> np.ndarray:
        return self.array.box(region[::-1]).T

    def sparse_slab(self, axis: int, start: int, stop: int) -> csr_array:
        return self.array.sparse_slab(1 - axis, start, stop)

    def row_offsets(self, start: int, stop: int) -> np.ndarray:
        return self.array.row_offsets(start, stop)


#: What reads a box, and the rows that are wanted of its matrix.
BoxRead = tuple[Callable[[], np.ndarray], slice]


class StoredSource(Source):
    """The samples of a stored array. What the array itself shows is added to `metadata`."""

    def __init__(
        self,
        array: StoredArray,
        options: ReadOptions,
        metadata: Metadata = NO_METADATA,
        axes: Axes = UNNAMED,
    ) -> None:
        check_real(array.dtype, array.name)
        layout = Layout.of(array.shape, options, array.name, axes)
        super().__init__(
            replace(
                metadata,
                sample_shape=metadata.sample_shape or layout.sample_shape,
                grid_shape=metadata.grid_shape or layout.grid_shape,
                notes=layout.notes + metadata.notes,
                warnings=array.warnings + metadata.warnings,
            )
        )
        self.array = array
        self.layout = layout
        self.name = array.name
        self.in_memory = array.in_memory
        self.n_samples = layout.n_samples
        self.n_features = layout.n_features
        self.dtype = array.dtype.newbyteorder("=")
        self.n_stored = array.n_stored
        self.grain = layout.grain(array.chunks)
        # A range of pixels is read as whole lines, with up to one spare line at each end.
        spare = 2 * (layout.step - 1) * self.n_features * self.dtype.itemsize
        self.read_overhead = array.overhead + spare

    def read(self, start: int, stop: int) -> np.ndarray:
        stop = min(stop, self.n_samples)
        if start >= stop:
            return np.empty((0, self.n_features), self.dtype)
        if len(self.layout.sample_axes) == 1:
            slab = partial(self.array.slab, self.layout.axis, start, stop)
            pieces: list[BoxRead] = [(slab, slice(0, stop - start))]
        else:
            boxes = self.layout.boxes(start, stop)
            pieces = [(partial(self.array.box, region), wanted) for region, wanted in boxes]
        with reading(f"samples {start} to {stop - 1} of {self.name}"):
            return _rows(self.layout, self.dtype, pieces)

    def read_sparse(self, start: int, stop: int) -> csr_array:
        stop = min(stop, self.n_samples)
        if self.n_stored is None or start >= stop:
            return super().read_sparse(start, stop)
        with reading(f"samples {start} to {stop - 1} of {self.name}"):
            return canonical(self.array.sparse_slab(self.layout.axis, start, stop))

    def count_entries(self, start: int, stop: int) -> np.ndarray:
        if self.n_stored is None:
            return super().count_entries(start, stop)
        with reading(self.name):
            return np.diff(self.array.row_offsets(start, stop))

    def readers(self, bounds: Bounds) -> list[Any]:
        if not self.in_memory:
            return super().readers(bounds)
        if not isinstance(self.array, MemoryArray):
            # One copy of the store in the graph serves every task.
            read = dask.delayed(self.read, traverse=False)
            return [dask.delayed(partial)(read, start, stop) for start, stop in bounds]
        # Each task carries views of its own samples, not the whole array.
        array = self.array.array
        last = self.layout.axis

        def view(region: Region) -> Callable[[], np.ndarray]:
            cut = (
                part if i in self.layout.sample_axes else slice(None)
                for i, part in enumerate(region)
            )
            return partial(_load, array[tuple(cut)[: last + 1]], self.dtype)

        return [
            partial(_rows, self.layout, self.dtype, [(view(box), wanted) for box, wanted in boxes])
            for boxes in (self.layout.boxes(*span) for span in bounds)
        ]


def _load(view: Any, dtype: np.dtype) -> np.ndarray:
    # Sliced once more, since a lazy view may keep the values that it has loaded.
    return plain(view[(slice(None),)], dtype)


def _rows(layout: Layout, dtype: np.dtype, pieces: Sequence[BoxRead]) -> np.ndarray:
    parts = (layout.matrix(read())[wanted] for read, wanted in pieces)
    if len(pieces) == 1:
        return next(parts).astype(dtype, copy=False)
    ends = np.cumsum([wanted.stop - wanted.start for _, wanted in pieces])
    rows = np.empty((ends[-1], layout.n_features), dtype)
    for end, part in zip(ends, parts, strict=True):
        rows[end - len(part) : end] = part
    return rows


def piece_length(source: Source) -> int:
    """How many samples of a source are read at once: whole chunks, of about PIECE_BYTES."""
    grain_bytes = source.grain * source.n_features * source.dtype.itemsize
    return min(source.n_samples, source.grain * max(1, PIECE_BYTES // grain_bytes))


def piece_bytes(source: Source) -> int:
    return piece_length(source) * source.n_features * source.dtype.itemsize
