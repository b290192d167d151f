"""Which columns hold ids, labels or row numbers: by declaration, by name, or by place."""

import re

import numpy as np

from gnrfm_scale.io.readers.arrays.catalog import label_key
from gnrfm_scale.io.readers.tables.columns import HEAD_ROWS, Column, plain_name, shown_names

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
_VECTOR_NAME = re.compile(r"(.*_)?(embed(ding)?|emb|vec(tor)?)s?(_.*)?")


def is_role_name(name: str) -> bool:
    """Whether this is a usual name for a column of ids or labels."""
    plain = plain_name(name)
    return any(usual.fullmatch(plain) for usual in (_ID_NAME, _LABEL_NAME, _CLASS_NAME))


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(plain_name(name)))


def is_vector_name(name: str) -> bool:
    return bool(_VECTOR_NAME.fullmatch(plain_name(name)))


def is_label_name(name: str) -> bool:
    return bool(_LABEL_NAME.fullmatch(plain_name(name)))


def usual_label_column(names: list[str], table: str) -> int:
    shown = shown_names(names)
    plain = dict(zip(shown, map(plain_name, names), strict=True))
    labels = [k for k, name in plain.items() if is_label_name(name) or _CLASS_NAME.fullmatch(name)]
    others = [k for k, name in plain.items() if name and not _ID_NAME.fullmatch(name)]
    return shown.index(label_key(labels or others or shown, table, "column"))


def side_roles(columns: list[Column], undecided: list[int], in_rows: bool) -> dict[int, str]:
    """What each column that is not a feature holds."""
    names = [plain_name(column.name) for column in columns]
    has_header = any(names)
    edges = (0, len(columns) - 1)
    # pandas and R leave the heading of their row names empty, and readr fills it with ...1.
    n_levels = next((i for i, column in enumerate(columns) if column.name), 0)
    # In a table of word counts, columns may be called "name" or "key". Ids would not repeat.
    words = [i for i in undecided if names[i].isalpha() and columns[i].has_few_values]
    if sum(bool(_ID_NAME.fullmatch(names[i])) for i in words) >= 3:
        counted = {i for i in words if not (i in edges and is_label_name(names[i]))}
        undecided = [i for i in undecided if i not in counted]
    roles = {}
    for i in undecided:
        column = columns[i]
        name = names[i]
        is_level = i < n_levels or _INDEX_NAME.fullmatch(name) or column.name == "...1"
        if name == "y" and "x" in names and _is_coordinate(columns, names, i):
            name = ""
        # Distinct whole vectors in the first column, such as a well's (row, column), are ids.
        if column.vectors and not (i == 0 and column.is_unique and column.vectors[0].is_whole):
            roles[i] = "vectors"
        elif column.declared == "index" or (is_level and column.is_numeric):
            roles[i] = "index" if column.is_numeric else "ids"
        elif in_rows and (_LABEL_NAME.fullmatch(name) or column.declared == "labels"):
            roles[i] = "labels"
        elif column.has_fractions and not column.declared:
            continue
        elif in_rows and _CLASS_NAME.fullmatch(name):
            roles[i] = "labels"
        elif _ID_NAME.fullmatch(name):
            roles[i] = "ids"
        elif column.declared or not column.is_numeric:
            roles[i] = "ids" if i == 0 and column.is_unique else "text"
        elif i == 0 and column.counts_rows:
            roles[i] = "row numbers"
        elif in_rows and not has_header and is_class_like(columns, i) and _is_fractional(columns):
            roles[i] = "seems to be labels"
    return roles


def best_id_column(columns: list[Column], roles: dict[int, str]) -> int | None:
    if len(index := [i for i in roles if columns[i].declared == "index"]) == 1:
        return index[0]
    usable = [
        i
        for i, role in roles.items()
        if role in ("ids", "index", "row numbers")
        and (columns[i].is_unique or i == 0 or plain_name(columns[i].name) == "id")
    ]
    return min(usable, key=lambda i: (not columns[i].is_unique, roles[i] != "ids"), default=None)


def _is_coordinate(columns: list[Column], names: list[str], y: int) -> bool:
    """Classes are few and lie at an edge. On a grid, x repeats as y does."""
    x = names.index("x")
    is_on_grid = 2 * columns[x].n_values <= len(columns[x].head) and (
        abs(x - y) == 1 or "z" in names
    )
    is_inner_neighbour = abs(x - y) == 1 and 0 < y < len(columns) - 1
    return not columns[y].has_few_values or is_on_grid or is_inner_neighbour


def _is_fractional(columns: list[Column]) -> bool:
    numeric = [column for column in columns if column.is_numeric and not column.counts_rows]
    return 2 * sum(column.has_fractions for column in numeric) > len(numeric)


def is_class_like(columns: list[Column], i: int) -> bool:
    """A few whole numbers at an edge of the table, and clearly fewer than in most columns."""
    first = int(columns[0].counts_rows or not columns[0].is_numeric)
    column = columns[i]
    if i not in (first, len(columns) - 1) or len(columns) - first < 3 or not column.has_few_values:
        return False
    # A sorted file may show one class in its leading rows, but otherwise a constant is a feature.
    if column.n_values == 1:
        return len(column.head) >= HEAD_ROWS and _is_fractional(columns)
    has_gaps = column.head.max() - column.n_values >= column.head.min()
    typical = np.median([other.n_values for other in columns[:: len(columns) // 100 + 1]])
    return bool(column.n_values < (0.25 if has_gaps else 0.75) * typical)
