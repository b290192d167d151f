"""Python objects: NumPy, dask, scipy.sparse and xarray."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import TABLE_OPTIONS, TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import Entry, catalog_labels
from gnrfm_scale.io.readers.arrays.layout import Layout, check_real, is_real
from gnrfm_scale.io.readers.arrays.stored import MemoryArray, StoredSource, as_text
from gnrfm_scale.io.source import ArraySource, Bounds, DaskSource, Source, canonical

_ARRAY = "the array"


def object_source(data: Any, options: ReadOptions) -> Source:
    if _is_instance(data, "xarray", "Dataset"):
        data, options = _variable(data, options.key), replace(options, key=None)
    options.refuse(("key", *TABLE_OPTIONS, *TEXT_OPTIONS), "an array")
    if _is_instance(data, "xarray", "DataArray"):
        return _xarray_source(data, options)
    if isinstance(data, da.Array):
        return _dask_source(data, options)
    if scipy.sparse.issparse(data):
        check_real(data.dtype, _ARRAY)
        Layout.of(data.shape, options, _ARRAY)
        return SparseSource((data if options.samples_axis == "rows" else data.T).tocsr())
    array = _as_array(data)
    source = StoredSource(MemoryArray(array), options)
    if array.ndim > 2 or not array.dtype.isnative:
        return source
    return ArraySource(array if options.samples_axis == "rows" else array.T)


def object_labels(data: Any, key: str | None) -> Iterator[np.ndarray]:
    if _is_instance(data, "xarray", "Dataset"):
        data, key = _variable(data, key), None
    array = _with_known_chunks(data) if isinstance(data, da.Array) else _as_array(data)
    return catalog_labels({"": Entry.of(MemoryArray(array))}, _ARRAY, key)


def _is_instance(data: Any, module: str, name: str) -> bool:
    """Without importing the module: if nothing has, the data cannot be of its type."""
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def _as_array(data: Any) -> np.ndarray:
    if np.ma.is_masked(data) and is_real(data.dtype):
        return data.astype(np.result_type(data.dtype, np.float32)).filled(np.nan)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise InputError(f"The samples differ in length: {error}") from None
    if array.ndim == 0 and array.dtype == object:
        raise InputError(
            f"Cannot read a {type(data).__name__}. Give a path, an array or a data frame."
        )
    return array


class SparseSource(Source):
    """A CSR matrix, made dense a range at a time."""

    in_memory = True

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.dtype = matrix, matrix.dtype
        self.n_samples, self.n_features = matrix.shape
        self.n_stored = int(matrix.nnz)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.matrix[start:stop].toarray()

    def read_sparse(self, start: int, stop: int) -> scipy.sparse.csr_array:
        return canonical(scipy.sparse.csr_array(self.matrix[start:stop], copy=True))

    def readers(self, bounds: Bounds) -> list[Any]:
        return [self.matrix[start:stop].toarray for start, stop in bounds]


class _NamedDaskSource(DaskSource):
    has_ids = True

    def __init__(self, array: da.Array, ids: np.ndarray) -> None:
        super().__init__(array)
        self.ids = ids

    def read_ids(self, start: int, stop: int) -> np.ndarray:
        return as_text(self.ids[start:stop])


def _with_known_chunks(array: da.Array) -> da.Array:
    # compute_chunk_sizes works in place, and the array is the caller's.
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def _dask_source(array: da.Array, options: ReadOptions, ids: np.ndarray | None = None) -> Source:
    check_real(array.dtype, _ARRAY)
    array = _with_known_chunks(array)
    layout = Layout.of(array.shape, options, _ARRAY)
    if scipy.sparse.issparse(array._meta):
        array = array.map_blocks(_dense, meta=np.empty((0, 0), array.dtype))
    if array.ndim > 2:
        array = array.rechunk({i: "auto" if i == layout.axis else -1 for i in range(array.ndim)})
    matrix = layout.matrix(array)
    source = DaskSource(matrix) if ids is None else _NamedDaskSource(matrix, ids)
    source.notes = layout.notes
    source.sample_shape, source.grid_shape = layout.sample_shape, layout.grid_shape
    return source


def _dense(block: Any) -> np.ndarray:
    return block.toarray()


def _variable(dataset: Any, key: str | None) -> Any:
    names = list(dataset.data_vars)
    if key in dataset.variables or (key is None and len(names) == 1):
        return dataset[key or names[0]]
    raise InputError(f"Choose a variable of the dataset: {', '.join(map(str, names))}.")


def _xarray_source(data: Any, options: ReadOptions) -> Source:
    layout = Layout.of(data.shape, options, _ARRAY)

    def coordinate(axis: int) -> np.ndarray | None:
        return data[data.dims[axis]].values if data.dims[axis] in data.coords else None

    ids = None if options.pixels else coordinate(layout.axis)
    if data.chunks is not None:
        source = _dask_source(data.data, options, ids)
    else:
        # The variable may be a file that is read only as it is sliced.
        named = None if ids is None else MemoryArray(ids)
        source = StoredSource(MemoryArray(data.variable), options, named)
    if data.ndim == 2 and (names := coordinate(1 - layout.axis)) is not None:
        source.feature_names = tuple(as_text(names).tolist())
    return source
