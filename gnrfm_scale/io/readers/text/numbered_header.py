"""Whether rows that could be samples name the columns, as 0, 1, 2 or wavelengths do."""

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.readers.tables.roles import is_role_name
from gnrfm_scale.io.readers.tables.written_numbers import (
    NumberFormat,
    holds_numbers,
    is_missing,
    is_number,
)
from gnrfm_scale.io.readers.text.rows import Row

_MAX_LEVELS = 4


def are_row_names(cells: list[str]) -> bool:
    """Distinct words, or distinct whole numbers."""
    is_whole = all(cell.strip().isdecimal() for cell in cells)
    return len(set(cells)) == len(cells) and (is_whole or not holds_numbers(cells))


def names_columns(
    row: Row, below: list[Row], numeric: list[int], key: str | None, name: str
) -> bool:
    cells = [cell.strip() for cell in row.cells]
    # Joined files repeat their header.
    body = [other for other in below if len(other.cells) == len(cells)]
    body = [other for other in body if other.cells != row.cells] or body
    is_named = any(
        _is_usual_name(cell, [r.cells[i] for r in body], key) for i, cell in enumerate(cells)
    )
    if not body or len(numeric) < 2 or numeric[-1] >= len(cells):
        return is_named
    table = _values([row, *body[:60]], [i for i in numeric if is_number(cells[i])])
    own, rest = table[0], table[1:]
    has_word = any(not is_missing(cells[i]) and not is_number(cells[i]) for i in numeric)
    is_apart = _lies_apart(own, rest)
    is_whole = not (own % 1).any()
    if is_named and (has_word or is_whole or is_apart or _is_monotonic(own)):
        return True
    values = [cells[i] for i in numeric if cells[i] or i > 0]
    counts = any(values == [str(i + first) for i in range(len(values))] for first in (0, 1))
    has_fractions = any(mark in o.cells[i] for o in body for i in numeric for mark in ".,")
    if counts and (not cells[0] or len(values) >= 6 or (has_fractions and values[0] == "0")):
        return True
    # pandas and R leave the corner above their row names empty.
    has_corner = not cells[0] and are_row_names([other.cells[0] for other in body])
    if has_corner and (has_word or is_apart or row.text.startswith('""')):
        return True
    if (has_word or has_corner) and _is_axis(own, rest):
        return True
    if counts and len(values) >= 3 and (has_fractions or values[0] == "0"):
        raise _unclear(row, row, name)
    return False


def refuse_axes(rows: list[Row], numeric: list[int], is_headed: bool, name: str) -> None:
    """Stop at leading rows that nothing marks as a header, but that are unlike the samples."""
    values = _values(rows, numeric)
    n_axes = next((i for i, row in enumerate(values) if not _is_monotonic(row)), 0)
    # Under a header, a row that merely rises proves little.
    test = _lies_apart if is_headed else _is_axis
    for i in reversed(range(n_axes if n_axes <= _MAX_LEVELS else 0)):
        if test(values[i], values[n_axes:]):
            raise _unclear(rows[i], rows[0], name)
    # pandas writes a line for each level of the columns' names, then one for the index's name.
    n = next((i for i, row in enumerate(rows) if row.cells[0].strip()), 0)
    is_level = 0 < n <= _MAX_LEVELS and numeric and are_row_names([r.cells[0] for r in rows[n:]])
    if is_level and (values[:n] % 1 == 0).all() and (values[n:] % 1 > 0).mean() > 0.5:
        raise _unclear(rows[n - any(rows[n].cells[1:])], rows[0], name)


def _is_usual_name(cell: str, below: list[str], key: str | None) -> bool:
    """Whether it is a name such as "class", and no value that recurs or counts up below."""
    if is_number(cell) or not (is_role_name(cell) or cell == key) or cell in map(str.strip, below):
        return False
    return not (cell[-1:].isdigit() and 2 * sum(map(is_role_name, below)) > len(below))


def _unclear(row: Row, first: Row, name: str) -> InputError:
    shown = ", ".join(cell.strip() for cell in row.cells[:4])
    return InputError(
        f"Line {row.line} of {name} ({shown}…) may name the columns or may be a sample. Give "
        f"{input_option('header_line', row.line)} if it is a header, or "
        f"{input_option('header_line', first.line - 1)} if it is data."
    )


def _values(rows: list[Row], columns: list[int]) -> np.ndarray:
    """NaN for what is no measurement, such as the largest float, which marks missing data."""
    parse = NumberFormat(".", False).parse_or_nan
    columns = columns[:: len(columns) // 1000 + 1]
    values = [[parse(row.cells[i].replace(",", ".")) for i in columns] for row in rows]
    return np.where(np.abs(values) < 1e300, values, np.nan).reshape(len(rows), len(columns))


def _is_monotonic(values: np.ndarray) -> bool:
    """Whether the values rise or fall steadily. A long row may have an id or class at its ends."""
    values = values[~np.isnan(values)]
    steps = np.diff(values[1:-1] if len(values) >= 14 else values)
    return len(steps) >= 2 and bool((steps > 0).all() or (steps < 0).all())


def _lies_apart(values: np.ndarray, rest: np.ndarray) -> bool:
    """Whether the row lies far outside the range of the other rows, in most columns."""
    if len(rest) < 8 or not len(values):
        return False
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    return bool(np.mean((values < 3 * low - 2 * high) | (values > 3 * high - 2 * low)) > 0.7)


def _is_axis(values: np.ndarray, rest: np.ndarray) -> bool:
    if not _is_monotonic(values) or not len(rest):
        return False
    is_even = len(set(np.diff(values).round(6))) == 1 and not (values % 1).any()
    if _lies_apart(values, rest) or (is_even and len(values) >= 4 and (rest % 1 > 0).mean() > 0.5):
        return True
    return len(values) >= 8 and not any(map(_is_monotonic, rest))
