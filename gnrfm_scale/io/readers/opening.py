"""Picks the reader for an input."""

import os
from collections.abc import Callable, Container, Iterable
from copy import copy
from dataclasses import replace
from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions, input_option
from gnrfm_scale.io.readers.arrays.catalog import Catalog, catalog_labels, catalog_source
from gnrfm_scale.io.readers.arrays.stored import MemoryArray, StoredArray
from gnrfm_scale.io.readers.fitted import as_fitted, features_of
from gnrfm_scale.io.readers.folders import dataset_splits
from gnrfm_scale.io.readers.formats import open_file, reader_of
from gnrfm_scale.io.readers.in_memory import is_stored, object_source, stored_catalog
from gnrfm_scale.io.readers.parts import find_files, open_parts
from gnrfm_scale.io.readers.purpose import applies_scales, for_update
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables.kinds import is_table
from gnrfm_scale.io.readers.text.formats import libsvm_parts
from gnrfm_scale.io.readers.texts import CONVERTED_TEXTS, stored_texts, vector_cells
from gnrfm_scale.io.readers.weights import CONVERTED_WEIGHTS, stored_weights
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
    source = as_fitted(_source(data, options, Spool(spool, memory_limit)), options)
    if not applies_scales(options):
        source = copy(source)  # It may be the caller's.
        source.applies_scales = False
    return source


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
        return _file_source(
            file, for_update(options, features_of(like)) if like else options, copies
        )

    source = open_parts(files, open_part, str(location))
    if len(splits) > 1:
        source.warnings += (
            f"Read all splits of {location}, in the order {', '.join(splits)}. For one alone, "
            f"give {location / splits[0]}.",
        )
    return source


def _object_source(data: Any, options: ReadOptions, spool: Spool) -> Source:
    if is_stored(data):
        with reading("the store"):
            catalog = stored_catalog(data, spool)
            return _catalog_source(catalog, catalog.name, options, spool)
    if hasattr(data, "obs_names"):
        columns, name = {f"obs/{it}": data.obs[it] for it in data.obs.columns}, "the AnnData"
    elif hasattr(data, "coords") and (options.weight_column or options.text_column):  # xarray
        variables = getattr(data, "variables", data.coords)
        columns = {str(key): it for key, it in variables.items() if it.ndim == 1}
        name = "the xarray object"
    else:
        return object_source(data, options, spool)
    source = object_source(data, replace(options, weight_column=None, text_column=None), spool)
    if key := _vector_key(columns, options, "weight_column", name):
        _weighted(source, [columns[key].to_numpy()], spool)
    if key := _vector_key(columns, options, "text_column", name):
        _with_texts(source, MemoryArray(columns[key].to_numpy()), spool)
    return source


def _file_source(file: Location, options: ReadOptions, spool: Spool) -> Source:
    with open_file(file, spool) as content:
        if not isinstance(content, str):
            return _catalog_source(content, str(file), options, spool)
        return reader_of(content).read_source(file, options, spool)


def _catalog_source(catalog: Catalog, name: str, options: ReadOptions, spool: Spool) -> Source:
    source = catalog_source(catalog, name, replace(options, weight_column=None, text_column=None))
    if source.has_ids:
        source.id_type = source.id_type or getattr(catalog, "id_type", None)
    if options.weight_column is None and CONVERTED_WEIGHTS in catalog:
        options = replace(options, weight_column=CONVERTED_WEIGHTS)
    if options.text_column is None and CONVERTED_TEXTS in catalog:
        options = replace(options, text_column=CONVERTED_TEXTS)
    if key := _vector_key(catalog, options, "weight_column", name):
        source.notes += (f"Weights are the vector {key}.",)
        _weighted(source, catalog_labels(catalog, name, key), spool)
    if key := _vector_key(catalog, options, "text_column", name):
        _with_texts(source, catalog[key].open(0), spool)
    return source


def _vector_key(vectors: Container[str], options: ReadOptions, option: str, name: str) -> str:
    """Empty unless the option is given. A column of AnnData's obs needs no table's name."""
    if (column := getattr(options, option)) is None:
        return ""
    for key in (f"obs/{column}", column.strip("/")):
        if key and key in vectors:
            return key
    raise InputError(
        f"{input_option(option)} names a column or a vector, but {name} has no {column!r}."
    )


def _with_texts(source: Source, vector: StoredArray, spool: Spool) -> None:
    if vector.shape != (source.n_samples,):
        raise InputError(
            f"{source.name} has {source.n_samples:,} samples, but its texts have shape "
            f"{vector.shape}."
        )
    source.texts, source.has_texts = stored_texts(vector_cells(vector), source.name, spool), True


def _weighted(source: Source, pieces: Iterable[Any], spool: Spool) -> None:
    source.weights, source.has_weights = stored_weights(source, pieces, spool), True
    if (count := source.weights.shape[0]) != source.n_samples:
        raise InputError(f"{source.name} has {source.n_samples:,} samples, but {count:,} weights.")
