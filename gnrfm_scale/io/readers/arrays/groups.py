"""The catalog of a zarr or HDF5 group."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from posixpath import dirname, join, normpath
from typing import Any

import numpy as np

from gnrfm_scale.io.readers.arrays.catalog import Entry
from gnrfm_scale.io.readers.arrays.cf import Attributes, decoded, decoded_type, text_attribute
from gnrfm_scale.io.readers.arrays.encoded import Strings
from gnrfm_scale.io.readers.arrays.layout import Axes
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import StoredArray

_MAX_DEPTH = 16  # HDF5 links can form a cycle.


class Unreadable(Exception):
    """Something is at a key, but cannot be read. The message follows its name."""


class GroupCatalog(Mapping[str, Entry]):
    """Looking up a key needs no listing, so it works on servers that cannot list."""

    def __init__(self, name: str, spool: Spool) -> None:
        self.name = name
        self.spool = spool
        self._renamed: dict[str, dict[str, str]] = {}
        self._paths: dict[str, str] = {"": ""}

    @abstractmethod
    def node_at(self, path: str) -> Any:
        """The array or group that is stored there, or None. May raise Unreadable."""

    @abstractmethod
    def children(self, path: str) -> list[str]: ...

    @abstractmethod
    def aliases(self, group: Any, key: str) -> dict[str, str]:
        """The names that a group gives its members, each with the one that it is stored under."""

    @abstractmethod
    def array_entry(self, node: Any, key: str) -> Entry | None: ...

    @abstractmethod
    def group_entry(self, group: Any, key: str) -> Entry | None:
        """The array that a group of arrays encodes, if it does."""

    def entry(self, node: Any, key: str) -> Entry | None:
        return (self.array_entry if hasattr(node, "shape") else self.group_entry)(node, key)

    def renamed(self, key: str) -> dict[str, str]:
        if key not in self._renamed:
            self._renamed[key] = {}  # while the group's own array of names is looked up
            self._renamed[key] = names = self.aliases(self.find(key), key)
            path = self.path_of(key)
            self._paths |= {join(key, name): join(path, own) for name, own in names.items()}
        return self._renamed[key]

    def path_of(self, key: str) -> str:
        if key not in self._paths:
            group, _, name = key.rpartition("/")
            self.renamed(group)
            self._paths.setdefault(key, join(self.path_of(group), name))
        return self._paths[key]

    def place(self, key: str) -> str:
        return f"{key} in {self.name}" if key else self.name

    def find(self, key: str) -> Any:
        """The node, if there is one that can be read."""
        with suppress(Unreadable):
            return self.node_at(self.path_of(key))

    def is_group(self, key: str) -> bool:
        return hasattr(self.find(key), "keys")

    def part(self, key: str, name: str) -> Entry:
        """An array that the group at `key` cannot do without."""
        entry = self.get(join(key, name))
        if entry is None or entry.refusal:
            problem = entry.refusal if entry else "is absent"
            raise Unreadable(f"cannot be read, since its part {name} {problem}")
        return entry

    def __getitem__(self, key: str) -> Entry:
        try:
            entry = self.entry(self.node_at(self.path_of(key)), key)
        except Unreadable as reason:
            return Entry.unreadable(self.place(key), str(reason))
        if entry is None:
            raise KeyError(key)
        return entry

    def __iter__(self) -> Iterator[str]:
        return self._walk("")

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _walk(self, key: str) -> Iterator[str]:
        if entry := self.get(key):
            yield key
            if key in ("obs", "var", "obsm"):
                yield from (join(key, field) for field in entry.dtype.names or ())
        elif self.is_group(key) and key.count("/") < _MAX_DEPTH:
            names = self.renamed(key) or self.children(self.path_of(key))
            # MATLAB keeps the contents of cell arrays under "#refs#".
            for name in sorted(name for name in names if name and not name.startswith("#")):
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
