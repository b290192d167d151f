"""Tables whose columns have types, and whose rows come in chunks."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.ids import as_text, type_name
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, PIECE_LENGTH
from gnrfm_scale.io.readers.tables import arrow_values
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS, Column
from gnrfm_scale.io.readers.tables.schema import Schema
from gnrfm_scale.io.readers.tables.table import Batch, Table
from gnrfm_scale.io.readers.texts import WHOLE_TEXTS_AT_ONCE

_UNSUPPORTED = re.compile(r"(en|de)crypt|not (yet )?(built|implemented|supported)", re.IGNORECASE)


@contextmanager
def supported(file: object) -> Iterator[None]:
    """Tell what Arrow cannot do from damage."""
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        if not isinstance(error, NotImplementedError) and not _UNSUPPORTED.search(str(error)):
            raise
        raise InputError(
            f"{file} uses a feature that pyarrow {pa.__version__} does not support ({error}). "
            "Upgrade pyarrow, or save the table again without it."
        ) from None


class TableChunk:
    """Rows that are in memory: Arrow's, unless a subclass holds another kind."""

    def __init__(self, data: Any, name: str) -> None:
        self.data = data
        self.name = name

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, rows: slice) -> "TableChunk":
        return type(self)(getattr(self.data, "iloc", self.data)[rows], self.name)

    def joined(self, others: list[Any]) -> Any:
        return pa.concat_tables(map(pa.table, [self.data, *others]))

    @property
    def has_index(self) -> bool:
        return False

    @property
    def names(self) -> list[str]:
        return self.data.schema.names

    @property
    def nbytes(self) -> int:
        return self.data.nbytes

    def describe(self) -> list[Column]:
        declared = arrow_values.declarations(self.data.schema)
        return list(map(arrow_values.describe, self.names, self.data.columns, declared))

    def column(self, i: int) -> Any:
        return self.data.column(i)

    def cells(self, i: int) -> np.ndarray:
        return arrow_values.scalars(self.column(i), self.names[i])

    def texts(self, i: int) -> Iterator[Any]:
        values = self.column(i)
        for at in range(0, len(values), WHOLE_TEXTS_AT_ONCE):
            yield from arrow_values.cells(values[at : at + WHOLE_TEXTS_AT_ONCE])

    def ids(self, i: int | None) -> np.ndarray:
        """A column's values, or for None the index's."""
        return arrow_values.texts(self.data.column(i))

    def id_type(self, i: int | None) -> str | None:
        return type_name(self.data.column(i).type)

    def numbers(self, columns: list[int], dtype: np.dtype) -> np.ndarray:
        rows = np.empty((len(self), len(columns)), dtype, "F")
        for at, i in enumerate(columns):
            rows[:, at] = arrow_values.numbers(self.column(i), dtype)
        return rows

    def rows(self, schema: Schema, first: int) -> np.ndarray:
        """`first` is the position of the first row in the table."""
        if not schema.vectors:
            return self.numbers(schema.features, schema.dtype)
        (i,) = schema.features
        place = f"column {self.names[i]} of {self.name}"
        return arrow_values.vector_rows(self.column(i), schema.vectors, place, first)

    def pieces(self, schema: Schema) -> Iterator[tuple[int, "TableChunk"]]:
        step = min(PIECE_LENGTH, max(1, PIECE_BYTES // (8 * schema.width)))
        return ((at, self[at : at + step]) for at in range(0, len(self), step))


class ChunkedTable(Table):
    """A table that can be read once. Its first chunks, up to `room` bytes, are held as one."""

    def __init__(self, chunks: Iterable[TableChunk], name: str, room: int = PIECE_BYTES) -> None:
        self.name = name
        kept: list[TableChunk] = []
        #: None if the first chunk is all of the table.
        self.rest: Iterator[TableChunk] | None = None
        for chunk in (chunks := filter(len, chunks)):
            if kept and (room := room - kept[-1].nbytes) < 0:
                self.rest = chain(iter([chunk]), chunks)
                break
            kept.append(chunk)
        if not kept or not kept[0].names:
            raise EmptyInputError(f"There is no data in {name}: it has no rows or no columns.")
        first, *others = kept
        data = first.joined([chunk.data for chunk in others]) if others else first.data
        self.first = type(first)(data, name)
        self.names = self.first.names
        if isinstance(data, pa.Table | pa.RecordBatch):
            self.id_range = arrow_values.named_range(data.schema)

    def describe(self) -> list[Column]:
        head = self.first[:HEAD_ROWS]
        return head[: max(16, PIECE_BYTES * len(head) // max(1, head.nbytes))].describe()

    def chunks(self) -> Iterator[TableChunk]:
        return chain([self.first], self.rest or ())

    def cells(self, column: int) -> Iterator[np.ndarray]:
        return (chunk.cells(column) for chunk in self.chunks())

    def texts(self, column: int, _spool: Spool) -> Iterator[Any]:
        return self.first.texts(column)

    def batches(self, schema: Schema) -> Iterator[Batch]:
        has_ids = schema.id_column is not None or self.first.has_index
        first = 0
        for chunk in self.chunks():
            if has_ids:
                self.id_types |= {chunk.id_type(schema.id_column)}
            for _, piece in chunk.pieces(schema):
                ids = as_text(piece.ids(schema.id_column)) if has_ids else None
                weights = None if (i := schema.weight_column) is None else piece.cells(i)
                texts = None if (i := schema.text_column) is None else piece.texts(i)
                categories = list(map(piece.cells, schema.category_columns.values()))
                yield Batch(piece.rows(schema, first), ids, weights, texts, categories)
                first += len(piece)
            # They would keep a whole batch of the file in memory while the next is decoded.
            del chunk, piece
