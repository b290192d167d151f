"""What the engine needs from any input: its size, and ranges of its samples."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import dask
import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.georeference import Georeference
from gnrfm_scale.io.metadata import NO_METADATA, Categories, Metadata, Vector

if TYPE_CHECKING:
    import dask.array as da

Bounds = Sequence[tuple[int, int]]
#: Samples in rows, as `read` or `read_sparse` gives them.
Raw: TypeAlias = np.ndarray | csr_array

_COUNTED_AT_ONCE = 2**20


class Source(ABC):
    """An n_samples × n_features matrix of real numbers, read a range of samples at a time.

    A source is small when pickled (unless `in_memory`), safe to read from several threads, and
    never writes to what it reads. Missing values come back as NaN.

    A source never changes once it is made, so its metadata can only be read.
    """

    n_samples: int
    n_features: int
    dtype: np.dtype
    #: Where the data is, for messages and the result. Holds no credentials.
    name: str = "the array"
    #: Samples per storage chunk. Ranges aligned to it decode nothing twice.
    grain: int = 1
    #: Bytes that one `read` needs beyond the array that it returns.
    read_overhead: int = 0
    #: The data lives in this process, so a cluster has to be sent it.
    in_memory: bool = False
    #: How many samples a usual row counts as.
    stands_for: float = 1.0
    #: The stored entries of a sparse input, whose `read_sparse` never makes a sample dense.
    n_stored: int | None = None
    metadata: Metadata = NO_METADATA
    # These two follow from the metadata, but a source that no reader made may set them itself.
    has_ids: bool = False
    feature_names: tuple[str, ...] | None = None

    def __init__(self, metadata: Metadata = NO_METADATA) -> None:
        self.metadata = metadata
        self.has_ids = metadata.ids is not None
        self.feature_names = metadata.feature_names

    def with_metadata(self, **changes: Any) -> Self:
        """A source of the same values, with these fields of its metadata replaced."""
        changed = copy(self)
        Source.__init__(changed, replace(self.metadata, **changes))
        return changed

    def with_messages(self, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> Self:
        """A source with these notes before its own, and these warnings after its own."""
        return self.with_metadata(notes=(*notes, *self.notes), warnings=(*self.warnings, *warnings))

    @property
    def id_type(self) -> str | None:
        return self.metadata.id_type

    @property
    def weights(self) -> Vector | None:
        return self.metadata.weights

    @property
    def has_weights(self) -> bool:
        return self.metadata.weights is not None

    @property
    def has_texts(self) -> bool:
        return self.metadata.texts is not None

    @property
    def batches(self) -> Categories | None:
        return self.metadata.categories.get("batch_column")

    @property
    def by(self) -> Categories | None:
        """The values by which each cluster's samples are counted."""
        return self.metadata.categories.get("by_column")

    @property
    def column_roles(self) -> dict[str, Any] | None:
        return self.metadata.column_roles

    @property
    def sample_shape(self) -> tuple[int, ...] | None:
        return self.metadata.sample_shape

    @property
    def grid_shape(self) -> tuple[int, ...] | None:
        return self.metadata.grid_shape

    @property
    def georeference(self) -> Georeference | None:
        return self.metadata.georeference

    @property
    def applies_scales(self) -> bool:
        return self.metadata.applies_scales

    @property
    def notes(self) -> tuple[str, ...]:
        return self.metadata.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.metadata.warnings

    @property
    def self_contained(self) -> bool:
        """A worker can call `read` on a pickled copy, at little cost."""
        return not self.in_memory

    @abstractmethod
    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples start..stop as rows, of type `dtype`. The caller does not write to them."""

    def read_sparse(self, start: int, stop: int) -> csr_array:
        """The same rows with sorted indices, and with no entry repeated and no zero stored."""
        return as_sparse(self.read(start, stop))

    def read_ids(self, start: int, stop: int) -> np.ndarray:
        """The ids of samples start..stop as strings: their positions unless `has_ids`."""
        if self.metadata.ids is None or start >= stop:
            return np.arange(start, stop).astype(str)
        with reading(f"ids {start} to {stop - 1} of {self.name}"):
            return self.metadata.ids.texts(start, min(stop, self.n_samples))

    def read_weights(self, start: int, stop: int) -> np.ndarray:
        """How much samples start..stop count: float64, finite, ≥ 0. Ones unless `has_weights`."""
        stop = min(stop, self.n_samples)
        if self.weights is None or start >= stop:
            return np.ones(max(0, stop - start))
        with reading(f"the weights of {self.name}"):
            return self.weights.slab(0, start, stop)

    def read_texts(self, start: int, stop: int) -> np.ndarray:
        """The beginning of each sample's text, as objects. Empty unless `has_texts`."""
        if self.metadata.texts is None:
            return np.full(min(stop, self.n_samples) - start, "", object)
        with reading(f"the texts of {self.name}"):
            return self.metadata.texts.slab(0, start, min(stop, self.n_samples))

    def readers(self, bounds: Bounds) -> list[Any]:
        """For each range, a callable (or a dask Delayed of one) that returns its rows."""
        return [partial(self.read, start, stop) for start, stop in bounds]

    def sparse_readers(self, bounds: Bounds, detached: bool = False) -> list[Any]:
        """The same for `read_sparse`. A `detached` one holds its own rows, and not the source."""
        readers = [partial(self.read_sparse, start, stop) for start, stop in bounds]
        return [partial(as_sparse, read()) for read in readers] if detached else readers

    def count_entries(self, start: int, stop: int) -> np.ndarray:
        """The stored entries of each sample, or twice their mean if the format does not say."""
        mean = self.n_features if self.n_stored is None else 1 + self.n_stored // self.n_samples
        return np.full(min(stop, self.n_samples) - start, min(2 * mean, self.n_features))

    def most_entries(self, block_size: int) -> int:
        """The most stored entries that any block of this size holds."""
        step = block_size * max(1, _COUNTED_AT_ONCE // block_size)
        most = 0
        for start in range(0, self.n_samples, step):
            counts = self.count_entries(start, min(start + step, self.n_samples))
            most = max(most, int(np.add.reduceat(counts, range(0, len(counts), block_size)).max()))
        return most

    def row_bytes(self, sparse: bool) -> int:
        """The size of an average sample as `read` or `read_sparse` gives it."""
        if sparse and self.n_stored is not None:
            return 8 + self.n_stored * (self.dtype.itemsize + 8) // self.n_samples
        return self.n_features * self.dtype.itemsize

    def to_dask(self, bounds: Bounds) -> "da.Array":
        """The paper's m × n matrix, with one chunk of columns per range."""
        import dask.array as da

        chunks = [
            da.from_delayed(dask.delayed(_call)(read), (stop - start, self.n_features), self.dtype)
            for read, (start, stop) in zip(self.readers(bounds), bounds, strict=True)
        ]
        return da.concatenate(chunks).T


def as_sparse(rows: Raw) -> csr_array:
    if not isinstance(rows, np.ndarray):
        return rows
    # scipy has no half precision.
    return csr_array(rows.astype(np.float32) if rows.dtype == np.float16 else rows)


def as_dense(rows: Raw) -> np.ndarray:
    return rows if isinstance(rows, np.ndarray) else rows.toarray()


def canonical(rows: csr_array) -> csr_array:
    """Put rows in the form that `read_sparse` promises, in place."""
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows


def _call(read: Callable[[], np.ndarray]) -> np.ndarray:
    return read()


def _reader_of(rows: np.ndarray) -> Callable[[], np.ndarray]:
    return partial(np.asarray, rows)


class ArraySource(Source):
    """A two-dimensional NumPy array with samples in rows."""

    in_memory = True

    def __init__(self, array: np.ndarray) -> None:
        super().__init__()
        self.array = array
        self.n_samples, self.n_features = array.shape
        self.dtype = array.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.array[start:stop]

    def readers(self, bounds: Bounds) -> list[Any]:
        return [_reader_of(self.read(start, stop)) for start, stop in bounds]


def is_dask_array(data: Any) -> bool:
    """dask.array is slow to import, and whoever has such an array has imported it."""
    return isinstance(data, getattr(sys.modules.get("dask.array"), "Array", ()))


class DaskSource(Source):
    """A two-dimensional dask array of known chunk sizes, with samples in rows."""

    self_contained = False

    def __init__(self, array: "da.Array", metadata: Metadata = NO_METADATA) -> None:
        super().__init__(metadata)
        self.array = array
        self.n_samples, self.n_features = array.shape
        self.dtype = array.dtype
        self.grain = max(array.chunks[0])
        self.read_overhead = self.grain * self.n_features * self.dtype.itemsize

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.asarray(self.array[start:stop].compute())

    def readers(self, bounds: Bounds) -> list[Any]:
        """The ranges must tile the samples. The array's own graph joins the engine's."""
        sizes = tuple(stop - start for start, stop in bounds)
        chunks = self.array.rechunk((sizes, -1), method="tasks").to_delayed().ravel()
        return [dask.delayed(_reader_of)(chunk) for chunk in chunks]
