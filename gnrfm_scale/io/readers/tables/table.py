"""What every kind of table gives, and the samples or labels that are made of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.ids import common_type
from gnrfm_scale.io.metadata import Categories, Metadata
from gnrfm_scale.io.options import SIDE_OPTIONS, ReadOptions, input_option
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import MemoryArray, StoredArray, StoredSource
from gnrfm_scale.io.readers.categories import category_writer, stored_categories
from gnrfm_scale.io.readers.tables.columns import Column, find_column
from gnrfm_scale.io.readers.tables.roles import is_label_name, usual_label_column
from gnrfm_scale.io.readers.tables.schema import Schema, SchemaBuilder
from gnrfm_scale.io.readers.texts import shortened, stored_texts
from gnrfm_scale.io.readers.weights import checked_weights, stored_weights
from gnrfm_scale.io.source import Source

#: The features, and the ids if there are any.
FeaturesAndIds = tuple[StoredArray, StoredArray | None]


class Batch(NamedTuple):
    rows: np.ndarray
    ids: Sequence[str] | np.ndarray | None = None
    weights: np.ndarray | None = None
    texts: Iterable[Any] | None = None
    #: The cells of the schema's `category_columns`, in their order.
    categories: Sequence[Any] = ()


class _RangeArray(StoredArray):
    def __init__(self, values: range, name: str) -> None:
        self.values = values
        self.name = name
        self.shape = (len(values),)
        self.dtype = np.dtype(np.int64)

    def slab(self, _axis: int, start: int, stop: int) -> np.ndarray:
        return np.array(self.values[start:stop], self.dtype)


class Table(ABC):
    name: str
    #: One for each column, empty where there is none.
    names: list[str]
    #: How much of the input the batches so far came from: 0 if unknown.
    share_read = 0.0
    #: The types that `arrays`, or the batches so far, found the ids to have.
    id_types: frozenset[str | None] = frozenset()
    #: Ids that the table declares in place of a column.
    id_range: range | None = None

    @abstractmethod
    def describe(self) -> list[Column]: ...

    @abstractmethod
    def cells(self, column: int) -> Iterator[np.ndarray]:
        """All of one column, as numbers or text."""

    def batches(self, schema: Schema) -> Iterator[Batch]:
        """All rows in order, for a table that has no `arrays`."""
        raise NotImplementedError

    def arrays(self, schema: Schema, spool: Spool) -> FeaturesAndIds | None:  # noqa: ARG002
        """The features and ids as arrays, or None if the table has no random access."""
        return None

    def texts(self, column: int, spool: Spool) -> Iterator[Any]:
        """All of one column of a table that has `arrays`, however long its cells."""
        raise NotImplementedError

    def labels(self, key: str | None) -> Iterator[np.ndarray]:
        if key is None:
            return self.cells(usual_label_column(self.names, self.name))
        return self.cells(find_column(self.names, key, self.name))

    def source(self, options: ReadOptions, spool: Spool, schema: Schema | None = None) -> Source:
        for name in SIDE_OPTIONS:
            if getattr(options, name) is not None:
                options.refuse(("samples_axis",), f"a table with {input_option(name)}")
        schema = schema or SchemaBuilder(self.describe(), options, self.name).schema()
        weights = texts = None
        categories: dict[str, Categories] = {}
        if (stored := self.arrays(schema, spool)) is None:
            stored, weights, texts, categories = self._spooled(schema, spool)
        values, ids = stored
        for option, column in schema.category_columns.items():
            if option not in categories:
                where = None if values.in_memory else spool
                what = self._column_name(column)
                pieces = self.cells(column)
                categories[option] = stored_categories(pieces, what, values.shape[0], where)
        # pandas' note of a range index survives cutting and joining, so its length is checked.
        if ids is None and self.id_range and len(self.id_range) == values.shape[0]:
            ids = _RangeArray(self.id_range, self.name)
            self.id_types = frozenset(["int64"])
        if weights is None and schema.weight_column is not None:
            cells = self.cells(schema.weight_column)
            weights = stored_weights(cells, self.name, spool, in_memory=values.in_memory)
        if texts is None and schema.text_column is not None:
            texts = stored_texts(self.texts(schema.text_column, spool), self.name, spool)
        if options.samples_axis == "columns":
            return StoredSource(values, options, _transposed_metadata(ids, schema, self.name))
        cell_shape = schema.vectors.shape if schema.vectors else ()
        metadata = Metadata(
            ids=ids,
            id_type=common_type(self.id_types),
            weights=weights,
            texts=texts,
            categories=categories,
            options=schema.side_columns,
            feature_names=schema.feature_names or None,
            column_roles=schema.roles or None,
            sample_shape=cell_shape if len(cell_shape) > 1 else None,
            notes=schema.notes,
            warnings=schema.warnings,
        )
        return StoredSource(values, options, metadata)

    def _column_name(self, column: int) -> str:
        return f"Column {self.names[column] or column + 1} of {self.name}"

    def _spooled(
        self, schema: Schema, spool: Spool
    ) -> tuple[FeaturesAndIds, Any, Any, dict[str, Categories]]:
        """Copy the features and all side columns in one pass, since a stream is read only once."""
        ids = weights = texts = None
        with ExitStack() as files:
            values = files.enter_context(spool.vector(schema.dtype))
            size = schema.dtype.itemsize
            writers = {
                option: files.enter_context(category_writer(self._column_name(column), spool))
                for option, column in schema.category_columns.items()
            }
            for batch in self.batches(schema):
                for writer, cells in zip(writers.values(), batch.categories, strict=True):
                    writer.append(cells)
                spool.check_rest(
                    values.length * size, batch.rows.size * size, self.share_read, self.name
                )
                values.append(batch.rows)
                if batch.ids is not None:
                    ids = ids or files.enter_context(spool.text())
                    ids.append(batch.ids)
                if batch.weights is not None:
                    weights = weights or files.enter_context(spool.vector(float))
                    weights.append(checked_weights(batch.weights, weights.length, self.name))
                if batch.texts is not None:
                    texts = texts or files.enter_context(spool.text())
                    texts.append(shortened(batch.texts))
        matrix = values.array(self.name, (values.length // schema.width, schema.width))

        def finished(writer: Any) -> StoredArray | None:
            return writer.array(self.name) if writer else None

        categories = {option: writer.finished() for option, writer in writers.items()}
        return (matrix, finished(ids)), finished(weights), finished(texts), categories


def _transposed_metadata(row_names: StoredArray | None, schema: Schema, table: str) -> Metadata:
    """With samples in columns, the header names the samples and the id column the features."""
    is_named = not all(name.isdecimal() for name in schema.feature_names)
    header = MemoryArray(np.array(schema.feature_names, object)) if is_named else None
    notes = tuple(
        note.replace("Features are", "Samples are").replace("Ids are", "Feature names are")
        for note in schema.notes
    )
    feature_names = None
    if row_names is not None:
        feature_names = tuple(str(name) for piece in row_names.pieces() for name in piece)
        for name in filter(is_label_name, feature_names):
            if name.lower() != "y":
                raise InputError(f"The row {name!r} of {table} holds labels. Remove it.")
    return Metadata(ids=header, feature_names=feature_names, notes=notes, warnings=schema.warnings)
