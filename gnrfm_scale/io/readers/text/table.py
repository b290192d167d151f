"""CSV, TSV, blank-padded text, ARFF and word vectors, parsed once into scratch space."""

import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import CUBE_OPTIONS, SIDE_OPTIONS, ReadOptions, input_option
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES
from gnrfm_scale.io.readers.purpose import fitted_input
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS, Column, find_column
from gnrfm_scale.io.readers.tables.roles import is_role_name
from gnrfm_scale.io.readers.tables.schema import Schema
from gnrfm_scale.io.readers.tables.table import Batch, Table
from gnrfm_scale.io.readers.tables.written_numbers import (
    NumberFormat,
    as_labels,
    holds_numbers,
    is_almost_number,
    is_missing,
    is_number,
    plain_numbers,
)
from gnrfm_scale.io.readers.tables.written_vectors import vector_row, written_vectors
from gnrfm_scale.io.readers.text.arrow_csv import MAX_WIDTH, ArrowCsvParser
from gnrfm_scale.io.readers.text.dialects import NO_DELIMITER
from gnrfm_scale.io.readers.text.lines import Lines
from gnrfm_scale.io.readers.text.preambles import Preamble, arff_preamble, counted_preamble
from gnrfm_scale.io.readers.text.recognition import resembled_format
from gnrfm_scale.io.readers.text.rows import BLANKS, Row
from gnrfm_scale.io.readers.text.samples import SampleLines
from gnrfm_scale.io.source import Source

_BATCH_CELLS = 2**17
# A name that one of these gives shows which line is the header.
_NAMING_OPTIONS = ("id_column", *SIDE_OPTIONS)
_SUMMARY = re.compile(r"(?i)(grand |sub)?totals?:?|sum|summe|gesamt|mean|average")
_SEPARATORS = {"\t": "tabs", BLANKS: "blanks", NO_DELIMITER: "line ends"}


class TextTable(Table):
    is_format_undecided = False

    def __init__(self, lines: Lines, options: ReadOptions, key: str | None) -> None:
        self.lines = lines
        self.options = options
        self.name = str(lines.file)
        self.fit = fitted_input(options)
        # A model with no column roles knows ARFF's columns by position or by declaration.
        fitted_names = self.fit.get("feature_names") or [""]
        is_old = re.match(r"\d+$|@", fitted_names[0])
        is_arff = not is_old or "column_roles" in self.fit
        preamble = None
        if options.header_line is None:
            preamble = arff_preamble(lines, set(fitted_names)) if is_arff else None
            preamble = preamble or counted_preamble(lines)
        self.text = SampleLines(lines, options, preamble, key)
        self.names = self.text.names
        self.head = self.text.head
        self.preamble = preamble or Preamble(0)
        self.declared = list(self.preamble.kinds) or [""] * len(self.names)
        if self.text.dialect.n_words is not None and options.id_column is None:
            self.declared[0] = "index"

    def describe(self) -> list[Column]:
        """Cells are judged strictly only when they are used."""
        options = self.options
        as_text = options.id_column, options.text_column, options.batch_column, options.by_column
        named = filter(None, (*options.exclude_columns, *as_text))
        aside = {find_column(self.names, name, self.name) for name in named}
        cells = [[row.cells[i].strip() for row in self.head] for i in range(len(self.names))]
        numeric = {i for i, c in enumerate(cells) if i not in aside and holds_numbers(c)}
        aside |= {i for i, name in enumerate(self.names) if is_role_name(name) or self.declared[i]}
        aside |= {0} if self.text.header and not self.names[0] else set()  # row names
        written = [
            () if declared or i in numeric else written_vectors(cells[i])
            for i, declared in enumerate(self.declared)
        ]
        try:
            self._find_number_format(sorted(numeric - aside))
        except InputError:
            if not (self.fit or any(written)):
                raise
            # The columns in doubt may be left out, so `batches` judges those that are used.
            self.number_format = NumberFormat(".", groups_thousands=False)
            self.is_format_undecided = True
        columns = []
        for i, (name, declared) in enumerate(zip(self.names, self.declared, strict=True)):
            head = (
                self.number_format.leading(cells[i]) if i in numeric else np.array(cells[i], object)
            )
            columns.append(Column(name, head, vectors=written[i], declared=declared))
        if not self.fit and not any(written):
            for i in sorted(set(range(len(cells))) - numeric - aside):
                self._refuse_spoiled_numbers(i)
        return columns

    def _find_number_format(self, columns: list[int]) -> None:
        cells = ((row.line, row.cells[i]) for row in self.head for i in columns)
        if self.options.decimal:
            self.number_format = NumberFormat(self.options.decimal, groups_thousands=True)
        else:
            self.number_format = NumberFormat.detect(cells, self.text.dialect.delimiter, self.name)

    def _refuse_spoiled_numbers(self, i: int) -> None:
        """A column such as 12 kg or 5% is a feature that would be lost as text."""
        rows = [row for row in self.head if not is_missing(row.cells[i])]
        spoiled = [row for row in rows if is_almost_number(row.cells[i])]
        if 2 * len(spoiled) > len(rows):
            ways = f"{input_option('exclude_columns')} or {input_option('id_column')}"
            problem = f"is not a plain number. Remove units and signs such as %, or use {ways}."
            raise self._fault(min(spoiled, key=lambda r: is_number(r.cells[i])), i, problem)

    def _fault(self, row: Row, i: int, problem: str) -> InputError:
        place = f"line {row.line}, column {self.names[i] or i + 1} of {self.name}"
        return InputError(f"{row.cells[i].strip()[:60]!r} in {place} {problem}")

    def cells(self, column: int) -> Iterator[np.ndarray]:
        head = [row.cells[column].strip().lstrip("-") for row in self.head]
        # As floats, long codes would merge.
        is_numeric = holds_numbers(head) and not any(c.isdecimal() and len(c) > 15 for c in head)
        self._find_number_format([column] if is_numeric else [])
        for rows, words, *_ in self._parsed(
            Schema([column]) if is_numeric else Schema([], id_column=column)
        ):
            yield as_labels(rows.ravel()) if is_numeric else np.array(words)

    def batches(self, schema: Schema) -> Iterator[Batch]:
        if self.is_format_undecided:
            self._find_number_format([] if schema.vectors else schema.features)
        has_values = np.full(schema.width, bool(self.fit or schema.vectors or self.preamble.n_rows))
        for rows, ids, _, texts, cells in self._parsed(schema):
            self.share_read = self.lines.share_read
            values = rows[:, : schema.width]
            if self.preamble.no_data is not None:
                values = np.where(values == self.preamble.no_data, np.nan, values)
            elif not has_values.all():
                has_values |= ~np.isnan(values).all(axis=0)
            weights = None if schema.weight_column is None else rows[:, -1]
            yield Batch(values, ids, weights, texts, list(map(_as_categories, cells)))
        for i in np.flatnonzero(~has_values)[:1]:
            option = input_option("exclude_columns", [schema.feature_names[i]])
            raise InputError(
                f"Column {schema.feature_names[i]} of {self.name} is empty. Give {option}."
            )

    def _parsed(self, schema: Schema) -> Iterator[Batch]:
        """Parse the rows, with Arrow where it can. Any weights are a column after the features."""
        text = self.text
        ids = schema.id_column
        parser = None
        numeric = [i for i in (*schema.features, schema.weight_column) if i is not None]
        is_plain = text.width <= MAX_WIDTH and text.dialect.delimiter.isascii()
        if numeric and is_plain and not schema.vectors:
            parser = ArrowCsvParser(text, self.number_format.decimal, numeric, schema)
        clean = str if text.dialect.rules == "words" else str.strip
        # Arrow has a cost for each column of each chunk.
        chunks = self.lines.chunks(min(4, max(1, text.width / 64)), text.start)
        longest = max(len("".join(row.cells)) + 1 for row in self.head)
        batch_length = max(1, min(_BATCH_CELLS // text.width, PIECE_BYTES // longest))
        tail: deque[Row] = deque(maxlen=2)
        for chunk in (part for whole in chunks for part in whole.split(text.first_data_line)):
            if chunk.is_blank:
                self.lines.skip(chunk.first_line, "blank", chunk.text.count("\n"))
                continue
            if (
                parser
                and chunk.first_line >= text.first_data_line
                and (batch := parser.parse(chunk.text))
            ):
                # Arrow takes a quotation that is open on the last line for closed.
                last = []
                with suppress(InputError):
                    last = list(text.split(chunk.tail(), iter(())))
                if last:
                    tail.extend(last)
                    yield (
                        batch if batch.ids is None else batch._replace(ids=[*map(clean, batch.ids)])
                    )
                    continue
            samples = text.samples(text.split(chunk, chunks))
            while rows := list(islice(samples, batch_length)):
                tail.extend(rows[-2:])
                values = np.array([self._numbers(row, numeric, schema) for row in rows])
                names, texts = (
                    None if i is None else [clean(row.cells[i]) for row in rows]
                    for i in (ids, schema.text_column)
                )
                cells = [[row.cells[i] for row in rows] for i in schema.category_columns.values()]
                yield Batch(values, names, None, texts, cells)
        self._refuse_summary(*tail)

    def _numbers(self, row: Row, columns: list[int], schema: Schema) -> np.ndarray:
        cells = [row.cells[i] for i in columns]
        plain = (
            None if schema.vectors or self.number_format.decimal != "." else plain_numbers(cells)
        )
        if plain is not None:
            return plain
        values: list[float] = []
        for i, cell in zip(columns, cells, strict=True):
            try:
                if schema.vectors and not values:
                    values += vector_row(cell, schema.width, schema.vectors.path).tolist()
                else:
                    values.append(self.number_format.parse(cell))
            except ValueError as problem:
                hint = f" If that line is the header, give {input_option('header_line', row.line)}."
                advice = hint if row == self.head[0] else ""
                raise self._fault(row, i, f"{problem}.{advice}") from None
        return np.array(values)

    def _refuse_summary(self, *tail: Row) -> None:
        """A last row named Total, unless such names are values or words of a vocabulary."""
        last = tail[-1]
        dialect = self.text.dialect
        word = last.cells[0].strip()
        recurs = any(r.line < last.line and r.cells[0].strip() == word for r in (*self.head, *tail))
        is_word = dialect.rules == "words" and (word.islower() or len(self.head) >= HEAD_ROWS)
        is_declared = dialect.n_words or self.preamble.last_line
        if (
            self.text.width > 1
            and _SUMMARY.fullmatch(word)
            and not (recurs or is_word or is_declared)
        ):
            raise InputError(
                f"Line {last.line} of {self.name} is a summary ({word!r}), not a sample. Remove it."
            )


def _as_categories(cells: list[str]) -> np.ndarray:
    """A missing value in any spelling becomes "", and 3.0 becomes 3, as in a column of numbers."""
    plain = {it: "" if is_missing(it) else re.sub(r"^(\d+)\.0$", r"\1", it) for it in set(cells)}
    return np.array([plain[cell] for cell in cells], object)


def read_source(lines: Lines, options: ReadOptions, spool: Spool) -> Source:
    like = resembled_format(lines) if options.header_line is None else None
    try:
        options.refuse(CUBE_OPTIONS, f"{lines.file}, which is a text table")
        known_name = next(filter(None, (getattr(options, it) for it in _NAMING_OPTIONS)), None)
        table = TextTable(lines, options, known_name)
        source = table.source(options, spool)
        n_rows = source.n_samples if options.samples_axis == "rows" else source.n_features
        _check_declared_rows(table, n_rows)
    except InputError as error:
        if like:
            error.args = (f"{error} It looks like {like}, which is not supported.",)
        raise
    doubts = list(_doubts_about_rows(table.text, n_rows, source.has_ids))
    if like:
        doubts.append(f"{lines.file} looks like {like}, but is read as a plain table.")
    notes = (*lines.notes(), _layout_note(table))
    return source.with_messages(notes=notes, warnings=(*doubts, *lines.warnings()))


def _check_declared_rows(table: TextTable, n_rows: int) -> None:
    if table.preamble.n_rows not in (None, n_rows):
        raise InputError(
            f"{table.name} declares {table.preamble.n_rows:,} rows but holds {n_rows:,}. It is cut "
            "short, or holds several arrays. Save the data as CSV."
        )


def _layout_note(table: TextTable) -> str:
    text = table.text
    delimiter = _SEPARATORS.get(text.dialect.delimiter, repr(text.dialect.delimiter))
    decimal = table.number_format.decimal
    header = f"the header on line {text.header.line}" if text.header else "no header"
    return (
        f"Values are separated by {delimiter}, with the decimal mark {decimal!r}. "
        f"The data starts on line {text.head[0].line:,}, under {header}."
    )


def _doubts_about_rows(text: SampleLines, n_rows: int, has_ids: bool) -> Iterator[str]:
    if text.dialect.n_words not in (None, n_rows):
        yield (
            f"The first line of {text.name} declares {text.dialect.n_words:,} vectors, but it "
            f"holds {n_rows:,}. It may be cut short."
        )
    if text.comment_like_line:
        yield (
            f"Line {text.comment_like_line} of {text.name} starts as a comment does, but is read "
            "as a sample, since it has an id and all values."
        )
    # Lines that were skipped for these reasons may have been meant as samples.
    reasons = ["commented out", "the same as the header"]
    if not has_ids:  # Then labels can be matched to rows only by counting.
        reasons.append("empty")
    if text.has_odd_titles:
        reasons.append("above the data")
    for message in text.lines.skips(reasons):
        yield f"{message} They get no labels."


def read_labels(lines: Lines, key: str | None) -> Iterator[np.ndarray]:
    return TextTable(lines, ReadOptions(), key).labels(key)
