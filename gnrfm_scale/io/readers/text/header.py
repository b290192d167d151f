"""Finds where the data of a text table starts, and the header above it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.readers.tables.roles import is_role_name
from gnrfm_scale.io.readers.tables.written_vectors import written_vector, written_vectors
from gnrfm_scale.io.readers.text.numbers import (
    NumberFormat,
    is_almost_number,
    is_missing,
    is_number,
    plain_numbers,
)
from gnrfm_scale.io.readers.text.rows import Row, usual_width

#: More lines of text than this above the data suggest a format of its own.
_MAX_TITLES = 4


@dataclass(frozen=True)
class Heading:
    header: Row | None
    #: One for each column, empty where there is none.
    names: list[str]
    first_data_line: int
    doubts: tuple[str, ...] = ()


def is_comment(row: Row) -> bool:
    first = row.cells[0].lstrip()
    return first.startswith(("#", "%", "//")) and not is_missing(first) and not first.endswith("!")


def holds_numbers(cells: list[str]) -> bool:
    """Mostly, so that a mistyped number is reported rather than its column dropped."""
    if plain_numbers(cells) is not None:
        return True
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, present)) >= len(present)


def find_heading(rows: list[Row], header_line: int | None, key: str | None, name: str) -> Heading:
    """`key` is a column name that the user expects."""
    if header_line is not None:
        return _given_heading(rows, header_line, name)
    width = usual_width([row for row in rows if not is_comment(row)] or rows)
    full = [row.cells for row in rows if len(row.cells) == width]
    body = full[len(full) // 2 :][-50:]
    numeric = [i for i in range(width) if _is_numeric([cells[i] for cells in body])]
    start = next((i for i, row in enumerate(rows) if _is_data(row, numeric, width)), len(rows))
    words = (i for i in range(width) if not is_number(body[0][i]))
    if vectors := [i for i in words if written_vectors(cells[i] for cells in body)]:
        start = _first_vector(rows, vectors[0], width, start if numeric else len(rows))
    else:
        start = _below_headers(rows, start, numeric, width, key, name)
    if 0 < start < len(rows) and 0 not in numeric and _is_dashes(rows[start]):
        start += 1
    first_data_line = rows[start].line if start < len(rows) else rows[-1].line + 1
    candidates = [(row, names) for row in rows[:start] if (names := _names(row, width, body))]
    if not candidates and start > 0:
        _refuse_misfit_header(rows[start - 1], width, name)
    # Above the header there may be a title, and below it units.
    header, names = max(
        reversed(candidates),
        key=lambda item: (any(map(is_role_name, item[1])), len(set(item[1]) - {""})),
        default=(None, [""] * width),
    )
    skipped = [row for row in rows[:start] if row is not header and not is_comment(row)]
    # A named row under the header may be a sample with no values.
    named = [row for row in skipped if header and row.line > header.line and _is_name_alone(row)]
    if not named and len(skipped) <= _MAX_TITLES:
        return Heading(header, names, first_data_line)
    doubt = (
        f"Skipped {len(skipped):,} line(s) above the data of {name}, such as line "
        f"{(named or skipped)[0].line}. Check that they hold no samples, or give "
        f"{input_option('header_line')}."
    )
    return Heading(header, names, first_data_line, (doubt,))


def _is_dashes(row: Row) -> bool:
    """Units for columns that have none, or a rule under the header."""
    return not row.cells[0] and not "".join(row.cells).strip("-— ")


def _is_name_alone(row: Row) -> bool:
    return len(row.cells) > 1 and not any(row.cells[1:]) and not is_role_name(row.cells[0])


def _first_vector(rows: list[Row], column: int, width: int, first_numbers: int) -> int:
    full = [i for i, row in enumerate(rows) if len(row.cells) == width]
    start = next(i for i in full if written_vector(rows[i].cells[column]))
    # Samples whose vector is missing lie under the header, where no title does.
    worded = [i for i in full if i < start and not is_missing(rows[i].cells[column])]
    return worded[0] + 1 if worded else min(start, first_numbers)


def _below_headers(
    rows: list[Row], start: int, numeric: list[int], width: int, key: str | None, name: str
) -> int:
    """Where the data starts, given that the first rows of numbers may name the columns."""
    is_under_header = start > 0 and _is_worded_header(rows[start - 1], numeric, width)
    # Among words alone, only a usual name tells a header from a title or a sample.
    n_suspects = 0 if is_under_header else 1 if numeric else 3
    for i, row in enumerate(rows[start : start + n_suspects], start + 1):
        if _is_header(row, rows[i:], numeric, key, name):
            start, is_under_header = i, True
            break
    # Wavelengths or years, on one line or on several.
    leading = [row for row in rows[start : start + 60] if len(row.cells) == width]
    values = _values(leading, numeric)
    n_axes = next((i for i, row in enumerate(values) if not _rises(row)), 0)
    # Under a header, a row that merely rises proves little.
    test = _lies_apart if is_under_header else _is_axis
    if n_axes <= 4 and (axes := [i for i in range(n_axes) if test(values[i], values[n_axes:])]):
        raise _unclear(leading[axes[-1]], leading[0], name)
    # pandas writes a line for each level of the columns' names, then one for the index's name.
    n_levels = next((i for i, row in enumerate(leading) if row.cells[0].strip()), 0)
    if 0 < n_levels <= 4 and numeric and _are_row_names([r.cells[0] for r in leading[n_levels:]]):
        levels, rest = values[:n_levels], values[n_levels:]
        if (levels % 1 == 0).all() and (rest % 1 > 0).mean() > 0.5:
            last = leading[n_levels - any(leading[n_levels].cells[1:])]
            raise _unclear(last, leading[0], name)
    return start


def _given_heading(rows: list[Row], header_line: int, name: str) -> Heading:
    below = [row for row in rows if row.line > header_line]
    header = next((row for row in rows if row.line == header_line), None)
    if not below:
        option = input_option("header_line", header_line)
        raise InputError(f"{option} leaves no data at the start of {name}.")
    width = usual_width([row for row in below if not is_comment(row)] or below)
    body = [row.cells for row in below if len(row.cells) == width]
    names = _names(header, width, body) if header else None
    return Heading(header if names else None, names or [""] * width, header_line + 1)


def _refuse_misfit_header(row: Row, width: int, name: str) -> None:
    """Taken for a title, it would let its id and label columns pass as features."""
    is_wide = sum(map(bool, row.cells)) > max(2, width / 2)
    if is_wide and not is_comment(row) and any(map(is_role_name, row.cells)):
        raise InputError(
            f"Line {row.line} of {name} looks like a header of {len(row.cells)} names, but the "
            f"rows have {width} values. Correct it, or skip it with "
            f"{input_option('header_line', row.line)}."
        )


def _is_worded_header(row: Row, numeric: list[int], width: int) -> bool:
    is_full = len(row.cells) == width and not is_comment(row)
    return is_full and bool(numeric) and all(row.cells[i].strip() for i in numeric[1:] or numeric)


def _is_numeric(cells: list[str]) -> bool:
    has_values = not all(map(is_missing, cells))
    return has_values and (holds_numbers(cells) or all(map(is_almost_number, cells)))


def _is_data(row: Row, numeric: list[int], width: int) -> bool:
    """A damaged row counts too: it has to be reported, not skipped as a title."""
    is_full = len(row.cells) == width
    if is_comment(row) and (0 in numeric or not is_full or not numeric):
        return False
    if not numeric:
        return is_full
    cells = [row.cells[i] for i in numeric] if is_full else row.cells
    present = [cell for cell in cells if not is_missing(cell)]
    if is_full and not present:
        # A sample with no values, as against a title padded with delimiters.
        return sum(map(bool, row.cells)) > 1
    n_numbers = sum(is_number(cell) or is_almost_number(cell) for cell in present)
    if is_full and 2 * len(present) >= len(numeric):
        return 2 * n_numbers >= len(present)
    # A short row that starts with a word, such as "Samples, 150", is a title.
    starts_with_word = 0 in numeric and not is_number(row.cells[0]) and not is_missing(row.cells[0])
    return 2 * n_numbers > len(present) + starts_with_word


def _is_header(row: Row, below: list[Row], numeric: list[int], key: str | None, name: str) -> bool:
    """Whether a row that could be a sample names the columns, as 0, 1, 2 does."""
    cells = [cell.strip() for cell in row.cells]
    body = [other for other in below if len(other.cells) == len(cells)]
    if not body or len(numeric) < 2 or numeric[-1] >= len(cells):
        return _has_usual_name(row, below, key)
    # Joined files repeat their header.
    body = [other for other in body if other.cells != row.cells] or body
    numbered = [i for i in numeric if is_number(cells[i])]
    own, *others = _values([row, *body[:60]], numbered)
    rest = np.array(others)
    is_like_the_rest = (own % 1).any() and not _rises(own) and not _lies_apart(own, rest)
    if _has_usual_name(row, body, key) and not (is_like_the_rest and numbered == numeric):
        return True
    values = [cells[i] for i in numeric if cells[i] or i > 0]
    counts = any(values == [str(i + first) for i in range(len(values))] for first in (0, 1))
    has_fractions = any(mark in o.cells[i] for o in body for i in numeric for mark in ".,")
    if counts and (not cells[0] or len(values) >= 6 or (has_fractions and values[0] == "0")):
        return True
    has_word = any(
        not is_missing(cells[i]) and not is_almost_number(cells[i])
        for i in set(numeric) - set(numbered)
    )
    heads_index = not cells[0] and _are_row_names([other.cells[0] for other in body])
    if (heads_index and (has_word or _lies_apart(own, rest))) or (
        (has_word or heads_index) and _is_axis(own, rest)
    ):
        return True
    if counts and len(values) >= 3 and (has_fractions or values[0] == "0"):
        raise _unclear(row, row, name)
    return False


def _has_usual_name(row: Row, below: list[Row], key: str | None) -> bool:
    """A name such as "class" that does not recur below, where it would be a value."""

    def recurs(i: int, cell: str) -> bool:
        others = [other.cells[i] for other in below if i < len(other.cells)]
        # As id_0 does, above id_1 and id_2.
        is_serial = cell[-1:].isdigit() and 2 * sum(map(is_role_name, others)) > len(others)
        return is_serial or cell in others

    return any(
        (is_role_name(cell) or cell.strip() == key) and not is_number(cell) and not recurs(i, cell)
        for i, cell in enumerate(row.cells)
    )


def _unclear(row: Row, first: Row, name: str) -> InputError:
    shown = ", ".join(cell.strip() for cell in row.cells[:4])
    return InputError(
        f"Line {row.line} of {name} ({shown}…) may name the columns or may be a sample. Give "
        f"{input_option('header_line', row.line)} if it is a header, or "
        f"{input_option('header_line', first.line - 1)} if it is data."
    )


def _values(rows: list[Row], columns: list[int]) -> np.ndarray:
    parse, columns = NumberFormat(".", False).parse_or_nan, columns[:: len(columns) // 1000 + 1]
    values = [[parse(row.cells[i].replace(",", ".")) for i in columns] for row in rows]
    return np.where(np.isfinite(values), values, np.nan).reshape(len(rows), len(columns))


def _rises(values: np.ndarray) -> bool:
    """Or falls. A long row may have something else at each end, such as an index or a class."""
    values = values[~np.isnan(values)]
    steps = np.diff(values[1:-1] if len(values) >= 14 else values)
    return len(steps) >= 2 and bool((steps > 0).all() or (steps < 0).all())


def _lies_apart(values: np.ndarray, rest: np.ndarray) -> bool:
    """Far outside the range of the other rows, in most columns."""
    if len(rest) < 8 or not len(values):
        return False
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    return bool(np.mean((values < 3 * low - 2 * high) | (values > 3 * high - 2 * low)) > 0.7)


def _is_axis(values: np.ndarray, rest: np.ndarray) -> bool:
    if not _rises(values) or not len(rest):
        return False
    is_even = len(set(np.diff(values).round(6))) == 1 and not (values % 1).any()
    if _lies_apart(values, rest) or (is_even and len(values) >= 4 and (rest % 1 > 0).mean() > 0.5):
        return True
    return len(values) >= 8 and not any(map(_rises, rest))


def _are_row_names(cells: list[str]) -> bool:
    if all(cell.strip().isdecimal() for cell in cells):
        return all(int(a) < int(b) for a, b in pairwise(cells))
    return len(set(cells)) == len(cells) and not holds_numbers(cells)


def _names(row: Row, width: int, body: list[list[str]]) -> list[str] | None:
    """The row as a name for each column, or None if it does not fit them."""
    names = [" ".join(cell.split()) for cell in row.cells]
    if is_comment(row) and names[0] != "#":  # numpy.savetxt comments its header out.
        names[0] = names[0].lstrip("#%/ ")
    elif names[0] in ("#", "%") and len(names) == width + 1:
        del names[0]
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) == width - 1 and not is_comment(row):
        if not any(cells[-1].strip() for cells in body):
            names.append("")
        elif _are_row_names([cells[0] for cells in body]) and not any(map(is_number, names)):
            names.insert(0, "")  # R gives its row names no heading.
    n_filled = sum(any(cells[i].strip() for cells in body) for i in range(width))
    return names if len(names) == width and 2 * sum(map(bool, names)) >= n_filled else None
