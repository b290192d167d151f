"""Which chunks a zarr array lacks. zarr reads them as the fill value, and says nothing."""

import asyncio
import os
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from math import prod
from pathlib import Path
from posixpath import join
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import RangeByteRequest, Store, SuffixByteRequest
from zarr.codecs import ShardingCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore

from gnrfm_scale.io.faults import StoredDataError

Index = tuple[int, ...]

_AT_ONCE = 32
#: The offset that a shard's index gives to a chunk that it lacks.
_NOWHERE = 2**64 - 1


@dataclass(frozen=True)
class ZarrGaps:
    place: str
    count: int
    total: int
    #: The chunks or shards along each axis.
    grid: Index
    #: A bit for each of them, set if it is absent. Empty if none is.
    bits: bytes

    def describe(self) -> str:
        return f"{self.count:,} of the {self.total:,} chunks of {self.place} are absent"

    def warnings(self, fill_value: Any) -> tuple[str, ...]:
        if not self.count:
            return ()
        return (
            f"{self.describe()}, and read as {fill_value or 0}. If it was copied or written "
            "only in part, complete it first.",
        )

    def check_known(self, key: str) -> None:
        """Raise unless this chunk was already absent when the array was opened."""
        if self.bits:
            at = int(np.ravel_multi_index(_index_of(key, len(self.grid)), self.grid))
            if self.bits[at // 8] & 128 >> at % 8:
                return
        # zarr would take a FileNotFoundError for one more absent chunk.
        raise StoredDataError(
            f"Cannot read chunk {key} of {self.place}: No such file, although it was there when "
            "the input was opened. It has been removed, or this machine sees another store."
        )


def is_regular(array: zarr.Array) -> bool:
    """Whether its chunks or shards have one size."""
    grid: Any = array.metadata.to_dict().get("chunk_grid", {"name": "regular"})
    return bool(grid["name"] == "regular")


def is_on_web(store: Store) -> bool:
    return "http" in getattr(getattr(store, "fs", None), "protocol", ())


def collected(names: AsyncIterator[str]) -> list[str]:
    async def gathered() -> list[str]:
        return [name async for name in names]

    return sync(gathered())


def _index_of(key: str, n_axes: int) -> Index:
    return tuple(map(int, re.findall(r"\d+", key)[-n_axes:]))


def _grid(shape: Index, cell: Index) -> Index:
    return tuple(-(-size // max(1, step)) for size, step in zip(shape, cell, strict=True))


def find_gaps(array: zarr.Array, store: Store, place: str) -> ZarrGaps:
    cell = array.shards or array.chunks
    grid = _grid(array.shape, cell)
    if not grid or 0 in grid:
        return ZarrGaps(place, 0, 0, grid, b"")

    def key_of(index: Index) -> str:
        return join(array.path, array.metadata.encode_chunk_key(index))

    present = _present(store, array.path, grid, key_of)
    count = present.size - int(np.count_nonzero(present))
    bits = (~np.packbits(present)).tobytes() if count else b""
    if not array.shards:
        return ZarrGaps(place, count, present.size, grid, bits)
    codec = innermost = array.metadata.codecs[0]  # type: ignore[union-attr]
    while isinstance(innermost.codecs[0], ShardingCodec):  # type: ignore[union-attr]
        innermost = innermost.codecs[0]  # type: ignore[union-attr]
    chunk = innermost.chunk_shape  # type: ignore[union-attr]

    def chunks_in(index: Index) -> Awaitable[int]:
        used = _used(index, cell, array.shape)
        return _chunks_in_shard(store, key_of(index), codec, cell, used, chunk)

    total = prod(_grid(array.shape, chunk))
    shards = (tuple(index.tolist()) for index in np.argwhere(present))
    return ZarrGaps(place, total - sum(sync(_each(chunks_in, shards))), total, grid, bits)


def _used(index: Index, cell: Index, shape: Index) -> Index:
    """The part of a cell that lies within a shape."""
    return tuple(min(n, size - i * n) for i, n, size in zip(index, cell, shape, strict=True))


def _present(store: Store, path: str, grid: Index, key_of: Callable[[Index], str]) -> np.ndarray:
    present = np.zeros(grid, bool)
    is_listed = False
    for key in _keys(store, path):
        is_listed |= key.rpartition("/")[2] in ("zarr.json", ".zarray")
        index = _index_of(key, len(grid))
        # A chunk left over from a larger shape makes up for no other.
        if len(index) == len(grid) and all(map(int.__lt__, index, grid)):
            present[index] |= key_of(index) == key.lstrip("/")

    async def probe(index: Index) -> None:
        # `exists` would take a server's error for absence.
        present[index] = await _get(store, key_of(index), RangeByteRequest(0, 1)) is not None

    if not is_listed:
        sync(_each(probe, np.ndindex(grid)))
    return present


def _keys(store: Store, path: str) -> Iterator[str]:
    if isinstance(store, LocalStore):  # Its own listing does not follow links to folders.
        for folder, _, names in os.walk(store.root / path, followlinks=True):
            prefix = Path(folder).relative_to(store.root).parts
            files = (name for name in names if os.path.isfile(os.path.join(folder, name)))
            yield from ("/".join([*prefix, name]) for name in files)
    # What a web server shows of a folder, if anything, need not be all of it.
    elif store.supports_listing and not is_on_web(store):
        with suppress(PermissionError):
            yield from collected(store.list_prefix(join(path, "")))


async def _chunks_in_shard(
    store: Store,
    key: str,
    codec: Any,
    shape: Index,
    used: Index,
    chunk: Index,
    span: tuple[int, int] | None = None,
) -> int:
    """How many chunks a shard holds within `used`. `span` places a shard that lies in another."""
    grid = _grid(shape, codec.chunk_shape)
    inner = codec.chunk_shape
    first, *rest = (step.to_dict() for step in codec.index_codecs)
    whole = prod(_grid(used, chunk))
    if first["name"] != "bytes" or any(step["name"] != "crc32c" for step in rest):
        return whole
    size = 16 * prod(grid) + 4 * len(rest)
    is_first = codec.to_dict()["configuration"]["index_location"] == "start"
    start = (span[0] if is_first else span[1] - size) if span else 0
    is_placed = is_first or span
    where = RangeByteRequest(start, start + size) if is_placed else SuffixByteRequest(size)
    data = await _get(store, key, where)
    if data is None or len(data) != size:
        return whole  # Reading it will fail, and name it.
    order = ">" if first.get("configuration", {}).get("endian") == "big" else "<"
    table = np.frombuffer(data, f"{order}u8", 2 * prod(grid)).reshape(*grid, 2)
    table = table[tuple(map(slice, _grid(used, inner)))]
    is_held = table[..., 0] != _NOWHERE
    if not isinstance(codec.codecs[0], ShardingCodec):
        return int(is_held.sum())
    count = 0
    for index in np.argwhere(is_held).tolist():
        offset, length = table[tuple(index)].tolist()
        offset += span[0] if span else 0
        part = _used(tuple(index), inner, used)
        at = (offset, offset + length)
        count += await _chunks_in_shard(store, key, codec.codecs[0], inner, part, chunk, at)
    return count


async def _get(store: Store, key: str, part: Any) -> bytes | None:
    data = await store.get(key, default_buffer_prototype(), part)
    return None if data is None else data.to_bytes()


async def _each(ask: Callable[[Index], Awaitable[Any]], indices: Iterable[Index]) -> list[Any]:
    answers: list[Any] = []
    remaining: Iterator[Index] = iter(indices)
    while batch := list(islice(remaining, _AT_ONCE)):
        answers += await asyncio.gather(*map(ask, batch))
    return answers
