"""CSV, TSV, blank-padded text and word vectors, parsed once into scratch space."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import CUBE_OPTIONS, ReadOptions, input_option
from gnrfm_scale.io.readers.purpose import fitted_input
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables.choice import Choice, choose_columns
from gnrfm_scale.io.readers.tables.columns import Column, find_column, shown_names
from gnrfm_scale.io.readers.tables.roles import find_label_column, is_role_name
from gnrfm_scale.io.readers.tables.source import Batch, spool_batches, table_source
from gnrfm_scale.io.readers.tables.written_vectors import written_vectors
from gnrfm_scale.io.readers.text.header import holds_numbers
from gnrfm_scale.io.readers.text.lines import Lines
from gnrfm_scale.io.readers.text.numbers import (
    NumberFormat,
    as_labels,
    is_almost_number,
    is_missing,
    is_number,
    plain_numbers,
)
from gnrfm_scale.io.readers.text.rows import BLANKS, NO_DELIMITER
from gnrfm_scale.io.readers.text.table import TextTable
from gnrfm_scale.io.readers.weights import with_weights
from gnrfm_scale.io.source import Source


def read_source(lines: Lines, options: ReadOptions, spool: Spool) -> Source:
    options.refuse(CUBE_OPTIONS, f"{lines.file}, which is a text table")
    table = TextTable(lines, options, options.id_column or options.weight_column)
    n_words, is_fitted = table.dialect.n_words, bool(fitted_input(options))
    if n_words is not None and not (options.id_column or options.exclude_columns):
        options = replace(options, id_column="1")
    columns, form = _columns(table, options)
    if not is_fitted and not any(column.vectors for column in columns):
        _refuse_spoiled_numbers(table, columns, options)
    choice = choose_columns(columns, options, table.name)
    has_values = np.full(choice.width, is_fitted or bool(choice.vectors))

    def batches() -> Iterator[Batch]:
        for batch in table.batches(choice, form):
            if not has_values.all():
                np.logical_or(has_values, ~np.isnan(batch[0]).all(axis=0), out=has_values)
            yield batch

    has_ids = choice.id_column is not None
    values, ids = spool_batches(
        batches(), np.dtype(float), has_ids, table.name, spool, lambda: lines.share_read
    )
    if not has_values.all():
        empty = choice.feature_names[int(np.argmin(has_values))]
        raise InputError(
            f"Column {empty} of {table.name} is empty. Give "
            f"{input_option('exclude_columns', [empty])}."
        )
    doubts = [*choice.warnings, *_doubts(table, has_ids, values.shape[0])]
    notes = (_describe(table, form, values.shape[0]), *choice.notes)
    choice = replace(choice, notes=notes, warnings=tuple(doubts))
    source = table_source(values, ids, choice, options)
    if choice.weight_column is not None:
        weights = table.batches(Choice([choice.weight_column]), form)
        with_weights(source, (numbers.ravel() for numbers, _ in weights), spool)
    return source


def read_labels(lines: Lines, key: str | None) -> Iterator[np.ndarray]:
    table = TextTable(lines, ReadOptions(), key)
    column = find_label_column(table.names, key, table.name)
    head = [row.cells[column].strip().lstrip("-") for row in table.head]
    # As floats, long codes would merge.
    is_numeric = holds_numbers(head) and not any(c.isdecimal() and len(c) > 15 for c in head)
    cells = ((row.line, row.cells[column]) for row in table.head)
    form = NumberFormat.detect(cells if is_numeric else (), table.dialect.delimiter, table.name)
    choice = Choice([column]) if is_numeric else Choice([], id_column=column)
    for numbers, words in table.batches(choice, form):
        yield as_labels(numbers.ravel()) if is_numeric else np.array(words)


def _set_aside(table: TextTable, options: ReadOptions) -> set[int]:
    named = [*options.exclude_columns, *([] if options.id_column is None else [options.id_column])]
    return {find_column(table.names, name, table.name) for name in named}


def _columns(table: TextTable, options: ReadOptions) -> tuple[list[Column], NumberFormat]:
    """What the leading rows show of each column. Cells are judged strictly only when used."""
    set_aside = _set_aside(table, options)
    cells = [[row.cells[i].strip() for row in table.head] for i in range(len(table.names))]
    numeric = {i for i, column in enumerate(cells) if i not in set_aside and holds_numbers(column)}
    wanted = [*options.keep_columns, *(fitted_input(options).get("feature_names") or ())]
    shown = shown_names(table.names)
    numeric -= {i for i in table.words if not {shown[i], str(i + 1)} & set(map(str, wanted))}
    if options.decimal:
        form = NumberFormat(options.decimal, groups_thousands=True)
    else:
        evidence = [i for i in sorted(numeric) if not is_role_name(table.names[i])]
        numbered = ((row.line, row.cells[i]) for row in table.head for i in evidence)
        form = NumberFormat.detect(numbered, table.dialect.delimiter, table.name)

    def column(i: int) -> Column:
        if i in numeric:
            return Column(table.names[i], _head_numbers(cells[i], form))
        if vectors := written_vectors(cells[i]):
            return Column.of_vectors(table.names[i], vectors)
        return Column(table.names[i], np.array(cells[i], object))

    return [column(i) for i in range(len(cells))], form


def _head_numbers(cells: list[str], form: NumberFormat) -> np.ndarray:
    head = plain_numbers(cells) if form.decimal == "." else None
    if head is None:
        head = np.array(list(map(form.parse_or_nan, cells)))
    # Large ids lose digits as floats.
    is_large = 2**53 <= head.max() < 2**63 and all(map(str.isdecimal, cells))
    return np.array(list(map(int, cells))) if is_large else head


def _refuse_spoiled_numbers(table: TextTable, columns: list[Column], options: ReadOptions) -> None:
    """A column such as 12 kg or 5% is a feature that would be lost as text."""
    set_aside = _set_aside(table, options) | table.words
    for i, column in enumerate(columns):
        if column.is_numeric or i in set_aside or is_role_name(column.name):
            continue
        rows = [row for row in table.head if not is_missing(row.cells[i])]
        spoiled = [row for row in rows if is_almost_number(row.cells[i])]
        if 2 * len(spoiled) > len(rows):
            row = min(spoiled, key=lambda row: is_number(row.cells[i]))
            raise InputError(
                f"{row.cells[i].strip()[:60]!r} in {table.place(row, i)} is not a plain number. "
                f"Remove units and signs such as %, or use {input_option('exclude_columns')} or "
                f"{input_option('id_column')}."
            )


def _doubts(table: TextTable, has_ids: bool, n_rows: int) -> Iterator[str]:
    yield from table.heading.doubts
    for why, (count, first) in table.skipped.items():
        # Without ids, labels can be matched to rows only by counting.
        if why != "empty" or not has_ids:
            yield (
                f"Skipped {count:,} row(s) of {table.name} that are {why}, the first on line "
                f"{first:,}. They get no labels."
            )
    if table.dialect.n_words not in (None, n_rows):
        yield (
            f"The first line of {table.name} declares {table.dialect.n_words:,} vectors, but it "
            f"holds {n_rows:,}. It may be cut short."
        )


def _describe(table: TextTable, form: NumberFormat, n_rows: int) -> str:
    header, delimiter = table.heading.header, table.dialect.delimiter
    names = {"\t": "tabs", BLANKS: "blanks", NO_DELIMITER: "line ends"}
    facts = [
        f"Values are separated by {names.get(delimiter, repr(delimiter))}",
        f"the header is line {header.line}" if header else "there is no header",
    ]
    if form.decimal == ",":
        facts.append("the decimal mark is a comma")
    facts.append(
        f"lines {table.head[0].line:,} to {table.last_line:,} hold {n_rows:,} rows of data"
    )
    return "; ".join(facts) + "."
