"""Data frames of any library. Those in memory are read in place, and lazy ones are spooled."""

from collections.abc import Iterator
from dataclasses import replace
from operator import length_hint
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pyarrow as pa

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.ids import decoded_id, type_name, type_of_objects
from gnrfm_scale.io.options import CUBE_OPTIONS, TABLE_OPTIONS, TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.doubts import doubts_about
from gnrfm_scale.io.readers.arrays.layout import is_real
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import MemoryArray
from gnrfm_scale.io.readers.tables.arrow_values import describe, from_objects, texts
from gnrfm_scale.io.readers.tables.chunked import ChunkedTable, TableChunk
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS, Column
from gnrfm_scale.io.readers.tables.kinds import is_frame
from gnrfm_scale.io.readers.tables.schema import Schema
from gnrfm_scale.io.readers.tables.table import FeaturesAndIds
from gnrfm_scale.io.source import Source

_FRAME = "the data frame"


class _PandasChunk(TableChunk):
    """Arrow has no place for pandas' index, repeated names or objects, and is slow on width."""

    def joined(self, others: list[Any]) -> Any:
        frames = [self.data, *others]
        # Each partition that dask reads from a file counts its own rows from 0.
        is_counted = all(_is_default(frame.index) for frame in frames)
        return nw.dependencies.get_pandas().concat(frames, ignore_index=is_counted)

    @property
    def has_index(self) -> bool:
        return not _is_default(self.data.index)

    @property
    def names(self) -> list[str]:
        return list(map(str, self.data.columns))

    @property
    def nbytes(self) -> int:
        # pandas counts a list of floats, or a view of an array, at far below its size.
        objects = (self.data.iat[0, i] for i in np.flatnonzero(self.data.dtypes == np.dtype("O")))
        n_values = sum(map(length_hint, objects))
        return int(self.data.memory_usage().sum()) + 32 * n_values * len(self)

    def describe(self) -> list[Column]:
        return [_pandas_column(str(name), cells) for name, cells in self.data.items()]

    def column(self, i: int) -> Any:
        return _as_arrow(self.data.iloc[:, i])

    def texts(self, i: int) -> Iterator[Any]:
        cells = self.data.iloc[:, i]
        return super().texts(i) if _is_arrow(cells) else iter(cells)

    def cells(self, i: int) -> np.ndarray:
        return np.asarray(self.data.iloc[:, i])

    def ids(self, i: int | None) -> np.ndarray:
        cells = self._id_cells(i)
        if _is_arrow(cells) and cells.dtype.kind != "m":
            return texts(pa.array(cells.array))
        is_plain = isinstance(cells.dtype, np.dtype) and cells.dtype != object
        if is_plain or cells.dtype.kind in "fm":
            return cells.to_numpy()
        # Whole numbers that may be missing would pass through floats, and lose digits.
        return np.fromiter(map(decoded_id, _objects(cells.astype(object))), object)

    def id_type(self, i: int | None) -> str | None:
        cells = self._id_cells(i)
        cells = getattr(cells.dtype, "categories", cells)
        if cells.dtype == object:
            return type_of_objects(_objects(cells))
        if cells.dtype.kind == "M" or _is_arrow(cells):
            return type_name(pa.array(cells.array[:0]).type)
        return type_name(getattr(cells.dtype, "numpy_dtype", cells.dtype))

    def _id_cells(self, i: int | None) -> Any:
        return self.data.index.to_flat_index() if i is None else self.data.iloc[:, i]

    def numbers(self, columns: list[int], dtype: np.dtype) -> np.ndarray:
        return self.data.iloc[:, columns].to_numpy(dtype, na_value=np.nan)


def _is_default(index: Any) -> bool:
    return index.equals(nw.dependencies.get_pandas().RangeIndex(len(index)))


def _objects(cells: Any) -> list[Any]:
    return [None if gone else cell for cell, gone in zip(cells, cells.isna(), strict=True)]


def _is_arrow(cells: Any) -> bool:
    return hasattr(cells.dtype, "pyarrow_dtype")


def _as_arrow(cells: Any) -> Any:
    if _is_arrow(cells) or cells.dtype.kind in "mM":
        return pa.array(cells.array)
    return from_objects(_objects(cells))


def _pandas_column(name: str, cells: Any) -> Column:
    if is_real(cells.dtype):
        is_exact = cells.dtype.kind in "iu" and not cells.hasnans
        head = cells.to_numpy(np.int64) if is_exact else cells.to_numpy(float, na_value=np.nan)
        kind = getattr(cells.dtype, "numpy_dtype", cells.dtype)
        return Column(
            name, head, np.result_type("f4", kind if isinstance(kind, np.dtype) else "f8")
        )
    if cells.dtype.kind == "c":
        return Column(name, cells.to_numpy().real, obstacle="complex numbers. Take their parts")
    if cells.dtype == object and any(isinstance(value, float) for value in _objects(cells)):
        head = np.array([value if isinstance(value, float) else np.nan for value in cells])
        advice = "Convert it with pandas.to_numeric"
        return Column(name, head, obstacle=f"numbers as Python objects. {advice}")
    column = describe(name, values := _as_arrow(cells))
    # Categories and whole numbers held as objects are codes, not amounts.
    is_code = column.is_numeric and not pa.types.is_decimal(values.type)
    return Column(name, texts(values)) if is_code else column


class _Values:
    """A chunk's features or ids, sliced like an array and converted only when asked."""

    def __init__(self, chunk: TableChunk, schema: Schema, first: int = 0) -> None:
        self.chunk = chunk
        self.schema = schema
        self.dtype = schema.dtype
        self.first = first
        self.shape = (len(chunk),) if self.dtype.kind == "O" else (len(chunk), schema.width)

    def __getitem__(self, selection: tuple[slice, ...]) -> "_Values":
        rows = selection[0]
        schema = self.schema
        if len(selection) > 1:
            schema = replace(schema, features=schema.features[selection[1]])
        return _Values(self.chunk[rows], schema, self.first + (rows.start or 0))

    def __array__(self, *_args: Any, **_kwargs: Any) -> np.ndarray:
        if self.dtype.kind == "O":
            return self.chunk.ids(self.schema.id_column)
        if not self.schema.vectors:
            return self.chunk.rows(self.schema, self.first)
        rows = np.empty(self.shape, self.dtype)
        for at, piece in self.chunk.pieces(self.schema):
            rows[at : at + len(piece)] = piece.rows(self.schema, self.first + at)
        return rows

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled slice of an Arrow table would carry all of the table."""
        return np.asarray, (np.asarray(self),)


class FrameTable(ChunkedTable):
    """A lazy frame is computed once, so rows and ids stay in step even after a shuffle."""

    def __init__(self, data: Any, room: int = 0) -> None:
        super().__init__(_chunks(data), _FRAME, room)

    def arrays(self, schema: Schema, _spool: Spool) -> FeaturesAndIds | None:
        if self.rest is not None:
            return None
        ids = MemoryArray(_Values(self.first, replace(schema, dtype=np.dtype(object))))
        has_ids = schema.id_column is not None or self.first.has_index
        if has_ids:
            self.id_types = frozenset([self.first.id_type(schema.id_column)])
        return MemoryArray(_Values(self.first, schema), _FRAME), ids if has_ids else None


def _in_memory(data: Any) -> TableChunk | None:
    if nw.dependencies.is_pandas_dataframe(data):
        return _PandasChunk(data, _FRAME)
    if isinstance(data, pa.Table | pa.RecordBatch):
        return TableChunk(data, _FRAME)
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return None
    if frame.implementation.is_pandas_like() or nw.Object in frame.schema.dtypes():
        return _PandasChunk(frame.to_pandas(), _FRAME)
    # Arrow has no integers of 128 bits.
    longest = [name for name, kind in frame.schema.items() if kind in (nw.Int128, nw.UInt128)]
    if longest:
        frame = frame.with_columns(nw.col(*longest).cast(nw.String))
    return TableChunk(frame.to_arrow(), _FRAME)


def _chunks(data: Any) -> Iterator[TableChunk]:
    if (whole := _in_memory(data)) is not None:
        return iter([whole])
    if nw.dependencies.is_dask_dataframe(data):
        batches = (partition.compute() for partition in data.to_delayed())
    elif hasattr(data, "collect_batches"):  # polars
        batches = data.collect_batches(chunk_size=4096)
    elif hasattr(data, "with_format") and hasattr(data, "iter"):  # Hugging Face
        batches = data.with_format("arrow").iter(HEAD_ROWS)
    elif type(data).__module__ == "pyarrow._dataset":
        batches = data.to_batches(batch_size=4096, batch_readahead=1, fragment_readahead=1)
    elif hasattr(data, "__arrow_c_stream__"):
        batches = pa.RecordBatchReader.from_stream(data)
    else:
        raise InputError(f"Cannot stream a {type(data).__name__}. Save it as Parquet.")
    return filter(None, map(_in_memory, batches))


def frame_source(data: Any, options: ReadOptions, spool: Spool) -> Source:
    options.refuse((*CUBE_OPTIONS, *TEXT_OPTIONS), "a data frame")
    is_column = not is_frame(data)
    if is_column:
        data = data.to_frame() if hasattr(data, "to_frame") else pa.table({"values": data})
    table = FrameTable(data, spool.memory // 8)
    if is_column and not table.describe()[0].vectors:
        raise InputError(
            "Clustering needs a 2-D array of samples and features, but this column is 1-D. Give a "
            "frame, or a column of vectors."
        )
    # Columns that are numbered and not named are those of an array.
    is_bare = isinstance(table.first, _PandasChunk) and _is_default(table.first.data.columns)
    if is_bare and not any(getattr(options, name) for name in ("key", *TABLE_OPTIONS)):
        columns = table.describe()
        if all(column.is_numeric and not column.obstacle for column in columns):
            dtype = np.result_type(*{column.dtype for column in columns})
            source = table.source(options, spool, Schema(list(range(len(columns))), dtype))
            return source.with_messages(warnings=doubts_about(source))
    return table.source(options, spool)
