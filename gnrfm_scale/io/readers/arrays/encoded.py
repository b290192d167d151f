"""Arrays whose stored values stand for others."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from math import prod
from typing import Any

import numpy as np

from gnrfm_scale.io.ids import as_text, text_of
from gnrfm_scale.io.readers.arrays.layout import Region
from gnrfm_scale.io.readers.arrays.stored import (
    PIECE_BYTES,
    BoxArray,
    StoredArray,
    extent,
    plain,
    plain_type,
)


class Mapped(BoxArray):
    """Computed from another array a piece at a time, so that a box is never held twice."""

    def __init__(self, array: StoredArray, *others: StoredArray) -> None:
        self.view_of(array, *others)
        self.array = array
        self.overhead += 2 * PIECE_BYTES

    @abstractmethod
    def piece(self, region: Region) -> np.ndarray: ...

    def box(self, region: Region) -> np.ndarray:
        runs = list(self._runs(region))
        if len(runs) < 2:
            return self.piece(region)
        box = np.empty(extent(region), self.dtype)
        first = region[0].start
        for run in runs:
            box[run.start - first : run.stop - first] = self.piece((run, *region[1:]))
        return box

    def _runs(self, region: Region) -> Iterator[slice]:
        chunk = self.chunks[0] if self.chunks else 1
        line = max(prod(extent(region[1:])) * self.dtype.itemsize, self.array.dtype.itemsize, 1)
        step = chunk * max(1, PIECE_BYTES // (chunk * line))
        start, stop = region[0].start, region[0].stop
        for at in range(start - start % step, stop, step):
            yield slice(max(at, start), min(at + step, stop))


class Masked(Mapped):
    """Missing wherever a mask is true, or false if it marks what is `valid`.

    The mask lacks the axes in `spread`, and holds for every index of them.
    """

    def __init__(
        self,
        array: StoredArray,
        mask: StoredArray,
        spread: tuple[int, ...] = (),
        valid: bool = False,
    ) -> None:
        super().__init__(array)
        self.mask = mask
        self.spread = spread
        self.valid = valid
        self.dtype = plain_type(array, is_masked=True)

    def _masked(self, region: Region) -> np.ndarray:
        own = tuple(part for axis, part in enumerate(region) if axis not in self.spread)
        mask = np.expand_dims(self.mask.box(own).astype(bool) != self.valid, self.spread)
        return np.broadcast_to(mask, extent(region))

    def piece(self, region: Region) -> np.ndarray:
        values = np.ma.masked_array(self.array.box(region), self._masked(region))
        return plain(values, self.dtype)

    def texts(self, start: int, stop: int) -> np.ndarray:
        return np.where(self._masked((slice(start, stop),)), "", self.array.texts(start, stop))

    def id_type(self) -> str | None:
        return self.array.id_type()


class Converted(Mapped):
    """A function of each value."""

    def __init__(self, array: StoredArray, convert: Callable[..., np.ndarray], dtype: Any) -> None:
        super().__init__(array)
        self.convert = convert
        self.dtype = np.dtype(dtype)

    def piece(self, region: Region) -> np.ndarray:
        return self.convert(self.array.box(region))


def categorical(codes: StoredArray, categories: StoredArray) -> StoredArray:
    """Codes into a list of categories. The code −1 is a missing value."""
    if categories.dtype.kind in "OT":  # At a fixed width, each would take the room of the longest.
        labels = [text_of(label) for piece in categories.pieces() for label in piece]
    else:
        labels = list(categories.all_texts())
    names = np.array([*labels, ""], object)
    array = Converted(codes, names.take, names.dtype)
    array.warnings += categories.warnings
    return array


class Field(Mapped):
    """One field of a vector of records."""

    def __init__(self, records: StoredArray, field: str) -> None:
        super().__init__(records)
        self.field = field
        kind = records.dtype[field]
        self.shape = (*records.shape, *kind.shape)
        self.dtype = kind.base
        self.chunks = records.chunks and (*records.chunks, *kind.shape)

    def records(self, rows: slice) -> np.ndarray:
        return self.array.box((rows,))

    def piece(self, region: Region) -> np.ndarray:
        return self.records(region[0])[self.field][(slice(None), *region[1:])].copy()


class Columns(Mapped):
    """Vectors of numbers, side by side."""

    def __init__(self, columns: list[StoredArray], name: str) -> None:
        super().__init__(*columns)
        self.columns = columns
        self.name = name
        self.shape = (*self.shape, len(columns))
        self.chunks = self.chunks and (*self.chunks, 1)
        self.dtype = np.result_type(*{column.dtype for column in columns})

    def piece(self, region: Region) -> np.ndarray:
        vectors = [column.box(region[:1]) for column in self.columns[region[1]]]
        return np.stack(vectors, axis=1, dtype=self.dtype)


class Strings(Mapped):
    """netCDF's text: a matrix with a character in each cell."""

    def __init__(self, characters: StoredArray) -> None:
        super().__init__(characters)
        self.shape = characters.shape[:1]
        self.dtype = np.dtype(f"U{characters.shape[1]}")

    def piece(self, region: Region) -> np.ndarray:
        rows = np.ascontiguousarray(self.array.box((*region, slice(0, self.array.shape[1]))))
        return as_text(rows.view(f"S{rows.shape[1]}")[:, 0])


def bfloat16(bits: StoredArray) -> StoredArray:
    """Read any type of two bytes as bfloat16, which is the upper half of a float32."""
    return Converted(bits, _widened, np.float32)


def _widened(bits: np.ndarray) -> np.ndarray:
    values = (bits.view("<u2") if bits.dtype.kind == "V" else bits).astype(np.uint32)
    values <<= 16
    return values.view(np.float32)


def is_opaque_pair(dtype: np.dtype) -> bool:
    """What NumPy's files and HDF5 make of bfloat16, for which they have no name."""
    return dtype.kind == "V" and dtype.itemsize == 2 and dtype.names is None
