"""Finds where the data of a text table starts, and the header above it."""

from dataclasses import dataclass
from itertools import pairwise

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.tables.columns import is_role_name
from gnrfm_scale.io.readers.text.numbers import is_almost_number, is_missing, is_number
from gnrfm_scale.io.readers.text.rows import Row, usual_width


@dataclass(frozen=True)
class Heading:
    header: Row | None
    #: One for each column, empty where there is none.
    names: list[str]
    first_data_line: int


def is_comment(row: Row) -> bool:
    first = row.cells[0].lstrip()
    return first.startswith(("#", "%", "//")) and not is_missing(first) and not first.endswith("!")


def holds_numbers(cells: list[str]) -> bool:
    """Mostly, so that a mistyped number is reported rather than its column dropped."""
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
    is_under_header = start > 0 and _is_worded_header(rows[start - 1], numeric, width)
    # Among words alone, only a usual name tells a header from a title or a sample.
    n_suspects = 0 if is_under_header else 1 if numeric else 3
    for i, row in enumerate(rows[start : start + n_suspects], start + 1):
        if _has_usual_name(row, rows[i:], key) or _is_numeric_header(row, rows[i:], numeric, name):
            start = i
            break
    first_data_line = rows[start].line if start < len(rows) else rows[-1].line + 1
    candidates = [(row, names) for row in rows[:start] if (names := _names(row, width, body))]
    if not candidates:
        if start > 0:
            _refuse_misfit_header(rows[start - 1], width, name)
        return Heading(None, [""] * width, first_data_line)
    # Above the header there may be a title, and below it units.
    header, names = max(
        reversed(candidates),
        key=lambda item: (any(map(is_role_name, item[1])), len(set(item[1]) - {""})),
    )
    return Heading(header, names, first_data_line)


def _given_heading(rows: list[Row], header_line: int, name: str) -> Heading:
    below = [row for row in rows if row.line > header_line]
    header = next((row for row in rows if row.line == header_line), None)
    if not below:
        raise InputError(f"--header-line {header_line} leaves no data at the start of {name}.")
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
            f"rows have {width} values. Correct it, or skip it with --header-line {row.line}."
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


def _has_usual_name(row: Row, below: list[Row], key: str | None) -> bool:
    """A name such as "class" that does not recur below, where it would be a value."""
    return any(
        (is_role_name(cell) or cell.strip() == key)
        and not is_number(cell)
        and all(other.cells[i : i + 1] != [cell] for other in below)
        for i, cell in enumerate(row.cells)
    )


def _is_numeric_header(row: Row, below: list[Row], numeric: list[int], name: str) -> bool:
    """Whether a row of numbers names the columns, as 0, 1, 2 does."""
    cells = [cell.strip() for cell in row.cells]
    body = [other.cells for other in below if len(other.cells) == len(cells)]
    if not body or len(numeric) < 2 or numeric[-1] >= len(cells):
        return False
    values = [cells[i] for i in numeric if cells[i] or i > 0]
    counts = any(values == [str(i + first) for i in range(len(values))] for first in (0, 1))
    has_fractions = any(mark in other[i] for other in body for i in numeric for mark in ".,")
    if counts and (not cells[0] or len(values) >= 6 or (has_fractions and values[0] == "0")):
        return True
    # Wavelengths or years: a rising row above rows that do not rise.
    is_axis = len(values) >= 8 and _rises(values)
    if (is_axis and not any(_rises([other[i] for i in numeric]) for other in body)) or (
        counts and len(values) >= 3 and (has_fractions or values[0] == "0")
    ):
        raise InputError(
            f"Line {row.line} of {name} ({', '.join(values[:4])}…) may name the columns or may be "
            f"a sample. Give --header-line {row.line} if it is a header, or --header-line "
            f"{row.line - 1} if it is data."
        )
    return False


def _rises(cells: list[str]) -> bool:
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return False
    return all(a < b for a, b in pairwise(values)) or all(a > b for a, b in pairwise(values))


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
