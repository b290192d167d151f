"""Plain copies, in scratch space, of inputs that have no random access."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice, pairwise
from math import prod
from typing import IO, Any

import numpy as np

from gnrfm_scale.io.disk import check_disk, free_bytes
from gnrfm_scale.io.faults import writing
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.raw import RawArray
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, StoredArray

_TEXTS_AT_ONCE = 1024


class VectorWriter:
    def __init__(self, stream: IO[bytes], file: Location, dtype: np.dtype) -> None:
        self.stream = stream
        self.file = file
        self.dtype = dtype
        self.length = 0

    def append(self, values: Any) -> None:
        values = np.ascontiguousarray(values, self.dtype).reshape(-1)
        with writing(self.file):
            self.stream.write(values.view(np.uint8).data)
        self.length += values.size

    def array(self, name: str, shape: tuple[int, ...] | None = None) -> RawArray:
        return RawArray(self.file, shape or (self.length,), self.dtype, name)


class TextWriter:
    def __init__(self, encoded: VectorWriter, offsets: VectorWriter) -> None:
        self.encoded = encoded
        self.offsets = offsets
        offsets.append([0])

    def append(self, texts: Iterable[str]) -> None:
        rest = iter(texts)
        while encoded := [text.encode(errors="replace") for text in islice(rest, _TEXTS_AT_ONCE)]:
            self.offsets.append(self.encoded.length + np.cumsum([len(text) for text in encoded]))
            self.encoded.append(np.frombuffer(b"".join(encoded), np.uint8))

    def array(self, name: str) -> StoredArray:
        return SpooledText(self.encoded.array(name), self.offsets.array(name))


class SpooledText(StoredArray):
    def __init__(self, encoded: RawArray, offsets: RawArray) -> None:
        self.encoded = encoded
        self.offsets = offsets
        self.shape = (offsets.shape[0] - 1,)
        self.dtype = np.dtype(object)
        self.name = encoded.name

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        offsets = self.offsets.slab(axis, start, stop + 1)
        data = self.encoded.slab(axis, int(offsets[0]), int(offsets[-1])).tobytes()
        return np.array([data[a:b].decode() for a, b in pairwise(offsets - offsets[0])], object)


class Spool:
    """The folder of copies. Its files are numbered in order, so a rerun overwrites its own."""

    def __init__(self, scratch: Callable[[], Location], memory_limit: int | None) -> None:
        self._scratch = cache(scratch)
        self._n_files = 0
        self.memory_limit = memory_limit
        #: What a reader may hold at once. The libraries themselves take much of a small limit.
        self.memory = (memory_limit or 2**31) // 4

    def check_room(self, n_bytes: int, name: str) -> None:
        """Refuse before a copy of known size fills the disk."""
        need = f"the unpacked copy of {name} in", self._scratch() / "input", n_bytes
        check_disk([need], "use `scratch`", in_place=False)

    def check_rest(self, n_written: int, n_next: int, share_read: float, name: str) -> None:
        """Like `check_room` for a stream, whose size is projected from the share read so far."""
        n_left = int((n_written + n_next) / min(share_read or 1, 1)) - n_written
        # Later rows may be longer, and so fewer.
        if max(n_next, n_left // 2) > free_bytes(self._scratch()):
            self.check_room(n_left, name)

    @contextmanager
    def vector(self, dtype: Any) -> Iterator[VectorWriter]:
        folder = self._scratch() / "input"
        file = folder / f"{self._n_files}.bin"
        self._n_files += 1
        with writing(file):
            folder.make_folder()
            stream = file.fs.open(file.path, "wb", block_size=PIECE_BYTES)
        try:
            yield VectorWriter(stream, file, np.dtype(dtype))
        except BaseException:
            with suppress(OSError):
                stream.close()
            raise
        with writing(file):
            stream.close()

    @contextmanager
    def text(self) -> Iterator[TextWriter]:
        with self.vector(np.uint8) as encoded, self.vector(np.int64) as offsets:
            yield TextWriter(encoded, offsets)

    def copy(self, stream: Any, shape: tuple[int, ...], dtype: np.dtype, name: str) -> RawArray:
        """The C-order array whose bytes come next in the stream."""
        n_bytes = prod(shape) * dtype.itemsize
        self.check_room(n_bytes, name)
        with self.vector(np.uint8) as writer:
            while writer.length < n_bytes:
                piece = stream.read(min(PIECE_BYTES, n_bytes - writer.length))
                if not piece:
                    raise EOFError("the file ends early")
                writer.append(np.frombuffer(piece, np.uint8))
        return RawArray(writer.file, shape, dtype, name)
