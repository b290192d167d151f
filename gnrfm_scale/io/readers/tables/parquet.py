"""Parquet files: columns of numbers, or one column of vectors."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow.parquet

from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.io.ids import type_name
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import CUBE_OPTIONS, TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, PIECE_LENGTH, Reversed, StoredArray
from gnrfm_scale.io.readers.tables import arrow_values
from gnrfm_scale.io.readers.tables.chunked import supported
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS, Column, Vectors
from gnrfm_scale.io.readers.tables.schema import Schema
from gnrfm_scale.io.readers.tables.table import FeaturesAndIds, Table
from gnrfm_scale.io.readers.texts import WHOLE_TEXTS_AT_ONCE
from gnrfm_scale.io.source import Source
from gnrfm_scale.sizes import human

#: Each read parses the footer and decodes whole row groups. If that takes more, it is done once.
_MAX_READ_BYTES = 64 * 2**20
#: Measured: the bytes of memory that one byte of a footer takes once it is parsed.
_FOOTER_GROWTH = 12


@contextmanager
def _open(file: Location) -> Iterator[Any]:
    with file.fs.open(file.path, "rb", block_size=2**20) as stream, supported(file):
        yield pyarrow.parquet.ParquetFile(
            stream, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
        )


def _batches(opened: Any, name: str, length: int, groups: Any = None) -> Iterator[Any]:
    """One column at a time: reading many at once holds a page and a dictionary of each."""
    for batch in opened.iter_batches(length, row_groups=groups, columns=[name], use_threads=False):
        yield batch.column(name)


class ParquetArray(StoredArray):
    """Whole row groups are decoded, and only slabs of rows can be read."""

    def __init__(
        self, table: "_ParquetTable", columns: list[int], dtype: np.dtype, vectors: Vectors | None
    ) -> None:
        row = () if dtype.kind == "O" else (vectors.width if vectors else len(columns),)
        footer = table.opened.metadata
        sizes = [footer.row_group(i).num_rows for i in range(footer.num_row_groups)]
        self.file = table.file
        self.name = table.name
        self.names = [table.names[i] for i in columns]
        self.starts = np.cumsum([0, *sizes])
        self.vectors = vectors
        self.shape = (sum(sizes), *row)
        self.dtype = dtype
        self.chunks = (max(sizes), *row)
        # These factors were measured. They cover pages, dictionaries and Arrow's allocator.
        decoding_bytes = (12 if vectors else 8) * PIECE_BYTES
        self.overhead = decoding_bytes + _FOOTER_GROWTH * footer.serialized_size

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        assert axis == 0
        first = int(np.searchsorted(self.starts, start, "right")) - 1
        groups = range(first, int(np.searchsorted(self.starts, stop)))
        # Fortran order makes each column's copy contiguous.
        slab = np.empty((stop - start, *self.shape[1:]), self.dtype, "C" if self.vectors else "F")
        with _open(self.file) as opened:
            for i, name in enumerate(self.names):
                out = slab if self.vectors or slab.ndim == 1 else slab[:, i]
                at = int(self.starts[first]) - start
                for piece in self.column(opened, name, groups):
                    wanted = piece[max(0, -at) : len(out) - at]
                    out[max(0, at) :][: len(wanted)] = wanted
                    if (at := at + len(piece)) >= len(out):
                        break
        return slab

    def column(self, opened: Any, name: str, groups: range) -> Iterator[np.ndarray]:
        length = max(1, PIECE_BYTES // (16 * self.shape[1])) if self.vectors else PIECE_LENGTH
        row = int(self.starts[groups.start])
        place = f"column {name} of {self.name}"
        for values in _batches(opened, name, length, groups):
            if self.vectors:
                yield arrow_values.vector_rows(values, self.vectors, place, row)
            elif self.dtype.kind == "f":
                yield arrow_values.numbers(values, self.dtype)
            else:
                yield arrow_values.texts(values)
            row += len(values)

    def spooled(self, opened: Any, spool: Spool) -> StoredArray:
        is_text = len(self.shape) == 1
        writer: Any
        with spool.text() if is_text else spool.vector(self.dtype) as writer:
            for name in self.names:
                for piece in self.column(opened, name, range(len(self.starts) - 1)):
                    writer.append(piece)
        if is_text:
            return writer.array(self.name)
        if self.vectors:
            return writer.array(self.name, self.shape)
        return Reversed(writer.array(self.name, self.shape[::-1]))


class _ParquetTable(Table):
    def __init__(self, file: Location, opened: Any, by_rows: bool = True) -> None:
        self.file = file
        self.name = str(file)
        self.opened = opened
        self.by_rows = by_rows
        self.names = opened.schema_arrow.names
        self.id_range = arrow_values.named_range(opened.schema_arrow)
        if opened.metadata.num_rows == 0:
            raise EmptyInputError(f"There is no data in {file}: it has no rows.")
        if len(set(self.names)) < len(self.names):
            raise InputError(f"Columns of {file} share a name. Give each its own.")

    def describe(self) -> list[Column]:
        schema = self.opened.schema_arrow
        return list(map(self._described, schema, arrow_values.declarations(schema)))

    def _described(self, field: Any, declared: str) -> Column:
        kind = getattr(field.type, "storage_type", field.type)
        # A cell of any other type may be of any size.
        length = HEAD_ROWS if pyarrow.types.is_primitive(kind) else WHOLE_TEXTS_AT_ONCE
        head: list[Any] = []
        n_rows = 0
        n_bytes = 0
        for values in _batches(self.opened, field.name, length):
            if kind.num_fields:
                head = [values]
                if values.null_count < len(values):
                    break
                continue
            head.append(values)
            n_rows = n_rows + len(values)
            n_bytes = n_bytes + values.nbytes
            if n_rows >= HEAD_ROWS or n_bytes > PIECE_BYTES:
                break
        return arrow_values.describe(field.name, pyarrow.chunked_array(head)[:HEAD_ROWS], declared)

    def cells(self, column: int) -> Iterator[np.ndarray]:
        name = self.names[column]
        return (arrow_values.scalars(v, name) for v in _batches(self.opened, name, PIECE_LENGTH))

    def texts(self, column: int, spool: Spool) -> Iterator[Any]:
        name = self.names[column]
        # Arrow holds a page three times: as stored, unpacked, and in its dictionary.
        if spool.memory_limit and (need := 3 * self._page_bytes(name)) > spool.memory_limit:
            raise ResourceError(
                f"Reading the texts in column {name} of {self.name} needs {human(need)}, since a "
                "page can only be decoded whole. Raise `memory_limit`, or save it in smaller row "
                "groups."
            )
        for values in _batches(self.opened, name, WHOLE_TEXTS_AT_ONCE):
            yield from arrow_values.cells(values)
        pyarrow.default_memory_pool().release_unused()

    def _page_bytes(self, name: str) -> int:
        """The size of the first page in the column's largest row group, which pyarrow hides."""
        footer = self.opened.metadata
        schema = self.opened.schema
        leaves = [i for i in range(len(schema)) if schema.column(i).path == name]
        chunks = [
            footer.row_group(g).column(i) for g in range(footer.num_row_groups) for i in leaves
        ]
        if not chunks:
            return 0
        chunk = max(chunks, key=lambda chunk: chunk.total_uncompressed_size)
        start = chunk.dictionary_page_offset or chunk.data_page_offset
        # In Thrift's compact form, the header has the page's type and then twice its size.
        header = self.file.fs.cat_file(self.file.path, start + 3, start + 8)
        last = next((i for i, byte in enumerate(header) if byte < 128), 0)
        return sum((byte & 127) << 7 * i for i, byte in enumerate(header[: last + 1])) // 2

    def arrays(self, schema: Schema, spool: Spool) -> FeaturesAndIds:
        values = ParquetArray(self, schema.features, schema.dtype, schema.vectors)
        ids = None
        if schema.id_column is not None:
            ids = ParquetArray(self, [schema.id_column], np.dtype(object), None)
            self.id_types = frozenset([type_name(self.opened.schema_arrow.types[schema.id_column])])
        row_bytes = schema.width * schema.dtype.itemsize
        footer_bytes = _FOOTER_GROWTH * self.opened.metadata.serialized_size
        read_bytes = max(np.diff(values.starts).max() * row_bytes, footer_bytes)
        # Text is too slow to parse on every pass.
        is_quick = self.by_rows and getattr(schema.vectors, "form", "") != "text"
        if read_bytes <= min(_MAX_READ_BYTES, spool.memory) and is_quick:
            return values, ids
        spool.check_room(values.shape[0] * row_bytes, self.name)
        return values.spooled(self.opened, spool), ids and ids.spooled(self.opened, spool)


def read_source(file: Location, options: ReadOptions, spool: Spool) -> Source:
    options.refuse((*TEXT_OPTIONS, *CUBE_OPTIONS), f"{file}, which is a Parquet file")
    end = file.fs.cat_file(file.path, start=-8)
    footer_size = int.from_bytes(end[:4], "little") if end.endswith(b"PAR1") else 0
    footer_bytes = _FOOTER_GROWTH * footer_size
    # Half of the limit is left to the interpreter and its libraries.
    if spool.memory_limit and 2 * footer_bytes > max(spool.memory_limit, _MAX_READ_BYTES):
        raise ResourceError(
            f"Opening {file} needs {human(2 * footer_bytes)}, since its footer can only be parsed "
            "whole. Raise `memory_limit`, or save it in fewer row groups."
        )
    with _open(file) as opened:
        return _ParquetTable(file, opened, options.samples_axis == "rows").source(options, spool)


def read_labels(file: Location, key: str | None) -> Iterator[np.ndarray]:
    with _open(file) as opened:
        yield from _ParquetTable(file, opened).labels(key)
