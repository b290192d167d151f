"""Arrays that are open in this process but not loaded: h5py, netCDF4, memory maps and the like.

No worker can be sent one. So a small one is loaded, and a large one is read from its own file if
that can be done, or else spooled. Each is only ever asked for a piece.
"""

import mmap
import os
from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any

import numpy as np

from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.hdf5 import Hdf5Catalog
from gnrfm_scale.io.readers.arrays.layout import Region, is_real
from gnrfm_scale.io.readers.arrays.raw import RawArray
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import (
    PIECE_BYTES,
    BoxArray,
    MemoryArray,
    Reversed,
    StoredArray,
    plain,
    plain_type,
)


def is_lazy(data: Any) -> bool:
    """Whether the object can be sliced, but NumPy cannot view it without loading it."""
    is_viewable = hasattr(data, "__array_interface__") or hasattr(data, "__dlpack__")
    is_sliced = hasattr(data, "shape") and hasattr(data, "__getitem__") and len(data.shape) > 1
    return is_sliced and (not is_viewable or _is_bfloat16_tensor(data))


def _is_bfloat16_tensor(data: Any) -> bool:
    return str(getattr(data, "dtype", "")).endswith(".bfloat16")


def _is_small(array: Any, spool: Spool) -> bool:
    return prod(array.shape) * array.dtype.itemsize <= spool.memory // 4


class Sliced(BoxArray):
    """Any object that can be sliced. Its slices give its type, since it may declare another."""

    def __init__(self, data: Any, name: str) -> None:
        self.data = data
        self.name = name
        self.shape = tuple(map(int, data.shape))
        first = self._slice(tuple(slice(0, min(1, size)) for size in self.shape))
        self.dtype = plain_type(first, np.ma.isMaskedArray(first))

    def _slice(self, region: Region) -> np.ndarray:
        # Some can be sliced only along their first axis.
        is_rows = all(
            part == slice(0, n) for part, n in zip(region[1:], self.shape[1:], strict=True)
        )
        if is_rows or prod(self.shape[1:]) <= PIECE_BYTES // 8:
            return _loaded(self.data[region[0]])[(slice(None), *region[1:])]
        return _loaded(self.data[region])

    def box(self, region: Region) -> np.ndarray:
        return plain(self._slice(region), self.dtype)


def _loaded(values: Any) -> np.ndarray:
    if _is_bfloat16_tensor(values):
        values = values.float()
    if hasattr(values, "todense"):
        return np.asarray(values.todense())
    mask = np.ma.getmask(values)
    is_masked = np.ma.isMaskedArray(values) or mask is not np.ma.nomask
    return np.ma.masked_array(np.asarray(values), mask) if is_masked else np.asarray(values)


def copied(array: StoredArray, spool: Spool) -> StoredArray:
    copy: StoredArray
    if _is_small(array, spool) or not is_real(array.dtype):
        values = np.empty(array.shape, array.dtype)
        for region in _pieces(array):
            values[region] = array.box(region)
        copy = MemoryArray(values, array.name)
    else:
        spool.check_room(prod(array.shape) * array.dtype.itemsize, array.name)
        with spool.vector(array.dtype) as writer:
            for region in _pieces(array):
                writer.append(array.box(region))
        copy = writer.array(array.name, array.shape)
    copy.warnings = array.warnings
    return copy


def _pieces(array: StoredArray) -> Iterator[Region]:
    """Boxes of about PIECE_BYTES, in C order."""
    shape = array.shape
    room = PIECE_BYTES // array.dtype.itemsize
    axis = next(i for i in range(len(shape)) if prod(shape[i + 1 :]) <= room)
    step = room // max(1, prod(shape[axis + 1 :]))
    rest = tuple(slice(0, size) for size in shape[axis + 1 :])
    for *outer, at in product(*map(range, shape[:axis]), range(0, shape[axis], step)):
        run = slice(at, min(at + step, shape[axis]))
        yield (*(slice(i, i + 1) for i in outer), run, *rest)


def mapped_file(array: np.ndarray, spool: Spool) -> StoredArray | None:
    """The file under a large memory map, whose pages would otherwise count as resident."""
    whole: Any = array
    while isinstance(whole, np.ndarray) and not isinstance(whole.base, mmap.mmap):
        whole = whole.base
    path = getattr(whole, "filename", None)
    if not path or whole.mode == "c" or _is_small(array, spool) or not os.path.isfile(path):
        return None
    is_fortran = not array.flags.c_contiguous
    in_order = array.T if is_fortran else array
    if not in_order.flags.c_contiguous or not is_real(array.dtype):
        return None
    if whole.mode != "r":
        whole.flush()
    offset = whole.offset + array.ctypes.data - whole.ctypes.data
    if os.path.getsize(path) < offset + array.nbytes:
        return None
    file = Location.of(path)
    # The name may have passed to another file since it was mapped.
    values = in_order.reshape(-1)
    stored = RawArray(file, (array.size,), array.dtype, "", offset)
    for at in np.linspace(0, array.size - 1, 8, dtype=np.int64).tolist():
        stop = min(at + 1024, array.size)
        if stored.slab(0, at, stop).tobytes() != values[at:stop].tobytes():
            return None
    raw = RawArray(file, in_order.shape, array.dtype, str(file), offset)
    return Reversed(raw) if is_fortran else raw


class OpenHdf5(Hdf5Catalog):
    """The catalog of an h5py group or dataset that the caller holds open."""

    def __init__(self, node: Any, spool: Spool) -> None:
        file = node.file
        super().__init__(Location.of(file.filename), node, spool)
        is_on_disk = file.driver in ("sec2", "windows") and os.path.isfile(file.filename)
        # A file that is open for writing is locked, and its last changes are not in it yet.
        self.can_reopen = is_on_disk and file.mode == "r" and not file.swmr_mode
        place = str(self.file) if is_on_disk else "the HDF5 file"
        self.name = place if node.name == "/" else f"{node.name.lstrip('/')} in {place}"

    def stored(self, node: Any, key: str) -> StoredArray:
        array: Any = super().stored(node, key)
        is_loaded = _is_small(array, self.spool) and is_real(array.dtype)
        if self.can_reopen and not is_loaded and array.can_reopen():
            return array
        return copied(_OpenDataset(array, node), self.spool)


class _OpenDataset(BoxArray):
    def __init__(self, array: Any, dataset: Any) -> None:
        self.view_of(array)
        self.array = array
        self.dataset = dataset

    def box(self, region: Region) -> np.ndarray:
        return self.array.read(self.dataset, region)
