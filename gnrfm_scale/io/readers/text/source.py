"""CSV, TSV and blank-padded text, parsed once into scratch space."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.tables.columns import (
    Column,
    choose_columns,
    find_column,
    find_label_column,
    is_role_name,
    table_source,
)
from gnrfm_scale.io.readers.text.header import holds_numbers
from gnrfm_scale.io.readers.text.numbers import (
    NumberFormat,
    is_almost_number,
    is_missing,
    is_number,
)
from gnrfm_scale.io.readers.text.rows import BLANKS, NO_DELIMITER
from gnrfm_scale.io.readers.text.table import TextTable
from gnrfm_scale.io.source import Source


def text_source(file: Location, options: ReadOptions, spool: Spool) -> Source:
    options.refuse(("key", "pixels"), f"{file}, which is a text table")
    table = TextTable(file, options, options.id_column)
    columns, form = _columns(table, options)
    choice = choose_columns(columns, options, table.name)
    features, id_column = choice.features, choice.id_column

    has_values = np.zeros(len(features), bool)
    with (
        spool.vector(float) as values,
        nullcontext() if id_column is None else spool.text() as ids,
    ):
        for rows in table.batches():
            numbers = table.numbers(rows, features, form)
            has_values |= ~np.isnan(numbers).all(axis=0)
            values.append(numbers)
            last_line = rows[-1].line
            if ids is not None and id_column is not None:
                ids.append(row.cells[id_column].strip() for row in rows)
    if not has_values.all():
        empty = choice.feature_names[int(np.argmin(has_values))]
        raise InputError(f"Column {empty} of {file} is empty. Give --exclude-columns {empty}.")
    matrix = values.array(table.name, (values.length // len(features), len(features)))
    choice = replace(
        choice, notes=(_describe(table, form, last_line, matrix.shape[0]), *choice.notes)
    )
    return table_source(matrix, ids.array(table.name) if ids else None, choice, options)


def text_labels(file: Location, key: str | None) -> Iterator[np.ndarray]:
    table = TextTable(file, ReadOptions(), key)
    column = find_label_column(table.names, key, table.name)
    is_numeric = holds_numbers([row.cells[column] for row in table.head])
    cells = ((row.line, row.cells[column]) for row in table.head)
    form = NumberFormat.detect(cells if is_numeric else (), table.delimiter, table.name)
    for rows in table.batches():
        if not is_numeric:
            yield np.array([row.cells[column].strip() for row in rows])
            continue
        numbers = table.numbers(rows, [column], form).ravel()
        is_whole = (np.abs(numbers) < 2**53).all() and not (numbers % 1).any()
        yield numbers.astype(np.int64) if is_whole else numbers


def _columns(table: TextTable, options: ReadOptions) -> tuple[list[Column], NumberFormat]:
    """What the leading rows show of each column. Cells are judged strictly only when used."""
    named = [*options.exclude_columns, *([] if options.id_column is None else [options.id_column])]
    set_aside = {find_column(table.names, name, table.name) for name in named}
    cells = [[row.cells[i].strip() for row in table.head] for i in range(len(table.names))]
    numeric = [i for i, column in enumerate(cells) if i not in set_aside and holds_numbers(column)]
    for i in sorted(set(range(len(cells))) - set_aside - set(numeric)):
        _refuse_spoiled_numbers(table, i)
    if options.decimal:
        form = NumberFormat(options.decimal, groups_thousands=True)
    else:
        evidence = [i for i in numeric if not is_role_name(table.names[i])]
        numbered = ((row.line, row.cells[i]) for row in table.head for i in evidence)
        form = NumberFormat.detect(numbered, table.delimiter, table.name)
    columns = [
        Column(name, np.array(column, object))
        for name, column in zip(table.names, cells, strict=True)
    ]
    for i in numeric:
        head = form.parse_plain(cells[i])
        if head is None:
            head = np.array([_number_or_nan(cell, form) for cell in cells[i]])
        columns[i] = Column(table.names[i], head)
    return columns, form


def _number_or_nan(cell: str, form: NumberFormat) -> float:
    try:
        return form.parse(cell)
    except ValueError:
        return np.nan


def _refuse_spoiled_numbers(table: TextTable, column: int) -> None:
    """A column such as 12 kg or 5% is a feature that would be lost as text."""
    rows = [row for row in table.head if not is_missing(row.cells[column])]
    spoiled = [row for row in rows if is_almost_number(row.cells[column])]
    if 2 * len(spoiled) > len(rows) and not is_role_name(table.names[column]):
        row = min(spoiled, key=lambda row: is_number(row.cells[column]))
        raise InputError(
            f"{row.cells[column].strip()[:60]!r} in {table.place(row, column)} is not a plain "
            "number. Remove units and signs such as %, or use --exclude-columns or --id-column."
        )


def _describe(table: TextTable, form: NumberFormat, last_line: int, n_rows: int) -> str:
    header = table.heading.header
    names = {"\t": "tabs", BLANKS: "blanks", NO_DELIMITER: "line ends"}
    facts = [
        f"Values are separated by {names.get(table.delimiter, repr(table.delimiter))}",
        f"the header is line {header.line}" if header else "there is no header",
    ]
    if form.decimal == ",":
        facts.append("the decimal mark is a comma")
    facts.append(f"lines {table.head[0].line:,} to {last_line:,} hold {n_rows:,} rows of data")
    return "; ".join(facts) + "."
