"""The catalog of a zarr or HDF5 group."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from posixpath import dirname, join, normpath
from typing import Any

import numpy as np

from gnrfm_scale.io.readers.arrays import cells
from gnrfm_scale.io.readers.arrays.catalog import Entry
from gnrfm_scale.io.readers.arrays.cf import Attributes, decoded, decoded_type, text_attribute
from gnrfm_scale.io.readers.arrays.encoded import Strings
from gnrfm_scale.io.readers.arrays.layout import Axes
from gnrfm_scale.io.readers.arrays.stored import StoredArray
from gnrfm_scale.io.readers.spool import Spool

_MAX_DEPTH = 16  # HDF5 links can form a cycle.


class Unreadable(Exception):
    """Something is at a key, but cannot be read. The message follows its name."""


class Hierarchy(Mapping[str, Entry]):
    """Looking up a key needs no listing, so it works on servers that cannot list."""

    def __init__(self, name: str, spool: Spool) -> None:
        self.name, self.spool = name, spool

    @abstractmethod
    def node(self, key: str) -> Any:
        """The array or group at a key, or None. May raise Unreadable."""

    @abstractmethod
    def children(self, key: str) -> list[str]: ...

    @abstractmethod
    def array_entry(self, node: Any, key: str) -> Entry | None: ...

    def group_entry(self, group: Any, key: str) -> Entry | None:
        """The array that a group of arrays encodes, if it does."""
        return cells.group_entry(self, group, key)

    def place(self, key: str) -> str:
        return f"{key} in {self.name}" if key else self.name

    def find(self, key: str) -> Any:
        """The node, if there is one that can be read."""
        try:
            return self.node(key)
        except Unreadable:
            return None

    def part(self, key: str, name: str) -> Entry:
        """An array that the group at `key` cannot do without."""
        entry = self.get(join(key, name))
        if entry is None or entry.refusal:
            problem = entry.refusal if entry else "is absent"
            raise Unreadable(f"cannot be read, since its part {name} {problem}")
        return entry

    def __getitem__(self, key: str) -> Entry:
        try:
            node = self.node(key)
            if node is None:
                entry = cells.field_entry(self, key)
            elif hasattr(node, "shape"):
                entry = self.array_entry(node, key)
            else:
                entry = self.group_entry(node, key)
            if entry is None:
                raise KeyError(key)
            return cells.described(self, key, node, entry)
        except Unreadable as reason:
            return Entry.unreadable(self.place(key), str(reason))

    def __iter__(self) -> Iterator[str]:
        return self._walk("")

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _walk(self, key: str) -> Iterator[str]:
        if entry := self.get(key):
            yield key
            if key in ("obs", "var", "obsm"):
                yield from (join(key, field) for field in entry.dtype.names or ())
        elif hasattr(self.find(key), "keys") and key.count("/") < _MAX_DEPTH:
            # MATLAB keeps the contents of cell arrays under "#refs#".
            for name in sorted(name for name in self.children(key) if not name.startswith("#")):
                yield from self._walk(join(key, name))


def variable_entry(
    node: Any,
    key: str,
    attributes: Attributes,
    dimensions: tuple[str, ...],
    open_stored: Callable[[], StoredArray],
) -> Entry:
    """An array under the CF conventions. `dimensions` are the keys of its coordinates."""
    shape = node.shape or ()
    described_by = ("coordinates", "bounds", "climatology", "ancillary_variables", "cell_measures")
    others = " ".join(text_attribute(attributes, name) for name in described_by).split()
    companions = tuple(normpath(join(dirname(key), name)).lstrip("/") for name in others)
    is_netcdf = dimensions or text_attribute(attributes, "CLASS") == "DIMENSION_SCALE"
    if is_netcdf and node.dtype == "S1" and len(shape) == 2:
        return Entry(
            shape[:1], np.dtype(str), lambda _: Strings(open_stored()), companions=companions
        )
    names = tuple(dimension.rpartition("/")[2] for dimension in dimensions)
    return Entry(
        shape,
        decoded_type(node.dtype, attributes),
        lambda _axis: decoded(open_stored(), attributes),
        dimensions,
        Axes(names if any(names) else ()),
        companions=companions,
    )
