"""Zarr arrays and groups: in a folder, at a URL or in a zip file."""

import base64
import json
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from math import prod
from posixpath import basename, dirname, join
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, StorePath, ZipStore

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import redact
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays import ome
from gnrfm_scale.io.readers.arrays.catalog import Entry, Grid
from gnrfm_scale.io.readers.arrays.encoded import bfloat16
from gnrfm_scale.io.readers.arrays.groups import Unreadable, variable_entry
from gnrfm_scale.io.readers.arrays.single_cell import SingleCellCatalog, encoding_of
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import StoredArray
from gnrfm_scale.io.readers.arrays.zarr_array import ZarrArray
from gnrfm_scale.io.readers.arrays.zarr_gaps import collected, find_gaps, is_on_web, is_regular
from gnrfm_scale.io.watched_store import WatchedStore

#: The group attribute that marks a store written by `write_zarr`.
DATA_MARK = "gnrfm_scale_data"
_RECTILINEAR = "has rectilinear chunks, which cannot be read. Save it with chunks of one size"


class _MetadataStore(WatchedStore):
    """The view of a store through which zarr opens its arrays and groups."""

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        #: The arrays of bfloat16, which zarr lacks, and is told are uint16.
        self.bfloat16: set[str] = set()

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            data = await super().get(key, prototype, byte_range)
        except PermissionError:
            # A bucket that cannot be listed gives this answer for a key that is not there.
            if not isinstance(self._store, FsspecStore):
                raise
            return None
        if data is None or b'"bfloat16"' not in data.to_bytes():
            return data
        metadata = json.loads(data.to_bytes())
        for field, bits in (("data_type", "uint16"), ("dtype", "<u2")):
            if basename(key) != ".zattrs" and metadata.get(field) == "bfloat16":
                self.bfloat16.add(dirname(key))
                metadata |= {field: bits, "fill_value": _bfloat16_bits(metadata["fill_value"])}
        return prototype.buffer.from_bytes(json.dumps(metadata).encode())


def _bfloat16_bits(value: Any) -> int:
    if isinstance(value, str) and value.startswith("0x"):
        return int(value, 16)
    return int(np.float32(value or 0).view(np.uint32)) >> 16


class ZarrCatalog(SingleCellCatalog):
    """Consolidated metadata may be stale, so it only stands in for what cannot be found."""

    def __init__(self, store: Store, path: str, name: str, spool: Spool) -> None:
        super().__init__(name, spool)
        self.store = store
        self.path = path
        self.view = _MetadataStore(store)
        self.nodes: dict[str, Any] = {}
        self.format: Any = None
        try:
            root = self.node_at("")
        except Unreadable as reason:
            raise InputError(f"{name} {reason}.") from None
        if root is None:
            raise FileNotFoundError("no zarr metadata can be read there")
        self.format = root.metadata.zarr_format
        mark = root.attrs.get(DATA_MARK)
        #: What `convert` noted of the data. It is empty in a store that another program wrote.
        self.mark: dict[str, Any] = mark if isinstance(mark, dict) else {}
        if isinstance(mark, dict) and not mark.get("complete"):
            raise InputError(
                f"{name} is only half written. Run the command that made it again, with "
                "`overwrite=True`."
            )

    def _in_store(self, path: str) -> str:
        return join(self.path, path).rstrip("/")

    def node_at(self, path: str) -> Any:
        if path and hasattr(self.nodes[""], "shape") or {".", ".."} & set(path.split("/")):
            return None
        if path not in self.nodes:
            node = self._open(path)
            if node is None and path:
                node = self._consolidated.get(path)
                if node is None and self._listed(path):
                    raise Unreadable("has files but no zarr metadata, as if copied only in part")
            self.nodes[path] = node
        return self.nodes[path]

    def _open(self, path: str) -> Any:
        place = StorePath(self.view, self._in_store(path))
        # Format 2 needs three requests, so zarr is not left to try both at once.
        versions: Any = [self.format] if self.format else [3, 2]
        for version in versions:
            with _understood(), suppress(FileNotFoundError):
                try:
                    return zarr.Array(sync(zarr.AsyncArray.open(place, version)))
                except (FileNotFoundError, zarr.errors.NodeTypeValidationError):
                    return zarr.Group(sync(zarr.AsyncGroup.open(place, version, False)))
        return None

    @cached_property
    def _consolidated(self) -> dict[str, Any]:
        try:
            root = sync(zarr.AsyncGroup.open(StorePath(self.view, self.path), self.format, True))
        except (FileNotFoundError, KeyError, TypeError, ValueError):
            return {}
        return dict(zarr.Group(root).members(max_depth=None))

    def _listed(self, path: str) -> list[str]:
        """The names in a folder, as far as the store will tell."""
        # A web server may answer with any error, or with a page of links to anything.
        is_web = is_on_web(self.store)
        refusals = [Exception] if is_web else [PermissionError, NotADirectoryError]
        with suppress(FileNotFoundError, *refusals):
            if self.store.supports_listing:
                names = {
                    name.strip("/") for name in collected(self.store.list_dir(self._in_store(path)))
                }
                if not is_web or names & {"zarr.json", ".zgroup"}:
                    return [name for name in names if name and not name.startswith(".")]
        return []

    def children(self, path: str) -> list[str]:
        known = [basename(member) for member in self._consolidated if dirname(member) == path]
        levels = [level.partition("/")[0] for level in ome.levels(self.node_at(path).attrs)]
        return list({*self._listed(path), *known, *levels} - {"zarr.json"})

    def array_entry(self, node: zarr.Array, key: str) -> Entry:
        if not is_regular(node):
            raise Unreadable(_RECTILINEAR)
        place = self.place(key)
        folder = dirname(key)
        parent = self.find(folder) if key else None
        group_attributes = parent.attrs if parent is not None else {}

        def open_stored() -> StoredArray:
            gaps = find_gaps(node, self.store, place)
            array = ZarrArray(node, self.store, place, gaps)
            if gaps.count and self.mark:
                raise InputError(f"{gaps.describe()}. Copy or convert it again.")
            if gaps.count == gaps.total > 0 and self._open(self.path_of(key)) is None:
                raise InputError(f"{place} is absent. Only the consolidated metadata names it.")
            # Most chunks of a mask are blank, so its writer leaves them out.
            if not (encoding_of(parent)[0].startswith("nullable") and basename(key) == "mask"):
                array.warnings = gaps.warnings(node.fill_value)
            return array

        if node.path in self.view.bfloat16:
            entry = Entry(node.shape, np.dtype(np.float32), lambda _axis: bfloat16(open_stored()))
        else:
            dimensions = tuple(name and join(folder, name) or "" for name in _dimension_names(node))
            entry = variable_entry(node, key, _cf_attributes(node), dimensions, open_stored)
        entry = replace(entry, id_type=self.mark.get("id_type"))
        grid = tuple(self.mark.get("grid_shape") or ())
        if key == "X" and grid and prod(grid) == node.shape[0]:
            return replace(entry, grid=Grid((0,), self.mark.get("georeference"), grid))
        if basename(key) in ome.levels(group_attributes):
            return ome.as_level(entry, group_attributes, basename(key))
        return entry


@contextmanager
def _understood() -> Iterator[None]:
    """Metadata that is valid JSON is not damaged. It names a codec or type that zarr lacks."""
    try:
        yield
    except (json.JSONDecodeError, UnicodeDecodeError):
        raise
    except (KeyError, NotImplementedError, TypeError, ValueError) as error:
        if "unexpected keyword" in str(error) or "Invalid endpoint" in str(error):
            raise  # The storage options are wrong.
        if "rectilinear" in str(error).lower():
            raise Unreadable(_RECTILINEAR) from None
        cause = str(error).rstrip(".")[:200]
        raise Unreadable(
            f"has metadata that zarr {zarr.__version__} cannot use ({cause}). "
            "Install the package that provides its codec or type, or save it as plain numbers"
        ) from None


def open_folder(location: Location, spool: Spool) -> ZarrCatalog:
    return ZarrCatalog(location.zarr_store(read_only=True), "", str(location), spool)


def open_zip(location: Location, folder: str, spool: Spool) -> ZarrCatalog:
    store: Store
    if location.is_local:
        store = sync(ZipStore.open(location.path, mode="r"))
    else:
        options = {"fo": location.url, "target_options": dict(location.options)}
        store = FsspecStore.from_url("zip://", options, read_only=True)
    return ZarrCatalog(store, folder, str(location), spool)


def open_node(node: zarr.Array | zarr.Group, spool: Spool) -> ZarrCatalog:
    store = node.store
    if isinstance(store, LocalStore):
        # A relative path would mean another place to a worker.
        store = Location.of(store.root).zarr_store(read_only=True)
    return ZarrCatalog(store, node.path, node_name(node), spool)


def node_name(node: zarr.Array | zarr.Group) -> str:
    if isinstance(node.store, LocalStore):
        return str(Location.of(node.store.root) / node.path).rstrip("/")
    if isinstance(node.store, FsspecStore):
        return redact(f"{node.store.path}/{node.path}")
    return "the zarr store"


def _dimension_names(array: zarr.Array) -> Any:
    names = getattr(array.metadata, "dimension_names", None)
    return names or array.attrs.get("_ARRAY_DIMENSIONS", ())


def _cf_attributes(array: zarr.Array) -> dict[str, Any]:
    attributes: dict[str, Any] = dict(array.attrs)
    # xarray keeps the missing value as the fill value in format 2, and in base64 in format 3.
    is_xarray_2 = "_ARRAY_DIMENSIONS" in attributes and array.metadata.zarr_format == 2
    if is_xarray_2 and array.metadata.fill_value is not None:
        attributes.setdefault("_FillValue", array.metadata.fill_value)
    fill = attributes.get("_FillValue")
    if isinstance(fill, str) and fill.endswith("=") and array.dtype.kind == "f":
        attributes["_FillValue"] = struct.unpack("<d", base64.b64decode(fill))
    return attributes
