"""A delimited text file as columns and a stream of checked rows."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS, is_role_name
from gnrfm_scale.io.readers.text.header import find_heading, holds_numbers, is_comment
from gnrfm_scale.io.readers.text.lines import Lines
from gnrfm_scale.io.readers.text.numbers import NumberFormat
from gnrfm_scale.io.readers.text.rows import Row, find_delimiter, split_rows

_HEAD_CHARACTERS = 2**20
_BATCH_CELLS = 2**17
_OTHER_SYNTAX = re.compile(
    r'\s*(\{\s*("|$)|\[\s*([-\d\[{]|$)|<(\?xml|!doctype|html))', re.IGNORECASE
)
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|mean|average", re.IGNORECASE)


class TextTable:
    def __init__(self, file: Location, options: ReadOptions, key: str | None = None) -> None:
        self.name = str(file)
        self.lines = Lines(file, options.encoding)
        lines = _head(self.lines, options.header_line or 0)
        self.delimiter = find_delimiter(lines or [""], options.delimiter)
        rows = list(split_rows(lines, self.delimiter, self.name))
        if not rows:
            raise EmptyInputError(f"There is no data in {self.name}: it is empty.")
        if _OTHER_SYNTAX.match(lines[0]):
            raise InputError(f"{self.name} looks like JSON or markup. Save the table as CSV.")
        self.heading = find_heading(rows, options.header_line, key, self.name)
        self.width = len(self.heading.names)
        body = [row for row in rows if row.line >= self.heading.first_data_line]
        if not body:
            raise EmptyInputError(f"There is no data in {self.name}: it has no rows of numbers.")

        full = [row.cells for row in body if len(row.cells) == self.width] or [[""] * self.width]
        # An id may start with #, as a comment does.
        first_name = self.heading.names[0]
        self._starts_with_ids = self.width > 1 and (
            not holds_numbers([cells[0] for cells in full])
            or (self.heading.header is not None and (not first_name or is_role_name(first_name)))
        )
        #: Positions of the columns. Spreadsheets pad a table with nameless empty ones.
        self.used = [
            i
            for i, name in enumerate(self.heading.names)
            if name or any(cells[i].strip() for cells in full)
        ]
        self._unused = sorted(set(range(self.width)) - set(self.used))
        self.names = [self.heading.names[i] for i in self.used]
        self.head = list(self._checked(body))
        if not self.head:
            raise EmptyInputError(f"There is no data in {self.name}: it has only comments.")

    def batches(self) -> Iterator[list[Row]]:
        batch: list[Row] = []
        for row in self._checked(split_rows(self.lines, self.delimiter, self.name)):
            if len(batch) * self.width >= _BATCH_CELLS:
                yield batch
                batch = []
            batch.append(row)
        if (
            _SUMMARY.fullmatch(word := batch[-1].cells[0].strip())
            and self.width > 1
            and all(row.cells[0].strip() != word for row in batch[:-1])
        ):
            raise InputError(
                f"Line {batch[-1].line} of {self.name} is a summary ({word!r}), not a sample. "
                "Remove it."
            )
        self.lines.warn_of_legacy_text()
        yield batch

    def numbers(self, rows: list[Row], columns: list[int], form: NumberFormat) -> np.ndarray:
        values = form.parse_plain([row.cells[i] for row in rows for i in columns])
        if values is None and len(rows) > 1:
            values = np.concatenate([self.numbers([row], columns, form) for row in rows])
        elif values is None:
            values = np.array([self._number(rows[0], i, form) for i in columns])
        return values.reshape(len(rows), len(columns))

    def place(self, row: Row, column: int) -> str:
        return f"line {row.line}, column {self.names[column] or column + 1} of {self.name}"

    def _number(self, row: Row, column: int, form: NumberFormat) -> float:
        try:
            return form.parse(row.cells[column])
        except ValueError as problem:
            is_first = row.line == self.head[0].line
            hint = f" If that line is the header, give --header-line {row.line}." * is_first
            raise InputError(
                f"{row.cells[column].strip()[:60]!r} in {self.place(row, column)} {problem}.{hint}"
            ) from None

    def _checked(self, rows: Iterable[Row]) -> Iterator[Row]:
        header = self.heading.header
        # Joined files repeat their header. One made of numbers could equal a sample.
        is_worded = header and not all(holds_numbers([cell]) for cell in header.cells)
        repeated = header.cells if header and is_worded else None
        for row in rows:
            line, cells = row
            if line < self.heading.first_data_line or cells == repeated:
                continue
            if is_comment(row) and not (self._starts_with_ids and len(cells) == self.width):
                continue
            if len(cells) == self.width and not self._unused:
                yield row
                continue
            spare = [*self._unused, *range(self.width, len(cells))]
            if len(cells) <= self.used[-1] or any(
                cells[i].strip() for i in spare if i < len(cells)
            ):
                raise InputError(
                    f"Line {line} of {self.name} has {sum(map(bool, cells))} value(s), where the "
                    f"other rows have {len(self.used)}: {self.delimiter.join(cells)[:60]!r}. "
                    "Correct or remove it; or give --delimiter, or --header-line to skip the lines "
                    "above the data."
                )
            yield Row(line, [cells[i] for i in self.used])


def _head(lines: Lines, n_skipped: int) -> list[str]:
    head: list[str] = []
    size = n_filled = 0
    for line in lines:
        head.append(line)
        if len(head) > n_skipped and line.strip():
            size, n_filled = size + len(line), n_filled + 1
        if n_filled > HEAD_ROWS + 20 or (size > _HEAD_CHARACTERS and n_filled >= 6):
            break
    return head
