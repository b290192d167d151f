"""A column with a few values, such as each sample's batch, kept as numbers beside the source."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.answers import name_text
from gnrfm_scale.io.metadata import Categories
from gnrfm_scale.io.readers.arrays.spool import Spool, VectorWriter
from gnrfm_scale.io.readers.arrays.stored import MemoryArray, StoredArray
from gnrfm_scale.io.source import Source

#: The arrays in which `convert` keeps them, by option. They are read without being asked for.
CONVERTED_CATEGORIES = {"batch_column": "gnrfm_batches", "by_column": "gnrfm_by"}
#: Each batch takes a share of the model, and each value of the other column one of the table.
MOST_VALUES = 2000
#: The batch of samples that are given none. A model never takes it for one that it has seen.
UNNAMED_BATCH = "\0"


class CategoryWriter:
    """Numbers the values in the order in which they first appear."""

    def __init__(self, what: str, stream: VectorWriter | None) -> None:
        self.what = what
        self.stream = stream
        self.numbers: dict[str, int] = {}
        self.pieces: list[np.ndarray] = []

    def append(self, cells: Any) -> None:
        cells = np.asarray(cells)
        if cells.dtype.kind in "biuf":
            distinct, firsts, inverse = np.unique(cells, return_index=True, return_inverse=True)
            codes = np.empty(len(distinct), np.int32)
            for at in np.argsort(firsts):
                codes[at] = self._number(distinct[at])
            codes = codes[inverse]
        else:
            listed = list(cells) if cells.dtype.kind in "mM" else cells.tolist()
            known = {cell: self._number(cell) for cell in dict.fromkeys(listed)}
            codes = np.fromiter(map(known.__getitem__, listed), np.int32, len(listed))
        (self.stream or self.pieces).append(codes)

    def _number(self, cell: Any) -> int:
        number = self.numbers.setdefault(name_text(cell).strip(), len(self.numbers))
        if number >= MOST_VALUES:
            raise InputError(
                f"{self.what} has over {MOST_VALUES:,} different values, as ids or measurements "
                "have. Give one whose values each hold many samples."
            )
        return number

    def finished(self) -> Categories:
        """A stream has to be closed before the result is read."""
        codes: StoredArray
        if self.stream:
            codes = self.stream.array(self.what)
        else:
            codes = MemoryArray(np.concatenate(self.pieces))
        return Categories(tuple(self.numbers), codes)


@contextmanager
def category_writer(what: str, spool: Spool | None) -> Iterator[CategoryWriter]:
    """Without a spool the numbers stay in memory."""
    if spool is None:
        yield CategoryWriter(what, None)
        return
    with spool.vector(np.int32) as stream:
        yield CategoryWriter(what, stream)


def stored_categories(
    pieces: Iterable[Any], what: str, n_samples: int, spool: Spool | None
) -> Categories:
    length = 0
    with category_writer(what, spool) as writer:
        for piece in pieces:
            if np.ndim(piece) != 1:
                raise InputError(f"{what} has shape {np.shape(piece)}, not one value a sample.")
            writer.append(piece)
            length += len(piece)
    if length != n_samples:
        raise InputError(f"There are {n_samples:,} samples, but {what} has {length:,} values.")
    return writer.finished()


def with_given_batches(source: Source, batches: Any) -> Source:
    """The same samples, in the batches that the caller gave as `batch`."""
    found = stored_categories([np.asarray(batches)], "`batch`", source.n_samples, None)
    return _with_batches(source, found)


def in_one_batch(source: Source) -> Source:
    return _with_batches(source, Categories((UNNAMED_BATCH,), _Zeros()))


def _with_batches(source: Source, batches: Categories) -> Source:
    options = {key: it for key, it in source.metadata.options.items() if key != "batch_column"}
    categories = {**source.metadata.categories, "batch_column": batches}
    return source.with_metadata(categories=categories, options=options)


class _Zeros:
    def slab(self, _axis: int, start: int, stop: int) -> np.ndarray:
        return np.zeros(stop - start, np.int32)
