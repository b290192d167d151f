"""HDF5 files, which include .h5ad, netCDF-4 and MATLAB v7.3."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np

from gnrfm_scale.errors import require
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.catalog import Entry
from gnrfm_scale.io.readers.arrays.hierarchy import Hierarchy, text_attribute, unpacked
from gnrfm_scale.io.readers.arrays.sparse import sparse_entry
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, Reversed, StoredArray, along
from gnrfm_scale.io.readers.spool import Spool


@contextmanager
def open_hdf5(location: Location) -> Iterator[Any]:
    h5py = require("h5py", "hdf5", f"Reading {location}")
    if location.is_local:
        with h5py.File(location.path, "r") as file:
            yield file
    else:
        with (
            location.fs.open(location.path, "rb", block_size=PIECE_BYTES // 8) as stream,
            h5py.File(stream, "r") as file,
        ):
            yield file


class Hdf5Array(StoredArray):
    """Opens the file for each read, since an open file cannot be sent to a worker."""

    def __init__(self, file: Location, dataset: Any, key: str, name: str) -> None:
        self.file, self.key, self.name = file, key, name
        self.shape, self.dtype, self.chunks = dataset.shape or (), dataset.dtype, dataset.chunks
        self.overhead = PIECE_BYTES + 2 * prod(self.chunks or (0,)) * self.dtype.itemsize

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        with open_hdf5(self.file) as file:
            return file[self.key][along(axis, start, stop)]


class Hdf5Catalog(Hierarchy):
    def __init__(self, file: Location, root: Any, spool: Spool) -> None:
        super().__init__(root, str(file), spool)
        self.file = file

    def array_entry(self, node: Any, key: str) -> Entry:
        array = Hdf5Array(self.file, node, key, self.place(key))
        matlab_class = text_attribute(node, "MATLAB_class")
        if not matlab_class:
            return Entry.of(unpacked(array, node.attrs))
        if matlab_class in ("char", "cell", "string") or node.attrs.get("MATLAB_empty"):
            # Their numbers are character codes or references, not data.
            return Entry(array.shape[::-1], np.dtype("V1"), lambda _axis: array)
        return Entry.of(Reversed(array))

    def group_entry(self, group: Any, key: str) -> Entry | None:
        if "MATLAB_sparse" not in group.attrs or "data" not in group:
            return super().group_entry(group, key)
        parts = [self[f"{key}/{part}"] for part in ("data", "ir", "jc")]
        shape = (group.attrs["MATLAB_sparse"], parts[2].shape[0] - 1)
        return sparse_entry(parts, shape, 1, self.place(key), self.spool)
