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
    """What each cell of a column holds, if that is several numbers."""

    form: Literal["lists", "text", "structs", "other"]
    shape: tuple[int, ...]
    dtype: np.dtype = np.dtype(float)
    is_ragged: bool = False
    is_whole: bool = False
    #: Why they cannot be read.
    obstacle: str | None = None

    @property
    def width(self) -> int:
        return prod(self.shape)


@dataclass(frozen=True)
class Column:
    name: str
    #: The leading values: numbers if the column holds numbers, and strings if not.
    head: np.ndarray
    vectors: Vectors | None = None
    #: The file says that this is a level of pandas' index.
    is_index: bool = False

    @classmethod
    def of_vectors(cls, name: str, vectors: Vectors | None) -> "Column":
        """Nested values never name samples."""
        return cls(name, np.array(["", ""]), vectors)

    @property
    def is_numeric(self) -> bool:
        return self.head.dtype.kind in "if"

    @cached_property
    def has_fractions(self) -> bool:
        return self.is_numeric and bool((self.head[np.isfinite(self.head)] % 1).any())

    @property
    def spells_fractions(self) -> bool:
        """Amounts that were saved as text, and are unlikely to be ids."""
        return all(re.fullmatch(r"-?\d+\.\d+(e.\d+)?", str(cell)) for cell in self.head[:20])

    @property
    def is_unique(self) -> bool:
        return self.n_values == len(self.head)

    @property
    def steps(self) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.diff(self.head)

    @property
    def counts_rows(self) -> bool:
        return self.is_numeric and len(self.head) >= 8 and bool((self.steps == 1).all())

    @cached_property
    def n_values(self) -> int:
        return len(np.unique(self.head))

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
