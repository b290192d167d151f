"""The catalog of a zarr or HDF5 group, with the conventions of AnnData and xarray."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gnrfm_scale.io.readers.arrays.catalog import Entry
from gnrfm_scale.io.readers.arrays.encoded import PACKING_ATTRIBUTES, Categorical, Unpacked
from gnrfm_scale.io.readers.arrays.layout import is_real
from gnrfm_scale.io.readers.arrays.sparse import sparse_entry
from gnrfm_scale.io.readers.arrays.stored import StoredArray, as_text
from gnrfm_scale.io.readers.spool import Spool

_MAX_DEPTH = 16  # HDF5 links can form a cycle.


def text_attribute(node: Any, name: str) -> str:
    return str(as_text([node.attrs.get(name, "")])[0])


class Hierarchy(Mapping[str, Entry]):
    """Looking up a key lists nothing, so it works on servers that cannot list."""

    def __init__(self, root: Any, name: str, spool: Spool) -> None:
        self.root, self.name, self.spool = root, name, spool

    @abstractmethod
    def array_entry(self, node: Any, key: str) -> Entry: ...

    def place(self, key: str) -> str:
        return f"{key} in {self.name}" if key else self.name

    def __getitem__(self, key: str) -> Entry:
        is_single_array = hasattr(self.root, "shape")
        if is_single_array == bool(key):
            raise KeyError(key)
        node = self.root[key] if key else self.root
        entry = (
            self.array_entry(node, key) if hasattr(node, "shape") else self.group_entry(node, key)
        )
        if entry is None:
            raise KeyError(key)
        return replace(entry, axis_keys=self._anndata_axes(key) or entry.axis_keys)

    def __iter__(self) -> Iterator[str]:
        return iter([""]) if hasattr(self.root, "shape") else self._walk(self.root, "")

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _walk(self, group: Any, prefix: str) -> Iterator[str]:
        for name in sorted(group):
            key = prefix + name
            # MATLAB keeps the contents of cell arrays under "#refs#".
            if name.startswith("#"):
                continue
            if key in self:
                yield key
            elif hasattr(node := group.get(name), "keys") and key.count("/") < _MAX_DEPTH:
                yield from self._walk(node, key + "/")

    def group_entry(self, group: Any, key: str) -> Entry | None:
        """The array that a group of arrays encodes, if it does."""
        if not hasattr(group, "keys"):
            return None
        encoding = text_attribute(group, "encoding-type") or text_attribute(
            group, "h5sparse_format"
        )
        if encoding[:3] in ("csr", "csc"):
            parts = [self[f"{key}/{part}"] for part in ("data", "indices", "indptr")]
            shape = group.attrs.get("shape", group.attrs.get("h5sparse_shape"))
            return sparse_entry(parts, shape, int("csc" in encoding), self.place(key), self.spool)
        if encoding == "categorical":
            codes, names = self[f"{key}/codes"], self[f"{key}/categories"]
            return Entry(
                codes.shape,
                np.dtype(str),
                lambda _: Categorical(codes.open(0), names.open(0).slab(0, 0, names.shape[0])),
            )
        return self[f"{key}/values"] if encoding.startswith("nullable") else None

    def _anndata_axes(self, key: str) -> tuple[str | None, ...]:
        section = key.partition("/")[0]
        tables = {
            "X": ("obs", "var"),
            "layers": ("obs", "var"),
            "raw": ("obs", "raw/var"),
            "obsm": ("obs",),
            "varm": ("var",),
        }.get(section, ())
        return tuple(map(self._index_key, tables)) if tables and "obs" in self.root else ()

    def _index_key(self, table: str) -> str | None:
        index = text_attribute(self.root[table], "_index") if table in self.root else ""
        return f"{table}/{index}" if index else None


def unpacked(array: StoredArray, attributes: Mapping[str, Any]) -> StoredArray:
    """The array's true values, if its attributes say that they are packed or masked."""
    given = {name: np.ravel(attributes[name]) for name in PACKING_ATTRIBUTES if name in attributes}
    packing = {
        name: value
        for name, value in given.items()
        if is_real(value.dtype) and not np.isnan(value).all()
    }
    return Unpacked(array, packing) if packing and is_real(array.dtype) else array
