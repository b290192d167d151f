"""Tables that come as Arrow's batches, in memory or as a stream."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, PIECE_LENGTH
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables.arrow_values import (
    describe,
    number_type,
    numbers,
    texts,
    vector_rows,
)
from gnrfm_scale.io.readers.tables.choice import Choice, choose_columns
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS, Column
from gnrfm_scale.io.readers.tables.source import Batch, spool_batches, table_source
from gnrfm_scale.io.source import Source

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


def index_names(schema: Any) -> list[Any]:
    """The columns in which pandas stored its index."""
    return (schema.pandas_metadata or {}).get("index_columns", [])


def describe_table(head: Any) -> list[Column]:
    index = index_names(head.schema)
    head = head.slice(0, min(HEAD_ROWS, max(16, rows_per_piece(head))))
    return [
        describe(name, values, name in index)
        for name, values in zip(head.schema.names, head.columns, strict=True)
    ]


def rows_per_piece(table: Any) -> int:
    return min(PIECE_LENGTH, max(1, PIECE_BYTES * len(table) // max(1, table.nbytes)))


def feature_type(schema: Any, choice: Choice) -> np.dtype:
    if choice.vectors:
        return choice.vectors.dtype
    kinds = {schema.field(i).type for i in choice.features}
    return np.result_type(*(np.dtype(number_type(kind)) for kind in kinds))


def feature_rows(table: Any, choice: Choice, dtype: np.dtype, name: str, first: int) -> np.ndarray:
    if choice.vectors:
        place = f"column {table.schema.field(choice.features[0]).name} of {name}"
        return vector_rows(table.column(choice.features[0]), choice.vectors, place, first)
    rows = np.empty((len(table), len(choice.features)), dtype, "F")
    for at, i in enumerate(choice.features):
        rows[:, at] = numbers(table.column(i), dtype)
    return rows


def split_head(batches: Iterable[Any], name: str) -> tuple[Any, Iterator[Any]]:
    """The leading rows as a table, and all of the batches."""
    batches, leading = iter(batches), []
    n_rows = n_bytes = 0
    for batch in batches:
        leading.append(batch)
        n_rows, n_bytes = n_rows + len(batch), n_bytes + batch.nbytes
        if n_rows >= HEAD_ROWS or (n_rows and n_bytes > PIECE_BYTES):
            break
    if not n_rows:
        raise EmptyInputError(f"There is no data in {name}: it has no rows.")
    return pa.Table.from_batches(leading), chain(iter(leading), batches)


def converted(
    batches: Iterable[Any], choice: Choice, dtype: np.dtype, name: str
) -> Iterator[Batch]:
    first = 0
    for batch in filter(len, batches):
        step = min(rows_per_piece(batch), max(1, PIECE_BYTES // (dtype.itemsize * choice.width)))
        for piece in (batch.slice(at, step) for at in range(0, len(batch), step)):
            ids = None if choice.id_column is None else texts(piece.column(choice.id_column))
            yield feature_rows(piece, choice, dtype, name, first), ids
            first += len(piece)
        # They would keep a whole batch of the file in memory while the next is decoded.
        del batch, piece


def streamed_source(
    batches: Iterable[Any],
    name: str,
    options: ReadOptions,
    spool: Spool,
    share_read: Callable[[], float],
) -> Source:
    head, batches = split_head(batches, name)
    choice = choose_columns(describe_table(head), options, name)
    dtype = feature_type(head.schema, choice)
    del head
    rows = converted(batches, choice, dtype, name)
    values, ids = spool_batches(rows, dtype, choice.id_column is not None, name, spool, share_read)
    return table_source(values, ids, choice, options)


def label_values(values: Any, name: str) -> np.ndarray:
    if values.type.num_fields:
        raise InputError(f"Labels are numbers or text, but {name} holds {values.type}.")
    is_numeric = number_type(values.type) is not None
    return values.to_numpy(zero_copy_only=False) if is_numeric else texts(values)
