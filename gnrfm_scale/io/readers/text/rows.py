"""Splits lines into cells, by the rules of CSV, of ARFF or of word vectors."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.tables.written_numbers import is_missing, is_number
from gnrfm_scale.io.readers.text.lines import MAX_LINE_LENGTH, TextChunk

BLANKS = " "
_QUOTED = re.compile(r'\s*"((?:[^"]|"")+)"(?=\s)')
#: ARFF's names and values: either mark quotes, and a backslash escapes.
ARFF_QUOTED = r"""'(?:\\.|[^'\\])*+'|"(?:\\.|[^"\\])*+\""""
_ARFF_CELL = r"""\s*+({0}|(?!['"])[^{1}%]*+)\s*?({1}|%|$)"""


class Row(NamedTuple):
    line: int
    cells: list[str]
    #: Its first line, as it stands in the file.
    text: str

    @property
    def is_empty(self) -> bool:
        return not any(map(str.strip, self.cells))

    @property
    def is_quoted(self) -> bool:
        return self.text.count('"') >= 2 * len(self.cells)

    @property
    def starts_as_comment(self) -> bool:
        """Whether it starts as a comment does. #N/A and #DIV/0! are values, and do not count."""
        first = self.cells[0].lstrip()
        return first.startswith(("#", "%", "//")) and not (is_missing(first) or first[-1] == "!")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    rules: Literal["csv", "arff", "words"] = "csv"
    #: For word vectors, their length, and how many of them word2vec's first line declares.
    word_width: int = 0
    n_words: int | None = None


def split_rows(
    chunk: TextChunk, following: Iterator[TextChunk], dialect: Dialect, name: str
) -> Iterator[Row]:
    """The rows of a chunk, and of those that a quoted cell runs into. A blank line has no cells."""
    number = chunk.first_line
    pending = deque(chunk.lines())
    record: list[str] = []

    def lines() -> Iterator[str]:
        while pending or (more := next(following, None)):
            if not pending and more:
                pending.extend(more.lines())
            record.append(_spaced(pending.popleft(), dialect.delimiter))
            yield record[-1]
        raise csv.Error("it is still open at the end")

    # The limit belongs to the whole process, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    reader = csv.reader(lines(), delimiter=dialect.delimiter, skipinitialspace=True)
    try:
        while pending:
            text = pending[0]
            if dialect.rules != "csv":
                split = _arff_cells if dialect.rules == "arff" else _word_cells
                cells = split(pending.popleft().rstrip("\n"), dialect)
            elif cells := _comment_cells(text, dialect.delimiter):
                pending.popleft()
            else:
                cells = next(reader)
            if len(record) > 1 and _swallows_rows(record, cells, dialect.delimiter):
                raise csv.Error("it runs on into the next rows")
            yield Row(number, cells, text)
            number += len(record) or 1
            record.clear()
    except csv.Error as error:
        raise InputError(
            f"Line {number} of {name} has a quotation mark that is not closed, or an overlong "
            f"cell ({error})."
        ) from None


def _spaced(line: str, delimiter: str) -> str:
    """Between blanks, any white space counts as one. The csv module passes over a run of them."""
    if delimiter != BLANKS:
        return line
    return (re.sub(r"\s", " ", line.strip()) if '"' in line else " ".join(line.split())) + "\n"


def _comment_cells(line: str, delimiter: str) -> list[str]:
    """A comment ends with its line, whatever it quotes. Empty for other lines."""
    if not line.lstrip(" \t").startswith(("#", "%", "//")):
        return []
    line = _spaced(line, delimiter).rstrip("\n")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    # An id such as #8 starts a sample, whose cells may span lines.
    return [] if re.fullmatch(r"[#%/]+\w+", cells[0]) and any(map(is_number, cells[1:])) else cells


def _arff_cells(line: str, dialect: Dialect) -> list[str]:
    """Outside quotation marks, % starts a comment."""
    if (line := line.strip()).startswith("%") or not line:
        return ["%"] if line else []
    cell = re.compile(_ARFF_CELL.format(ARFF_QUOTED, "," if dialect.delimiter == "," else r"\s"))
    cells = []
    at = 0
    while found := cell.match(line, at):
        cells.append(arff_text(found[1]))
        if found[2] in ("%", ""):
            return cells
        at = found.end()
    raise csv.Error("in ARFF it ends its cell, on the same line")


def arff_text(token: str) -> str:
    """A name or a value, without its quotation marks and escapes."""
    if not token.startswith(("'", '"')):
        return token.strip()
    return re.sub(r"\\(.)", _unescaped, token[1:-1])


def _unescaped(escape: re.Match[str]) -> str:
    return {"n": "\n", "r": "\r", "t": "\t"}.get(escape[1], escape[1])


def _word_cells(line: str, dialect: Dialect) -> list[str]:
    """A word may be any text, such as " or #. Only a plain table's may be quoted."""
    width = dialect.word_width
    if dialect.n_words is None and (quoted := _QUOTED.match(line)):
        return [quoted[1].replace('""', '"'), *line[quoted.end() :].split()]
    cells = [cell for cell in line.replace("\t", " ").split(" ") if cell]
    # Some vocabularies hold phrases, and some a word of blanks alone.
    if (
        len(cells) > width + 1
        and is_number(cells[-1])
        and not re.search(r"\d\.\d", cells[-width - 1])
    ):
        return [" ".join(cells[:-width]), *cells[-width:]]
    return ["", *cells] if len(cells) == width and line.startswith(" ") else cells


def _swallows_rows(record: list[str], cells: list[str], delimiter: str) -> bool:
    """A quoted cell may span lines, but not lines that are rows themselves."""

    def pattern(cells: Iterable[str]) -> str:
        return "".join("n" if is_number(cell) else "t" if cell.strip() else "-" for cell in cells)

    first, *later = (pattern(line.replace('"', "").split(delimiter)) for line in record)
    # A stray quotation mark closes in a whole row. One that closes elsewhere is intended.
    if len(later[-1]) != len(first) and not "".join(record).count('"') % 2:
        return False
    return any("n" in row and len(row) > 1 and row in (first, pattern(cells)) for row in later)
