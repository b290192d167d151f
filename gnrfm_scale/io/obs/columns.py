"""New columns of `obs`: their names, the order of their rows, and AnnData's encoding."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xxhash
import zarr

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.exported_table import NamedLabels
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.ids import as_text
from gnrfm_scale.io.location import Location

_BATCH_ROWS = 2**16
COLUMN_ORDER = "column-order"
# Each column that we add has this attribute, so that one left by a killed run is known as ours.
_MARK = "written-by"


@dataclass(frozen=True)
class Addition:
    ids: Any
    columns: dict[str, Any]
    target: Location
    overwrite: bool

    @property
    def n_bytes(self) -> int:
        return sum(values.shape[0] * values.dtype.itemsize for values in self.columns.values())

    def obs_of(self, root: Any) -> Any:
        if "obs" not in root:
            raise InputError(f"{self.target} has no obs, so it is not an AnnData file.")
        attributes = root["obs"].attrs
        encoding = [_text(attributes.get(f"encoding-{key}", "")) for key in ("type", "version")]
        if encoding != ["dataframe", "0.2.0"]:
            raise InputError(
                f"The obs of {self.target} has the layout {' '.join(encoding).strip()!r}. Columns "
                "can be added only to 'dataframe 0.2.0', the default of anndata 0.8 and later. "
                "Write it again in that layout, or export a table."
            )
        return root["obs"]

    def check_names(self, obs: Any, listed: list[str]) -> None:
        for name in self.columns:
            if name == _text(obs.attrs["_index"]):
                raise InputError(f"{name!r} is the index of {self.target}. Choose another name.")
            is_taken = name in listed or (name in obs and _MARK not in obs[name].attrs)
            if is_taken and not self.overwrite:
                raise InputError(
                    f"The obs of {self.target} has a column {name!r} already. Choose another "
                    "name, or give `overwrite=True` to replace it."
                )

    def positions_in_result(self, obs: Any) -> np.ndarray | None:
        """The sample of the result for each row of obs, or None if the order is the same."""
        index = _Index(obs[_text(obs.attrs["_index"])])
        n_samples = self.ids.shape[0]
        if index.shape[0] != n_samples:
            raise self._mismatch(f"it has {index.shape[0]:,} rows and the result {n_samples:,}")
        pairs = zip(_texts(index), _texts(self.ids), strict=True)
        if all(np.array_equal(theirs, ours) for theirs, ours in pairs):
            return None
        theirs, ours = _digests(index), _digests(self.ids)
        order = np.argsort(ours)
        positions = order[np.minimum(np.searchsorted(ours, theirs, sorter=order), n_samples - 1)]
        if len(absent := np.flatnonzero(ours[positions] != theirs)):
            first = str(as_text(index[int(absent[0]) : int(absent[0]) + 1])[0])
            raise self._mismatch(f"{len(absent):,} are not in the result, such as {first!r}")
        if np.bincount(positions).max() > 1:
            raise self._mismatch("they are in another order, and some are repeated")
        return positions

    def write(self, group: Any, positions: np.ndarray | None) -> None:
        for name, values in self.columns.items():
            named = values if isinstance(values, NamedLabels) else None
            if named:
                values = named.labels
                categories = list(filter(None, named.names))
                # A cluster with no name gets the code −1, and so does the label −1, which is last.
                has_name = np.array([*map(bool, named.names), False])
                codes = np.where(has_name, np.cumsum(has_name) - 1, -1)
            is_label = values.dtype.kind == "i"
            node = group.create_group(name) if is_label else group
            array = _create(node, "codes" if is_label else name, values.shape[0], values.dtype)
            largest = -1
            for start, batch in _batches(values, positions):
                array[start : start + len(batch)] = codes[batch] if named else batch
                largest = max(largest, int(batch.max())) if is_label else largest
            if is_label:  # the code -1 is anndata's missing value too
                names = np.array(categories if named else [*map(str, range(largest + 1))], object)
                _create(node, "categories", len(names), names.dtype)[:] = names
                node.attrs.update({**_encoding("categorical"), "ordered": False})
            (node if is_label else array).attrs[_MARK] = "gnrfm-scale"

    def order_after(self, listed: list[str]) -> list[str]:
        return list(dict.fromkeys([*listed, *self.columns]))

    def _mismatch(self, how: str) -> InputError:
        return InputError(
            f"The obs_names of {self.target} do not match the result's ids: {how}. Give the file "
            "that was clustered."
        )


class _Index:
    """obs_names, which anndata stores as an array, a nullable array or categories."""

    def __init__(self, node: Any) -> None:
        self.categories = None
        if not hasattr(node, "shape") and "codes" in node:
            self.categories = _Index(node["categories"])[:]
            node = node["codes"]
        self.values = node if hasattr(node, "shape") else node["values"]
        self.shape = self.values.shape

    def __getitem__(self, rows: slice) -> np.ndarray:
        values = self.values[rows]
        return values if self.categories is None else self.categories[values]


def _batches(values: Any, positions: np.ndarray | None) -> Iterator[tuple[int, np.ndarray]]:
    with reading("the result"):
        if positions is not None:
            values = np.asarray(values[:])[positions]
        for start in range(0, values.shape[0], _BATCH_ROWS):
            yield start, values[start : start + _BATCH_ROWS]


def _texts(ids: Any) -> Iterator[np.ndarray]:
    for start in range(0, ids.shape[0], _BATCH_ROWS):
        yield as_text(ids[start : start + _BATCH_ROWS])


def _digests(ids: Any) -> np.ndarray:
    """A hash of each id, which takes 16 bytes however long the id is."""
    texts = (text for batch in _texts(ids) for text in batch.tolist())
    return np.fromiter((xxhash.xxh3_128_digest(t.encode()) for t in texts), "S16", ids.shape[0])


def _create(group: Any, name: str, length: int, dtype: np.dtype) -> Any:
    is_text = dtype.kind == "O"
    if isinstance(group, zarr.Group):
        array = group.create_array(
            name,
            shape=(length,),
            chunks=(max(1, min(length, _BATCH_ROWS)),),
            dtype=str if is_text else dtype,
            config={"write_empty_chunks": True},
        )
    else:
        import h5py

        array = group.create_dataset(name, (length,), h5py.string_dtype() if is_text else dtype)
    array.attrs.update(_encoding("string-array" if is_text else "array"))
    return array


def _encoding(kind: str) -> dict[str, Any]:
    return {"encoding-type": kind, "encoding-version": "0.2.0"}


def listed_columns(obs: Any) -> list[str]:
    return [_text(name) for name in obs.attrs[COLUMN_ORDER]]


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
