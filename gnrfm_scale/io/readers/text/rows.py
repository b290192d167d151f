"""Splits lines into cells, and finds the way to do it."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.tables.written_vectors import written_vector
from gnrfm_scale.io.readers.text.lines import MAX_LINE_LENGTH, Block
from gnrfm_scale.io.readers.text.numbers import is_number

BLANKS = " "
#: For a file of one column. No line holds it.
NO_DELIMITER = "\x1a"
_NAMED = {"tab": "\t", r"\t": "\t", "space": BLANKS}
#: Excel's way to declare the delimiter, on the first line.
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_COUNTS = re.compile(r"\s*(\d+) (\d+)\s*")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_empty(self) -> bool:
        return not any(map(str.strip, self.cells))


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    #: For word vectors, their length. A word may then be any text, such as " or #.
    word_width: int = 0
    #: How many words word2vec's first line declares.
    n_words: int | None = None


def split_rows(
    block: Block, following: Iterator[Block], dialect: Dialect, name: str | None
) -> Iterator[Row]:
    """The rows of a block, and of those that a quoted cell runs into. `name` turns checks on."""
    if block.is_blank:
        return
    pending, record, number = deque(block.lines()), list[str](), block.first_line
    if dialect.word_width:
        rows = enumerate((_word_cells(line, dialect.word_width) for line in pending), number)
        yield from (Row(*row) for row in rows if row[1])
        return

    def lines() -> Iterator[str]:
        while pending or (more := next(following, None)):
            if not pending and more:
                pending.extend(more.lines())
            line = pending.popleft()
            record.append(" ".join(line.split()) + "\n" if dialect.delimiter == BLANKS else line)
            yield record[-1]

    # The limit belongs to the whole process, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    reader = csv.reader(lines(), delimiter=dialect.delimiter, skipinitialspace=True)
    try:
        while pending:
            cells = next(reader)
            if len(record) > 1 and name and _swallows_rows(record, cells, dialect.delimiter):
                raise csv.Error("it runs on into the next rows")
            if cells and not record[0].isspace():
                yield Row(number, cells)
            elif len(cells) > 1:
                yield Row(number, [""] * len(cells))
            number += len(record)
            record.clear()
    except csv.Error as error:
        raise InputError(
            f"Line {number} of {name} has a quotation mark that is not closed, or an overlong "
            f"cell ({error})."
        ) from None


def _word_cells(line: str, width: int) -> list[str]:
    cells = [cell for cell in line.rstrip("\n").replace("\t", " ").split(" ") if cell]
    # Some vocabularies hold phrases, and some a word of blanks alone.
    if len(cells) > width + 1 and not re.search(r"\d\.\d", cells[-width - 1]):
        return [" ".join(cells[:-width]), *cells[-width:]]
    return ["", *cells] if len(cells) == width and line.startswith(" ") else cells


def _swallows_rows(record: list[str], cells: list[str], delimiter: str) -> bool:
    """A quoted cell may span lines, but not lines that are rows themselves."""

    def pattern(cells: Iterable[str]) -> str:
        return "".join("n" if is_number(cell) else "t" if cell.strip() else "-" for cell in cells)

    first, *later = (pattern(line.replace('"', "").split(delimiter)) for line in record)
    # Stray marks lie in whole rows. A cell that is closed on a line of another width is meant.
    if len(later[-1]) != len(first) and not "".join(record).count('"') % 2:
        return False
    return any("n" in row and len(row) > 1 and row in (first, pattern(cells)) for row in later)


def usual_width(rows: list[Row]) -> int:
    """Of the later rows, since titles and comments come first."""
    widths = Counter(len(row.cells) for row in rows[len(rows) // 2 :])
    everywhere = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], everywhere[width], width))


def find_dialect(head: list[str], given: str | None) -> Dialect:
    """From leading lines that are not blank."""
    delimiter = _NAMED.get(given or "", given)
    if delimiter in (None, BLANKS) and (words := word_dialect(head)):
        return words
    if delimiter is None and (declared := _DECLARATION.fullmatch(head[0])):
        delimiter = declared[1]
    return Dialect(delimiter or _find_delimiter(head))


def word_dialect(head: list[str]) -> Dialect | None:
    """word2vec's and GloVe's text: on each line a word, and its numbers after single blanks."""
    counts = _COUNTS.fullmatch(head[0])
    lines = [line.rstrip(" \n") for line in head[bool(counts) :][:50]]
    if not lines:
        return None
    width = int(counts[2]) if counts else lines[0].count(" ")
    rows = [_word_cells(line, width) for line in lines] if width > 1 else [[]]
    if not all(len(row) == width + 1 and all(map(is_number, row[1:][-50:])) for row in rows):
        return None
    words = [row[0] for row in rows]
    if 2 * sum(len(word) > 2 and word[0] == word[-1] == '"' for word in words) > len(words):
        return None
    has_fractions = any("." in row[-1] for row in rows)
    if counts and (has_fractions or not all(map(is_number, words))):
        return Dialect(BLANKS, width, int(counts[1]))
    are_words = 2 * sum(not re.search(r"^[-+]?[\d.,]+(e[-+]?\d+)?$|[,;|]", w, re.I) for w in words)
    is_plain = not any("\t" in line or '"' in line[-1:] for line in lines)
    return Dialect(BLANKS, width) if has_fractions and is_plain and are_words > len(words) else None


def _find_delimiter(head: list[str]) -> str:
    """The one that sets the most digits apart as numbers."""
    lines = [line for line in head if not line.startswith("# ")] or head
    # Start after any title, but not within a quoted cell.
    start = len(lines) // 2
    if any(line.count('"') % 2 for line in lines):
        start = 0
    block = Block(1, "".join(lines[start:] if start == 0 else lines[start:][:50]))
    scores = {NO_DELIMITER: 0.0}
    for delimiter in ("\t", ";", ",", "|", BLANKS):
        try:
            rows = list(split_rows(block, iter(()), Dialect(delimiter), None))
        except InputError:
            continue
        rows = [row for row in rows if not row.is_empty][-50:]
        if not rows or usual_width(rows) == 1:
            continue
        cells = [cell for row in rows for cell in row.cells[:200]]
        numbers = [cell for cell in cells if is_number(cell) or written_vector(cell)]
        digits = sum(cell.count(digit) for cell in numbers for digit in "0123456789")
        if delimiter != BLANKS:
            scores[delimiter] = 1 + digits
        elif 2 * len(numbers) > len(cells) or (len(scores) == 1 and usual_width(rows) > 2):
            # Blanks also occur within names and dates, so they have to do far better.
            scores[delimiter] = digits / 2
    return max(scores, key=lambda delimiter: scores[delimiter])
