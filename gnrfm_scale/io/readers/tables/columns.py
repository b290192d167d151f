"""Which columns of a table are features, which names the samples, and which are left out."""

import re
import warnings
from dataclasses import dataclass

import numpy as np

from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import label_key, listing
from gnrfm_scale.io.readers.arrays.stored import MemoryArray, StoredArray, StoredSource
from gnrfm_scale.io.source import Source

#: Columns are judged by this many leading rows.
HEAD_ROWS = 1000

_ID_NAME = re.compile(
    r"(.*_)?(id|uuid)|id_.*|(sample|row|cell|user|item|patient)_?(id|name|no|number)?"
    r"|index|idx|name|key|barcode|file(_?name)?|path|no|nr"
)
_ROW_NUMBER_NAME = re.compile(r"unnamed_\d+|index_level_\d+")
_LABEL_NAME = re.compile(r"labels?|class(es)?|target|y|y_true|ground_?truth|gt|gnd")
#: Names that mean a class only if the column holds no fractions.
_CLASS_NAME = re.compile(
    r"(.*_)?(labels?|class|cluster|category|target)(_(id|name|idx|index|no|code|true))?"
    r"|group|species|type|digit|subject|activity|outcome|diagnosis|truth|klasse|classe|clase"
)


@dataclass(frozen=True)
class Column:
    name: str
    #: The leading values: floats if the column holds numbers, and strings if not.
    head: np.ndarray

    @property
    def is_numeric(self) -> bool:
        return self.head.dtype.kind == "f"

    @property
    def has_fractions(self) -> bool:
        return self.is_numeric and bool((self.head[np.isfinite(self.head)] % 1).any())

    @property
    def is_unique(self) -> bool:
        return self.n_values == len(self.head)

    @property
    def counts_rows(self) -> bool:
        return self.is_numeric and len(self.head) >= 8 and bool((np.diff(self.head) == 1).all())

    @property
    def n_values(self) -> int:
        return len(np.unique(self.head))

    @property
    def has_few_values(self) -> bool:
        """Whole numbers that could be classes: a handful, or more that start near zero."""
        if not self.is_numeric or self.has_fractions or 3 * self.n_values > len(self.head):
            return False
        return self.n_values <= 10 or (self.n_values <= 100 and abs(self.head.min()) <= 1)


@dataclass(frozen=True)
class Choice:
    features: list[int]
    feature_names: tuple[str, ...]
    id_column: int | None
    notes: tuple[str, ...]


def plain_name(name: str) -> str:
    """Sample ID, sampleId and sample-id all become sample_id."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    return re.sub(r"[\W_]+", "_", name).strip("_").lower()


def is_role_name(name: str) -> bool:
    """Whether this is a usual name for a column of ids or labels."""
    return any(usual.fullmatch(plain_name(name)) for usual in (_ID_NAME, _LABEL_NAME, _CLASS_NAME))


def is_label_name(name: str) -> bool:
    return bool(_LABEL_NAME.fullmatch(plain_name(name)))


def find_column(names: list[str], wanted: str | int, table: str) -> int:
    wanted = str(wanted).strip()
    exact = [i for i, name in enumerate(names) if name == wanted]
    if len(exact) > 1:
        raise InputError(f"{table} has several columns called {wanted!r}. Give a position.")
    loose = [i for i, name in enumerate(names) if name and plain_name(name) == plain_name(wanted)]
    if exact or len(loose) == 1:
        return (exact or loose)[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"{table} has no column {wanted!r}. It has {listing(_shown(names))}.")


def find_label_column(names: list[str], key: str | None, table: str) -> int:
    if key is not None:
        return find_column(names, key, table)
    shown = _shown(names)
    plain = dict(zip(shown, map(plain_name, names), strict=True))
    labels = [k for k, name in plain.items() if is_label_name(name) or _CLASS_NAME.fullmatch(name)]
    others = [k for k, name in plain.items() if name and not _ID_NAME.fullmatch(name)]
    return shown.index(label_key(labels or others or shown, table, "column"))


def choose_columns(columns: list[Column], options: ReadOptions, table: str) -> Choice:
    names = [column.name for column in columns]
    shown = _shown(names)
    kept = {find_column(names, name, table) for name in options.keep_columns}
    left_out = {find_column(names, name, table): "as asked" for name in options.exclude_columns}
    id_column = None if options.id_column is None else find_column(names, options.id_column, table)
    for i in kept:
        if i in left_out or i == id_column or not columns[i].is_numeric:
            raise InputError(
                f"Column {shown[i]} of {table} cannot be kept as a feature: it holds text, or "
                "another option gives it another role."
            )

    undecided = [i for i in range(len(columns)) if i not in {*kept, *left_out, id_column}]
    roles = _guess_roles(columns, undecided, options.samples_axis == "rows")
    if id_column is None:
        id_column = _best_id_column(columns, roles)
    left_out |= {i: role for i, role in roles.items() if i != id_column}
    features = [i for i in range(len(columns)) if i not in left_out and i != id_column]

    omitted = listing(f"{shown[i]} ({why})" for i, why in sorted(left_out.items()))
    if not features:
        raise InputError(
            f"{table} has no column of numbers to cluster. It has {listing(shown)}. Left out: "
            f"{omitted}."
        )
    _warn_of_guesses(columns, shown, left_out, [i for i in features if i not in kept], table)
    notes = [f"Features are the columns {listing(shown[i] for i in features)}."]
    if id_column is not None:
        notes.append(f"Ids are the column {shown[id_column]}.")
    if left_out:
        notes.append(f"Left out: {omitted}.")
    return Choice(features, tuple(shown[i] for i in features), id_column, tuple(notes))


def choose_list_column(
    columns: list[Column], lists: int, options: ReadOptions, table: str
) -> Choice:
    """One column holds each sample's features as a list, so the others can only give ids."""
    names = [column.name for column in columns]
    notes = [f"Features are the lists in column {names[lists]}."]
    excluded = {lists, *(find_column(names, name, table) for name in options.exclude_columns)}
    id_column: int | None
    if options.id_column is not None:
        id_column = find_column(names, options.id_column, table)
    else:
        others = [i for i in range(len(columns)) if i not in excluded]
        id_column = _best_id_column(columns, _guess_roles(columns, others, in_rows=True))
    if id_column is not None:
        notes.append(f"Ids are the column {names[id_column]}.")
    if unused := [name for i, name in enumerate(names) if i not in (lists, id_column)]:
        notes.append(f"Left out: {listing(unused)}.")
    return Choice([lists], (), id_column, tuple(notes))


def table_source(
    values: StoredArray, ids: StoredArray | None, choice: Choice, options: ReadOptions
) -> Source:
    """With samples in columns, the header names the samples and the id column the features."""
    if options.samples_axis == "rows":
        source = StoredSource(values, options, ids)
        source.feature_names, source.notes = choice.feature_names or None, choice.notes
        return source
    is_named = not all(name.isdecimal() for name in choice.feature_names)
    header = MemoryArray(np.array(choice.feature_names, object)) if is_named else None
    source = StoredSource(values, options, header)
    source.notes = tuple(
        note.replace("Features are", "Samples are").replace("Ids are", "Feature names are")
        for note in choice.notes
    )
    if ids is not None:
        source.feature_names = tuple(str(name) for piece in ids.pieces() for name in piece)
        for name in filter(is_label_name, source.feature_names):
            if name.lower() != "y":
                raise InputError(f"The row {name!r} of {values.name} holds labels. Remove it.")
    return source


def _shown(names: list[str]) -> list[str]:
    return [name or str(position) for position, name in enumerate(names, 1)]


def _guess_roles(columns: list[Column], undecided: list[int], in_rows: bool) -> dict[int, str]:
    """What each column that is not a feature seems to hold."""
    names = [plain_name(column.name) for column in columns]
    has_header, has_x = any(names), "x" in names
    is_fractional = _mostly_fractional(columns)
    roles = {}
    for i in undecided:
        column, name = columns[i], names[i]
        is_coordinate = (
            name == "y" and has_x and (column.has_fractions or not column.has_few_values)
        )
        if in_rows and _LABEL_NAME.fullmatch(name) and not is_coordinate:
            roles[i] = "labels"
        elif column.has_fractions:
            continue
        elif in_rows and _CLASS_NAME.fullmatch(name):
            roles[i] = "labels"
        elif _ID_NAME.fullmatch(name):
            roles[i] = "ids"
        elif not column.is_numeric:
            roles[i] = "ids" if i == 0 and column.is_unique else "text"
        elif _ROW_NUMBER_NAME.fullmatch(name) or (
            i == 0 and (column.counts_rows or (has_header and not column.name))
        ):
            roles[i] = "row numbers"
        elif in_rows and not has_header and is_fractional and _is_class_like(columns, i):
            roles[i] = "seems to be labels"
    return roles


def _best_id_column(columns: list[Column], roles: dict[int, str]) -> int | None:
    usable = [
        i
        for i, role in roles.items()
        if role in ("ids", "row numbers")
        and (columns[i].is_unique or i == 0 or plain_name(columns[i].name) == "id")
    ]
    return min(usable, key=lambda i: (not columns[i].is_unique, roles[i] != "ids"), default=None)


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


def _warn_of_guesses(
    columns: list[Column], shown: list[str], left_out: dict[int, str], used: list[int], table: str
) -> None:
    messages = []
    if text := [shown[i] for i, why in left_out.items() if why == "text"]:
        messages.append(
            f"Left out the columns of {table} that do not hold numbers: {listing(text)}. Name them "
            "in --exclude-columns if that is as it should be."
        )
    for i, why in left_out.items():
        if why == "seems to be labels":
            messages.append(
                f"Left out column {shown[i]} of {table}: its few whole numbers look like classes. "
                f"Settle it with --exclude-columns {shown[i]} or --keep-columns {shown[i]}."
            )
    if not any("labels" in why or why == "as asked" for why in left_out.values()):
        for i in {*used[:1], *used[-1:]}:
            if _is_class_like(columns, i):
                messages.append(
                    f"Column {shown[i]} of {table} is used as a feature, but its few whole numbers "
                    f"may be classes. Settle it with --exclude-columns {shown[i]} or "
                    f"--keep-columns {shown[i]}."
                )
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=2)
