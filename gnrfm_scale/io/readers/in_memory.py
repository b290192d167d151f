"""Python objects: NumPy, dask, scipy.sparse, xarray, AnnData, h5py, and whatever can be sliced."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
import zarr

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.ids import as_text, type_name
from gnrfm_scale.io.metadata import Metadata
from gnrfm_scale.io.options import TABLE_OPTIONS, TEXT_OPTIONS, ReadOptions, input_option
from gnrfm_scale.io.readers.arrays.catalog import Entry, catalog_labels, listing
from gnrfm_scale.io.readers.arrays.cf import NETCDF_FILLS
from gnrfm_scale.io.readers.arrays.doubts import doubts_about
from gnrfm_scale.io.readers.arrays.guards import guarded
from gnrfm_scale.io.readers.arrays.held import (
    ARRAY,
    SparseSource,
    dask_source,
    plain_dask,
    with_known_chunks,
)
from gnrfm_scale.io.readers.arrays.layout import UNNAMED, Axes, Layout, check_real, is_real
from gnrfm_scale.io.readers.arrays.lazy import OpenHdf5, Sliced, copied, is_lazy, mapped_file
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import (
    PIECE_LENGTH,
    MemoryArray,
    StoredArray,
    StoredSource,
    is_short_float,
)
from gnrfm_scale.io.readers.arrays.zarr_store import open_node
from gnrfm_scale.io.readers.catalog_source import catalog_source, matrix_source
from gnrfm_scale.io.readers.side_vectors import side_keys, with_side_vectors, without_side_options
from gnrfm_scale.io.source import ArraySource, Source, is_dask_array

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}


def is_read_in_place(data: Any) -> bool:
    """Whether making a NumPy array of it would load it whole, or lose its mask or its names."""
    if scipy.sparse.issparse(data):
        return False
    return (
        type(data).__module__.partition(".")[0] in ("anndata", "dask", "h5py", "xarray", "zarr")
        or is_lazy(data)
        or _has_mask(data)
        or is_short_float(getattr(data, "dtype", None))
    )


def is_stored(data: Any) -> bool:
    return isinstance(data, zarr.Array | zarr.Group) or _is_instance(data, "h5py", "HLObject")


def stored_catalog(data: Any, spool: Spool) -> Any:
    return (open_node if hasattr(data, "store") else OpenHdf5)(data, spool)


def object_source(data: Any, options: ReadOptions, spool: Spool) -> Source:
    """The samples of an object, with any weights and texts that it holds beside them."""
    if is_stored(data):
        with reading("the store"):
            catalog = stored_catalog(data, spool)
            return catalog_source(catalog, catalog.name, options, spool)
    if hasattr(data, "obs_names"):
        name = "the AnnData"
        columns = {f"obs/{column}": data.obs[column] for column in data.obs.columns}
    elif _is_instance(data, "xarray", "DataArray") or _is_instance(data, "xarray", "Dataset"):
        name = "the xarray object"
        variables = getattr(data, "variables", data.coords)
        columns = {str(key): values for key, values in variables.items() if values.ndim == 1}
    else:
        return _matrix_of(data, options, spool)
    source = _matrix_of(data, without_side_options(options), spool)

    def vector_at(key: str) -> MemoryArray:
        return MemoryArray(columns[key].to_numpy())

    keys = side_keys(columns, options, name)
    return with_side_vectors(source, keys, vector_at, lambda it: [columns[it].to_numpy()], spool)


def _matrix_of(data: Any, options: ReadOptions, spool: Spool) -> Source:
    """The samples of an object, with their ids and the names of their features."""
    if _is_instance(data, "anndata", "AnnData"):
        return _anndata_source(data, options, spool)
    if _is_instance(data, "xarray", "Dataset"):
        data = _variable(data, options.key)
        options = replace(options, key=None)
    if type(data).__module__.startswith("anndata") and hasattr(data, "group"):
        data = data.group  # of a sparse matrix that is still in its file
    if is_stored(data):
        with reading(ARRAY):
            catalog = stored_catalog(data, spool)
            return matrix_source(catalog, catalog.name, options)
    options.refuse(("key", *TABLE_OPTIONS, *TEXT_OPTIONS), "an array")
    if _is_instance(data, "xarray", "DataArray"):
        return _xarray_source(data, options, spool)
    if is_dask_array(data):
        return dask_source(data, options, UNNAMED)
    if scipy.sparse.issparse(data):
        check_real(data.dtype, ARRAY)
        layout = Layout.of(data.shape, options, ARRAY)
        if data.ndim > 2:
            data = data.transpose(layout.sample_axes + layout.feature_axes)
            return SparseSource(data.reshape(-1, layout.n_features).tocsr())
        return SparseSource((data.T if layout.axis else data).tocsr())
    source = _array_source(data, options, spool)
    return source.with_messages(warnings=doubts_about(source))


def object_labels(data: Any, key: str | None) -> Iterator[np.ndarray]:
    if _is_instance(data, "anndata", "AnnData"):
        columns = {f"obs/{name}": _labels_entry(data.obs[name]) for name in data.obs.columns}
        return catalog_labels(columns, "the AnnData", key)
    if _is_instance(data, "xarray", "Dataset"):
        data = _variable(data, key)
        key = None
    return catalog_labels({"": _labels_entry(data)}, ARRAY, key)


def _labels_entry(data: Any) -> Entry:
    if _is_instance(data, "xarray", "DataArray"):
        data = _decoded(data).data
    is_dask = is_dask_array(data)
    return Entry.of(
        MemoryArray(plain_dask(with_known_chunks(data)) if is_dask else _as_array(data))
    )


def _is_instance(data: Any, module: str, name: str) -> bool:
    """Like `isinstance`, without importing the module. Whoever has such data has imported it."""
    return module in sys.modules and isinstance(data, getattr(sys.modules[module], name))


def _has_mask(data: Any) -> bool:
    if isinstance(data, list | tuple):
        return any(map(np.ma.isMaskedArray, data))
    return isinstance(data, np.ndarray) and bool(np.any(np.ma.getmask(data)))


def _as_array(data: Any) -> np.ndarray:
    try:
        if isinstance(data, list | tuple) and _has_mask(data):
            return np.ma.stack(data)
        if _is_instance(data, "netCDF4", "Variable"):
            data = data[...]
        array = np.asarray(data)
    except ValueError as error:
        raise InputError(f"The samples differ in length: {error}") from None
    if array.ndim == 0 and array.dtype == object:
        raise InputError(
            f"Cannot read a {type(data).__name__}. Give a path, an array or a data frame."
        )
    return np.ma.masked_array(array, np.ma.getmask(data)) if _has_mask(data) else array


def _array_source(data: Any, options: ReadOptions, spool: Spool) -> Source:
    if is_lazy(data):
        Layout.of(data.shape, options, ARRAY)
        sliced = Sliced(data, ARRAY)
        check_real(sliced.dtype, ARRAY)
        return StoredSource(copied(sliced, spool), options)
    array = _as_array(data)
    stored = (None if _has_mask(array) else mapped_file(array, spool)) or MemoryArray(array)
    source = StoredSource(stored, options)
    if array.ndim > 2 or not stored.in_memory or source.dtype != array.dtype or _has_mask(array):
        return source
    return ArraySource(array.T if source.layout.axis else array)


def _with_names(source: Source, layout: Layout, names: Sequence[Any], spool: Spool) -> Source:
    """`names` has, for each axis, a vector that names its positions, or None."""

    def along(axes: tuple[int, ...], length: int) -> Any:
        named = (names[i] for i in axes if names[i] is not None and layout.shape[i] == length)
        return next(named, None)

    features = along(layout.feature_axes, layout.n_features)
    if features is not None:
        source = source.with_metadata(feature_names=tuple(as_text(features).tolist()))
    ids = along(layout.sample_axes, layout.n_samples)
    if ids is None:
        return source
    id_type = type_name(np.asarray(ids[:0]).dtype)
    return source.with_metadata(ids=_stored_ids(ids, source, spool), id_type=id_type)


def _stored_ids(ids: Any, source: Source, spool: Spool) -> StoredArray:
    if not source.self_contained:
        return MemoryArray(np.asarray(ids))
    # Every task carries such a source, so it must not hold the ids.
    with spool.text() as writer:
        for start in range(0, len(ids), PIECE_LENGTH):
            writer.append(as_text(ids[start : start + PIECE_LENGTH]))
    return writer.array(source.name)


def _variable(dataset: Any, key: str | None) -> Any:
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    names = [name for name in dataset.data_vars if name not in bounds]
    if key in dataset.variables or (key is None and len(names) == 1):
        return dataset[key or names[0]]
    raise InputError(
        f"Choose a variable of the dataset with {input_option('key')}: {listing(map(str, names))}."
    )


def _decoded(data: Any) -> Any:
    """Unpack an array that was opened with mask_and_scale=False, as rioxarray does."""
    packing = {name: data.attrs[name] for name in _PACKING & data.attrs.keys()}
    # xarray leaves netCDF's default fill in the values that were never written.
    if (
        "source" in data.encoding
        and "_FillValue" not in data.encoding
        and data.dtype in ("f4", "f8")
    ):
        packing = packing or {"_FillValue": data.dtype.type(NETCDF_FILLS["f8"])}
    if not (packing and is_real(data.dtype)):
        return data
    xarray = sys.modules["xarray"]
    variable = data.variable.copy(deep=False)
    variable.attrs = packing
    variable.encoding = {}
    return xarray.decode_cf(xarray.Dataset({ARRAY: variable}))[ARRAY].assign_coords(data.coords)


def _xarray_source(data: Any, options: ReadOptions, spool: Spool) -> Source:
    axes = Axes(tuple(map(str, data.dims)))
    data = _decoded(data)
    if data.chunks is not None:
        source = dask_source(data.data, options, axes)
    else:
        # The variable may be a file that is read only as it is sliced.
        doubts: list[str] = []
        array = MemoryArray(guarded(data.variable, doubts))
        source = StoredSource(array, options, Metadata(warnings=tuple(doubts)), axes)
    names = [data[name].values if name in data.coords else None for name in data.dims]
    return _with_names(source, Layout.of(data.shape, options, ARRAY, axes), names, spool)


def _anndata_source(cells: Any, options: ReadOptions, spool: Spool) -> Source:
    key = (options.key or "X").strip("/")
    keys = ["X"] if cells.isbacked or cells.X is not None else []
    if cells.raw is not None:
        keys.append("raw/X")
    keys += [
        f"{kind}/{name}" for kind in ("layers", "obsm") for name in getattr(cells, kind) if name
    ]
    if key not in keys:
        raise InputError(
            f"The AnnData has no {key!r}. Choose with {input_option('key')}: {listing(keys)}."
        )
    section, _, name = key.partition("/")
    if cells.isbacked and cells.is_view and section in ("X", "raw"):
        raise InputError(
            "anndata can only load a view of a backed AnnData whole. Give its .to_memory(), or "
            'its .copy("subset.h5ad").'
        )
    owner = cells.raw if section == "raw" else cells
    matrix = owner.X if section in ("X", "raw") else getattr(cells, section)[name]
    features = None if section == "obsm" else owner.var_names
    if _is_instance(matrix, "pandas", "DataFrame"):
        for column, dtype in matrix.dtypes.items():
            check_real(dtype, f"column {column} of {key}")
        features = matrix.columns
        matrix = matrix.to_numpy(float, na_value=np.nan)
    options = replace(options, key=None)
    source = _matrix_of(matrix, options, spool)
    names = [cells.obs_names, features, *[None] * len(matrix.shape)]
    return _with_names(source, Layout.of(matrix.shape, options, key), names, spool)
