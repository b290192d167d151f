"""A vector of true or predicted labels, from any supported input."""

import os
from collections.abc import Iterator, Mapping
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import zarr

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import catalog_labels
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.zarr_store import open_node
from gnrfm_scale.io.readers.finding import find_files
from gnrfm_scale.io.readers.formats import format_of
from gnrfm_scale.io.readers.in_memory import object_labels
from gnrfm_scale.io.readers.input_file import open_file
from gnrfm_scale.io.readers.tables.kinds import is_frame


def read_labels(
    data: Any, key: str | None = None, storage_options: Mapping[str, Any] | None = None
) -> Iterator[np.ndarray]:
    """The labels in order, in pieces of bounded length: numbers or strings.

    `key` names an array or a column. The default is the only candidate, or one with a usual name.
    """
    if is_frame(data):
        from gnrfm_scale.io.readers.tables.frames import FrameTable

        for labels in FrameTable(data).labels(key):
            yield from object_labels(labels, None)
        return
    if not isinstance(data, str | os.PathLike | Location | zarr.Array | zarr.Group):
        yield from object_labels(data, key)
        return
    with TemporaryDirectory(prefix="gnrfm-labels-") as folder:
        spool = Spool(lambda: Location.of(folder), None)
        if isinstance(data, zarr.Array | zarr.Group):
            with reading("the zarr store"):
                catalog = open_node(data, spool)
                yield from catalog_labels(catalog, catalog.name, key)
            return
        location = data if isinstance(data, Location) else Location.of(data, storage_options)
        for part in find_files(location):
            with open_file(part, ReadOptions(), spool) as file:
                yield from format_of(file).read_labels(file, key)
