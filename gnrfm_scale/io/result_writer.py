"""Writing a result, so that no late or repeated task can alter it once it is finished.

A worker that was taken for dead may wake at any time and finish its task. So tasks never write
under an array's own name. Each pass has its own draft folders, which the client moves into place.
"""

import json
import math
import uuid
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore, StorePath

from gnrfm_scale.errors import TransientError
from gnrfm_scale.io.disk import check_disk
from gnrfm_scale.io.faults import writing
from gnrfm_scale.io.location import Location, is_draft
from gnrfm_scale.io.pinned import ROOT, absent_chunks, n_files
from gnrfm_scale.io.result import (
    FORMAT_KEY,
    PER_SAMPLE,
    RESULT_FORMAT,
    UNFINISHED,
    WHOLE,
    clear_marker,
    existing_result,
)

#: One block of each array, encoded.
Chunks = dict[str, bytes]

_FILL = {"int32": -1, "float32": np.nan, str: ""}
_CONFIG: Any = {"write_empty_chunks": True}
# The chunks of a shard wait in memory until it is written.
_MOST_SHARD_BYTES = 2**26
#: What a sample's id and its text may take, once they are compressed.
_TEXT_BYTES = {"ids": 64, "texts": 400}


def blocks_per_shard(n_blocks: int, block_bytes: int, spare_bytes: int) -> int:
    """A power of two. As a result grows, its files grow in number and in size alike."""
    # On its way to remote storage a shard is held twice.
    fitting = min(_MOST_SHARD_BYTES, spare_bytes // 2) // block_bytes
    wanted = math.isqrt(n_blocks // 3)
    return 2 ** int(math.log2(max(1, min(wanted, fitting))))


@dataclass(frozen=True)
class ResultWriter:
    """A block is a chunk, and a run of blocks is one file: a shard, in zarr's word. Picklable."""

    output: Location
    #: Each array's, as JSON holds it: a worker with another zarr could not unpickle an array.
    metadata: dict[str, dict[str, Any]]
    #: Where each array lies until it is published.
    drafts: dict[str, Location]
    block_size: int
    shard_blocks: int
    #: The names of the arrays that were written whole.
    whole: tuple[str, ...] = ()

    @classmethod
    def begin(
        cls,
        output: Location,
        names: Collection[str],
        *,
        n_samples: int,
        block_size: int,
        n_components: int,
        n_links: int,
        spare_bytes: int,
    ) -> "ResultWriter":
        """Clear any earlier result of ours, leaving other files alone, and create the drafts.

        `names` are the arrays with one value for each sample. A task may hold `spare_bytes`.
        """
        existing_result(output)
        sample_bytes = 4 * (n_components + 2 * n_links + len(names))
        check_disk([("output", output, n_samples * sample_bytes)], "choose another output")
        _clear(output)
        block_bytes = block_size * (sample_bytes + sum(_TEXT_BYTES.get(it, 0) for it in names))
        shard_blocks = blocks_per_shard(-(-n_samples // block_size), block_bytes, spare_bytes)
        widths = {"component": n_components, "link": n_links}
        metadata = {}
        drafts = {}
        for name, (dtype, *dimensions) in PER_SAMPLE.items():
            width = [widths[dimension] for dimension in dimensions]
            if 0 in width or not (width or name in names):
                continue
            array = zarr.create_array(
                MemoryStore(),
                shape=(n_samples, *width),
                chunks=(block_size, *width),
                shards=(shard_blocks * block_size, *width) if shard_blocks > 1 else None,
                dtype=dtype,
                fill_value=_FILL[dtype],
                dimension_names=("sample", *dimensions),
                **_layout(dtype),
            )
            text = array.metadata.to_buffer_dict(default_buffer_prototype())[ROOT].to_bytes()
            metadata[name] = json.loads(text)
            drafts[name] = (output / name).new_draft()
            (drafts[name] / "c").make_folder()
            (drafts[name] / ROOT).write_whole([text])
        return cls(output, metadata, drafts, block_size, shard_blocks)

    def encode(self, columns: Mapping[str, np.ndarray]) -> Chunks:
        """One block, as `_layout` says. zarr would take milliseconds a chunk, under the GIL."""
        chunks = {}
        for name, values in columns.items():
            dtype = PER_SAMPLE[name][0]
            stored = object if dtype is str else np.dtype(dtype).newbyteorder("<")
            chunk: Any = np.ascontiguousarray(values, stored)
            if n_short := self.block_size - len(values):
                padding = np.full((n_short, *values.shape[1:]), _FILL[dtype], stored)
                chunk = np.concatenate([chunk, padding])
            if dtype is str:
                chunk = numcodecs.VLenUTF8().encode(chunk)
            if dtype != "float32":
                chunk = numcodecs.Zstd(1).encode(chunk)
            chunks[name] = _with_checksum(bytes(chunk))
        return chunks

    def write_shard(self, first_block: int, blocks: Sequence[Chunks]) -> None:
        """Where there are folders, this fails once the drafts are gone."""
        for name in blocks[0]:
            parts = [block[name] for block in blocks]
            if self.shard_blocks > 1:
                parts.append(_shard_index(parts, self.shard_blocks))
            file = self.drafts[name] / f"c/{first_block // self.shard_blocks}"
            if len(self.metadata[name]["shape"]) > 1:
                if file.has_folders:
                    with writing(file), suppress(FileExistsError):
                        file.fs.mkdir(file.path, create_parents=False)
                file = file / "0"
            file.write_whole(parts)

    def publish(self) -> None:
        """Give the drafts the arrays' own names."""
        for name, draft in self.drafts.items():
            draft.move_folder(self.output / name)

    @property
    def arrays(self) -> dict[str, zarr.Array]:
        """Once they are published."""
        return {name: self._array(name) for name in self.metadata}

    def _array(self, name: str) -> zarr.Array:
        store = StorePath((self.output / name).zarr_store())
        metadata: Any = self.metadata[name]
        return zarr.Array(zarr.AsyncArray(metadata, store, config=_CONFIG))

    def with_whole(self, arrays: Mapping[str, np.ndarray]) -> "ResultWriter":
        for name, array in arrays.items():
            with writing(self.output / name):
                store = (self.output / name).zarr_store()
                _write_small(store, None, array, dimension_names=WHOLE[name])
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
                        f"{lost} of the {n_files(array)} chunks of {self.output / name} did not "
                        "arrive. Check that every worker sees the same storage, then run again."
                    )
            # The id tells apart two results that were at one place.
            own = {FORMAT_KEY: RESULT_FORMAT, "result_id": uuid.uuid4().hex}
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


def _clear(output: Location) -> None:
    """The marker comes first and the root goes next, so that what is left never looks whole."""
    output.make_folder()
    marker = output / UNFINISHED
    with writing(marker):
        marker.fs.pipe_file(marker.path, b"")
    (output / ROOT).remove()
    for name in output.members():
        if is_draft(name) or name in (*PER_SAMPLE, *WHOLE, "model"):
            (output / name).remove()


def _shard_index(chunks: Sequence[bytes], n_places: int) -> bytes:
    """Each chunk's offset and length. All bits are set for a place beyond the array's end."""
    lengths = np.array([len(chunk) for chunk in chunks])
    index = np.full((n_places, 2), 2**64 - 1, "<u8")
    index[: len(chunks), 0] = np.cumsum(lengths) - lengths
    index[: len(chunks), 1] = lengths
    return _with_checksum(index.tobytes())


def _with_checksum(data: bytes) -> bytes:
    return data + google_crc32c.value(data).to_bytes(4, "little")


def move_over(result: Location, output: Location) -> None:
    """Put a finished result in the place of another, so that one of the two is always whole."""
    existing_result(output)
    ours = {ROOT, UNFINISHED, *PER_SAMPLE, *WHOLE, "model"}
    for name in output.members():
        if name not in ours and not is_draft(name):
            with writing(result / name):
                output.fs.copy((output / name).path, (result / name).path, recursive=True)
    # Without its root, what a kill leaves of the old result never looks whole.
    _clear(output)
    output.remove()
    result.move_folder(output)
