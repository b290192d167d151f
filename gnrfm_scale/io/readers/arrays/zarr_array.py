"""Slabs of a zarr array, with few chunks in memory at a time."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import MemoryStore

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.readers.arrays.layout import Region
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, BoxArray
from gnrfm_scale.io.readers.arrays.zarr_chunks import LocalChunks, checked
from gnrfm_scale.io.readers.arrays.zarr_gaps import ZarrGaps


class ZarrArray(BoxArray):
    def __init__(self, array: zarr.Array, store: Store, name: str, gaps: ZarrGaps) -> None:
        self.array = checked(array, store, gaps)
        self.name = name
        self.shape = array.shape
        self.dtype = array.dtype
        self.chunks = array.chunks
        self.in_memory = isinstance(store, MemoryStore)
        self.local = LocalChunks.of(array, store, gaps)
        if self.local:
            self.tile = self.array.chunks
            self.overhead = self.local.overhead
            if not self.local.compressor:  # Any line of a plain chunk can be read alone.
                self.chunks = (1, *array.chunks[1:])
        else:
            # zarr decodes many chunks at once, so asking for a tile at a time bounds its memory.
            self.tile = _tile_shape(self.shape, self.array.chunks, self.dtype.itemsize)
            # A tile is held encoded, decoded and assembled, and a shard's is assembled twice.
            self.overhead = (4 if array.shards else 3) * prod(self.tile) * self.dtype.itemsize

    def box(self, region: Region) -> np.ndarray:
        bounds = [(part.start, part.stop) for part in region]
        box = np.empty([high - low for low, high in bounds], self.dtype)
        for region in _regions(bounds, self.tile):
            out = box[_shifted(region, [low for low, _ in bounds])]
            if self.local is None:
                out[...] = self._tile(region)
                continue
            key = self._key(region)
            corner = [
                s.start - s.start % size for s, size in zip(region, self.array.chunks, strict=True)
            ]
            with reading(f"chunk {key} of {self.name}"):
                self.local.read(key, _shifted(region, corner), out)
        return box

    def _tile(self, region: Region) -> Any:
        try:
            return self.array[region]
        except Exception:
            # zarr does not say which chunk failed, so look for it.
            for part in _regions([(s.start, s.stop) for s in region], self.array.chunks):
                with reading(f"chunk {self._key(part)} of {self.name}"):
                    self.array[part]
            raise

    def _key(self, region: Region) -> str:
        stored = self.array.shards or self.array.chunks
        index = tuple(part.start // size for part, size in zip(region, stored, strict=True))
        return self.array.metadata.encode_chunk_key(index)


def _tile_shape(shape: tuple[int, ...], chunks: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """A box of whole chunks: about PIECE_BYTES, or one chunk if that is more."""
    room = max(1, PIECE_BYTES // max(1, prod(chunks) * itemsize))
    tile = []
    for size, chunk in zip(shape[::-1], chunks[::-1], strict=True):
        count = max(1, min(room, -(-size // max(1, chunk))))
        tile.append(count * chunk)
        room //= count
    return tuple(tile[::-1])


def _shifted(region: Region, origin: list[int]) -> Region:
    return tuple(slice(s.start - at, s.stop - at) for s, at in zip(region, origin, strict=True))


def _regions(bounds: list[tuple[int, int]], cell: tuple[int, ...]) -> Iterator[Region]:
    """The box `bounds`, cut along a grid of cells."""
    cuts = [
        [slice(max(at, low), min(at + size, high)) for at in range(low - low % size, high, size)]
        for (low, high), size in zip(bounds, cell, strict=True)
    ]
    return product(*cuts)
