"""The result store: a zarr group whose root metadata is written last.

Until then no zarr reader opens the folder as a group, so a half-written result never looks whole.
"""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from gnrfm_scale.errors import InputError, TransientError
from gnrfm_scale.io.faults import reading, storage_faults, writing
from gnrfm_scale.io.location import Location

RESULT_FORMAT = 1
_FORMAT_KEY = "gnrfm_scale_format"
_ROOT = "zarr.json"
# Present while the result is being written, so that a later run knows the leftovers are ours.
_UNFINISHED = "gnrfm-scale-unfinished"
_DIMENSIONS = {
    "labels": ("sample",),
    "confidence": ("sample",),
    "outlier_score": ("sample",),
    "embedding": ("sample", "component"),
    "ids": ("sample",),
}
_MEMBERS = (*_DIMENSIONS, "eigenvalues", "model")
_CONFIG: Any = {"write_empty_chunks": True}


def existing_result(output: Location) -> dict[str, Any] | None:
    """The attributes of the result at `output`, or None if it is free to write. Else refuse."""
    with storage_faults(f"reach {output}"):
        is_file = output.fs.isfile(output.path)
    members = [] if is_file else output.members()
    if _ROOT in members:
        attributes = _attributes(output)
        if _FORMAT_KEY in attributes:
            return attributes
    elif not is_file and (not members or _UNFINISHED in members):
        return None
    raise InputError(
        f"{output} exists and is not a gnrfm-scale result, so it is never replaced. "
        "Choose another output."
    )


def open_result(location: Location) -> zarr.Group:
    """A finished result, with every chunk in place."""
    attributes = _attributes(location)
    if _FORMAT_KEY not in attributes:
        if not location.exists():
            raise InputError(f"{location} does not exist.")
        if _UNFINISHED in location.members():
            raise InputError(
                f"{location} is unfinished. Run the command that made it again; `cluster` goes on "
                "with --resume."
            )
        raise InputError(f"{location} is not a gnrfm-scale result.")
    if attributes[_FORMAT_KEY] > RESULT_FORMAT:
        raise InputError(f"{location} is from a newer gnrfm-scale. Upgrade to open it.")
    with reading(location):
        group = zarr.open_group(location.zarr_store(read_only=True), mode="r")
        for name, array in group.members(max_depth=None):
            if isinstance(array, zarr.Array) and (lost := _absent_chunks(array)):
                raise InputError(
                    f"{location / name} has lost {lost} of its {array.nchunks} chunks. Restore "
                    "it, or make the result again with --overwrite."
                )
    return group


def check_if_result(location: Location) -> None:
    """Pass over anything that is not ours; refuse a result that is unfinished or damaged."""
    with storage_faults(f"reach {location}"):
        is_folder = location.fs.isdir(location.path)
    if is_folder and (_FORMAT_KEY in _attributes(location) or _UNFINISHED in location.members()):
        open_result(location)


def read_model_arrays(location: Location, group: Any) -> dict[str, np.ndarray]:
    if "model" not in group:
        raise InputError(
            f"{location} holds predictions and no model. Give the result of `cluster` instead."
        )
    with reading(location / "model"):
        return {name: np.asarray(array[...]) for name, array in group["model"].arrays()}


def clear_marker(output: Location) -> None:
    """The last step of writing, which a kill may have left undone."""
    (output / _UNFINISHED).remove()


@dataclass(frozen=True)
class ResultWriter:
    """One chunk per block, so each chunk has one writer. Picklable."""

    output: Location
    arrays: dict[str, zarr.Array]

    @classmethod
    def begin(
        cls, output: Location, n_samples: int, block_size: int, n_components: int, has_ids: bool
    ) -> "ResultWriter":
        """Clear any earlier result of ours, leaving other files alone, and create the arrays."""
        existing_result(output)
        output.make_folder()
        marker = output / _UNFINISHED
        with writing(marker):
            marker.fs.pipe_file(marker.path, b"")
        drafts = [name for name in output.members() if fnmatchcase(name, f"{_ROOT}.*.draft")]
        for name in (_ROOT, *_MEMBERS, *drafts):
            (output / name).remove()
        types: dict[str, Any] = dict.fromkeys(_DIMENSIONS, "float32") | {"labels": "int32"}
        types["ids"] = str
        arrays = {}
        for name, dimensions in _DIMENSIONS.items():
            if name == "ids" and not has_ids:
                continue
            with writing(output / name):
                arrays[name] = zarr.create_array(
                    (output / name).zarr_store(),
                    shape=(n_samples, n_components)[: len(dimensions)],
                    chunks=(block_size, n_components)[: len(dimensions)],
                    dtype=types[name],
                    fill_value={"labels": -1, "ids": ""}.get(name, np.nan),
                    dimension_names=dimensions,
                    config=_CONFIG,
                    **_codecs(types[name]),
                )
        return cls(output, arrays)

    def write(self, start: int, columns: Mapping[str, np.ndarray]) -> None:
        for name, values in columns.items():
            with writing(self.output / name):
                self.arrays[name][start : start + len(values)] = values

    def write_model(self, eigenvalues: np.ndarray, arrays: Iterable[tuple[str, Any]]) -> None:
        with writing(self.output / "model"):
            store = (self.output / "eigenvalues").zarr_store()
            _write_small(store, None, eigenvalues, dimension_names=("eigenvalue",))
            group = zarr.create_group((self.output / "model").zarr_store())
            for name, array in arrays:
                _write_small(group.store, name, np.asarray(array))

    def finish(self, attributes: Mapping[str, Any]) -> None:
        with writing(self.output):
            for name, array in self.arrays.items():
                if lost := _absent_chunks(array):
                    raise TransientError(
                        f"{lost} of the {array.nchunks} chunks of {self.output / name} did not "
                        "arrive. Check that every worker sees the same storage, then run again."
                    )
            root = self._root_metadata({_FORMAT_KEY: RESULT_FORMAT, **attributes})
        (self.output / _ROOT).write_whole([root])
        clear_marker(self.output)

    def _root_metadata(self, attributes: dict[str, Any]) -> bytes:
        """Consolidated, as xarray expects. zarr would write the root twice, so it gets a copy."""
        model = [f"model/{name}" for name in (self.output / "model").members() if name != _ROOT]
        nodes = [*self.arrays, *(["eigenvalues", "model", *model] if model else [])]
        keys = [f"{node}/{_ROOT}" for node in nodes]
        fs = self.output.fs
        copy: dict[str, Any] = {
            key: Buffer.from_bytes(fs.cat_file((self.output / key).path)) for key in keys
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that consolidated metadata is not in the standard
            zarr.create_group(MemoryStore(copy), attributes=attributes)
            zarr.consolidate_metadata(MemoryStore(copy))
        return copy[_ROOT].to_bytes()


def _absent_chunks(array: zarr.Array) -> int:
    """zarr would read them as the fill value."""
    return array.nchunks - array.nchunks_initialized


def _write_small(store: Any, name: str | None, data: np.ndarray, **options: Any) -> None:
    chunks = tuple(max(1, size) for size in data.shape)
    options |= _codecs(data.dtype)
    zarr.create_array(store, name=name, data=data, chunks=chunks, config=_CONFIG, **options)


def _codecs(dtype: Any) -> dict[str, Any]:
    """Floats hardly compress. A checksum makes damage an error and not a wrong value."""
    squeeze = [] if dtype is not str and np.dtype(dtype).kind == "f" else [ZstdCodec()]
    return {"compressors": [*squeeze, Crc32cCodec()]}


def _attributes(location: Location) -> dict[str, Any]:
    with storage_faults(f"read {location}"):
        try:
            return dict(zarr.open_group(location.zarr_store(read_only=True), mode="r").attrs)
        except InputError:
            raise
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return {}
