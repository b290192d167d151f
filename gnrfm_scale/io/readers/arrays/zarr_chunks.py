"""The bytes of zarr chunks: checks that zarr leaves out, and a short way to local ones."""

import json
import os
from math import prod
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import LocalStore, StorePath

from gnrfm_scale.io.readers.arrays.layout import Region
from gnrfm_scale.io.readers.arrays.raw import read_exactly
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES
from gnrfm_scale.io.readers.arrays.zarr_gaps import ZarrGaps
from gnrfm_scale.io.watched_store import WatchedStore


def _codec_names(array: zarr.Array) -> list[str]:
    metadata: Any = array.metadata
    if metadata.zarr_format == 3:
        return [codec.to_dict()["name"] for codec in metadata.codecs]
    filters = [codec.codec_id for codec in metadata.filters or ()]
    order = ["transpose"] if metadata.order == "F" else []
    return [*order, *filters, "bytes", *(codec.codec_id for codec in array.compressors)]  # type: ignore[union-attr]


def _check_whole(data: Any, codec: str) -> None:
    """zarr takes an empty shard for an absent one, and Blosc decodes past the end of its input."""
    if len(data) == 0 or (
        codec == "blosc" and len(data) < max(16, int.from_bytes(data[12:16], "little"))
    ):
        raise EOFError("the chunk is cut short")


class _CheckedStore(WatchedStore):
    last_codec: str
    gaps: ZarrGaps

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await super().get(key, prototype, byte_range)
        if data is None:
            self.gaps.check_known(key)
        else:
            _check_whole(data.as_numpy_array(), self.last_codec)
        return data


def checked(array: zarr.Array, plain_store: Store, gaps: ZarrGaps) -> zarr.Array:
    """The same array, but one that raises on a chunk that is cut short or has vanished."""
    store = _CheckedStore(plain_store)
    store.last_codec = _codec_names(array)[-1]
    store.gaps = gaps
    return _PortableArray(zarr.AsyncArray(array.metadata, StorePath(store, array.path)))  # type: ignore[arg-type]


class _PortableArray(zarr.Array):
    """Pickled with its metadata as JSON, since a worker's zarr may have other classes."""

    def __reduce__(self) -> tuple[Any, ...]:
        files = self.metadata.to_buffer_dict(default_buffer_prototype())
        text = files["zarr.json" if "zarr.json" in files else ".zarray"].to_bytes()
        return _unpickled, (text, self.store, self.path)


def _unpickled(metadata: bytes, store: Store, path: str) -> zarr.Array:
    return _PortableArray(zarr.AsyncArray(json.loads(metadata), StorePath(store, path)))


class LocalChunks:
    """Reads the usual kinds of chunk in the caller's thread.

    zarr sends every read through one event loop and copies each chunk twice more, which would
    make reading, not arithmetic, the limit of a pass over the data.
    """

    def __init__(
        self, array: zarr.Array, folder: str, compressor: str | None, gaps: ZarrGaps
    ) -> None:
        self.gaps = gaps
        self.folder = folder
        self.compressor = compressor
        self.shape = array.chunks
        self.fill_value = array.fill_value or 0
        self.dtype = array.dtype
        if endian := getattr(array.serializer, "endian", None):
            self.dtype = self.dtype.newbyteorder(getattr(endian, "value", endian))
        self.line_bytes = prod(self.shape[1:]) * self.dtype.itemsize
        self.n_bytes = self.shape[0] * self.line_bytes
        self.overhead = (
            2 * self.n_bytes if compressor else max(self.line_bytes, min(self.n_bytes, PIECE_BYTES))
        )

    @classmethod
    def of(cls, array: zarr.Array, store: Store, gaps: ZarrGaps) -> "LocalChunks | None":
        first, *rest = _codec_names(array)
        is_usual = first == "bytes" and rest in ([], ["zstd"], ["blosc"])
        if isinstance(store, LocalStore) and is_usual and array.dtype.kind in "biuf":
            return cls(array, os.path.join(store.root, array.path), rest[0] if rest else None, gaps)
        return None

    def read(self, key: str, part: Region, out: np.ndarray) -> None:
        """Copy a part of one chunk to `out`."""
        try:
            with open(os.path.join(self.folder, key), "rb", buffering=0) as file:
                if self.compressor:
                    out[...] = self._decoded(file.read(), self.compressor)[part]
                else:
                    self._read_plain(file, part, out)
        except FileNotFoundError:
            self.gaps.check_known(key)
            out[...] = self.fill_value

    def _decoded(self, data: bytes, compressor: str) -> np.ndarray:
        _check_whole(data, compressor)
        decoded = numcodecs.get_codec({"id": compressor}).decode(data)
        return np.frombuffer(decoded, self.dtype).reshape(self.shape)

    def _read_plain(self, file: Any, part: Region, out: np.ndarray) -> None:
        if (size := os.fstat(file.fileno()).st_size) != self.n_bytes:
            raise ValueError(f"the chunk has {size:,} bytes instead of {self.n_bytes:,}")
        file.seek(part[0].start * self.line_bytes)
        if out.shape[1:] == self.shape[1:] and out.flags.c_contiguous and out.dtype == self.dtype:
            read_exactly(file, out)
            return
        step = max(1, PIECE_BYTES // self.line_bytes)
        buffer = np.empty((min(step, len(out)), *self.shape[1:]), self.dtype)
        for at in range(0, len(out), step):
            lines = buffer[: len(out) - at]
            read_exactly(file, lines)
            out[at : at + step] = lines[(slice(None), *part[1:])]
