"""A raster's no-data value, scale and offset, which each band may have of its own."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import isclose, isfinite, isnan
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.arrays.encoded import Mapped
from gnrfm_scale.io.readers.arrays.layout import Region, is_real
from gnrfm_scale.io.readers.arrays.stored import StoredArray

#: Six digits, as C prints by default.
_PRINTED_PRECISION = 1e-5


@dataclass(frozen=True)
class Band:
    """A stored value means value × scale + offset, unless it is the no-data value."""

    no_data: float | None = None
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def parse(
        cls, where: object, no_data: str | None, scale: str | None, offset: str | None
    ) -> "Band":
        try:
            band = cls(_number(no_data), float(scale or 1), float(offset or 0))
        except ValueError as error:
            raise InputError(
                f"A no-data value, scale or offset in {where} is not a number: {error}."
            ) from None
        if not (isfinite(band.scale) and isfinite(band.offset)):
            raise InputError(
                f"{where} gives a band the scale {band.scale} and the offset {band.offset}. Both "
                "must be finite."
            )
        return band

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def markers(self, dtype: np.dtype) -> list[Any]:
        """The values of this type that mean no data. There are none if it cannot hold one."""
        if (value := self.no_data) is None or not is_real(dtype):
            return []
        if dtype.kind != "f":
            low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
            return [dtype.type(value)] if low <= value <= high and value % 1 == 0 else []
        # The ends of a float's range are usual markers, and are often printed rounded, as in
        # ArcGIS's -3.402823e+38. GDAL matches them all the same.
        ends = (sign * float(np.finfo(kind).max) for kind in ("f4", "f8") for sign in (-1, 1))
        meant = [end for end in ends if isclose(value, end, rel_tol=_PRINTED_PRECISION)]
        with np.errstate(over="ignore"):
            return list(dict.fromkeys(map(dtype.type, [value, *meant])))


def _number(text: str | None) -> float | None:
    if not text or text.isspace():
        return None
    with suppress(ValueError):
        return int(text)  # A float would round a 64-bit integer.
    return float(text.replace(",", "."))


@dataclass(frozen=True)
class Bands:
    each: Sequence[Band]
    #: The array's axis that counts them. None if one band holds for the whole array.
    axis: int | None

    @property
    def are_scaled(self) -> bool:
        return any(band.is_scaled for band in self.each)

    def masked_type(self, stored: np.dtype) -> np.dtype:
        return np.result_type(stored, np.float32) if self._mask(stored) else stored

    def masked(self, array: StoredArray) -> StoredArray:
        """The array with NaN in place of each no-data value."""
        return _NoData(array, self) if self._mask(array.dtype) else array

    def scaled(self, array: StoredArray) -> StoredArray:
        return _Scaled(array, self)

    def _mask(self, stored: np.dtype) -> bool:
        values = (band.no_data for band in self.each if band.no_data is not None)
        return is_real(stored) and not all(map(isnan, values))

    def within(self, region: Region) -> list[tuple[Band, Any]]:
        """The bands of a box, each with the index of its values there."""
        if self.axis is None or len(set(self.each)) == 1:
            return [(self.each[0], ...)]
        before = (slice(None),) * self.axis
        return [(band, (*before, i)) for i, band in enumerate(self.each[region[self.axis]])]


class _NoData(Mapped):
    def __init__(self, array: StoredArray, bands: Bands) -> None:
        super().__init__(array)
        self.bands = bands
        self.dtype = bands.masked_type(array.dtype)

    def piece(self, region: Region) -> np.ndarray:
        stored = self.array.box(region)
        values = stored.astype(self.dtype)
        for band, index in self.bands.within(region):
            for marker in band.markers(stored.dtype):
                values[index][stored[index] == marker] = np.nan
        return values


class _Scaled(Mapped):
    """In float64, since a large offset would cost float32 the stored digits."""

    def __init__(self, array: StoredArray, bands: Bands) -> None:
        super().__init__(array)
        self.bands = bands
        self.dtype = np.dtype(np.float64)

    def piece(self, region: Region) -> np.ndarray:
        values = self.array.box(region).astype(self.dtype)
        for band, index in self.bands.within(region):
            values[index] *= band.scale
            values[index] += band.offset
        return values
