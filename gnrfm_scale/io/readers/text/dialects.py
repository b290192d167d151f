"""Finds the delimiter of a text table from its leading lines."""

import re
from collections import Counter

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.tables.written_numbers import is_missing, is_number
from gnrfm_scale.io.readers.tables.written_vectors import written_vector
from gnrfm_scale.io.readers.text.lines import TextChunk
from gnrfm_scale.io.readers.text.rows import BLANKS, Dialect, Row, split_rows

#: The delimiter of a file with one column. No line holds this character.
NO_DELIMITER = "\x1a"
_NAMED = {"tab": "\t", r"\t": "\t", "space": BLANKS}


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells in the later rows, since titles and comments come first."""
    rows = [row for row in rows if not row.starts_as_comment] or rows
    widths = Counter(len(row.cells) for row in rows[len(rows) // 2 :])
    everywhere = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], everywhere[width], width))


def find_dialect(head: list[str], given: str | None) -> Dialect:
    """Find the delimiter and the quoting rules from the leading lines that are not blank."""
    delimiter = _NAMED.get(given or "", given)
    if delimiter in (None, BLANKS) and (words := word_dialect(head)):
        return words
    # Excel declares the delimiter in a first line such as "sep=;".
    if delimiter is None and (declared := re.fullmatch(r'(?i)"?sep=(.)"?\s*', head[0])):
        delimiter = declared[1]
    return Dialect(delimiter or _find_delimiter(head))


def word_dialect(head: list[str]) -> Dialect | None:
    """word2vec's and GloVe's text: on each line a word, and its numbers after single blanks."""
    counts = re.fullmatch(r"\s*(\d{1,18}) (\d{1,18})\s*", head[0])
    lines = head[bool(counts) :][:50]
    width = int(counts[2]) if counts else min(line.rstrip().count(" ") for line in lines)
    dialect = Dialect(BLANKS, "words", width, int(counts[1]) if counts else None)
    rows = [row.cells for row in _rows(lines, dialect)] if width > 1 else []
    if not rows or any(len(r) != width + 1 or not all(map(is_number, r[1:][-50:])) for r in rows):
        return None
    has_fractions = any("." in row[-1] for row in rows)
    n_words = sum(not re.search(r"(?i)^[-+]?[\d.,]+(e[-+]?\d+)?$|[,;|]", row[0]) for row in rows)
    if counts:
        return dialect if has_fractions or n_words else None
    is_plain = not any("\t" in line for line in lines) and 2 * n_words > len(rows)
    return dialect if has_fractions and is_plain else None


def _rows(lines: list[str], dialect: Dialect) -> list[Row]:
    """A faulty quotation may only be cut off here. If not, the reading itself reports it."""
    rows: list[Row] = []
    try:
        rows.extend(split_rows(TextChunk(1, "".join(lines)), iter(()), dialect, ""))
    except InputError:
        if len(rows) < 2 and any('"' in line for line in lines):
            return _rows([line.replace('"', "") for line in lines[:50]], dialect)
    return [row for row in rows if not row.is_empty]


def _hides_delimiter(line: str) -> bool:
    """Whether the line is a comment or only missing values, and so hides the delimiter."""
    return line.startswith("# ") or all(map(is_missing, line.split(None, 200)[:200]))


def _find_delimiter(head: list[str]) -> str:
    """Choose the delimiter that puts the most digits in numbers, the more so with a header."""
    lines = top = [line for line in head if not _hides_delimiter(line)] or head
    # Start after any title, but not within a quoted cell.
    if not any(line.count('"') % 2 for line in lines):
        lines = lines[len(lines) // 2 :][:50]
    scores = {NO_DELIMITER: 0.0}
    for delimiter in ("\t", ";", ",", "|", BLANKS):
        rows = _rows(lines, Dialect(delimiter))[-50:]
        if not rows or (width := usual_width(rows)) == 1:
            continue
        cells = [cell for row in rows for cell in row.cells[:200] if not is_missing(cell)]
        numbers = [c for c in cells if is_number(c) or ("\t" not in c and written_vector(c))]
        digits = sum(cell.count(digit) for cell in numbers for digit in "0123456789")
        if delimiter != BLANKS:
            names = top[0].split(delimiter)
            is_headed = len(names) == width and all(re.search(r"[^\W\deE]|^\W*$", n) for n in names)
            scores[delimiter] = (1 + digits) * (1 + is_headed)
        elif 2 * len(numbers) > len(cells) or (len(scores) == 1 and width > 2):
            # Blanks also occur within names and dates, so they have to do far better.
            scores[delimiter] = digits / 2
    return max(scores, key=lambda delimiter: scores[delimiter])
