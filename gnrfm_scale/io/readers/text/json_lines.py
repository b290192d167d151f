"""JSON Lines: on each line an object whose fields are the columns, or a list of numbers."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import CUBE_OPTIONS, ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.arrays.stored import as_text
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables.arrow_tables import label_values
from gnrfm_scale.io.readers.tables.arrow_values import describe, from_objects, vector_rows
from gnrfm_scale.io.readers.tables.choice import Choice, choose_columns
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS, Vectors
from gnrfm_scale.io.readers.tables.roles import find_label_column
from gnrfm_scale.io.readers.tables.source import Batch, spool_batches, table_source
from gnrfm_scale.io.readers.text.lines import Lines
from gnrfm_scale.io.readers.weights import with_weights
from gnrfm_scale.io.source import Source

_FRACTION = re.compile(r"-?\d+\.\d+([eE][-+]?\d+)?")

#: Objects by the number of their line.
Records = dict[int, dict[str, Any]]


def _records(lines: Lines) -> Iterator[Records]:
    """Arrow's own reader stops at a side field whose type varies, and respells ids as dates."""
    for block in lines.blocks():
        records = {}
        for number, line in enumerate(block.lines(), block.first_line):
            try:
                if not line.isspace() and not line.startswith(("#", "//")):
                    value = json.loads(line)
                    records[number] = value if isinstance(value, dict) else {"values": value}
            except (ValueError, RecursionError) as error:
                raise InputError(
                    f"Line {number} of {lines.file} is not JSON ({getattr(error, 'msg', error)}): "
                    f"{line.strip()[:60]!r}. JSON Lines has one whole sample on each line."
                ) from None
        if records:
            yield records


def _split_head(lines: Lines) -> tuple[Records, list[str], Iterator[Records]]:
    blocks, head = _records(lines), Records()
    for _, records in zip(range(2), blocks, strict=False):
        head |= records
    names = list(dict.fromkeys(name for record in head.values() for name in record))
    return head, names, chain(iter([head]), blocks)


def _field(records: Records, name: str) -> list[Any]:
    return [record.get(name) for record in records.values()]


def read_source(lines: Lines, options: ReadOptions, spool: Spool) -> Source:
    name = str(lines.file)
    options.refuse((*CUBE_OPTIONS, "delimiter", "decimal"), f"{name}, which is JSON Lines")
    head, names, blocks = _split_head(lines)
    columns = [describe(field, _leading(_field(head, field)[:HEAD_ROWS])) for field in names]
    choice = choose_columns(columns, options, name)
    unseen = {c.name for c in columns if not c.is_numeric and not c.vectors and not any(c.head)}
    known, late = set(names) - unseen, dict[str, None]()
    del head

    def batches() -> Iterator[Batch]:
        n_rows = 0
        for records in blocks:
            for record in records.values():
                new = record.keys() - known
                late.update({k: None for k in new if isinstance(record[k], int | float | list)})
            column = choice.id_column
            ids = None if column is None else np.fromiter(_field(records, names[column]), object)
            rows = _rows(records, [names[i] for i in choice.features], choice, name, n_rows)
            yield rows, None if ids is None else as_text(ids)
            n_rows += len(rows)

    values, ids = spool_batches(
        batches(),
        np.dtype(float),
        choice.id_column is not None,
        name,
        spool,
        lambda: lines.share_read,
    )
    if late and not choice.vectors:
        doubt = f"Left out fields that are empty on the first lines of {name}: {listing(late)}."
        choice = replace(choice, warnings=(*choice.warnings, doubt))
    source = table_source(values, ids, choice, options)
    if (column := choice.weight_column) is not None:
        cells = (np.fromiter(_field(records, names[column]), object) for records in _records(lines))
        with_weights(source, cells, spool)
    return source


def _leading(values: list[Any]) -> Any:
    """Numbers with a few faults are still numbers: the faults are reported, not the field lost."""
    numeric: list[Any] = [value for value in values if isinstance(value, int | float)]
    # Some writers quote every value. Whole numbers in quotation marks are rather codes.
    numeric += [value for value in values if isinstance(value, str) and _FRACTION.fullmatch(value)]
    if 2 * len(numeric) > len(values) - values.count(None):
        is_exact = all(type(value) is int and abs(value) < 2**63 for value in numeric)
        values = numeric if is_exact else list(map(float, numeric))
    return from_objects(values)


def _rows(records: Records, fields: list[str], choice: Choice, name: str, first: int) -> np.ndarray:
    if choice.vectors:
        return _vector_rows(_field(records, fields[0]), choice.vectors, fields[0], name, first)
    rows = np.empty((len(records), len(fields)))
    for out, (number, record) in zip(rows, records.items(), strict=True):
        try:
            out[:] = [record.get(field) for field in fields]
        except (TypeError, ValueError, OverflowError):
            odd = [f for f in fields if not isinstance(record.get(f), int | float | None)] or fields
            raise InputError(
                f"{str(record[odd[0]])[:60]!r} in line {number}, field {odd[0]} of {name} is not a "
                "number."
            ) from None
    return rows


def _vector_rows(cells: list[Any], vectors: Vectors, field: str, name: str, first: int) -> Any:
    if vectors.form == "structs":
        # The fields of an object come in any order.
        cells = [dict(sorted(cell.items())) if isinstance(cell, dict) else cell for cell in cells]
    return vector_rows(from_objects(cells), vectors, f"field {field} of {name}", first)


def read_labels(lines: Lines, key: str | None) -> Iterator[np.ndarray]:
    _, names, blocks = _split_head(lines)
    field = names[find_label_column(names, key, str(lines.file))]
    return (label_values(from_objects(_field(records, field)), field) for records in blocks)
