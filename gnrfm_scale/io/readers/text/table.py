"""A delimited text file as columns and a stream of checked rows."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions, input_option
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError
from gnrfm_scale.io.readers.purpose import fitted_input
from gnrfm_scale.io.readers.tables.choice import Choice
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS
from gnrfm_scale.io.readers.tables.roles import is_role_name
from gnrfm_scale.io.readers.tables.source import Batch
from gnrfm_scale.io.readers.tables.written_vectors import vector_row
from gnrfm_scale.io.readers.text.arff import declarations
from gnrfm_scale.io.readers.text.header import Heading, find_heading, holds_numbers, is_comment
from gnrfm_scale.io.readers.text.lines import Block, Lines, leading
from gnrfm_scale.io.readers.text.numbers import NumberFormat, is_number, plain_numbers
from gnrfm_scale.io.readers.text.plain_blocks import MAX_WIDTH, PlainParser
from gnrfm_scale.io.readers.text.rows import Row, find_dialect, split_rows

_BATCH_CELLS = 2**17
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|mean|average", re.IGNORECASE)
_COMMENT = re.compile(r'\n[ \t"]*(#|%|//)')


class TextTable:
    def __init__(self, lines: Lines, options: ReadOptions, key: str | None = None) -> None:
        self.name, self.lines = str(lines.file), lines
        #: Lines among the data that are not samples: for each reason, how many and the first.
        self.skipped: dict[str, tuple[int, int]] = {}
        self.last_line = 0
        # Models of format 1 know ARFF's columns by position, or by the cells of a declaration.
        fitted = (fitted_input(options).get("feature_names") or [""])[0]
        is_bare = options.header_line is not None or re.match(r"\d+$|@", fitted)
        arff = None if is_bare else declarations(lines)
        n_above = arff.data_line if arff else options.header_line or 0
        #: Columns that are declared not to hold amounts.
        self.words = arff.words if arff else set()
        delimiter = options.delimiter or ("," if arff and "," in lines.head(n_above)[-1] else None)
        self.dialect = dialect = find_dialect(lines.head(n_above) or [""], delimiter)
        rows = self._leading_rows(n_above)
        if not rows:
            raise EmptyInputError(f"There is no data in {self.name}: it is empty.")
        if arff:
            self.heading = Heading(None, arff.names, n_above + 1)
        elif dialect.n_words is not None and options.header_line is None:
            self.heading = Heading(None, [""] * (dialect.word_width + 1), rows[0].line + 1)
        else:
            self.heading = find_heading(rows, options.header_line, key, self.name)
        self.width = len(self.heading.names)
        body = [row for row in rows if row.line >= self.heading.first_data_line]
        if not body:
            raise EmptyInputError(f"There is no data in {self.name}: it has no rows of numbers.")

        full = [row.cells for row in body if len(row.cells) == self.width] or [[""] * self.width]
        # An id may start with #, as a comment does.
        first_name = self.heading.names[0]
        self._starts_with_ids = (
            self.width > 1
            and not arff
            and (
                not holds_numbers([cells[0] for cells in full])
                or (
                    self.heading.header is not None and (not first_name or is_role_name(first_name))
                )
            )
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
        self.skipped.clear()
        if not self.head:
            raise EmptyInputError(f"There is no data in {self.name}: it has only comments.")

    def _leading_rows(self, n_above: int) -> list[Row]:
        blocks = self.lines.blocks()
        rows = (r for block in blocks for r in split_rows(block, blocks, self.dialect, self.name))
        filled = (row for row in rows if not row.is_empty)
        return list(leading(filled, n_above, lambda cells: len(",".join(cells)) + 1))

    def batches(self, choice: Choice, form: NumberFormat) -> Iterator[Batch]:
        """Arrow parses each block that it can. The others are read cell by cell."""
        parser, last, n_alike = self._plain_parser(choice, form), None, 0
        header = self._header_values(choice, form)
        # Arrow has a cost for each column of each block.
        blocks = self.lines.blocks(min(4, max(1, self.width / 64)))
        for whole in blocks:
            for block in whole.split(self.heading.first_data_line):
                if parser and self._is_plain(block) and (batch := parser.parse(block.text)):
                    values = batch[0]
                    is_odd = np.isnan(values).all(axis=1) | (values == header).all(axis=1)
                    if not is_odd.any():
                        self.last_line, last = block.last_line, None
                        yield values, batch[1] and self._ids(batch[1])
                        continue
                checked = self._checked(split_rows(block, blocks, self.dialect, self.name))
                while rows := list(islice(checked, max(1, _BATCH_CELLS // self.width))):
                    last, column = rows[-1], choice.id_column
                    n_alike = sum(row.cells[0] == last.cells[0] for row in rows)
                    self.last_line = last.line
                    ids = None if column is None else self._ids(row.cells[column] for row in rows)
                    yield self._numbers(rows, choice, form), ids
        if last and n_alike == 1 and self._is_summary(word := last.cells[0].strip()):
            raise InputError(
                f"Line {last.line} of {self.name} is a summary ({word!r}), not a sample. Remove it."
            )

    def place(self, row: Row, column: int) -> str:
        return f"line {row.line}, column {self.names[column] or column + 1} of {self.name}"

    def _plain_parser(self, choice: Choice, form: NumberFormat) -> PlainParser | None:
        delimiter, used = self.dialect.delimiter, self.used
        if choice.vectors or self.width > MAX_WIDTH or not delimiter.isascii():
            return None
        cells = self.head[0].cells
        flags = {used[i] for i in choice.features if cells[i].lower() in ("true", "false")}
        id_column = None if choice.id_column is None else used[choice.id_column]
        features = [used[i] for i in choice.features]
        return PlainParser(
            self.dialect, form.decimal, self.width, features, flags, id_column, self._unused
        )

    def _header_values(self, choice: Choice, form: NumberFormat) -> np.ndarray:
        """What a repeated header would be taken for."""
        return np.array([form.parse_or_nan(self.names[i]) for i in choice.features])

    def _is_plain(self, block: Block) -> bool:
        if block.is_blank:
            return False
        text = block.text
        has_marks = not self._starts_with_ids and ("#" in text or "%" in text or "/" in text)
        if block.first_line < self.heading.first_data_line or (
            has_marks and _COMMENT.search("\n" + text)
        ):
            return False
        last = text.rstrip().rpartition("\n")[2].lstrip().partition(self.dialect.delimiter)[0]
        return not self._is_summary(last.strip(' "'))

    def _is_summary(self, word: str) -> bool:
        is_word = self.dialect.word_width and (word.islower() or len(self.head) >= HEAD_ROWS)
        is_counted = self.dialect.n_words is not None
        return self.width > 1 and not is_word and not is_counted and bool(_SUMMARY.fullmatch(word))

    def _ids(self, cells: Iterable[str]) -> list[str]:
        return list(cells if self.dialect.word_width else map(str.strip, cells))

    def _numbers(self, rows: list[Row], choice: Choice, form: NumberFormat) -> np.ndarray:
        values = np.empty((len(rows), choice.width))
        for row, out in zip(rows, values, strict=True):
            if not choice.vectors and form.decimal == ".":
                plain = plain_numbers([row.cells[i] for i in choice.features])
                if plain is not None:
                    out[:] = plain
                    continue
            numbers = []
            try:
                for i in choice.features:
                    cell = row.cells[i]
                    numbers.append(
                        vector_row(cell, len(out)) if choice.vectors else form.parse(cell)
                    )
            except ValueError as problem:
                option = input_option("header_line", row.line)
                hint = f" If that line is the header, give {option}." * (row == self.head[0])
                raise InputError(
                    f"{cell.strip()[:60]!r} in {self.place(row, i)} {problem}.{hint}"
                ) from None
            out[:] = numbers[0] if choice.vectors else numbers
        return values

    def _skip(self, row: Row, why: str) -> None:
        count, first = self.skipped.get(why, (0, row.line))
        self.skipped[why] = count + 1, first

    def _checked(self, rows: Iterable[Row]) -> Iterator[Row]:
        header = self.heading.header
        for row in rows:
            line, cells = row
            if row.is_empty:
                if len(cells) == self.width and line > (header.line if header else 0):
                    self._skip(row, "empty")
                continue
            if line < self.heading.first_data_line:
                continue
            # Joined files repeat their header. One made of numbers could equal a sample.
            if header and cells == header.cells:
                if all(map(is_number, cells)):
                    self._skip(row, "the same as the header")
                continue
            if is_comment(row) and not (self._starts_with_ids and len(cells) == self.width):
                if len(cells) == self.width > 1 and holds_numbers(cells[1:]) and any(cells[1:]):
                    self._skip(row, "commented out")
                continue
            if len(cells) == self.width and not self._unused:
                yield row
                continue
            spare = [*self._unused, *range(self.width, len(cells))]
            if len(cells) <= max(self.used, default=0) or any(
                cells[i].strip() for i in spare if i < len(cells)
            ):
                shown = self.dialect.delimiter.join(cells)[:60]
                raise InputError(
                    f"Line {line} of {self.name} has {sum(map(bool, cells))} value(s), where the "
                    f"other rows have {len(self.used)}: {shown!r}. Correct or remove it; or give "
                    f"{input_option('delimiter')}, or {input_option('header_line')} to skip the "
                    "lines above the data."
                )
            yield Row(line, [cells[i] for i in self.used])
