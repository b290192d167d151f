"""Arrays whose stored values stand for others."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, StoredArray, as_text

PACKING_ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value")


class Unpacked(StoredArray):
    """Applies the CF conventions' scale, offset and missing values, as xarray would."""

    def __init__(self, array: StoredArray, packing: Mapping[str, np.ndarray]) -> None:
        self.array, self.packing = array, packing
        self.shape, self.name, self.chunks = array.shape, array.name, array.chunks
        self.dtype = np.result_type(array.dtype, np.float32)
        self.in_memory = array.in_memory
        self.overhead = array.overhead + 2 * PIECE_BYTES

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        stored = self.array.slab(axis, start, stop)
        values = stored.astype(self.dtype, copy=False)
        for name in ("_FillValue", "missing_value"):
            for marker in self.packing.get(name, ()):
                values[stored == np.asarray(marker).astype(stored.dtype)] = np.nan
        values *= self.packing.get("scale_factor", 1)
        values += self.packing.get("add_offset", 0)
        return values


class Categorical(StoredArray):
    """AnnData's codes into a list of categories. The code −1 is a missing value."""

    def __init__(self, codes: StoredArray, categories: Any) -> None:
        self.codes, self.categories = codes, np.append(as_text(categories), "")
        self.shape, self.dtype, self.name = codes.shape, self.categories.dtype, codes.name

    def slab(self, axis: int, start: int, stop: int) -> np.ndarray:
        return self.categories[self.codes.slab(axis, start, stop)]
