"""Arrays whose bytes lie in a file as they do in memory: .npy data and spooled copies."""

from math import prod
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.layout import Region
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, BoxArray, extent


def read_exactly(file: Any, out: np.ndarray) -> None:
    """Fill a contiguous array from an unbuffered file, whose reads may be short."""
    view = out.reshape(-1).view(np.uint8).data
    while view.nbytes:
        count = file.readinto(view)
        if not count:
            raise EOFError("the file ends early")
        view = view[count:]


def check_length(file: Location, size: int, expected: int) -> None:
    if size < expected:
        raise InputError(f"{file} is cut short: it has {size:,} of its {expected:,} bytes.")


class RawArray(BoxArray):
    """In C order. Read rather than mapped: mapped pages count as resident memory, and a file
    that is cut short while mapped kills the process."""

    def __init__(
        self, file: Location, shape: tuple[int, ...], dtype: np.dtype, name: str, offset: int = 0
    ) -> None:
        self.file = file
        self.offset = offset
        self.shape = shape
        self.dtype = dtype
        self.name = name
        self.overhead = 0 if file.is_local else 2 * PIECE_BYTES

    def box(self, region: Region) -> np.ndarray:
        box = np.empty(extent(region), self.dtype)
        if box.size == 0:
            return box
        # The box is one run of bytes for each index of the axes before the last that is cut.
        last = max((i for i, size in enumerate(box.shape) if size < self.shape[i]), default=0)
        starts = np.zeros(1, np.int64)
        for axis, part in enumerate(region[: last + 1]):
            indices = np.arange(part.start, part.stop if axis < last else part.start + 1)
            starts = np.add.outer(starts * self.shape[axis], indices).ravel()
        stride = prod(self.shape[last + 1 :]) * self.dtype.itemsize
        runs = box.reshape(len(starts), -1).view(np.uint8)
        offsets = (self.offset + starts * stride).tolist()
        (self._read_local if self.file.is_local else self._read_remote)(runs, offsets)
        return box

    def _read_local(self, runs: np.ndarray, offsets: list[int]) -> None:
        with open(self.file.path, "rb", buffering=0) as file:
            for run, offset in zip(runs, offsets, strict=True):
                file.seek(offset)
                read_exactly(file, run)

    def _read_remote(self, runs: np.ndarray, offsets: list[int]) -> None:
        fs = self.file.fs
        path = self.file.path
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
