"""Parquet files: columns of numbers, or one column of vectors."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow.parquet

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import CUBE_OPTIONS, TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, PIECE_LENGTH, Reversed, StoredArray
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables.arrow_tables import (
    feature_type,
    index_names,
    label_values,
    supported,
)
from gnrfm_scale.io.readers.tables.arrow_values import describe, numbers, texts, vector_rows
from gnrfm_scale.io.readers.tables.choice import choose_columns
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS, Column, Vectors
from gnrfm_scale.io.readers.tables.roles import find_label_column
from gnrfm_scale.io.readers.tables.source import table_source
from gnrfm_scale.io.readers.weights import with_weights
from gnrfm_scale.io.source import Source

#: Larger row groups are copied to scratch space, since a read decodes whole groups.
_MAX_GROUP_BYTES = 64 * 2**20


@contextmanager
def _open(file: Location) -> Iterator[Any]:
    with file.fs.open(file.path, "rb", block_size=2**20) as stream, supported(file):
        yield pyarrow.parquet.ParquetFile(
            stream, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
        )


def _batches(table: Any, name: str, length: int, groups: Any = None) -> Iterator[Any]:
    """One column at a time: reading many at once holds a page and a dictionary of each."""
    for batch in table.iter_batches(length, row_groups=groups, columns=[name], use_threads=False):
        yield batch.column(name)


class ParquetArray(StoredArray):
    """Whole row groups are decoded, and only slabs of rows can be read."""

    def __init__(
        self,
        file: Location,
        table: Any,
        names: list[str],
        dtype: np.dtype,
        vectors: Vectors | None = None,
    ) -> None:
        row = () if dtype.kind == "O" else (vectors.width if vectors else len(names),)
        sizes = [table.metadata.row_group(i).num_rows for i in range(table.num_row_groups)]
        self.file, self.names, self.name = file, names, str(file)
        self.starts = np.cumsum([0, *sizes])
        self.shape, self.dtype, self.chunks = (sum(sizes), *row), dtype, (max(sizes), *row)
        self.vectors = vectors
        # Measured: pages, dictionaries and what Arrow's allocator keeps.
        self.overhead = (12 if self.vectors else 8) * PIECE_BYTES

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        assert axis == 0
        first = int(np.searchsorted(self.starts, start, "right")) - 1
        groups = range(first, int(np.searchsorted(self.starts, stop)))
        # Fortran order makes each column's copy contiguous.
        order: Any = "C" if self.vectors else "F"
        slab = np.empty((stop - start, *self.shape[1:]), self.dtype, order)
        with _open(self.file) as table:
            for i, name in enumerate(self.names):
                out = slab if self.vectors or slab.ndim == 1 else slab[:, i]
                at = int(self.starts[first]) - start
                for piece in self.column(table, name, groups):
                    wanted = piece[max(0, -at) : len(out) - at]
                    out[max(0, at) :][: len(wanted)] = wanted
                    if (at := at + len(piece)) >= len(out):
                        break
        return slab

    def column(self, table: Any, name: str, groups: range) -> Iterator[np.ndarray]:
        length = max(1, PIECE_BYTES // (16 * self.shape[1])) if self.vectors else PIECE_LENGTH
        row = int(self.starts[groups.start])
        for values in _batches(table, name, length, groups):
            if self.vectors:
                yield vector_rows(values, self.vectors, f"column {name} of {self.name}", row)
            else:
                yield numbers(values, self.dtype) if self.dtype.kind == "f" else texts(values)
            row += len(values)

    def spooled(self, table: Any, spool: Spool) -> StoredArray:
        groups = range(len(self.starts) - 1)
        is_text = len(self.shape) == 1
        writer: Any
        with spool.text() if is_text else spool.vector(self.dtype) as writer:
            for name in self.names:
                for piece in self.column(table, name, groups):
                    writer.append(piece)
        if is_text:
            return writer.array(self.name)
        if self.vectors:
            return writer.array(self.name, self.shape)
        return Reversed(writer.array(self.name, self.shape[::-1]))


def read_source(file: Location, options: ReadOptions, spool: Spool) -> Source:
    options.refuse((*TEXT_OPTIONS, *CUBE_OPTIONS), f"{file}, which is a Parquet file")
    with _open(file) as table:
        if table.metadata.num_rows == 0:
            raise EmptyInputError(f"There is no data in {file}: it has no rows.")
        schema = table.schema_arrow
        names, index = schema.names, index_names(schema)
        if len(set(names)) < len(names):
            raise InputError(f"Columns of {file} share a name. Give each its own.")
        columns = [_head(table, field, field.name in index) for field in schema]
        choice = choose_columns(columns, options, str(file))
        features, dtype = [names[i] for i in choice.features], feature_type(schema, choice)
        values, ids = ParquetArray(file, table, features, dtype, choice.vectors), None
        if choice.id_column is not None:
            ids = ParquetArray(file, table, [names[choice.id_column]], np.dtype(object))
        group_bytes = np.diff(values.starts).max() * choice.width * dtype.itemsize
        # Text is too slow to parse on every pass.
        is_quick = options.samples_axis == "rows" and getattr(choice.vectors, "form", "") != "text"
        if group_bytes <= min(_MAX_GROUP_BYTES, spool.memory) and is_quick:
            source = table_source(values, ids, choice, options)
        else:
            spool.check_room(values.shape[0] * choice.width * dtype.itemsize, str(file))
            copy = values.spooled(table, spool)
            source = table_source(copy, ids and ids.spooled(table, spool), choice, options)
    if options.weight_column is not None:
        with_weights(source, read_labels(file, options.weight_column), spool)
    return source


def _head(table: Any, field: Any, is_index: bool) -> Column:
    is_nested = getattr(field.type, "storage_type", field.type).num_fields
    for values in _batches(table, field.name, 32 if is_nested else HEAD_ROWS):
        if not is_nested or values.null_count < len(values):
            break
    return describe(field.name, values, is_index)


def read_labels(file: Location, key: str | None) -> Iterator[np.ndarray]:
    with _open(file) as table:
        names = table.schema_arrow.names
        name = names[find_label_column(names, key, str(file))]
        for values in _batches(table, name, PIECE_LENGTH):
            yield label_values(values, name)
