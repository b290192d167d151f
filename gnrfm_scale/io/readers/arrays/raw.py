"""Arrays whose bytes lie in a file as they do in memory: .npy data and spooled copies."""

from math import prod
from typing import Any

import numpy as np

from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, StoredArray


def read_exactly(file: Any, out: np.ndarray) -> None:
    """Fill a contiguous array from an unbuffered file, whose reads may be short."""
    view = out.reshape(-1).view(np.uint8).data
    while view.nbytes:
        count = file.readinto(view)
        if not count:
            raise EOFError("the file ends early")
        view = view[count:]


class RawArray(StoredArray):
    """In C order. Read rather than mapped: mapped pages count as resident memory, and a file
    that is cut short while mapped kills the process."""

    def __init__(
        self, file: Location, shape: tuple[int, ...], dtype: np.dtype, name: str, offset: int = 0
    ) -> None:
        self.file, self.offset = file, offset
        self.shape, self.dtype, self.name = shape, dtype, name
        self.overhead = 0 if file.is_local else 2 * PIECE_BYTES

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        slab = np.empty((*self.shape[:axis], stop - start, *self.shape[axis + 1 :]), self.dtype)
        if slab.size == 0:
            return slab
        # The slab is one run of bytes for each index of the axes before `axis`.
        runs = slab.reshape(prod(self.shape[:axis]), -1).view(np.uint8)
        stride = prod(self.shape[axis + 1 :]) * self.dtype.itemsize
        offsets = [self.offset + (i * self.shape[axis] + start) * stride for i in range(len(runs))]
        (self._read_local if self.file.is_local else self._read_remote)(runs, offsets)
        return slab

    def _read_local(self, runs: np.ndarray, offsets: list[int]) -> None:
        with open(self.file.path, "rb", buffering=0) as file:
            for run, offset in zip(runs, offsets, strict=True):
                file.seek(offset)
                read_exactly(file, run)

    def _read_remote(self, runs: np.ndarray, offsets: list[int]) -> None:
        fs, path = self.file.fs, self.file.path
        size = min(runs.shape[1], PIECE_BYTES)
        requests = [
            (run[at : at + size], offset + at)
            for run, offset in zip(runs, offsets, strict=True)
            for at in range(0, len(run), size)
        ]
        at_once = min(PIECE_BYTES // size, 64)
        for first in range(0, len(requests), at_once):
            batch = requests[first : first + at_once]
            starts, ends = [at for _, at in batch], [at + len(out) for out, at in batch]
            replies = fs.cat_ranges([path] * len(batch), starts, ends)
            for (out, _), reply in zip(batch, replies, strict=True):
                if isinstance(reply, Exception):
                    raise reply
                if len(reply) != len(out):
                    raise EOFError(
                        f"got {len(reply)} bytes for {len(out)}; the server must support ranges"
                    )
                out[:] = np.frombuffer(reply, np.uint8)
