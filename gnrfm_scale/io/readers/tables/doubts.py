"""Warnings about each column whose role neither an option nor the file has stated."""

import re
from collections import defaultdict
from collections.abc import Iterator
from math import prod

import numpy as np

from gnrfm_scale.io.options import input_option
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.tables.columns import Column, shown_names
from gnrfm_scale.io.readers.tables.roles import is_class_like, is_id_name

_EXCLUDE, _ID, _KEEP, _KEY = map(
    input_option, ("exclude_columns", "id_column", "keep_columns", "key")
)
_SETTLE = f"Settle it with {_EXCLUDE}, {_ID} or {_KEEP}."
_AMOUNT = re.compile(r"-?\d+\.\d+(e.\d+)?")


def about_side_columns(
    columns: list[Column], roles: dict[int, str], ids: int | None, has_vectors: bool, table: str
) -> Iterator[str]:
    shown = shown_names([c.name for c in columns])
    numbers = []
    vectors = []
    text = []
    for i, why in roles.items():
        column = columns[i]
        if column.is_numeric and i != ids:
            numbers.append(f"column {shown[i]} ({why})")
        elif column.is_numeric:
            if why != "index" or (column.has_fractions and not column.declared):
                otherwise = _EXCLUDE if has_vectors else f"{_EXCLUDE} or {_KEEP}"
                yield (
                    f"Column {shown[i]} of {table} is taken for the ids. Confirm that with "
                    f"{input_option('id_column', shown[i])}, or else name it in {otherwise}."
                )
        elif column.vectors:
            vectors.append(shown[i])
        # Amounts that were saved as text are unlikely to be ids.
        elif why == "text" or all(map(_AMOUNT.fullmatch, column.head[:20])):
            text.append(shown[i])
    if numbers:
        advice = f"Settle it with {_EXCLUDE} or {_ID}." if has_vectors else _SETTLE
        yield f"Left out numbers of {table}: {listing(numbers)}. {advice}"
    if vectors:
        yield (
            f"Left out the columns of {table} that hold vectors: {listing(vectors)}. To cluster "
            f"one, name it in {_KEY}."
        )
    if text and not has_vectors:
        yield (
            f"Left out the columns of {table} that do not hold numbers: {listing(text)}. Name "
            f"them in {_EXCLUDE} if that is as it should be, or in {_ID} if one names the samples."
        )


def about_features(
    columns: list[Column], features: list[int], has_labels: bool, table: str
) -> Iterator[str]:
    shown = shown_names([c.name for c in columns])
    reasons = defaultdict(list)
    whole = (i for i in features if not columns[i].has_fractions and columns[i].head.min() >= 0)
    serial = {i for i in whole if columns[i].n_values >= max(8, 0.85 * len(columns[i].head))}
    for i in features:
        head = columns[i].head
        is_sorted = i == features[0] and len(head) >= 12 and (head[1:] > head[:-1]).all()
        if not has_labels and is_class_like(columns, i):
            reasons["its few whole numbers may be classes"].append(shown[i])
        elif is_sorted or (i in serial and 2 * len(serial) <= len(features)):
            reasons["it hardly repeats, and may hold record numbers or times"].append(shown[i])
        elif is_id_name(columns[i].name):
            reasons["it is named like a column of ids"].append(shown[i])
    for why, names in reasons.items():
        yield f"Column {listing(names)} of {table} is used as a feature, but {why}. {_SETTLE}"
    if features and _holds_triples(columns):
        yield (
            f"The rows of {table} look like the (row, column, value) entries of a sparse matrix, "
            "but each is read as a sample. If they are entries, save them as Matrix Market."
        )


def _holds_triples(columns: list[Column]) -> bool:
    """Whether the rows look like a sparse matrix's entries: distinct positions, and a value."""
    *axes, value = columns
    if len(axes) not in (2, 2 + value.has_fractions) or len(value.head) < 20:
        return False
    if any(not column.is_numeric or column.has_fractions for column in axes):
        return False
    places = np.column_stack([column.head[1:] for column in axes])  # The first may be the shape.
    is_grouped = any((np.diff(c.head[1:]) >= 0).all() and not c.is_unique for c in axes)
    # With this many rows, ordinary features would repeat a position about ten times by chance.
    is_crowded = len(value.head) ** 2 > 20 * prod(column.n_values for column in axes)
    is_unique = len(np.unique(places, axis=0)) == len(places)
    return (is_grouped or is_crowded) and places.min() >= 0 and is_unique
