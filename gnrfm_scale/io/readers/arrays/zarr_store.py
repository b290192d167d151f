"""Zarr arrays and groups: in a folder, at a URL or in a zip file."""

import base64
import struct
from typing import Any

import zarr
from zarr.storage import FsspecStore, LocalStore, ZipStore

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import redact
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.catalog import Entry
from gnrfm_scale.io.readers.arrays.hierarchy import Hierarchy, unpacked
from gnrfm_scale.io.readers.arrays.stored import StoredArray
from gnrfm_scale.io.readers.arrays.zarr_array import ZarrArray
from gnrfm_scale.io.readers.spool import Spool

#: The group attribute that marks a store written by `write_zarr`.
DATA_MARK = "gnrfm_scale_data"


class ZarrCatalog(Hierarchy):
    def __init__(self, root: zarr.Array | zarr.Group, name: str, spool: Spool) -> None:
        mark = root.attrs.get(DATA_MARK)
        if isinstance(mark, dict) and not mark.get("complete"):
            raise InputError(
                f"{name} is only half written. Run the command that made it again, with "
                "--overwrite."
            )
        super().__init__(root, name, spool)

    def array_entry(self, node: zarr.Array, key: str) -> Entry:
        array = ZarrArray(node, self.place(key))
        values = unpacked(array, _packing_attributes(node))

        def open_checked(_axis: int) -> StoredArray:
            array.warn_of_absent_chunks()
            return values

        folder = key[: key.rfind("/") + 1]
        axis_keys = tuple(name and folder + name for name in _dimension_names(node))
        return Entry(values.shape, values.dtype, open_checked, axis_keys)


def open_folder(location: Location, spool: Spool) -> ZarrCatalog:
    return ZarrCatalog(
        zarr.open(location.zarr_store(read_only=True), mode="r"), str(location), spool
    )


def open_zip(location: Location, folder: str, spool: Spool) -> ZarrCatalog:
    store: Any
    if location.is_local:
        store = ZipStore(location.path, mode="r")
    else:
        options = {"fo": location.url, "target_options": dict(location.options)}
        store = FsspecStore.from_url("zip://", options, read_only=True)
    return ZarrCatalog(zarr.open(store, path=folder, mode="r"), str(location), spool)


def open_node(node: zarr.Array | zarr.Group, spool: Spool) -> ZarrCatalog:
    if isinstance(node.store, LocalStore):
        # A relative path would mean another place to a worker.
        location = Location.of(node.store.root)
        root = zarr.open(location.zarr_store(read_only=True), path=node.path, mode="r")
        return ZarrCatalog(root, str(location / node.path).rstrip("/"), spool)
    is_remote = isinstance(node.store, FsspecStore)
    name = redact(f"{node.store.path}/{node.path}") if is_remote else "the zarr store"  # type: ignore[attr-defined]
    return ZarrCatalog(node, name, spool)


def _dimension_names(array: zarr.Array) -> Any:
    names = getattr(array.metadata, "dimension_names", None)
    return names or array.attrs.get("_ARRAY_DIMENSIONS", ())


def _packing_attributes(array: zarr.Array) -> dict[str, Any]:
    attributes: dict[str, Any] = dict(array.attrs)
    # xarray keeps the missing value as the fill value in format 2, and in base64 in format 3.
    if "_ARRAY_DIMENSIONS" in attributes and array.metadata.fill_value is not None:
        attributes.setdefault("_FillValue", array.metadata.fill_value)
    if isinstance(attributes.get("_FillValue"), str) and array.dtype.kind == "f":
        attributes["_FillValue"] = struct.unpack("<d", base64.b64decode(attributes["_FillValue"]))
    return attributes
