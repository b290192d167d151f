"""Arrow's IPC files and streams, which Feather and Hugging Face's datasets also are."""

import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import CUBE_OPTIONS, TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables.arrow_tables import (
    label_values,
    rows_per_piece,
    streamed_source,
    supported,
)
from gnrfm_scale.io.readers.tables.roles import find_label_column
from gnrfm_scale.io.source import Source
from gnrfm_scale.sizes import human


def _batches(file: Location) -> Iterator[Any]:
    with file.fs.open(file.path, "rb", block_size=2**20) as stream, supported(file):
        is_file = stream.read(6) == b"ARROW1"
        stream.seek(0)
        # One batch may be the whole table. Mapped, it is read only as it is sliced.
        can_map = file.is_local and hasattr(mmap, "MADV_DONTNEED")
        pages = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) if can_map else None
        data = stream if pages is None else pa.py_buffer(pages)
        options = pa.ipc.IpcReadOptions(use_threads=False)
        if is_file:
            reader = pa.ipc.open_file(data, options=options)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            batches = pa.ipc.open_stream(data, options=options)
        for batch in batches:
            step = rows_per_piece(batch)
            for at in range(0, len(batch), step):
                piece = batch.slice(at, step)
                # Arrow's kernels trust the offsets.
                piece.validate(full=True)
                yield piece
                if pages is not None:
                    pages.madvise(mmap.MADV_DONTNEED)
            batch = piece = None


def read_source(file: Location, options: ReadOptions, spool: Spool) -> Source:
    options.refuse((*TEXT_OPTIONS, *CUBE_OPTIONS), f"{file}, which is an Arrow file")
    before = most = pa.total_allocated_bytes()

    def measured(batch: Any) -> Any:
        nonlocal most
        most = max(most, pa.total_allocated_bytes())
        return batch

    source = streamed_source(map(measured, _batches(file)), str(file), options, spool)
    # Arrow tells neither the size of a batch nor its compression before it decodes it.
    if most - before > max(spool.memory, PIECE_BYTES):
        source.warnings += (
            f"{file} has batches of {human(most - before)} that are decoded whole, which may have "
            "passed `memory_limit`. Save it uncompressed, or in smaller batches.",
        )
    if not file.fs.cat_file(file.path, start=-8).endswith((b"ARROW1", b"\xff" * 4 + bytes(4))):
        source.warnings += (
            f"{file} lacks the mark that ends an Arrow stream, so it may be cut short after its "
            f"{source.n_samples:,} samples.",
        )
    return source


def read_labels(file: Location, key: str | None) -> Iterator[np.ndarray]:
    for batch in _batches(file):
        column = find_label_column(batch.schema.names, key, str(file))
        yield np.array(label_values(batch.column(column), batch.schema.names[column]))
