"""Finds where the data of a text table starts, and the header above it."""

from collections.abc import Callable
from typing import NamedTuple

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.readers.tables.roles import is_role_name
from gnrfm_scale.io.readers.tables.written_numbers import (
    holds_numbers,
    is_almost_number,
    is_missing,
    is_number,
)
from gnrfm_scale.io.readers.tables.written_vectors import written_vector, written_vectors
from gnrfm_scale.io.readers.text.dialects import usual_width
from gnrfm_scale.io.readers.text.numbered_header import are_row_names, names_columns, refuse_axes
from gnrfm_scale.io.readers.text.rows import Row

#: For each column that holds numbers or vectors, whether a cell is one.
Tests = dict[int, Callable[[str], object]]


class Heading(NamedTuple):
    header: Row | None
    #: One for each column, empty where there is none.
    names: list[str]
    first_data_line: int


def given_heading(rows: list[Row], header_line: int, name: str) -> Heading:
    if not (below := [row for row in rows if row.line > header_line]):
        option = input_option("header_line", header_line)
        raise InputError(f"{option} leaves no data at the start of {name}.")
    width = usual_width(below)
    body = [row.cells for row in below if len(row.cells) == width]
    names = _names(rows[0], width, body) if rows[0].line == header_line else None
    return Heading(rows[0] if names else None, names or [""] * width, header_line + 1)


def find_heading(rows: list[Row], key: str | None, name: str) -> Heading:
    """`key` is a column name that the user expects."""
    width = usual_width(rows)
    full = [row.cells for row in rows if len(row.cells) == width]
    body = full[len(full) // 2 :][-50:]
    columns = (_cells_to_judge(cells, full, i) for i, cells in enumerate(zip(*body, strict=True)))
    tests = {i: test for i, cells in enumerate(columns) if (test := _test(cells))}
    numeric = [i for i in tests if tests[i] is not written_vector]
    start = next((i for i, row in enumerate(rows) if _is_data(row, tests, width)), len(rows))
    start += bool(numeric) and _quotes_names(rows[start:])
    above = rows[start - 1]
    is_headed = (
        start > 0 and len(above.cells) == width and not above.starts_as_comment and bool(tests)
    )
    is_headed = is_headed and all(above.cells[i].strip() for i in [*tests][1:] or tests)
    # Among words alone, only a usual name tells a header from a title or a sample.
    for i in range(start, min(len(rows), start + (0 if is_headed else 1 if tests else 3))):
        if names_columns(rows[i], rows[i + 1 :], numeric, key, name):
            start = i + 1
            is_headed = True
            break
    refuse_axes(
        [row for row in rows[start:][:60] if len(row.cells) == width], numeric, is_headed, name
    )
    # Skip a row of empty units, or a line of dashes, under the header.
    if 0 < start < len(rows) and 0 not in tests and not rows[start].cells[0]:
        start += not "".join(rows[start].cells).strip("-— ")
    # Where one column holds all values, a sample without them looks like a title.
    while len(tests) == 1 and start > 1 and _lacks_values(rows[start - 1], tests, width):
        start -= 1

    candidates = [(row, names) for row in rows[:start] if (names := _names(row, width, body))]
    if not candidates and start > 0:
        _refuse_misfit_header(rows[start - 1], width, name)
    # Above the header there may be a title, and below it units.
    header, names = max(
        reversed(candidates),
        key=lambda item: (any(map(is_role_name, item[1])), len(set(item[1]) - {""})),
        default=(None, [""] * width),
    )
    return Heading(header, names, rows[start].line if start < len(rows) else rows[-1].line + 1)


def _quotes_names(rows: list[Row]) -> bool:
    """R quotes the names of columns even if they are numbers, and leaves the values bare."""
    if len(rows) < 2 or not rows[0].is_quoted or any(row.is_quoted for row in rows[1:]):
        return False
    return not any("," in cell or is_missing(cell) for cell in rows[0].cells[1:])


def _is_amount(cell: str) -> bool:
    """Whether it is a number. A damaged one counts, so that it is reported and not skipped."""
    return is_number(cell) or is_almost_number(cell)


def _cells_to_judge(cells: tuple[str, ...], rows: list[list[str]], i: int) -> tuple[str, ...]:
    """The cells to judge column i by. If all are missing, its last value stands in for them."""
    if not all(map(is_missing, cells)):
        return cells
    return next(((row[i],) for row in rows[:0:-1] if not is_missing(row[i])), ())


def _test(cells: tuple[str, ...]) -> Callable[[str], object] | None:
    if cells and (holds_numbers(cells) or all(map(_is_amount, cells))):
        return _is_amount
    return written_vector if written_vectors(cells) else None


def _lacks_values(row: Row, tests: Tests, width: int) -> bool:
    return (
        len(row.cells) == width
        and not row.starts_as_comment
        and all(is_missing(row.cells[i]) for i in tests)
    )


def _is_data(row: Row, tests: Tests, width: int) -> bool:
    is_full = len(row.cells) == width
    if row.starts_as_comment and (0 in tests or not is_full or not tests):
        return False
    if not tests:
        return is_full
    pairs = (
        ((row.cells[i], tests[i]) for i in tests)
        if is_full
        else ((c, _is_amount) for c in row.cells)
    )
    found = [bool(test(cell)) for cell, test in pairs if not is_missing(cell)]
    if is_full and not found:
        # A sample with no values, as against a title padded with delimiters.
        return sum(map(bool, row.cells)) > 1
    if is_full and 2 * len(found) >= len(tests):
        return 2 * sum(found) >= len(found)
    # A short row that starts with a word, such as "Samples, 150", is a title.
    starts_with_word = 0 in tests and not is_number(row.cells[0]) and not is_missing(row.cells[0])
    return 2 * sum(found) > len(found) + starts_with_word


def _refuse_misfit_header(row: Row, width: int, name: str) -> None:
    """Taken for a title, it would let its id and label columns pass as features."""
    is_wide = sum(map(bool, row.cells)) > max(2, width / 2)
    if is_wide and not row.starts_as_comment and any(map(is_role_name, row.cells)):
        raise InputError(
            f"Line {row.line} of {name} looks like a header of {len(row.cells)} names, but the "
            f"rows have {width} values. Correct it, or skip it with "
            f"{input_option('header_line', row.line)}."
        )


def _names(row: Row, width: int, body: list[list[str]]) -> list[str] | None:
    """The row as a name for each column, or None if it does not fit them."""
    names = [" ".join(cell.split()) for cell in row.cells]
    if row.starts_as_comment and names[0] != "#":  # numpy.savetxt comments its header out.
        names[0] = names[0].lstrip("#%/ ")
    elif names[0] in ("#", "%") and len(names) == width + 1:
        del names[0]
    while len(names) > width and not names[-1]:
        names.pop()
    if len(names) == width - 1 and not row.starts_as_comment:
        if not any(cells[-1].strip() for cells in body):
            names.append("")
        elif (row.is_quoted and len({cells[0] for cells in body}) == len(body)) or (
            are_row_names([cells[0] for cells in body]) and not any(map(is_number, names))
        ):
            names.insert(0, "")  # R gives its row names no heading.
    n_filled = sum(any(cells[i].strip() for cells in body) for i in range(width))
    return names if len(names) == width and 2 * sum(map(bool, names)) >= n_filled else None
