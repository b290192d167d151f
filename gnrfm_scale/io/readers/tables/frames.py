"""Data frames of any library. Those in memory are read in place, and lazy ones are spooled."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sized
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pyarrow as pa

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import CUBE_OPTIONS, TABLE_OPTIONS, TEXT_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.doubts import doubts_about
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError, check_real, is_real
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, PIECE_LENGTH, MemoryArray, as_text
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables import arrow_tables
from gnrfm_scale.io.readers.tables.arrow_values import describe, from_objects, texts, vector_rows
from gnrfm_scale.io.readers.tables.choice import Choice, choose_columns
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS, Column
from gnrfm_scale.io.readers.tables.kinds import is_frame
from gnrfm_scale.io.readers.tables.roles import find_label_column
from gnrfm_scale.io.readers.tables.source import Batch, spool_batches, table_source
from gnrfm_scale.io.readers.weights import checked_weights, with_weights
from gnrfm_scale.io.source import Source

_FRAME = "the data frame"


class _Part(ABC):
    """Rows of a frame that are in memory."""

    #: The columns are numbered and not named, as an array's are.
    is_bare = False

    def __init__(self, frame: Any) -> None:
        self.frame = frame

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, rows: slice) -> "_Part":
        return type(self)(getattr(self.frame, "iloc", self.frame)[rows])

    @property
    def nbytes(self) -> int:
        return self.frame.nbytes

    @abstractmethod
    def describe(self) -> list[Column]: ...

    @abstractmethod
    def dtype(self, choice: Choice) -> np.dtype: ...

    @abstractmethod
    def rows(self, choice: Choice, dtype: np.dtype, first: int) -> np.ndarray: ...

    @abstractmethod
    def ids(self, column: int | None) -> np.ndarray:
        """A column's values, or for None the index's."""

    @abstractmethod
    def labels(self, key: str | None) -> np.ndarray: ...

    def has_index(self) -> bool:
        return False


class _ArrowPart(_Part):
    def describe(self) -> list[Column]:
        return arrow_tables.describe_table(self.frame)

    def dtype(self, choice: Choice) -> np.dtype:
        return arrow_tables.feature_type(self.frame.schema, choice)

    def rows(self, choice: Choice, dtype: np.dtype, first: int) -> np.ndarray:
        return arrow_tables.feature_rows(self.frame, choice, dtype, _FRAME, first)

    def ids(self, column: int | None) -> np.ndarray:
        return texts(self.frame.column(column))

    def labels(self, key: str | None) -> np.ndarray:
        column = find_label_column(names := self.frame.schema.names, key, _FRAME)
        return arrow_tables.label_values(self.frame.column(column), names[column])


class _PandasPart(_Part):
    """Arrow has no place for pandas' index, repeated names or objects, and is slow on width."""

    def __init__(self, frame: Any) -> None:
        super().__init__(frame)
        self.is_bare = _is_default(frame.columns)

    @property
    def nbytes(self) -> int:
        # pandas counts a list of floats, or a view of an array, at far below its size.
        cells = self.frame.select_dtypes(object).iloc[0]
        n_values = sum(len(cell) for cell in cells if isinstance(cell, Sized))
        return int(self.frame.memory_usage().sum()) + 32 * n_values * len(self)

    def describe(self) -> list[Column]:
        return [_pandas_column(str(name), cells) for name, cells in self[:HEAD_ROWS].frame.items()]

    def dtype(self, choice: Choice) -> np.dtype:
        if choice.vectors:
            return choice.vectors.dtype
        kinds = {getattr(k, "numpy_dtype", k) for k in self.frame.dtypes.iloc[choice.features]}
        return np.result_type(
            np.float32, *(k if is_real(k) and isinstance(k, np.dtype) else float for k in kinds)
        )

    def rows(self, choice: Choice, dtype: np.dtype, first: int) -> np.ndarray:
        if not choice.vectors:
            return self.frame.iloc[:, choice.features].to_numpy(dtype, na_value=np.nan)
        cells = self.frame.iloc[:, choice.features[0]]
        place = f"column {cells.name} of {_FRAME}"
        return vector_rows(from_objects(_objects(cells)), choice.vectors, place, first)

    def ids(self, column: int | None) -> np.ndarray:
        cells = self.frame.index if column is None else self.frame.iloc[:, column]
        # Whole numbers that may be missing would pass through floats, and lose digits.
        is_nullable = cells.dtype.kind in "iu" and not isinstance(cells.dtype, np.dtype)
        return cells.to_numpy(object if is_nullable else None)

    def labels(self, key: str | None) -> np.ndarray:
        names = list(map(str, self.frame.columns))
        return np.asarray(self.frame.iloc[:, find_label_column(names, key, _FRAME)])

    def has_index(self) -> bool:
        return not _is_default(self.frame.index)


def _is_default(index: Any) -> bool:
    return index.equals(nw.dependencies.get_pandas().RangeIndex(len(index)))


def _objects(cells: Any) -> list[Any]:
    return [None if gone else cell for cell, gone in zip(cells, cells.isna(), strict=True)]


def _pandas_column(name: str, cells: Any) -> Column:
    if is_real(cells.dtype):
        is_exact = cells.dtype.kind in "iu" and not cells.hasnans
        head = cells.to_numpy(np.int64) if is_exact else cells.to_numpy(float, na_value=np.nan)
        return Column(name, head)
    if cells.dtype.kind == "c":
        check_real(cells.dtype, f"column {name} of {_FRAME}")
    objects = _objects(cells)
    if cells.dtype == object and any(isinstance(value, float) for value in objects):
        raise InputError(
            f"Column {name} of {_FRAME} holds numbers as Python objects. Convert it with "
            "pandas.to_numeric, or drop it."
        )
    values = from_objects(objects)
    column = describe(name, values)
    # Categories and whole numbers held as objects are codes, not amounts.
    is_code = column.is_numeric and not pa.types.is_decimal(values.type)
    return Column(name, texts(values)) if is_code else column


class _Values:
    """A part's features or ids, sliced like an array and converted only when asked."""

    def __init__(self, part: _Part, choice: Choice, dtype: np.dtype, first: int = 0) -> None:
        self.part, self.choice, self.dtype, self.first = part, choice, dtype, first
        self.shape = (len(part),) if dtype.kind == "O" else (len(part), choice.width)

    def __getitem__(self, selection: tuple[slice, ...]) -> "_Values":
        rows, choice = selection[0], self.choice
        if len(selection) > 1:
            choice = replace(choice, features=choice.features[selection[1]])
        return _Values(self.part[rows], choice, self.dtype, self.first + (rows.start or 0))

    def __array__(self, *_args: Any, **_kwargs: Any) -> np.ndarray:
        if self.dtype.kind == "O":
            return self.part.ids(self.choice.id_column)
        if not self.choice.vectors:
            return self.part.rows(self.choice, self.dtype, self.first)
        rows = np.empty(self.shape, self.dtype)
        for at, piece in _pieces(self.part, self.choice):
            rows[at : at + len(piece)] = piece.rows(self.choice, self.dtype, self.first + at)
        return rows

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled slice of an Arrow table would carry all of the table."""
        return np.asarray, (np.asarray(self),)


def _pieces(part: _Part, choice: Choice) -> Iterator[tuple[int, _Part]]:
    step = min(PIECE_LENGTH, max(1, PIECE_BYTES // (8 * choice.width)))
    return ((at, part[at : at + step]) for at in range(0, len(part), step))


def _in_memory(data: Any) -> _Part | None:
    if nw.dependencies.is_pandas_dataframe(data):
        return _PandasPart(data)
    if isinstance(data, pa.Table | pa.RecordBatch):
        return _ArrowPart(data)
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return None
    if frame.implementation.is_pandas_like() or nw.Object in frame.schema.dtypes():
        return _PandasPart(frame.to_pandas())
    return _ArrowPart(frame.to_arrow())


def _parts(data: Any) -> Iterator[_Part]:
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
    return (part for part in map(_in_memory, batches) if part)


def _choose(part: _Part, options: ReadOptions) -> Choice:
    columns = part.describe()
    is_matrix = part.is_bare and all(column.is_numeric for column in columns)
    if is_matrix and not any(getattr(options, name) for name in ("key", *TABLE_OPTIONS)):
        return Choice(list(range(len(columns))))
    return choose_columns(columns, options, _FRAME)


def frame_source(data: Any, options: ReadOptions, spool: Spool) -> Source:
    options.refuse((*CUBE_OPTIONS, *TEXT_OPTIONS), "a data frame")
    is_column = not is_frame(data)
    if is_column:
        data = data.to_frame() if hasattr(data, "to_frame") else pa.table({"values": data})
    first, parts = _gathered(_parts(data), spool.memory // 8)
    if is_column and not first.describe()[0].vectors:
        raise InputError(
            "Clustering needs a 2-D array of samples and features, but this column is 1-D. Give a "
            "frame, or a column of vectors."
        )
    choice = _choose(first, options)
    dtype, has_ids = first.dtype(choice), choice.id_column is not None or first.has_index()
    if parts is None:
        ids = MemoryArray(_Values(first, choice, np.dtype(object))) if has_ids else None
        values = MemoryArray(_Values(first, choice, dtype), _FRAME)
        source = table_source(values, ids, choice, options)
        if not choice.roles:
            source.warnings += tuple(doubts_about(source))
        if options.weight_column is not None:
            with_weights(source, [first.labels(options.weight_column)], spool)
        return source
    # Computed once, so that rows and ids stay in step even if a shuffle has no fixed order.
    parts = chain(iter([first]), parts)
    del first
    with nullcontext() if options.weight_column is None else spool.vector(float) as weights:

        def weighed(part: _Part) -> _Part:
            if weights is not None:
                cells = part.labels(options.weight_column)
                weights.append(checked_weights(cells, weights.length, _FRAME))
            return part

        batches = _batches(map(weighed, parts), choice, dtype, has_ids)
        stored = spool_batches(batches, dtype, has_ids, _FRAME, spool)
    source = table_source(*stored, choice, options)
    if weights is not None:
        source.weights, source.has_weights = weights.array(_FRAME), True
    return source


def _gathered(parts: Iterator[_Part], room: int) -> tuple[_Part, Iterator[_Part] | None]:
    """The leading parts as one, and the others if the frame is too large to keep in memory."""
    kept: list[_Part] = []
    n_rows, rest = 0, None
    for part in parts:
        room -= kept[-1].nbytes if kept else 0
        if room < 0 < n_rows:
            rest = chain(iter([part]), parts)
            break
        kept.append(part)
        n_rows += len(part)
    frames = [part.frame for part in kept]
    if not n_rows or not frames[0].shape[1]:
        raise EmptyInputError(f"There is no data in {_FRAME}: it has no rows or no columns.")
    if len(frames) == 1:
        return type(part)(frames[0]), rest
    if isinstance(part, _ArrowPart):
        return _ArrowPart(pa.concat_tables(map(pa.table, frames))), rest
    # Each partition that dask reads from a file counts its own rows from 0.
    is_counted = all(_is_default(frame.index) for frame in frames)
    return _PandasPart(nw.dependencies.get_pandas().concat(frames, ignore_index=is_counted)), rest


def _batches(
    parts: Iterator[_Part], choice: Choice, dtype: np.dtype, has_ids: bool
) -> Iterator[Batch]:
    first = 0
    for part in parts:
        for _, piece in _pieces(part, choice):
            ids = as_text(piece.ids(choice.id_column)) if has_ids else None
            yield piece.rows(choice, dtype, first), ids
            first += len(piece)


def frame_labels(data: Any, key: str | None) -> Iterator[np.ndarray]:
    return (part.labels(key) for part in _parts(data))
