"""The result store: a zarr group whose root metadata is written last.

Until then no zarr reader opens the folder as a group, so a half-written result never looks whole.
"""

import json
import uuid
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore, StorePath

from gnrfm_scale.errors import InputError, TransientError
from gnrfm_scale.io.disk import check_disk
from gnrfm_scale.io.faults import reading, storage_faults, writing
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.pinned import ROOT, PinnedStore, absent_chunks, read_root
from gnrfm_scale.io.readers.arrays.stored import as_text

RESULT_FORMAT = 3
_FORMAT_KEY = "gnrfm_scale_format"
# Tells apart two results that were at one place.
_ID_KEY = "result_id"
# Present while the result is being written, so that a later run knows the leftovers are ours.
_UNFINISHED = "gnrfm-scale-unfinished"
# Each per-sample array's type, and its dimensions after the first.
_PER_SAMPLE: dict[str, tuple[Any, ...]] = {
    "labels": ("int32",),
    "second_labels": ("int32",),
    "leaves": ("int32",),
    "confidence": ("float32",),
    "outlier_score": ("float32",),
    "novelty": ("float32",),
    "embedding": ("float32", "component"),
    "link_indices": ("int32", "link"),
    "link_weights": ("float32", "link"),
    "ids": (str,),
}
# The dimensions of the arrays that are read and written whole.
_WHOLE = {
    "eigenvalues": ("eigenvalue",),
    "linkage": ("merge", "linkage_column"),
    "exemplars": ("cluster", "exemplar"),
    "exemplar_ids": ("cluster", "exemplar"),
    "cluster_means": ("cluster", "feature"),
    "top_features": ("cluster", "top_feature"),
    "top_feature_names": ("cluster", "top_feature"),
    "top_feature_scores": ("cluster", "top_feature"),
    "exemplar_texts": ("cluster", "exemplar"),
    "top_words": ("cluster", "top_word"),
}
_MEMBERS = (*_PER_SAMPLE, *_WHOLE, "model")
_FILL = {"int32": -1, "float32": np.nan, str: ""}
_CONFIG: Any = {"write_empty_chunks": True}


def existing_result(output: Location) -> dict[str, Any] | None:
    """The attributes of the result at `output`, or None if it is free to write. Else refuse."""
    with storage_faults(f"reach {output}"):
        is_file = output.fs.isfile(output.path)
    members = [] if is_file else output.members()
    if ROOT in members:
        attributes = _attributes(read_root(output))
        if _FORMAT_KEY in attributes:
            return attributes
    elif not is_file and (not members or _UNFINISHED in members):
        return None
    raise InputError(
        f"{output} exists and is not a gnrfm-scale result, so it is never replaced. "
        "Choose another output."
    )


def open_result(location: Location) -> zarr.Group:
    """A finished result, with every chunk in place. Its arrays fail once it has changed."""
    root = read_root(location) or b""
    attributes = _attributes(root)
    if _FORMAT_KEY not in attributes:
        if not location.exists():
            raise InputError(f"{location} does not exist.")
        if _UNFINISHED in location.members():
            raise InputError(
                f"{location} is unfinished. Run the command that made it again; a clustering goes "
                "on with `resume=True`."
            )
        raise InputError(f"{location} is not a gnrfm-scale result.")
    if attributes[_FORMAT_KEY] > RESULT_FORMAT:
        raise InputError(f"{location} is from a newer gnrfm-scale. Upgrade to open it.")
    with reading(location):
        group = zarr.open_group(PinnedStore(location, root), mode="r", zarr_format=3)
        for name, array in group.members(max_depth=None):
            if isinstance(array, zarr.Array) and (lost := absent_chunks(array)):
                raise InputError(
                    f"{location / name} has lost {lost} of its {array.nchunks} chunks. Restore "
                    "it, or make the result again with `overwrite=True`."
                )
    return group


def check_if_result(location: Location) -> None:
    """Pass over anything that is not ours; refuse a result that is unfinished or damaged."""
    is_finished = location.holds(ROOT) and _FORMAT_KEY in _attributes(read_root(location))
    if is_finished or location.holds(_UNFINISHED):
        open_result(location)


def read_model_arrays(location: Location, group: Any) -> dict[str, np.ndarray]:
    if "model" not in group:
        raise InputError(
            f"{location} holds predictions and no model. Give the result of `cluster` instead."
        )
    with reading(location / "model"):
        return {name: np.asarray(array[...]) for name, array in group["model"].arrays()}


def per_sample_arrays(group: zarr.Group) -> dict[str, Any]:
    """Unread."""
    return {name: array for name, array in group.arrays() if name in _PER_SAMPLE}


def whole_arrays(location: Location, group: zarr.Group) -> dict[str, np.ndarray]:
    with reading(location):
        return {name: np.asarray(array[...]) for name, array in group.arrays() if name in _WHOLE}


def take(texts: Any, positions: np.ndarray) -> np.ndarray:
    """The texts at these positions, and "" for −1. A stored column is read a chunk at a time."""
    found, wanted = np.full(positions.size, "", np.dtypes.StringDType()), positions.ravel()
    size = getattr(texts, "chunks", texts.shape)[0]
    for start in np.unique(wanted[wanted >= 0] // size * size).tolist():
        here = (start <= wanted) & (wanted < start + size)
        with reading("the result's ids"):
            found[here] = as_text(texts[start : start + size][wanted[here] - start])
    return found.reshape(positions.shape)


def clear_marker(output: Location) -> None:
    """The last step of writing, which a kill may have left undone."""
    (output / _UNFINISHED).remove()


@dataclass(frozen=True)
class ResultWriter:
    """One chunk per block, so each chunk has one writer. Picklable."""

    output: Location
    #: Each array's, as JSON holds it: a worker with another zarr could not unpickle an array.
    metadata: dict[str, dict[str, Any]]
    #: The names of the arrays that were written whole.
    whole: tuple[str, ...] = ()

    @classmethod
    def begin(
        cls,
        output: Location,
        n_samples: int,
        block_size: int,
        names: Collection[str],
        n_components: int,
        n_links: int,
    ) -> "ResultWriter":
        """Clear any earlier result of ours, leaving other files alone, and create the arrays.

        `names` are those with one value for each sample.
        """
        existing_result(output)
        n_values = n_samples * (n_components + 2 * n_links + len(names))
        check_disk([("output", output, 4 * n_values)], "choose another output")
        output.make_folder()
        marker = output / _UNFINISHED
        with writing(marker):
            marker.fs.pipe_file(marker.path, b"")
        (output / ROOT).remove_drafts()
        for name in (ROOT, *_MEMBERS):
            (output / name).remove()
        widths = {"component": n_components, "link": n_links}
        metadata = {}
        for name, (dtype, *dimensions) in _PER_SAMPLE.items():
            width = [widths[dimension] for dimension in dimensions]
            if 0 in width or not (width or name in names):
                continue
            with writing(output / name):
                array = zarr.create_array(
                    (output / name).zarr_store(),
                    shape=(n_samples, *width),
                    chunks=(block_size, *width),
                    dtype=dtype,
                    fill_value=_FILL[dtype],
                    dimension_names=("sample", *dimensions),
                    **_layout(dtype),
                )
            text = array.metadata.to_buffer_dict(default_buffer_prototype())[ROOT].to_bytes()
            metadata[name] = json.loads(text)
        return cls(output, metadata)

    @property
    def arrays(self) -> dict[str, zarr.Array]:
        return {name: self._array(name) for name in self.metadata}

    def _array(self, name: str) -> zarr.Array:
        store = StorePath((self.output / name).zarr_store())
        metadata: Any = self.metadata[name]
        return zarr.Array(zarr.AsyncArray(metadata, store, config=_CONFIG))

    def write(self, start: int, columns: Mapping[str, np.ndarray]) -> None:
        """One block. zarr takes milliseconds a chunk under the GIL, so local files go past it."""
        for name, values in columns.items():
            dtype = _PER_SAMPLE[name][0]
            with writing(self.output / name):
                if self.output.is_local and dtype is not str and hasattr(numcodecs, "CRC32C"):
                    self._write_chunk(name, start, np.asarray(values, dtype))
                else:
                    self._array(name)[start : start + len(values)] = values

    def _write_chunk(self, name: str, start: int, values: np.ndarray) -> None:
        """As `_layout` says."""
        shape = self.metadata[name]["chunk_grid"]["configuration"]["chunk_shape"]
        chunk = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        if missing := shape[0] - len(chunk):
            fill = np.full((missing, *shape[1:]), _FILL[values.dtype.name], chunk.dtype)
            chunk = np.concatenate([chunk, fill], dtype=chunk.dtype)
        data: Any = chunk if values.dtype.kind == "f" else numcodecs.Zstd(1).encode(chunk)
        file = self.output / name / f"c/{start // shape[0]}{'/0' * (len(shape) - 1)}"
        file.parent.make_folder()
        data = np.frombuffer(data, np.uint8)
        file.write_whole([data.data, numcodecs.CRC32C().checksum(data).to_bytes(4, "little")])

    def with_whole(self, arrays: Mapping[str, np.ndarray]) -> "ResultWriter":
        for name, array in arrays.items():
            with writing(self.output / name):
                store = (self.output / name).zarr_store()
                _write_small(store, None, array, dimension_names=_WHOLE[name])
        return replace(self, whole=(*self.whole, *arrays))

    def write_model(self, arrays: Iterable[tuple[str, Any]]) -> None:
        with writing(self.output / "model"):
            group = zarr.create_group((self.output / "model").zarr_store(), zarr_format=3)
            for name, array in arrays:
                _write_small(group.store, name, np.asarray(array))

    def finish(self, attributes: Mapping[str, Any]) -> None:
        with writing(self.output):
            for name, array in self.arrays.items():
                if lost := absent_chunks(array):
                    raise TransientError(
                        f"{lost} of the {array.nchunks} chunks of {self.output / name} did not "
                        "arrive. Check that every worker sees the same storage, then run again."
                    )
            own = {_FORMAT_KEY: RESULT_FORMAT, _ID_KEY: uuid.uuid4().hex}
            root = self._root_metadata({**attributes, **own})
        (self.output / ROOT).write_whole([root])
        clear_marker(self.output)

    def _root_metadata(self, attributes: dict[str, Any]) -> bytes:
        """Consolidated, as xarray expects. zarr would write the root twice, so it gets a copy."""
        model = [f"model/{name}" for name in (self.output / "model").members() if name != ROOT]
        nodes = [*self.metadata, *self.whole, *(["model", *model] if model else [])]
        keys = [f"{node}/{ROOT}" for node in nodes]
        fs = self.output.fs
        copy: dict[str, Any] = {
            key: Buffer.from_bytes(fs.cat_file((self.output / key).path)) for key in keys
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that consolidated metadata is not in the standard
            zarr.create_group(MemoryStore(copy), attributes=attributes, zarr_format=3)
            zarr.consolidate_metadata(MemoryStore(copy), zarr_format=3)
        return copy[ROOT].to_bytes()


def _write_small(store: Any, name: str | None, data: np.ndarray, **options: Any) -> None:
    chunks = tuple(max(1, size) for size in data.shape)
    zarr.create_array(store, name=name, data=data, chunks=chunks, **options, **_layout(data.dtype))


def _layout(dtype: Any) -> dict[str, Any]:
    """Floats hardly compress. A checksum makes damage an error and not a wrong value."""
    squeeze = [] if dtype is not str and np.dtype(dtype).kind == "f" else [ZstdCodec()]
    return {"zarr_format": 3, "config": _CONFIG, "compressors": [*squeeze, Crc32cCodec()]}


def _attributes(root: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads(root or b"")["attributes"])
    except (ValueError, KeyError, TypeError):
        return {}
