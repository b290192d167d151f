"""Ids are kept as text. Their type has Arrow's name, such as "int64", and None means text."""

import re
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

_NUMBER = r"u?int(8|16|32|64)|float(32|64)|decimal(32|64|128|256)\(\d+, -?\d+\)"
_RESTORED = re.compile(
    rf"{_NUMBER}|uuid|binary|fixed_size_binary\[\d+\]|date(32|64)|timestamp\[[mun]?s(, tz=.+)?\]"
)
_RENAMED = {
    "float": "float32",
    "double": "float64",
    "large_binary": "binary",
    "binary_view": "binary",
    "extension<arrow.uuid>": "uuid",
    "date32[day]": "date32",
    "date64[ms]": "date64",
    "datetime64[D]": "date32",
}
_HEX = re.compile(r"\\x([0-9a-f]{2})+")
_OF_CLASS = {float: "float64", UUID: "uuid", bytes: "binary", date: "date32"}
#: The type of whole numbers that no integer type holds. Many data warehouses use it for keys.
_LONG = "decimal128(38, 0)"
#: The type of ids that are all missing, which fits any other.
_NULL = "null"


def type_name(kind: Any) -> str | None:
    """The name of a NumPy or Arrow type, or None if ids of that type stay text."""
    name = kind.name if isinstance(kind, np.dtype) else str(getattr(kind, "value_type", kind))
    name = _RENAMED.get(name, name).replace("datetime64", "timestamp")
    return name if _RESTORED.fullmatch(name) and not getattr(kind, "num_fields", 0) else None


def type_of_objects(values: Iterable[Any]) -> str | None:
    """The name of the type that holds these Python values. None among them is a missing id."""
    present = [value for value in values if value is not None]
    classes = set(map(type, present))
    if not classes:
        return _NULL
    if classes == {Decimal}:
        is_whole = all(it.as_tuple().exponent == 0 and it.adjusted() < 38 for it in present)
        return _LONG if is_whole else None
    if not all(kind is int or issubclass(kind, np.integer) for kind in classes):
        return _OF_CLASS.get(classes.pop()) if len(classes) == 1 else None
    least, most = int(min(present)), int(max(present))
    for name in ("int64", "uint64"):
        if np.iinfo(name).min <= least and most <= np.iinfo(name).max:
            return name
    return _LONG if max(-least, most) < 10**38 else None


def common_type(names: Iterable[str | None]) -> str | None:
    """The type that holds the ids of all parts of an input."""
    found = set(names) - {_NULL}
    if len(found) <= 1:
        return found.pop() if found else None
    if not all(name == _LONG or re.match("u?int", name or "") for name in found):
        return None
    common = np.dtype(float) if _LONG in found else np.result_type(*found)
    return common.name if common.kind in "iu" else _LONG


def is_number_type(name: str | None) -> bool:
    return bool(re.fullmatch(_NUMBER, name or ""))


def decoded_id(value: Any) -> Any:
    r"""Bytes become their UTF-8 text, or else \x and their hexadecimal digits, as in PostgreSQL."""
    if not isinstance(value, bytes):
        return value
    return "\\x" + value.hex() if _needs_hex(value) else value.decode()


def _needs_hex(value: bytes) -> bool:
    """Whether the bytes could not be restored from their text."""
    try:
        text = value.decode()
    except UnicodeDecodeError:
        return True
    # NumPy drops zero bytes at the end of a string, and readers of CSV stop at any.
    return "\0" in text or _from_hex(text) is not None


def _from_hex(text: str) -> bytes | None:
    """The bytes that `decoded_id` writes as these hexadecimal digits, if there are such bytes."""
    if not _HEX.fullmatch(text):
        return None
    value = bytes.fromhex(text[2:])
    return value if _needs_hex(value) else None


def restored(texts: np.ndarray, name: str | None) -> Any:
    """The ids as an Arrow array of the type that the input had."""
    import pyarrow as pa

    if name is None or not _RESTORED.fullmatch(name) or (name == "uuid" and not hasattr(pa, name)):
        return pa.array(texts)
    cells = [text or None for text in texts.tolist()]
    sizes = [int(size) for size in re.findall(r"(?<=[(\[ ])-?\d+", name)]
    if name == "uuid":
        keys = pa.array([cell and UUID(cell).bytes for cell in cells], pa.binary(16))
        return pa.ExtensionArray.from_storage(pa.uuid(), keys)
    if "binary" in name:
        return pa.array([cell and _bytes(cell) for cell in cells], pa.binary(*sizes))
    if name.startswith("decimal"):
        return pa.array(cells, pa.string()).cast(getattr(pa, name.partition("(")[0])(*sizes))
    if is_number_type(name):
        return pa.array([None if cell == "nan" else cell for cell in cells], pa.string()).cast(name)
    if name.startswith("date"):
        return pa.array(texts.astype("M8[D]"), from_pandas=True).cast(name)
    unit, _, zone = name.removeprefix("timestamp[").removesuffix("]").partition(", tz=")
    times = np.array([_in_utc(text) for text in texts.tolist()], f"M8[{unit}]")
    return pa.array(times, from_pandas=True).cast(pa.timestamp(unit, zone or None))


def _bytes(text: str) -> bytes:
    return _from_hex(text) or text.encode()


def _in_utc(text: str) -> np.datetime64:
    """Arrow's own parser takes neither distant years nor the seconds of an old local time."""
    offset = re.search(r"([+-])(\d\d):(\d\d):?(\d\d)?$", text)
    if offset is None:
        return np.datetime64(text)
    seconds = 3600 * int(offset[2]) + 60 * int(offset[3]) + int(offset[4] or 0)
    local = np.datetime64(text[: offset.start()])
    return local - np.timedelta64(seconds if offset[1] == "+" else -seconds, "s")


def as_text(values: Any) -> np.ndarray:
    values = np.asarray(values)
    if values.dtype.kind not in "OST":
        return values.astype(str)
    return np.array([text_of(value) for value in values.tolist()], dtype=str)


def text_of(value: object) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return "" if (text := str(value)) in ("None", "nan", "<NA>") else text
