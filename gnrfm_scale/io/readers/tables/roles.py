"""Guesses which columns hold ids, labels or row numbers rather than features."""

import re
from collections.abc import Iterator
from math import prod

import numpy as np

from gnrfm_scale.io.readers.arrays.catalog import label_key
from gnrfm_scale.io.readers.tables.columns import (
    HEAD_ROWS,
    Column,
    find_column,
    plain_name,
    shown_names,
)

_ID_NAME = re.compile(
    r"(.*_)?(id|uuid)|id_.*|(sample|row|cell|user|item|patient)_?(id|name|no|number)?"
    r"|index|idx|name|key|barcode|file(_?name)?|path|no|nr"
)
_INDEX_NAME = re.compile(r"unnamed_\d+|index_level_\d+|null_dask_index")
_LABEL_NAME = re.compile(r"labels?|class(es)?|target|y|y_true|ground_?truth|gt|gnd")
#: Names that mean a class only if the column holds no fractions.
_CLASS_NAME = re.compile(
    r"(.*_)?(labels?|class|cluster|category|target)(_(id|name|idx|index|no|code|true))?"
    r"|group|species|type|digit|subject|activity|outcome|diagnosis|truth|klasse|classe|clase"
)


def is_role_name(name: str) -> bool:
    """Whether this is a usual name for a column of ids or labels."""
    plain = plain_name(name)
    return any(usual.fullmatch(plain) for usual in (_ID_NAME, _LABEL_NAME, _CLASS_NAME))


def is_label_name(name: str) -> bool:
    return bool(_LABEL_NAME.fullmatch(plain_name(name)))


def find_label_column(names: list[str], key: str | None, table: str) -> int:
    if key is not None:
        return find_column(names, key, table)
    shown = shown_names(names)
    plain = dict(zip(shown, map(plain_name, names), strict=True))
    labels = [k for k, name in plain.items() if is_label_name(name) or _CLASS_NAME.fullmatch(name)]
    others = [k for k, name in plain.items() if name and not _ID_NAME.fullmatch(name)]
    return shown.index(label_key(labels or others or shown, table, "column"))


def guess_roles(columns: list[Column], undecided: list[int], in_rows: bool) -> dict[int, str]:
    """What each column that is not a feature seems to hold."""
    names = [plain_name(column.name) for column in columns]
    has_header, has_x = any(names), "x" in names
    # pandas leaves the heading of each level of its index empty.
    n_levels = next((i for i, column in enumerate(columns) if column.name), 0)
    is_fractional = _mostly_fractional(columns)
    # Ids never repeat as counts do, so in such a table the names are words being counted.
    counted = [i for i in undecided if _is_id_word(names[i]) and columns[i].has_few_values]
    if len(counted) >= 3:
        edges = (0, len(columns) - 1)
        undecided = [
            i
            for i in undecided
            if not (columns[i].has_few_values and names[i].isalpha())
            or (i in edges and _LABEL_NAME.fullmatch(names[i]))
        ]
    roles = {}
    for i in undecided:
        column, name = columns[i], names[i]
        is_coordinate = (
            name == "y" and has_x and (column.has_fractions or not column.has_few_values)
        )
        is_level = column.is_index or i < n_levels or _INDEX_NAME.fullmatch(name)
        if column.vectors:
            roles[i] = "vectors"
        elif is_level and (column.is_numeric or column.is_index):
            roles[i] = "index" if column.is_numeric else "ids"
        elif in_rows and _LABEL_NAME.fullmatch(name) and not is_coordinate:
            roles[i] = "labels"
        elif column.has_fractions:
            continue
        elif in_rows and _CLASS_NAME.fullmatch(name):
            roles[i] = "labels"
        elif _ID_NAME.fullmatch(name):
            roles[i] = "ids"
        elif not column.is_numeric:
            roles[i] = "ids" if i == 0 and column.is_unique else "text"
        elif i == 0 and column.counts_rows:
            roles[i] = "row numbers"
        elif in_rows and not has_header and is_fractional and _is_class_like(columns, i):
            roles[i] = "seems to be labels"
    return roles


def best_id_column(columns: list[Column], roles: dict[int, str]) -> int | None:
    usable = [
        i
        for i, role in roles.items()
        if role in ("ids", "index", "row numbers")
        and (columns[i].is_unique or i == 0 or plain_name(columns[i].name) == "id")
    ]
    return min(usable, key=lambda i: (not columns[i].is_unique, roles[i] != "ids"), default=None)


def suspects(
    columns: list[Column], features: list[int], has_labels: bool
) -> Iterator[tuple[int, str]]:
    """The features that may be something else, each with the reason."""
    edges = {*features[:1], *features[-1:]}
    serial = {i for i in features if _is_serial(columns[i])}
    for i in features:
        column, name = columns[i], plain_name(columns[i].name)
        is_sorted = len(column.head) >= 12 and max(map(np.all, _slopes(column)))
        if i in edges and not has_labels and _is_class_like(columns, i):
            yield i, "its few whole numbers may be classes"
        elif (is_sorted and (i == features[0] or i in serial)) or (
            i in serial and (2 * len(serial) <= len(features) or _dwarfs(columns, i, features))
        ):
            yield i, "its numbers hardly repeat, and may be record numbers or times"
        elif _ID_NAME.fullmatch(name):
            yield i, "it is named like a column of ids"


def holds_triples(columns: list[Column]) -> bool:
    """Like a sparse matrix, tensor or graph: positions that never recur together, and a value."""
    *axes, value = columns
    n_rows = len(value.head)
    if len(axes) not in (2, 2 + value.has_fractions) or n_rows < 20:
        return False
    if any(not column.is_numeric or column.has_fractions for column in axes):
        return False
    # The first row may give the shape.
    places = np.column_stack([column.head[1:] for column in axes])
    is_grouped = any((c.steps[1:] >= 0).all() and not c.is_unique for c in axes)
    # So many rows of ordinary features would hold about ten equal pairs.
    is_crowded = n_rows**2 > 20 * prod(column.n_values for column in axes)
    is_unique = len(np.unique(places, axis=0)) == len(places)
    return (is_grouped or is_crowded) and places.min() >= 0 and is_unique


def _is_id_word(name: str) -> bool:
    return name.isalpha() and bool(_ID_NAME.fullmatch(name))


def _slopes(column: Column) -> tuple[np.ndarray, np.ndarray]:
    steps = column.steps
    return steps > 0, steps < 0


def _is_serial(column: Column) -> bool:
    """Whole numbers that are nearly all distinct."""
    n_rows = len(column.head)
    if n_rows < 8 or column.has_fractions or not (column.head >= 0).all():
        return False
    return column.n_values >= 0.85 * n_rows


def _dwarfs(columns: list[Column], i: int, features: list[int]) -> bool:
    others = [np.abs(columns[j].head).max() for j in features[:: len(features) // 20 + 1] if j != i]
    return bool(others) and bool(np.median(columns[i].head) > 100 * np.median(others))


def _mostly_fractional(columns: list[Column]) -> bool:
    numeric = [column for column in columns if column.is_numeric and not column.counts_rows]
    return 2 * sum(column.has_fractions for column in numeric) > len(numeric)


def _is_class_like(columns: list[Column], i: int) -> bool:
    """A few whole numbers at an edge of the table, and clearly fewer than in most columns."""
    first, column = int(columns[0].counts_rows or not columns[0].is_numeric), columns[i]
    if i not in (first, len(columns) - 1) or len(columns) - first < 3 or not column.has_few_values:
        return False
    # A sorted file may show one class in its leading rows, but otherwise a constant is a feature.
    if column.n_values == 1:
        return len(column.head) >= HEAD_ROWS and _mostly_fractional(columns)
    has_gaps = np.ptp(column.head) >= column.n_values
    typical = np.median([other.n_values for other in columns[:: len(columns) // 100 + 1]])
    return bool(column.n_values < (0.25 if has_gaps else 0.75) * typical)
