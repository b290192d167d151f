"""The CF conventions: packed values, missing values and times.

xarray and netCDF4 are too heavy to require, so the tests hold this decoder to theirs.
"""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.ids import as_text, type_name
from gnrfm_scale.io.readers.arrays.encoded import Mapped
from gnrfm_scale.io.readers.arrays.layout import Region, is_real
from gnrfm_scale.io.readers.arrays.stored import StoredArray

Attributes = Mapping[str, Any]

#: What netCDF leaves in values that were never written. Any byte is a valid value.
NETCDF_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_NANOSECONDS = {
    "day": 86_400 * 10**9,
    "hour": 3_600 * 10**9,
    "minute": 60 * 10**9,
    "second": 10**9,
    "millisecond": 10**6,
    "microsecond": 10**3,
    "nanosecond": 1,
}


def text_attribute(attributes: Attributes, name: str) -> str:
    value = attributes.get(name)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return str(as_text([value])[0]) if isinstance(value, str | bytes) else ""


def _numbers(attributes: Attributes, name: str) -> np.ndarray:
    values = np.ravel(attributes.get(name, ()))
    if not is_real(values.dtype):
        with suppress(ValueError):
            return np.array([float(text_attribute(attributes, name))])
        return np.empty(0)
    return values[~np.isnan(values)]


class Encoding:
    """What the attributes of a variable say about its stored values."""

    def __init__(self, stored: np.dtype, attributes: Attributes) -> None:
        self.stored = self.meant = stored = stored.newbyteorder("=")
        sign = {"true": "u", "false": "i"}.get(text_attribute(attributes, "_Unsigned").lower())
        if sign and stored.kind in "iu":
            self.meant = np.dtype(f"{sign}{stored.itemsize}")
        self.scale = _numbers(attributes, "scale_factor")
        self.offset = _numbers(attributes, "add_offset")
        self.is_packed = bool(self.scale.size or self.offset.size)
        markers = (_numbers(attributes, name) for name in ("_FillValue", "missing_value"))
        self.markers = [self._as_meant(marker) for values in markers for marker in values]
        limits = list(_numbers(attributes, "valid_range"))
        if len(limits) != 2:
            limits = [
                next(iter(_numbers(attributes, f"valid_{end}")), None) for end in ("min", "max")
            ]
        self.limits_are_unpacked = self._are_unpacked([x for x in limits if x is not None])
        self.low, self.high = (
            x if x is None or self.limits_are_unpacked else self._as_meant(x) for x in limits
        )
        self.has_limits = any(limit is not None for limit in limits)
        is_float = self.is_packed or self.markers or self.has_limits
        self.dtype = self._float_type() if is_float else self.meant
        self.changes_values = bool(is_float) or self.meant != stored

    def _as_meant(self, value: Any) -> Any:
        """An attribute as a value of the variable. One that its type cannot hold stays as it is."""
        if self.stored.kind == "f":
            with np.errstate(over="ignore"):
                return self.stored.type(value)
        value = value.item()
        if self.stored.kind == "b" or not float(value).is_integer():
            return value
        if np.iinfo(self.stored).min <= value <= np.iinfo(self.stored).max:
            return self.stored.type(value).view(self.meant)
        return int(value)

    def _are_unpacked(self, limits: list[Any]) -> bool:
        """Against the conventions, some archives give the valid range after unpacking."""
        if not (limits and self.is_packed and self.stored.kind in "iu"):
            return False
        ends = np.array([[np.iinfo(self.meant).min], [np.iinfo(self.meant).max]], float)
        span = self._unpack(ends, slice(0, 1))
        slack = np.ptp(span) / 10
        low, high = span.min() - slack, span.max() + slack
        return all(limit.dtype.kind == "f" and low <= limit <= high for limit in limits)

    def _float_type(self) -> np.dtype:
        types = {
            values.dtype.newbyteorder("=") for values in (self.scale, self.offset) if values.size
        }
        is_single = types <= {np.dtype(np.float32)} and (self.scale.size or not self.offset.size)
        return np.result_type(self.meant, np.float32 if is_single else np.float64)

    def _unpack(self, values: np.ndarray, bands: slice) -> np.ndarray:
        for apply, by in ((np.multiply, self.scale), (np.add, self.offset)):
            if by.size:
                apply(values, by if by.size == 1 else by[bands], out=values)
        return values

    def decode(self, stored: np.ndarray, bands: slice = slice(None)) -> np.ndarray:
        meant = stored.astype(self.stored, copy=False).view(self.meant)
        values = self._unpack(meant.astype(self.dtype), bands)
        for marker in self.markers:
            values[meant == marker] = np.nan
        limited = values if self.limits_are_unpacked else meant
        # Unpacking rounds, and must not push a value on the limit over it.
        slack = abs(self.scale).max(initial=0) / 2 if self.limits_are_unpacked else 0
        if self.low is not None:
            values[limited < self.low - slack] = np.nan
        if self.high is not None:
            values[limited > self.high + slack] = np.nan
        return values


class Decoded(Mapped):
    def __init__(self, array: StoredArray, encoding: Encoding, units: str, calendar: str) -> None:
        super().__init__(array)
        self.encoding = encoding
        self.units = units
        self.calendar = calendar
        self.dtype = encoding.dtype
        if not {encoding.scale.size, encoding.offset.size} <= {0, 1, *array.shape[-1:]}:
            raise InputError(
                f"{self.name} has several scale factors or offsets, but not one for each index of "
                "its last axis. Unpack it first."
            )

    def piece(self, region: Region) -> np.ndarray:
        return self.encoding.decode(self.array.box(region), region[-1])

    def coarsely_decoded(self) -> StoredArray:
        if not self.encoding.changes_values:
            return self.array
        encoding = copy(self.encoding)
        encoding.dtype = np.result_type(encoding.meant, np.float32)
        encoding.is_packed = True
        return Decoded(self.array, encoding, "", self.calendar)

    def texts(self, start: int, stop: int) -> np.ndarray:
        stored = self.array.slab(0, start, stop)
        values = self.encoding.decode(stored, slice(start, stop))
        is_known = ~np.isnan(values)
        if not self.encoding.is_packed:  # A float would round a long id.
            values = stored.astype(self.encoding.stored).view(self.encoding.meant)
        texts = np.full(len(values), "", object)
        known = values[is_known]
        texts[is_known] = _dates(known, self.units, self.calendar) if self.units else as_text(known)
        return texts.astype(str)

    def id_type(self) -> str | None:
        """Times stay text, since Arrow has only one of their calendars."""
        if self.units:
            return None
        return type_name(self.dtype if self.encoding.is_packed else self.encoding.meant)


def decoded(array: StoredArray, attributes: Attributes) -> StoredArray:
    """The array's true values, if its attributes say that they are packed, masked or times."""
    if not is_real(array.dtype):
        return array
    encoding = Encoding(array.dtype, attributes)
    units = text_attribute(attributes, "units")
    units = units if " since " in units and len(array.shape) == 1 else ""
    if not (encoding.changes_values or units):
        return array
    return Decoded(array, encoding, units, text_attribute(attributes, "calendar") or "standard")


def decoded_type(stored: np.dtype, attributes: Attributes) -> np.dtype:
    return Encoding(stored, attributes).dtype if is_real(stored) else stored


def _dates(offsets: np.ndarray, units: str, calendar: str) -> Any:
    """Times as xarray writes them: in NumPy's form if that can hold them, else in cftime's."""
    import cftime

    unit, _, since = units.partition(" since ")
    step = _NANOSECONDS.get(unit.strip().lower().removesuffix("s"))
    calendar = calendar.lower()
    texts = np.empty(len(offsets), object)
    is_near = np.zeros(len(offsets), bool)
    try:
        epoch = cftime.num2date(0, f"days since {since}", calendar)
        if step and epoch.calendar in ("standard", "proleptic_gregorian"):
            since_1970 = epoch - cftime.datetime(1970, 1, 1, calendar=epoch.calendar)
            first = since_1970 // since_1970.resolution * 1000
            ticks = [first + int(x // 1) * step + int(x % 1 * step) for x in offsets.tolist()]
            times = np.array(ticks, object)
            is_near = abs(times) < 2**63
            texts[is_near] = times[is_near].astype(np.int64).view("M8[ns]").astype(str)
        if not is_near.all():
            texts[~is_near] = list(map(str, cftime.num2date(offsets[~is_near], units, calendar)))
    except (ValueError, OverflowError):
        # Months, say, have no fixed length. With their epoch, the offsets still tell parts apart.
        return [f"{offset} {units}" for offset in offsets]
    return texts
