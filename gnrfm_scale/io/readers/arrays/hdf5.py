"""HDF5 files, which include .h5ad, .loom, netCDF-4 and MATLAB v7.3."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from itertools import zip_longest
from math import prod
from posixpath import dirname, join, normpath, relpath
from typing import IO, Any

import numpy as np

from gnrfm_scale.errors import InputError, TransientError, require
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.catalog import Entry
from gnrfm_scale.io.readers.arrays.cf import NETCDF_FILLS, text_attribute
from gnrfm_scale.io.readers.arrays.groups import Unreadable, variable_entry
from gnrfm_scale.io.readers.arrays.hdf5_gaps import Hdf5Gaps
from gnrfm_scale.io.readers.arrays.layout import Axes, Region
from gnrfm_scale.io.readers.arrays.single_cell import SingleCellCatalog
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, BoxArray, Reversed, StoredArray

_MARK = b"\x89HDF\r\n\x1a\n"
_MAX_LINKS = 16


def is_hdf5(file: Location, stream: IO[bytes], start: bytes) -> bool:
    """The mark may follow a user's block, whose size is a power of two."""
    if any(start.startswith(_MARK, at) for at in (0, 512, 1024, 2048)):
        return True
    if not str(file).lower().endswith((".h5", ".hdf5", ".he5")):
        return False
    size = stream.seek(0, 2)
    offsets = (2**power for power in range(12, size.bit_length()))
    return any(stream.seek(at) and stream.read(len(_MARK)) == _MARK for at in offsets)


@contextmanager
def open_hdf5(location: Location) -> Iterator[Any]:
    h5py = require("h5py", "hdf5", f"Reading {location}")
    with ExitStack() as stack:
        source: Any = location.path
        if not location.is_local:
            source = stack.enter_context(
                location.fs.open(source, "rb", block_size=PIECE_BYTES // 8)
            )
        try:
            file = stack.enter_context(h5py.File(source, "r"))
        except OSError as error:
            if "already open for write" in str(error) or isinstance(error, BlockingIOError):
                raise TransientError(
                    f"{location} is open for writing. Close it there, then run again. If its "
                    "writer was killed, `h5clear -s` frees it."
                ) from None
            raise
        yield file


class Hdf5Array(BoxArray):
    """Opens the file for each read, since an open file cannot be sent to a worker."""

    def __init__(self, file: Location, dataset: Any, path: str, name: str) -> None:
        self.file = file
        self.path = path
        self.name = name
        self.shape = dataset.shape or ()
        self.dtype = dataset.dtype
        self.chunks = dataset.chunks
        self.overhead = PIECE_BYTES + 2 * prod(self.chunks or (0,)) * self.dtype.itemsize
        self.gaps = Hdf5Gaps(dataset, name, file.is_local)
        self.warnings = self.gaps.warnings
        if self.gaps.plugins and all(self.shape):
            self.read(dataset, (slice(0, 1),) * len(self.shape))

    def box(self, region: Region) -> np.ndarray:
        with open_hdf5(self.file) as file:
            return self.read(file[self.path], region)

    def can_reopen(self) -> bool:
        """False if this process already holds the file open with other settings."""
        with suppress(OSError, KeyError, TransientError), open_hdf5(self.file) as file:
            return bool(file[self.path].shape == self.shape)
        return False

    def read(self, dataset: Any, region: Region) -> np.ndarray:
        if self.gaps.plugins:
            with suppress(ImportError):
                import_module("hdf5plugin")
        try:
            values = dataset[region]
        except OSError:
            if lacking := self.gaps.lacking_filters():
                raise InputError(
                    f"{self.name} is compressed with the HDF5 filter {lacking}, which is not "
                    'installed. The "hdf5-filters" extra (hdf5plugin) has the usual ones.'
                ) from None
            raise
        self.gaps.check_sources(region)
        return values


class Hdf5Catalog(SingleCellCatalog):
    def __init__(self, file: Location, root: Any, spool: Spool) -> None:
        super().__init__(str(file), spool)
        self.file = file
        self.root = root

    def node_at(self, path: str) -> Any:
        if not path or hasattr(self.root, "shape"):
            return None if path else self.root
        return self._follow(join(self.root.name, path), 0)

    def _follow(self, path: str, n_links: int) -> Any:
        """h5py takes a broken link for nothing, and at a URL follows one back into this file."""
        node = self.root.file["/"]
        walked = "/"
        for name in filter(None, path.split("/")):
            link = node.get(name, getlink=True) if hasattr(node, "keys") else None
            if link is None:
                return None
            if hasattr(link, "filename") and not self.file.is_local:
                raise Unreadable(
                    f"is a link to {link.path} in {link.filename}, which cannot be followed at a "
                    "URL. Give that file, or download both"
                )
            if hasattr(link, "path") and not self.file.is_local:
                target = normpath(join(walked, link.path))
                node = self._follow(target, n_links + 1) if n_links < _MAX_LINKS else None
            else:
                try:
                    node = node[name]
                except (KeyError, RuntimeError):
                    if not hasattr(link, "path"):
                        raise ValueError(f"{name} cannot be opened") from None
                    node = None
            if node is None:
                where = f" in {link.filename}" if hasattr(link, "filename") else ""
                raise Unreadable(f"is a link to {link.path}{where}, which is absent")
            walked = join(walked, name)
        # A named type is neither an array nor a group.
        return node if hasattr(node, "shape") or hasattr(node, "keys") else None

    def children(self, path: str) -> list[str]:
        return list(self.node_at(path))

    def stored(self, node: Any, key: str) -> StoredArray:
        path = join(self.root.name, self.path_of(key)).rstrip("/")
        return Hdf5Array(self.file, node, path, self.place(key))

    def array_entry(self, node: Any, key: str) -> Entry | None:
        try:
            shape = node.shape or ()
            dtype = node.dtype
        except (TypeError, ValueError) as error:
            raise Unreadable(f"has a type that NumPy lacks ({error})") from None
        attributes = _attributes(node)
        if text_attribute(attributes, "NAME").startswith("This is a netCDF dimension but not"):
            return None
        if kind := text_attribute(attributes, "MATLAB_class"):
            entry = Entry(shape[::-1], dtype, lambda _axis: Reversed(self.stored(node, key)))
            if kind in ("char", "cell", "string") or attributes.get("MATLAB_empty"):
                # Their numbers are character codes or references, not data.
                what = "an empty" if attributes.get("MATLAB_empty") else "a"
                refusal = f"is {what} MATLAB {kind} array. Save a matrix as a variable of its own"
                return replace(entry, dtype=np.dtype("V1"), refusal=refusal)
            return entry
        fill = NETCDF_FILLS.get(dtype.str[1:])
        if fill is not None and node.fillvalue == dtype.type(fill):
            attributes.setdefault("_FillValue", dtype.type(fill))
        dimensions = self._dimensions(node, key)
        entry = variable_entry(node, key, attributes, dimensions, lambda: self.stored(node, key))
        # An axis may have a label besides a scale, whose values need not tell samples apart.
        labels = tuple(axis.label for axis in node.dims) if "DIMENSION_LABELS" in attributes else ()
        names = tuple(a or b for a, b in zip_longest(labels, entry.axes.names, fillvalue=""))
        doubts = self._pandas_doubts(key) if key.endswith("_values") else ()
        return replace(
            entry, axes=Axes(names if any(names) else ()), has_scales=True, warnings=doubts
        )

    def _dimensions(self, node: Any, key: str) -> tuple[str, ...]:
        """The keys of the dimension scales, which netCDF uses as coordinates."""
        if not key or "DIMENSION_LIST" not in node.attrs:
            return ()
        try:
            paths = [axis[0].name if len(axis) else "" for axis in node.dims]
        except (KeyError, OSError, RuntimeError, ValueError):
            return ()  # Copying a dataset to another file leaves its references behind.
        return tuple(path and relpath(path, self.root.name) or "" for path in paths)

    def _pandas_doubts(self, key: str) -> tuple[str, ...]:
        """pandas stores the columns of each type as a matrix of their own."""
        frame = self.find(dirname(key)).attrs
        if text_attribute(frame, "pandas_type") != "frame" or frame.get("nblocks", 1) == 1:
            return ()
        return (
            f"{self.place(key)} holds only the columns of one type of a pandas frame. To use "
            "them all, save the frame as Parquet.",
        )

    def group_entry(self, group: Any, key: str) -> Entry | None:
        if "MATLAB_sparse" not in group.attrs or "data" not in group:
            return super().group_entry(group, key)
        shape = (group.attrs["MATLAB_sparse"], self.part(key, "jc").shape[0] - 1)
        return self.sparse(key, shape, 1, ("ir", "jc"))


def _attributes(node: Any) -> dict[str, Any]:
    """The attributes that h5py can read, without the long lists of references."""
    attributes = {}
    for name in set(node.attrs) - {"DIMENSION_LIST", "REFERENCE_LIST"}:
        with suppress(OSError, TypeError):
            attributes[name] = node.attrs[name]
    return attributes
