"""Picks the reader for an input."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import zarr

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import catalog_source
from gnrfm_scale.io.readers.arrays.zarr_store import open_node
from gnrfm_scale.io.readers.formats import open_file
from gnrfm_scale.io.readers.in_memory import object_source
from gnrfm_scale.io.readers.parts import find_files, open_parts
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables.frames import frame_source, is_frame
from gnrfm_scale.io.readers.tables.parquet import parquet_source
from gnrfm_scale.io.readers.text.source import text_source
from gnrfm_scale.io.source import Source

_DEFAULTS = ReadOptions()


def open_source(
    data: Any,
    options: ReadOptions = _DEFAULTS,
    *,
    spool: Callable[[], Location],
    memory_limit: int | None = None,
) -> Source:
    """The samples of a path, URL, glob, folder, array or data frame.

    A format with no random access is streamed once into the folder `input` under `spool()`,
    which must outlive the source. `memory_limit` is in bytes.
    """
    if isinstance(data, Source):
        return data
    copies = Spool(spool, memory_limit)
    if isinstance(data, zarr.Array | zarr.Group):
        with reading("the zarr store"):
            catalog = open_node(data, copies)
            return catalog_source(catalog, catalog.name, options)
    if is_frame(data):
        return frame_source(data, options)
    if not isinstance(data, str | os.PathLike | Location):
        return object_source(data, options)
    location = data if isinstance(data, Location) else Location.of(data, options.storage_options)
    files = find_files(location)
    if len(files) == 1:
        return _file_source(files[0], options, copies)
    return open_parts(files, partial(_file_source, options=options, spool=copies), str(location))


def _file_source(file: Location, options: ReadOptions, spool: Spool) -> Source:
    with open_file(file, spool) as content:
        if not isinstance(content, str):
            return catalog_source(content, str(file), options)
        return (parquet_source if content == "parquet" else text_source)(file, options, spool)
