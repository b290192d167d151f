"""Splits lines into cells, and finds the delimiter that does it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.text.numbers import is_number

BLANKS = " "
#: For a file of one column. No line holds it.
NO_DELIMITER = "\x1a"
_NAMED = {"tab": "\t", r"\t": "\t", "space": BLANKS}
#: Excel's way to declare the delimiter, on the first line.
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_rows(lines: Iterable[str], delimiter: str, name: str) -> Iterator[Row]:
    """The rows that are not empty."""
    if delimiter == BLANKS:
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A quoted cell may span lines, but not lines that look like rows themselves.
            if reader.line_num > line and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error("it runs on into the next rows")
            if any(map(str.strip, cells)):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {line} of {name} has a quotation mark that is not closed, or an overlong cell "
            f"({error})."
        ) from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    lines = cell.split("\n")[1:]
    return any(
        sum(map(is_number, line.split(delimiter)[1:])) > (delimiter == BLANKS) for line in lines
    )


def usual_width(rows: list[Row]) -> int:
    """Of the later rows, since titles and comments come first."""
    widths = Counter(len(row.cells) for row in rows[len(rows) // 2 :])
    everywhere = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], everywhere[width], width))


def find_delimiter(head: list[str], given: str | None) -> str:
    """The one that sets the most digits apart as numbers."""
    if given is not None:
        return _NAMED.get(given, given)
    if declared := _DECLARATION.fullmatch(head[0]):
        return declared[1]
    lines = [line for line in head if line.strip() and not line.startswith("# ")] or head
    lines = lines[len(lines) // 2 :][:50]
    scores = {NO_DELIMITER: 0.0}
    for delimiter in ("\t", ";", ",", "|", BLANKS):
        try:
            rows = list(split_rows(lines, delimiter, ""))
        except InputError:
            continue
        if not rows or usual_width(rows) == 1:
            continue
        cells = [cell for row in rows for cell in row.cells[:200]]
        numbers = list(filter(is_number, cells))
        digits = sum(character.isdigit() for cell in numbers for character in cell)
        if delimiter != BLANKS:
            scores[delimiter] = 1 + digits
        elif 2 * len(numbers) > len(cells) or (len(scores) == 1 and usual_width(rows) > 2):
            # Blanks also occur within names and dates, so they have to do far better.
            scores[delimiter] = digits / 2
    return max(scores, key=lambda delimiter: scores[delimiter])
