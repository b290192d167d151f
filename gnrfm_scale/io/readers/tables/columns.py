"""What the leading rows show of a table's columns, and how users name one."""

import re
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Literal

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.arrays.catalog import listing

#: Columns are judged by this many leading rows.
HEAD_ROWS = 1000


@dataclass(frozen=True)
class Vectors:
    """Several numbers in each cell of a column."""

    #: The file's types declare lists and records. Text and bytes declare nothing.
    form: Literal["lists", "records", "text"]
    shape: tuple[int, ...]
    dtype: np.dtype = np.dtype(float)
    is_ragged: bool = False
    is_whole: bool = False
    #: Why they cannot be read.
    obstacle: str | None = None
    #: The fields that lead to them in a nested or JSON cell, and those of a record of numbers.
    path: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return prod(self.shape)

    @property
    def is_incidental(self) -> bool:
        """Whole numbers in uneven lists are tokens or tags, and in records boxes or counts."""
        return self.is_whole and (self.is_ragged or self.form == "records")


@dataclass(frozen=True)
class Column:
    name: str
    #: The leading values: numbers if the column holds numbers, and strings if not.
    head: np.ndarray
    #: The float type that holds its numbers.
    dtype: np.dtype = np.dtype(float)
    vectors: tuple[Vectors, ...] = ()
    #: What the file says that it holds, if not amounts: "index", "labels" or "text".
    declared: str = ""
    #: What it holds, and the remedy, if its numbers cannot be features.
    obstacle: str | None = None

    @property
    def is_numeric(self) -> bool:
        return self.head.dtype.kind in "if"

    @cached_property
    def has_fractions(self) -> bool:
        return self.is_numeric and bool((self.head[np.isfinite(self.head)] % 1).any())

    @cached_property
    def n_values(self) -> int:
        return len(np.unique(self.head))

    @property
    def is_unique(self) -> bool:
        return self.n_values == len(self.head)

    @property
    def counts_rows(self) -> bool:
        head = self.head
        return self.is_numeric and len(head) >= 8 and bool((head[1:] == head[:-1] + 1).all())

    @property
    def has_few_values(self) -> bool:
        """Whole numbers that could be classes: a handful, or more that start near zero."""
        if not self.is_numeric or self.has_fractions or 3 * self.n_values > len(self.head):
            return False
        return self.n_values <= 10 or (self.n_values <= 100 and abs(self.head.min()) <= 1)


def plain_name(name: str) -> str:
    """Sample ID, sampleId and sample-id all become sample_id."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    return re.sub(r"[\W_]+", "_", name).strip("_").lower()


def shown_names(names: list[str]) -> list[str]:
    return [name or str(position) for position, name in enumerate(names, 1)]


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
    raise InputError(f"{table} has no column {wanted!r}. It has {listing(shown_names(names))}.")
