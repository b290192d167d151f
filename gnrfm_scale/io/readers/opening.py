"""Picks the reader for an input."""

import json
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import LAYOUT_OPTIONS, TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.finding import find_files
from gnrfm_scale.io.readers.fitted import as_fitted, features_of
from gnrfm_scale.io.readers.folders import dataset_splits
from gnrfm_scale.io.readers.formats import LIBSVM, format_of
from gnrfm_scale.io.readers.in_memory import object_source
from gnrfm_scale.io.readers.input_file import open_file
from gnrfm_scale.io.readers.parts import open_parts
from gnrfm_scale.io.readers.purpose import for_update
from gnrfm_scale.io.readers.tables.kinds import is_table
from gnrfm_scale.io.readers.text.lines import Lines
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
    source = _source(data, options, Spool(spool, memory_limit))
    if given := options.given((*LAYOUT_OPTIONS, *TEXT_OPTIONS)):
        # A result keeps them as JSON, which has no NumPy numbers.
        plain = json.loads(json.dumps(given, default=int))
        source = source.with_metadata(options=source.metadata.options | plain)
    return as_fitted(source, options)


def _source(data: Any, options: ReadOptions, spool: Spool) -> Source:
    if isinstance(data, Source):
        return data
    if is_table(data):
        from gnrfm_scale.io.readers.tables.frames import frame_source

        return frame_source(data, options, spool)
    if isinstance(data, Location):
        return _path_source(data, options, spool)
    if isinstance(data, str | os.PathLike):
        return _path_source(Location.of(data, options.storage_options), options, spool)
    return object_source(data, options, spool)


def _path_source(location: Location, options: ReadOptions, spool: Spool) -> Source:
    files = find_files(location)
    splits = []
    if files[0] != location and files[0].path.endswith(".arrow"):
        with reading(str(location)):
            splits = dataset_splits(location)
    if options.key in splits:
        return _path_source(location / options.key, replace(options, key=None), spool)
    if len(files) == 1:
        return _file_source(files[0], options, spool)
    if _is_libsvm(files[0], options, spool):
        parts = [Lines(file, options.encoding) for file in files]
        with reading(str(location)):
            return LIBSVM.reader().read_parts(parts, str(location), options, spool)

    def open_part(file: Location, first: Source | None) -> Source:
        part_options = for_update(options, features_of(first)) if first else options
        return _file_source(file, part_options, spool)

    warnings: tuple[str, ...] = ()
    if len(splits) > 1:
        warnings = (
            f"Read all splits of {location}, in the order {', '.join(splits)}. For one alone, "
            f"give {location / splits[0]}.",
        )
    return open_parts(files, open_part, str(location), warnings)


def _file_source(location: Location, options: ReadOptions, spool: Spool) -> Source:
    with open_file(location, options, spool) as file:
        return format_of(file).read_source(file)


def _is_libsvm(location: Location, options: ReadOptions, spool: Spool) -> bool:
    with open_file(location, options, spool) as file:
        return format_of(file) is LIBSVM
