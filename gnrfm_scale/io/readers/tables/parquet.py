"""Parquet files: columns of numbers, or one column of equally long lists."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError, require
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError
from gnrfm_scale.io.readers.arrays.stored import (
    PIECE_BYTES,
    PIECE_LENGTH,
    Reversed,
    StoredArray,
    as_text,
)
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables.columns import (
    HEAD_ROWS,
    Choice,
    Column,
    choose_columns,
    choose_list_column,
    find_column,
    find_label_column,
    table_source,
)
from gnrfm_scale.io.source import Source

#: Larger row groups are copied to scratch space, since a read decodes whole groups.
_MAX_GROUP_BYTES = 64 * 2**20


@contextmanager
def _open(file: Location) -> Iterator[Any]:
    parquet = require("pyarrow.parquet", "tables", f"Reading {file}")
    with file.fs.open(file.path, "rb", block_size=2**20) as stream:
        yield parquet.ParquetFile(
            stream, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
        )


def _batches(table: Any, name: str, length: int, groups: Any = None) -> Iterator[Any]:
    """One column at a time: reading many at once holds a page and a dictionary of each."""
    for batch in table.iter_batches(length, row_groups=groups, columns=[name], use_threads=False):
        yield batch.column(0)


def _number_type(arrow_type: Any) -> np.dtype | None:
    """The float type that holds these numbers and NaN, or None if they are not numbers."""
    from pyarrow import types

    if (
        types.is_floating(arrow_type)
        or types.is_integer(arrow_type)
        or types.is_boolean(arrow_type)
    ):
        return np.result_type(arrow_type.to_pandas_dtype(), np.float32)
    return np.dtype(float) if types.is_decimal(arrow_type) else None


def _list_type(arrow_type: Any) -> np.dtype | None:
    arrow_type = getattr(arrow_type, "storage_type", arrow_type)
    return _number_type(arrow_type.value_type) if hasattr(arrow_type, "value_field") else None


def _numbers(values: Any, dtype: np.dtype) -> np.ndarray:
    import pyarrow

    return values.cast(pyarrow.from_numpy_dtype(dtype), safe=False).to_numpy(zero_copy_only=False)


def _texts(values: Any) -> np.ndarray:
    return as_text(np.fromiter(values.to_pylist(), object))


class ParquetArray(StoredArray):
    """Whole row groups are decoded, and only slabs of rows can be read."""

    def __init__(
        self, file: Location, table: Any, names: list[str], row: tuple[int, ...], dtype: np.dtype
    ) -> None:
        sizes = [table.metadata.row_group(i).num_rows for i in range(table.num_row_groups)]
        self.file, self.names, self.name = file, names, str(file)
        self.starts = np.cumsum([0, *sizes])
        self.shape, self.dtype, self.chunks = (sum(sizes), *row), dtype, (max(sizes), *row)
        self.is_list = _list_type(table.schema_arrow.field(names[0]).type) is not None
        # Measured: pages, dictionaries and what Arrow's allocator keeps.
        self.overhead = (12 if self.is_list else 8) * PIECE_BYTES

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        assert axis == 0
        first = int(np.searchsorted(self.starts, start, "right")) - 1
        groups = range(first, int(np.searchsorted(self.starts, stop)))
        # Fortran order makes each column's copy contiguous.
        order: Any = "C" if self.is_list else "F"
        slab = np.empty((stop - start, *self.shape[1:]), self.dtype, order)
        with _open(self.file) as table:
            for i, name in enumerate(self.names):
                out = slab if self.is_list or slab.ndim == 1 else slab[:, i]
                at = int(self.starts[first]) - start
                for piece in self.column(table, name, groups):
                    wanted = piece[max(0, -at) : len(out) - at]
                    out[max(0, at) :][: len(wanted)] = wanted
                    if (at := at + len(piece)) >= len(out):
                        break
        return slab

    def column(self, table: Any, name: str, groups: range) -> Iterator[np.ndarray]:
        length = max(1, PIECE_BYTES // (16 * self.shape[1])) if self.is_list else PIECE_LENGTH
        row = int(self.starts[groups.start])
        for values in _batches(table, name, length, groups):
            if self.is_list:
                yield self._list_rows(getattr(values, "storage", values), row)
            else:
                yield _numbers(values, self.dtype) if self.dtype.kind == "f" else _texts(values)
            row += len(values)

    def _list_rows(self, lists: Any, first_row: int) -> np.ndarray:
        width = self.shape[1]
        lengths = lists.value_lengths().fill_null(width).to_numpy()
        for i in np.flatnonzero(lengths != width)[:1]:
            raise InputError(
                f"The lists in column {self.names[0]} of {self.name} differ in length: sample "
                f"{first_row + i} has {lengths[i]} values, and the first has {width}."
            )
        rows = np.full((len(lists), width), np.nan, self.dtype)
        present = lists.is_valid().to_numpy(zero_copy_only=False)
        rows[present] = _numbers(lists.flatten(), self.dtype).reshape(-1, width)
        return rows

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
        if self.is_list:
            return writer.array(self.name, self.shape)
        return Reversed(writer.array(self.name, self.shape[::-1]))


def parquet_source(file: Location, options: ReadOptions, spool: Spool) -> Source:
    options.refuse((*TEXT_OPTIONS, "pixels"), f"{file}, which is a Parquet file")
    with _open(file) as table:
        if table.metadata.num_rows == 0:
            raise EmptyInputError(f"There is no data in {file}: it has no rows.")
        schema = table.schema_arrow
        if len(set(schema.names)) < len(schema.names):
            raise InputError(f"Columns of {file} share a name. Give each its own.")
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        if options.id_column is None and len(index) == 1 and index[0] in schema.names:
            options = replace(options, id_column=index[0])
        choice, values = _choose(file, table, options)
        ids = None
        if choice.id_column is not None:
            ids = ParquetArray(file, table, [schema.names[choice.id_column]], (), np.dtype(object))
        group_bytes = np.diff(values.starts).max() * values.shape[1] * values.dtype.itemsize
        if group_bytes <= min(_MAX_GROUP_BYTES, spool.memory) and options.samples_axis == "rows":
            return table_source(values, ids, choice, options)
        copy = values.spooled(table, spool)
        return table_source(copy, ids and ids.spooled(table, spool), choice, options)


def _choose(file: Location, table: Any, options: ReadOptions) -> tuple[Choice, ParquetArray]:
    schema = table.schema_arrow
    names, name = schema.names, str(file)
    excluded = {find_column(names, column, name) for column in options.exclude_columns}
    lists = [
        i
        for i, kind in enumerate(schema.types)
        if _list_type(kind) is not None and i not in excluded
    ]
    if options.key is not None:
        if (wanted := find_column(names, options.key, name)) not in lists:
            raise InputError(
                f"--key names a column of lists of numbers. Those of {file} are: "
                f"{listing(names[i] for i in lists)}."
            )
        lists = [wanted]
    if len(lists) > 1:
        raise InputError(
            f"{file} has several columns of lists. Choose one with --key: "
            f"{listing(names[i] for i in lists)}."
        )
    if not lists:
        choice = choose_columns([_head(table, field) for field in schema], options, name)
        dtype = np.result_type(*{_number_type(schema.types[i]) for i in choice.features})
        features = [names[i] for i in choice.features]
        return choice, ParquetArray(file, table, features, (len(features),), dtype)

    options.refuse(("keep_columns", "samples_axis"), f"the column of lists in {file}")
    embedding = schema.field(lists[0])
    columns = [_head(table, field) for field in schema]
    choice = choose_list_column(columns, lists[0], options, name)
    width = _list_width(table, embedding.name)
    if not width:
        raise InputError(f"The first list in column {embedding.name} of {file} is empty.")
    dtype = np.dtype(_list_type(embedding.type))
    return choice, ParquetArray(file, table, [embedding.name], (width,), dtype)


def _list_width(table: Any, name: str) -> int:
    for lists in _batches(table, name, 16):
        for row in getattr(lists, "storage", lists).drop_null():
            return len(row)
    return 0


def _head(table: Any, field: Any) -> Column:
    if field.type.num_fields or _list_type(field.type) is not None:
        return Column(field.name, np.array(["", ""]))
    values = next(_batches(table, field.name, HEAD_ROWS))
    is_numeric = _number_type(field.type) is not None
    return Column(field.name, _numbers(values, np.dtype(float)) if is_numeric else _texts(values))


def parquet_labels(file: Location, key: str | None) -> Iterator[np.ndarray]:
    with _open(file) as table:
        schema = table.schema_arrow
        field = schema.field(find_label_column(schema.names, key, str(file)))
        if field.type.num_fields:
            raise InputError(f"Labels are numbers or text, but {field.name} holds {field.type}.")
        for values in _batches(table, field.name, PIECE_LENGTH):
            is_numeric = _number_type(field.type) is not None
            yield values.to_numpy(zero_copy_only=False) if is_numeric else _texts(values)
