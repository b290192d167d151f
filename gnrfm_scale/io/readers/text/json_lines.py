"""JSON Lines: on each line an object whose fields are the columns, or a list of numbers."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.ids import as_text, type_of_objects
from gnrfm_scale.io.options import CUBE_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.tables.arrow_values import describe, from_objects, scalars, vector_rows
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS, Column
from gnrfm_scale.io.readers.tables.schema import Schema
from gnrfm_scale.io.readers.tables.table import Batch, Table
from gnrfm_scale.io.readers.text.lines import MAX_LINE_LENGTH, Lines
from gnrfm_scale.io.source import Source

_FRACTION = re.compile(r"-?\d+\.\d+([eE][-+]?\d+)?")
#: JSON may escape half of a surrogate pair, as where a text was cut within an emoji. UTF-8 has no
#: such character. The group holds the escapes that are sound.
_HALF_PAIR = re.compile(r"(?i)(\\\\|\\ud[89ab]\w\w\\ud[c-f]\w\w)|\\ud[89a-f][\da-f]{2}")
_BATCH_VALUES = 2**22

#: Objects by the number of their line.
Records = dict[int, dict[str, Any]]


class _JsonTable(Table):
    """Arrow's own reader stops at a side field whose type varies, and respells ids as dates."""

    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self.name = str(lines.file)
        chunks = filter(None, self._records())
        self.head = next(chunks, {}) | next(chunks, {})
        self.chunks = chain([self.head], chunks)
        self.names = list(dict.fromkeys(name for record in self.head.values() for name in record))
        #: Fields of numbers that the leading lines do not show.
        self.late_fields: dict[str, None] = {}

    def _records(self) -> Iterator[Records]:
        for chunk in self.lines.chunks():
            records = {}
            self.share_read = self.lines.share_read
            for number, line in enumerate(chunk.lines(), chunk.first_line):
                if line.isspace() or line.startswith(("#", "//")):
                    self.lines.skip(number, "blank" if line.isspace() else "comments")
                    continue
                if "\\u" in line:
                    line = _HALF_PAIR.sub(lambda escape: escape[1] or "\ufffd", line)
                try:
                    value = json.loads(line)
                except (ValueError, RecursionError) as error:
                    raise InputError(
                        f"Line {number} of {self.name} is not JSON ({getattr(error, 'msg', error)}"
                        f"): {line.strip()[:60]!r}. JSON Lines has one whole sample on each line."
                    ) from None
                records[number] = value if isinstance(value, dict) else {"values": value}
            yield records

    def _field(self, records: Records, i: int) -> np.ndarray:
        return np.fromiter((record.get(self.names[i]) for record in records.values()), object)

    def describe(self) -> list[Column]:
        fields = (self._field(self.head, i)[:HEAD_ROWS].tolist() for i in range(len(self.names)))
        return list(map(describe, self.names, map(_leading, fields)))

    def cells(self, column: int) -> Iterator[np.ndarray]:
        values = (from_objects(self._field(records, column).tolist()) for records in self.chunks)
        return (scalars(piece, self.names[column]) for piece in values)

    def batches(self, schema: Schema) -> Iterator[Batch]:
        leading = list(self.head.values())[:HEAD_ROWS]
        known = {k for record in leading for k in record if record[k] is not None}
        fields = [self.names[i] for i in schema.features]
        first = 0
        for records in self._batched(schema.width):
            if schema.vectors:
                cells = from_objects(self._field(records, schema.features[0]).tolist())
                rows = vector_rows(
                    cells, schema.vectors, f"field {fields[0]} of {self.name}", first
                )
            else:
                rows = np.array([self._numbers(*item, fields, known) for item in records.items()])
            ids = None
            if (i := schema.id_column) is not None:
                ids = as_text(keys := self._field(records, i))
                self.id_types |= {type_of_objects(keys)}
            weights = None if (i := schema.weight_column) is None else self._field(records, i)
            texts = None if (i := schema.text_column) is None else self._field(records, i)
            categories = [self._field(records, i) for i in schema.category_columns.values()]
            yield Batch(rows, ids, weights, texts, categories)
            first += len(rows)

    def _batched(self, width: int) -> Iterator[Records]:
        """Spark's sparse vectors state their size, which the length of a line does not bound."""
        if width > MAX_LINE_LENGTH:
            raise InputError(
                f"The vectors of {self.name} declare {width:,} values each, which is too many to "
                "read as dense rows. Correct their size, or save them in libsvm's format."
            )
        for records in self.chunks:
            items = iter(records.items())
            while batch := dict(islice(items, max(1, _BATCH_VALUES // width))):
                yield batch

    def _numbers(
        self, line: int, record: dict[str, Any], fields: list[str], known: set[str]
    ) -> Any:
        self.late_fields |= {
            k: None for k in record.keys() - known if isinstance(record[k], int | float | list)
        }
        try:
            return np.fromiter(map(record.get, fields), float)
        except (TypeError, ValueError, OverflowError):
            odd = next(field for field in fields if not _is_float(record.get(field)))
            raise InputError(
                f"{str(record[odd])[:60]!r} in line {line}, field {odd} of {self.name} is not a "
                "number."
            ) from None


def _is_float(value: Any) -> bool:
    try:
        np.fromiter([value], float)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _leading(values: list[Any]) -> Any:
    """Numbers with a few faults are still numbers: the faults are reported, not the field lost."""
    numeric: list[Any] = [value for value in values if isinstance(value, int | float)]
    # Some writers quote every value. Whole numbers in quotation marks are rather codes.
    numeric += [value for value in values if isinstance(value, str) and _FRACTION.fullmatch(value)]
    if 2 * len(numeric) > len(values) - values.count(None):
        is_exact = all(type(value) is int and abs(value) < 2**63 for value in numeric)
        return from_objects(numeric if is_exact else list(map(float, filter(_is_float, numeric))))
    # The fields of an object come in any order.
    return from_objects([dict(sorted(v.items())) if isinstance(v, dict) else v for v in values])


def read_source(lines: Lines, options: ReadOptions, spool: Spool) -> Source:
    options.refuse((*CUBE_OPTIONS, "delimiter", "decimal"), f"{lines.file}, which is JSON Lines")
    table = _JsonTable(lines)
    source = table.source(options, spool)
    doubts = []
    if table.late_fields:
        late = listing(table.late_fields)
        doubts.append(f"Left out fields that the first lines of {lines.file} lack: {late}.")
    return source.with_messages(notes=lines.notes(), warnings=(*doubts, *lines.warnings()))


def read_labels(lines: Lines, key: str | None) -> Iterator[np.ndarray]:
    return _JsonTable(lines).labels(key)
