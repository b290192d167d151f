"""Reads of a finished store that give what it held when it was opened, or fail."""

import asyncio
import math
from contextlib import suppress
from typing import Any

import numpy as np
import xxhash
import zarr
from zarr.core.sync import sync

from gnrfm_scale.io.faults import StoredDataError, storage_faults
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.watched_store import WatchedStore

ROOT = "zarr.json"
_REQUESTS_AT_ONCE = 64


def read_root(location: Location) -> bytes | None:
    root = location / ROOT
    with storage_faults(f"read {location}"):
        try:
            return root.fs.cat_file(root.path)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None


class PinnedStore(WatchedStore):
    """zarr would read a lost chunk as the fill value, and a later result's as this one's.

    A writer deletes the root metadata first and writes it last, and no two results have the same.
    So a chunk is sound if the root is unchanged after it was read.
    """

    def __init__(self, location: Location, root: bytes) -> None:
        super().__init__(location.zarr_store(read_only=True))
        self.location = location
        self.digest = xxhash.xxh3_128_digest(root)
        self._confirmed: str | None = None

    def with_read_only(self, read_only: bool = False) -> "PinnedStore":
        if not read_only:
            raise ValueError(f"{self.location} is open for reading only.")
        return self

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await super().get(key, prototype, byte_range)
        if key.endswith(ROOT):
            return data
        if not await asyncio.to_thread(self._is_unchanged):
            raise StoredDataError(
                f"{self.location} has been moved, deleted or replaced since it was opened. Put it "
                "back, or load the result from where it is now."
            )
        if data is None or not len(data):
            raise StoredDataError(f"{self.location} has lost its chunk {key}. Restore it.")
        return data

    def _is_unchanged(self) -> bool:
        """The root may be large, so it is read again only if its file looks different."""
        root = self.location / ROOT
        with storage_faults(f"read {self.location}"):
            try:
                info = root.fs.info(root.path)
            except (FileNotFoundError, NotADirectoryError):
                return False
        # Without an ETag, remote storage gives only the size and a coarse time, which may repeat.
        info_shows_changes = root.is_local or "etag" in map(str.lower, info)
        if info_shows_changes and str(info) == self._confirmed:
            return True
        if xxhash.xxh3_128_digest(read_root(self.location) or b"") != self.digest:
            return False
        self._confirmed = str(info)
        return True


def _grid(array: zarr.Array) -> tuple[int, ...]:
    """The number of files along each axis. A file is a shard, or else a chunk."""
    steps = array.shards or array.chunks
    return tuple(-(-size // step) for size, step in zip(array.shape, steps, strict=True))


def n_files(array: zarr.Array) -> int:
    return math.prod(_grid(array))


def absent_chunks(array: zarr.Array) -> int:
    """How many of the array's files are missing. A shard counts as one."""
    return sync(_absent_chunks(array))


async def _absent_chunks(array: Any) -> int:
    """A listing is quick, but may be forbidden or partial, so what it lacks is asked for."""
    prefix = f"{array.path}/" if array.path else ""
    store = array.store
    keys = {prefix + array.metadata.encode_chunk_key(at) for at in np.ndindex(_grid(array))}
    with suppress(Exception):
        async for key in store.list_prefix(prefix):
            keys.discard(key)
    doubtful = sorted(keys)
    count = 0
    for start in range(0, len(doubtful), _REQUESTS_AT_ONCE):
        batch = doubtful[start : start + _REQUESTS_AT_ONCE]
        count += (await asyncio.gather(*map(store.exists, batch))).count(False)
    return count
