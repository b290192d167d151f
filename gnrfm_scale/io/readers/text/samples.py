"""The lines of a text table, each of which is a sample, the header, or a skip that is reported."""

from collections.abc import Iterable, Iterator

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions, input_option
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError
from gnrfm_scale.io.readers.tables.roles import is_role_name
from gnrfm_scale.io.readers.tables.written_numbers import holds_numbers, is_number
from gnrfm_scale.io.readers.text.dialects import find_dialect
from gnrfm_scale.io.readers.text.header import Heading, find_heading, given_heading
from gnrfm_scale.io.readers.text.lines import Lines, TextChunk, leading
from gnrfm_scale.io.readers.text.preambles import Preamble
from gnrfm_scale.io.readers.text.rows import Row, split_rows

#: More lines of text than this above the data suggest a format of its own.
_MAX_TITLES = 4


class SampleLines:
    def __init__(
        self, lines: Lines, options: ReadOptions, preamble: Preamble | None, key: str | None
    ) -> None:
        self.lines = lines
        self.name = str(lines.file)
        n_above = preamble.last_line if preamble else options.header_line or 0
        #: The lines before this one are never split, so they may hold anything.
        self.start = n_above + bool(preamble)
        # A preamble has a syntax of its own, which says nothing about the rows' delimiter.
        head = lines.head(n_above, self.start if preamble else 1) or [""]
        self.dialect = (preamble and preamble.dialect) or find_dialect(head, options.delimiter)
        chunks = lines.chunks(start=self.start)
        filled = (
            r for b in chunks if not b.is_blank for r in self.split(b, chunks) if not r.is_empty
        )
        rows = list(leading(filled, n_above, lambda row: len(",".join(row.cells)) + 1))
        if not rows and not options.header_line:
            raise EmptyInputError(f"There is no data in {self.name}: it is empty.")
        if preamble and preamble.names:
            heading = Heading(None, list(preamble.names), self.start)
        elif preamble or options.header_line is not None:
            heading = given_heading(rows, n_above, self.name)
        elif self.dialect.n_words is not None:
            heading = Heading(None, [""] * (self.dialect.word_width + 1), rows[0].line + 1)
        else:
            heading = find_heading(rows, key, self.name)
        self.header, names, self.first_data_line = heading
        self.width = len(names)
        body = [row for row in rows if row.line >= self.first_data_line]
        full = [row.cells for row in body if len(row.cells) == self.width] or [[""] * self.width]
        self.numeric = [
            i for i, cells in enumerate(zip(*full, strict=True)) if holds_numbers(cells)
        ]
        #: An id may start with #, as a comment does.
        self.starts_with_ids = self.width > 1 and (
            0 not in self.numeric
            or (self.header is not None and (not names[0] or is_role_name(names[0])))
        )
        self.ids_start_as_comments = self.starts_with_ids and all(
            row.starts_as_comment for row in body
        )
        #: The first line that starts as a comment but is read as a sample, unless all lines do.
        self.comment_like_line = 0
        #: Positions of the columns. Spreadsheets pad a table with nameless empty ones.
        self.used = [i for i, name in enumerate(names) if name or any(c[i].strip() for c in full)]
        self.unused = sorted(set(range(self.width)) - set(self.used))
        self.names = [names[i] for i in self.used]
        self.head = list(self.samples(body))
        if not self.head:
            raise EmptyInputError(f"There is no data in {self.name}: it has no rows of numbers.")

        lines.skipped.clear()
        if self.start > 1:
            lines.skip(1, "the preamble", self.start - 1)
        titles = [
            r
            for r in rows[: len(rows) - len(body)]
            if r is not self.header and not r.starts_as_comment
        ]
        #: The skipped titles may be samples: they are many, or one is a lone name under the header.
        self.has_odd_titles = len(titles) > _MAX_TITLES or any(
            self.header and row.line > self.header.line and not any(row.cells[1:]) for row in titles
        )

    def split(self, chunk: TextChunk, following: Iterator[TextChunk]) -> Iterator[Row]:
        return split_rows(chunk, following, self.dialect, self.name)

    def samples(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows that are samples, without the cells of empty padding columns."""
        for row in rows:
            if self.header and row.line == self.header.line:
                continue
            if why := self._why_skipped(row):
                self.lines.skip(row.line, why)
            elif len(row.cells) == self.width and not self.unused:
                yield row
            else:
                yield self._fitted(row)

    def _why_skipped(self, row: Row) -> str | None:
        cells = row.cells
        is_full = len(row.cells) == self.width
        if row.is_empty:
            return "empty" if is_full and row.line >= self.first_data_line else "blank"
        if row.line < self.first_data_line:
            return "comments" if row.starts_as_comment else "above the data"
        # Joined files repeat their header. One made of numbers could equal a sample.
        if self.header and cells == self.header.cells:
            return "the same as the header" if all(map(is_number, cells)) else "repeated headers"
        if not row.starts_as_comment:
            return None
        if not (
            is_full and any(cells[1:]) and holds_numbers([cells[i] for i in self.numeric if i])
        ):
            return "comments"
        if not self.starts_with_ids:
            return "commented out"
        if not self.ids_start_as_comments and self.dialect.rules == "csv":
            self.comment_like_line = self.comment_like_line or row.line
        return None

    def _fitted(self, row: Row) -> Row:
        cells = row.cells
        spare = (cells[i] for i in (*self.unused, *range(self.width, len(cells))) if i < len(cells))
        if len(cells) <= max(self.used, default=0) or any(map(str.strip, spare)):
            raise InputError(
                f"Line {row.line} of {self.name} has {sum(map(bool, cells))} value(s), where the "
                f"other rows have {len(self.used)}: {row.text.strip()[:60]!r}. Correct or remove "
                f"it; or give {input_option('delimiter')}, or {input_option('header_line')} to "
                "skip the lines above the data."
            )
        return row._replace(cells=[cells[i] for i in self.used])
