"""Picks the reader for an input."""

import os
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
import zarr

from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.faults import reading
from gnrfm_scale.io.readers.layout import Layout, check_real
from gnrfm_scale.io.readers.stored import StoredSource
from gnrfm_scale.io.readers.zarr_array import ZarrArray
from gnrfm_scale.io.source import ArraySource, DaskSource, Source


def open_source(
    data: Any,
    options: ReadOptions = ReadOptions(),  # noqa: B008
    *,
    spool: Callable[[], Location],  # noqa: ARG001
    memory_limit: int | None = None,  # noqa: ARG001
) -> Source:
    if isinstance(data, Source):
        return data
    name = "the array"
    if isinstance(data, str | os.PathLike):
        location = Location.of(data, options.storage_options)
        with reading(name := str(location)):
            data = zarr.open(location.zarr_store(read_only=True), mode="r")
    if isinstance(data, zarr.Group):
        data = data[options.key or "X"]
    if isinstance(data, zarr.Array):
        array = ZarrArray(data, name)
        array.warn_of_absent_chunks()
        return StoredSource(array, options)
    is_dask = isinstance(data, da.Array)
    data = data.copy().compute_chunk_sizes() if is_dask else np.asarray(data)
    check_real(data.dtype, name)
    matrix = Layout.of(data.shape, options, name).matrix(data)
    return DaskSource(matrix) if is_dask else ArraySource(matrix)
