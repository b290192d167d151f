"""Picks the reader for an input."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import zarr

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import catalog_source
from gnrfm_scale.io.readers.arrays.zarr_store import open_node
from gnrfm_scale.io.readers.fitted import as_fitted, features_of
from gnrfm_scale.io.readers.folders import dataset_splits
from gnrfm_scale.io.readers.formats import open_file
from gnrfm_scale.io.readers.in_memory import object_source
from gnrfm_scale.io.readers.parts import find_files, open_parts
from gnrfm_scale.io.readers.purpose import for_model
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables.kinds import is_table, reader_of
from gnrfm_scale.io.readers.text.formats import libsvm_parts
from gnrfm_scale.io.readers.weights import vector_key, with_catalog_weights, with_weights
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
    return as_fitted(_source(data, options, Spool(spool, memory_limit)), options)


def _source(data: Any, options: ReadOptions, copies: Spool) -> Source:
    if isinstance(data, Source):
        return data
    if is_table(data):
        from gnrfm_scale.io.readers.tables.frames import frame_source

        return frame_source(data, options, copies)
    if not isinstance(data, str | os.PathLike | Location):
        return _object_source(data, options, copies)
    location = data if isinstance(data, Location) else Location.of(data, options.storage_options)
    files, splits = find_files(location), []
    if files[0] != location and files[0].path.endswith(".arrow"):
        with reading(str(location)):
            splits = dataset_splits(location)
    if options.key in splits:
        return _source(location / options.key, replace(options, key=None), copies)
    if len(files) == 1:
        return _file_source(files[0], options, copies)
    if joined := libsvm_parts(files, str(location), options, copies):
        return joined

    def open_part(file: Location, like: Source | None) -> Source:
        alike = for_model(options, features_of(like)) if like else options
        return _file_source(file, replace(alike, weight_column=options.weight_column), copies)

    source = open_parts(files, open_part, str(location))
    if len(splits) > 1:
        source.warnings += (
            f"Read all splits of {location}, in the order {', '.join(splits)}. For one alone, "
            f"give {location / splits[0]}.",
        )
    return source


def _object_source(data: Any, options: ReadOptions, spool: Spool) -> Source:
    column, unweighted = options.weight_column, replace(options, weight_column=None)
    if isinstance(data, zarr.Group):
        source = object_source(data, unweighted, spool)
        with reading(source.name):
            return with_catalog_weights(source, open_node(data, spool), column, spool)
    if column is None or not hasattr(data, "obs_names"):
        return object_source(data, options, spool)
    columns = {f"obs/{name}": data.obs[name] for name in data.obs.columns}
    weights = columns[vector_key(columns, column, "the AnnData")].to_numpy()
    return with_weights(object_source(data, unweighted, spool), [weights], spool)


def _file_source(file: Location, options: ReadOptions, spool: Spool) -> Source:
    with open_file(file, spool) as content:
        if not isinstance(content, str):
            source = catalog_source(content, str(file), replace(options, weight_column=None))
            return with_catalog_weights(source, content, options.weight_column, spool)
        return reader_of(content).read_source(file, options, spool)
