"""Arrow's IPC files and streams, which Feather and Hugging Face's datasets also are."""

import mmap
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from gnrfm_scale.errors import ResourceError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import CUBE_OPTIONS, TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, PIECE_LENGTH
from gnrfm_scale.io.readers.tables.arrow_values import as_stored
from gnrfm_scale.io.readers.tables.chunked import ChunkedTable, TableChunk, supported
from gnrfm_scale.io.source import Source
from gnrfm_scale.sizes import human

#: Each message starts with it.
_NEXT = b"\xff" * 4


class _IpcTable(ChunkedTable):
    def __init__(self, file: Location, memory_limit: int | None = None) -> None:
        self.file = file
        self.memory_limit = memory_limit
        #: The most bytes that Arrow held at once.
        self.peak_bytes = 0
        super().__init__(self._chunks(), str(file))

    def _chunks(self) -> Iterator[TableChunk]:
        file = self.file
        before = pa.total_allocated_bytes()
        with file.fs.open(file.path, "rb", block_size=2**20) as stream, supported(file):
            is_file = stream.read(6) == b"ARROW1"
            stream.seek(0)
            # One batch may be the whole table. Mapped, it is read only as it is sliced.
            can_map = file.is_local and hasattr(mmap, "MADV_DONTNEED")
            pages = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) if can_map else None
            if pages is not None and self.memory_limit:
                _check_batches(pages, self.memory_limit, file)
            data = stream if pages is None else pa.BufferReader(pa.py_buffer(pages))
            options = pa.ipc.IpcReadOptions(use_threads=False)
            size = getattr(stream, "size", 0)
            if is_file:
                reader = pa.ipc.open_file(data, options=options)
                batches = map(reader.get_batch, range(reader.num_record_batches))
            else:
                batches = pa.ipc.open_stream(data, options=options)
            end = 0.0
            for batch in batches:
                self.peak_bytes = max(self.peak_bytes, pa.total_allocated_bytes() - before)
                start = end
                step = PIECE_BYTES * len(batch) // max(1, batch.nbytes)
                step = min(PIECE_LENGTH, max(1, step))
                if is_file:
                    end += 1 / reader.num_record_batches
                elif size:
                    end = data.tell() / size
                for at in range(0, len(batch), step):
                    piece = batch.slice(at, step)
                    # Arrow's kernels trust the offsets. The values may be in a column left out.
                    for column in piece.columns:
                        as_stored(column).validate(full=True)
                    self.share_read = start + (end - start) * (at + len(piece)) / len(batch)
                    yield TableChunk(piece, str(file))
                    if pages is not None:
                        pages.madvise(mmap.MADV_DONTNEED)
                batch = piece = None


def _check_batches(pages: mmap.mmap, memory_limit: int, file: Location) -> None:
    data = pa.BufferReader(pa.py_buffer(pages))
    most = 0
    data.seek(max(0, pages.find(_NEXT, 0, PIECE_BYTES)))
    # Whatever is wrong with the messages is for Arrow's reader to say.
    with suppress(EOFError, OSError, pa.ArrowException, struct.error):
        while message := pa.ipc.read_message(data):
            if message.type == "record batch":
                most = max(most, _unpacked_size(message.metadata, message.body))
            pages.madvise(mmap.MADV_DONTNEED)
    if most > memory_limit:
        raise ResourceError(
            f"{file} has a compressed batch of {human(most)}, which can only be decoded whole. "
            "Raise `memory_limit`, or save it uncompressed or in smaller batches."
        )


def _unpacked_size(header: Any, body: Any) -> int:
    """The unpacked size of a compressed batch, else 0. pyarrow hides it: see Message.fbs."""

    def number(kind: str, at: int, data: Any = header) -> int:
        return struct.unpack_from(f"<{kind}", data, at)[0]

    def field(table: int, index: int) -> int:
        slots = table - number("i", table)
        slot = 4 + 2 * index
        offset = number("H", slots + slot) if slot < number("H", slots) else 0
        return offset and table + offset + number("I", table + offset)

    batch = field(number("I", 0), 2)
    if not field(batch, 3):
        return 0
    buffers = field(batch, 2)
    spans = range(buffers + 4, buffers + 4 + 16 * number("I", buffers), 16)
    # Each buffer starts with its unpacked length, or with −1 if it is stored as it is.
    return sum(max(0, number("q", number("q", at), body)) for at in spans if number("q", at + 8))


def read_source(file: Location, options: ReadOptions, spool: Spool) -> Source:
    options.refuse((*TEXT_OPTIONS, *CUBE_OPTIONS), f"{file}, which is an Arrow file")
    table = _IpcTable(file, spool.memory_limit)
    source = table.source(options, spool)
    doubts = []
    if table.peak_bytes > max(spool.memory, PIECE_BYTES):
        doubts.append(
            f"{file} has batches of {human(table.peak_bytes)} that are decoded whole, which may "
            "have passed `memory_limit`. Save it uncompressed, or in smaller batches."
        )
    if not file.fs.cat_file(file.path, start=-8).endswith((b"ARROW1", _NEXT + bytes(4))):
        doubts.append(
            f"{file} lacks the mark that ends an Arrow stream, so it may be cut short after its "
            f"{source.n_samples:,} samples."
        )
    return source.with_messages(warnings=doubts)


def read_labels(file: Location, key: str | None) -> Iterator[np.ndarray]:
    return _IpcTable(file).labels(key)
