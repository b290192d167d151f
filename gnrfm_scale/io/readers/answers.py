"""A table of samples' ids and their names, from CSV as spreadsheets save it, or from Parquet."""

import csv
import logging
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.answers import name_text, stripped
from gnrfm_scale.io.exported_table import from_spreadsheet_text
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.formats import RowFormat, format_of
from gnrfm_scale.io.readers.input_file import InputFile, open_file
from gnrfm_scale.io.readers.tables.columns import find_column, plain_name, shown_names
from gnrfm_scale.io.readers.tables.roles import is_id_name, is_label_name, is_role_name
from gnrfm_scale.io.readers.tables.written_numbers import is_missing
from gnrfm_scale.io.readers.text.lines import MAX_LINE_LENGTH, Lines

log = logging.getLogger("gnrfm_scale")

# The delimiter and the header are looked for in this many rows.
_HEAD_ROWS = 50
# `sample` writes these beside the answers.
_SHOWN_COLUMNS = ("cluster", "text")


@dataclass(frozen=True)
class AnswerColumns:
    """The columns that the user has named, and the one that held the ids in the fit's input."""

    ids: str | None = None
    names: str | None = None
    fitted_ids: str | None = None

    def is_header(self, cells: list[str]) -> bool:
        given = {plain_name(it) for it in (self.ids, self.names) if it and not it.isdecimal()}
        if given:
            return given <= set(map(plain_name, cells))
        # "name" and "id" may be titles too, but a title has a row to itself.
        has_known = self.fitted_ids in cells or any(map(is_id_name, cells))
        is_filled = sum(map(bool, cells)) > 1
        return (has_known and is_filled) or (not cells[0] and any(map(is_role_name, cells)))

    def among(self, header: list[str], table: str) -> tuple[int, int]:
        """The positions of the ids and of the names."""
        plain = list(map(plain_name, header))
        if {"name", "size", "share"} <= set(plain):
            raise InputError(
                f"{table} lists clusters, and answers are for samples. To name clusters by their "
                "ids, use `rename`."
            )
        free = [i for i, name in enumerate(header) if name or i == 0 or not any(header)]
        names = None if self.names is None else find_column(header, self.names, table)
        if self.ids is None:
            free = [i for i in free if i != names]
            usual = [i for i in free if plain[i] == "id"]
            usual += [i for i in free if header[i] == self.fitted_ids]
            usual += [i for i in free if is_id_name(header[i]) and plain[i] != "name"]
            ids = [*usual, *free, 0][0]
        else:
            ids = find_column(header, self.ids, table)
        if names is None:
            free = [i for i in free if i != ids]
            choices = (
                [i for i in free if plain[i] == "name"],
                [i for i in free if is_label_name(header[i])],
                [i for i in free if plain[i] not in _SHOWN_COLUMNS and header[i]],
                free if len(header) == 2 else [],
            )
            names = next((found[0] for found in choices if len(found) == 1), None)
        if names is None or names == ids:
            raise InputError(
                f"Cannot tell which columns of {table} hold the ids and the names. It has "
                f"{listing(shown_names(header))}. Give `id_column` and `name_column`."
            )
        shown = shown_names(header)
        log.info("the ids are in column %s, and the names in %s", shown[ids], shown[names])
        return ids, names


@dataclass(frozen=True)
class AnswerTable:
    """The rows that have a name."""

    file: str
    #: Counted as a spreadsheet does, from 1.
    rows: list[int]
    ids: list[str]
    names: list[str]

    def place(self, number: int) -> str:
        return f"row {self.rows[number]} of {self.file}"


def read_answers(location: Location, columns: AnswerColumns, encoding: str | None) -> AnswerTable:
    # Only arrays are ever copied to scratch, and those are refused before they are opened.
    with open_file(location, ReadOptions(encoding=encoding), Spool(lambda: location, None)) as file:
        kind = format_of(file)
        module = kind.module if isinstance(kind, RowFormat) else None
        if module not in ("tables.parquet", "text.table"):
            raise InputError(f"Save {location} as a table of ids and names, in CSV or Parquet.")
        read = _parquet_rows if module == "tables.parquet" else _text_rows
        found = [row for row in read(file, columns) if row[2].strip()]
    if not found:
        raise InputError(f"{location} has no answers. Fill in a name for some of its rows.")
    rows, ids, names = map(list, zip(*found, strict=True))
    table = AnswerTable(str(location), rows, [it.strip() for it in ids], stripped(names))
    if odd := sorted(filter(is_missing, set(table.names))):
        doubt = f"{odd[0]!r} in {location} is taken as a name. For no answer, leave the cell empty."
        warnings.warn(doubt, DataWarning, stacklevel=2)
    return table


def _parquet_rows(file: InputFile, columns: AnswerColumns) -> Iterator[tuple[int, str, str]]:
    import pyarrow.parquet

    from gnrfm_scale.io.readers.tables import arrow_values

    opened = pyarrow.parquet.ParquetFile(file.stream)
    header = opened.schema_arrow.names
    ids, names = (header[i] for i in columns.among(header, str(file.location)))
    table = opened.read([ids, names])
    id_texts = arrow_values.texts(table[ids]).tolist()
    for row, name in enumerate(table[names].to_pylist()):
        yield row + 1, id_texts[row], name_text(name)


def _text_rows(file: InputFile, columns: AnswerColumns) -> Iterator[tuple[int, str, str]]:
    lines = file.lines
    delimiter = _delimiter_of(lines)
    # Blanks after a delimiter are part of a name, unless the file has them throughout.
    is_padded = not re.search(rf"(?m){re.escape(delimiter)}[^\s]", lines.opening)
    head = list(islice(_records(lines, delimiter, is_padded), _HEAD_ROWS))
    if not head:
        return
    titled = ((row, [cell.strip() for cell in cells]) for row, cells in head)
    width = max(len(cells) for _, cells in head)
    header_row, header = next((it for it in titled if columns.is_header(it[1])), (0, [""] * width))
    ids, names = columns.among(header, str(lines.file))
    for row, cells in _records(lines, delimiter, is_padded):
        if any(map(str.strip, cells[len(header) :])) and row > header_row:
            raise InputError(
                f"Row {row} of {lines.file} has more cells than the header. Put quotation marks "
                f"around a name that holds {delimiter!r}."
            )
        is_data = row > header_row and [cell.strip() for cell in cells] != header
        if is_data and len(cells) > names:
            sample = cells[ids] if len(cells) > ids else ""
            yield row, from_spreadsheet_text(sample), from_spreadsheet_text(cells[names])
    for doubt in lines.warnings():
        warnings.warn(doubt, DataWarning, stacklevel=2)


def _delimiter_of(lines: Lines) -> str:
    """The one that gives the most rows the same number of cells, and more than one."""

    def agreement(delimiter: str) -> int:
        widths: Counter[int] = Counter()
        with suppress(InputError):
            for _, cells in islice(_records(lines, delimiter, True), _HEAD_ROWS):
                widths[len(cells)] += len(cells) > 1
        return max(widths.values(), default=0)

    return max("\t;,|", key=agreement)


def _records(lines: Lines, delimiter: str, is_padded: bool) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty or comments, with their numbers."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    text = (line for chunk in lines.chunks() for line in chunk.lines())
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=is_padded, strict=True)
    row = 0
    try:
        for row, cells in enumerate(reader, 1):
            if any(map(str.strip, cells)) and not cells[0].startswith(("# ", "sep=")):
                yield row, cells
    except csv.Error as error:
        raise InputError(
            f"Row {row + 1} of {lines.file} has a quotation mark out of place ({error})."
        ) from None
