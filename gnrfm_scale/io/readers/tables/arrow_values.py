"""Arrow's columns as numbers, text or vectors. Nulls become NaN."""

import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from math import prod
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.ids import spelt, type_name
from gnrfm_scale.io.readers.arrays.stored import as_text
from gnrfm_scale.io.readers.tables.columns import Column, Vectors
from gnrfm_scale.io.readers.tables.written_vectors import vector_row, written_vectors

#: The fields of Spark's dense or sparse vectors.
_SPARK = ("size", "indices", "values")
_TEXT = (pa.string(), pa.large_string(), pa.string_view())


def number_type(kind: Any) -> np.dtype | None:
    """The float type that holds these numbers and NaN, or None if they are not numbers."""
    if types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind):
        return np.dtype("f4" if kind.bit_width <= 16 or kind == pa.float32() else "f8")
    return np.dtype(float) if types.is_decimal(kind) else None


def numbers(values: Any, dtype: Any) -> np.ndarray:
    return values.cast(pa.from_numpy_dtype(dtype), safe=False).to_numpy(zero_copy_only=False)


def texts(values: Any) -> np.ndarray:
    """The values as ids or labels."""
    is_uuid, values = type_name(values.type) == "uuid", _plain(values)
    if is_uuid:
        return np.array([str(UUID(bytes=key)) if key else "" for key in values.to_pylist()], str)
    if getattr(kind := values.type, "unit", "") != "ns":
        return as_text(np.fromiter(map(spelt, values.to_pylist()), object))
    # Python has no nanoseconds, so Arrow would turn to pandas, or fail without it.
    coarse = pa.timestamp("us", kind.tz) if types.is_timestamp(kind) else pa.duration("us")
    whole, rest = np.divmod(numbers(values.cast(pa.int64()).fill_null(0), np.int64), 1000)
    absent = values.is_null().to_numpy(zero_copy_only=False)
    times = pa.array(whole, pa.time64("us") if types.is_time(kind) else coarse, mask=absent)
    return as_text(np.fromiter(map(_spelt, times.to_pylist(), rest), object))


def _spelt(time: Any, nanoseconds: int) -> Any:
    """As pandas spells it."""
    if isinstance(time, timedelta):
        return (
            f"{time.days} days {_spelt((datetime.min + time % timedelta(1)).time(), nanoseconds)}"
        )
    if time is None or not nanoseconds:
        return time
    text = time.isoformat(timespec="microseconds").replace("T", " ")
    return re.sub(r"\.\d+", rf"\g<0>{nanoseconds:03}", text)


def scalars(values: Any, name: str) -> np.ndarray:
    if values.type.num_fields:
        raise InputError(f"Labels and weights are numbers or text, but {name} holds {values.type}.")
    is_numeric = number_type(values.type) is not None
    # A copy, since the values may lie in a mapped file.
    return np.array(values.to_numpy(zero_copy_only=False)) if is_numeric else texts(values)


def from_objects(values: Sequence[Any]) -> Any:
    """Python's values as a column. Those of no common type become text."""
    # Arrow takes a NumPy array of one axis, but no mask, tensor or mixture of precisions.
    for convert in (lambda value: value.tolist() if np.ma.is_masked(value) else value, _builtin):
        try:
            return pa.array([convert(value) for value in values], from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):
            continue
    values = list(map(_builtin, values))
    if all(isinstance(value, dict | None) for value in values):
        # One field whose type varies must not spoil the others.
        names = list(dict.fromkeys(name for value in values for name in value or ()))
        fields = [from_objects([(value or {}).get(name) for value in values]) for name in names]
        return pa.StructArray.from_arrays(fields, names)
    if all(isinstance(value, list | None) for value in values):
        items = [item for value in values for item in value or ()]
        if all(isinstance(item, dict) for item in items):
            offsets = np.cumsum([0, *(len(value or ()) for value in values)])
            return pa.ListArray.from_arrays(offsets, from_objects(items))
    return pa.array([None if value is None else str(value) for value in values])


def _builtin(value: Any, is_nested: bool = False) -> Any:
    if hasattr(value, "toarray"):
        value = value.toarray().ravel()
    if isinstance(value, dict):
        return {str(key): _builtin(item, True) for key, item in value.items()}
    if isinstance(value, list):
        return [_builtin(item, True) for item in value]
    # JavaScript writes large floats as whole numbers, which Arrow will not mix with floats.
    if is_nested and isinstance(value, int) and 2**53 < abs(value) <= sys.float_info.max:
        return float(value)
    return value.tolist() if hasattr(value, "tolist") else value


def declarations(schema: Any) -> list[str]:
    """What pandas noted of each column. Without pandas, its periods are plain whole numbers."""
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    periods = (b"pandas.period" in (field.metadata or {}).values() for field in schema)
    pairs = zip(schema.names, periods, strict=True)
    return ["index" if name in index else "text" * is_period for name, is_period in pairs]


def describe(name: str, values: Any, declared: str = "") -> Column:
    """A column, from its leading values."""
    if (dtype := number_type(values.type)) is not None:
        # Large ids lose digits as floats.
        is_whole = types.is_integer(values.type) or getattr(values.type, "scale", None) == 0
        is_exact = is_whole and not values.null_count
        return Column(name, numbers(values, np.int64 if is_exact else float), dtype, (), declared)
    vectors = () if declared else tuple(_vectors(_plain(values)))
    # Nested values never name samples.
    head = np.array(["", ""]) if _plain(values).type.num_fields else texts(values)
    return Column(name, head, vectors=vectors, declared=declared)


def _plain(values: Any) -> Any:
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    values = getattr(values, "storage", values)
    return values.dictionary_decode() if types.is_dictionary(values.type) else values


def _is_list(kind: Any) -> bool:
    return hasattr(kind, "value_field") and not types.is_map(kind)


def _lengths(lists: Any) -> np.ndarray:
    return pc.list_value_length(lists).fill_null(0).to_numpy()


def _fields(values: Any) -> dict[str, Any]:
    """Of records, or of lists that hold one record each. Empty for anything else."""
    if _is_list(values.type) and types.is_struct(values.type.value_type):
        if (lengths := _lengths(values)).max(initial=0) > 1:
            return {}
        values = values.flatten().take(pa.array(lengths.cumsum() - 1, mask=lengths == 0))
    if not types.is_struct(values.type):
        return {}
    return {f.name: _plain(v) for f, v in zip(values.type, values.flatten(), strict=True)}


def _vectors(values: Any) -> Iterator[Vectors]:
    """All that the cells hold, at any depth."""
    kind, fields = values.type, _fields(values)
    dtypes = [number_type(field.type) for field in fields.values()]
    if kind in _TEXT:
        yield from written_vectors(values.drop_null().to_pylist())
    elif fields.keys() >= set(_SPARK):
        sizes = [*fields["size"].drop_null().to_pylist(), *_lengths(fields["values"])]
        yield Vectors("lists", (int(min(max(sizes), sys.maxsize)),), fields=_SPARK)
    elif len(fields) > 1 and all(dtype is not None for dtype in dtypes):
        is_whole = not any(types.is_floating(field.type) for field in fields.values())
        common = np.result_type(*set(dtypes))
        yield Vectors("records", (len(fields),), common, is_whole=is_whole, fields=tuple(fields))
    elif fields:
        for name, field in fields.items():
            yield from (replace(found, path=(name, *found.path)) for found in _vectors(field))
    elif "binary" in str(kind) and not kind.num_fields:
        sizes = list({len(cell) for cell in values.drop_null().to_pylist()})
        if len(sizes) == 1 and sizes[0] > 32:
            yield Vectors("text", (sizes[0] // 4,), obstacle="are raw bytes, of no stated type")
    elif _is_list(kind):
        shape, is_ragged = [], False
        while _is_list(values.type):
            lengths = _lengths(values.drop_null())
            shape.append(int(np.bincount(lengths).argmax()) if len(lengths) else 0)
            is_ragged |= len(set(lengths)) > 1
            values = _plain(values.flatten())
        dtype, is_whole = number_type(values.type), not types.is_floating(values.type)
        if values.type in _TEXT and written_vectors([" ".join(map(str, values[:64].to_pylist()))]):
            dtype = np.dtype(float)
        if dtype is not None:
            yield Vectors("lists", tuple(shape), dtype, is_ragged, is_whole)
        elif inner := next(_vectors(values), None) if values.type.num_fields else None:
            yield Vectors("text", (*shape, inner.width), obstacle="lie in lists of records")
    elif types.is_map(kind) and types.is_floating(kind.item_type):
        yield Vectors("text", (len(values.keys) // len(values),), obstacle="are maps")


def vector_rows(values: Any, vectors: Vectors, place: str, first: int) -> np.ndarray:
    """`place` names the column, and `first` is the position of the first value in it."""

    def refuse(row: int, problem: object) -> InputError:
        return InputError(f"In {place}, sample {first + row} {problem}.")

    def field(values: Any, name: str) -> Any:
        fields = _fields(values)
        if not fields and values.null_count < len(values) and _is_list(values.type):
            raise refuse(int(_lengths(values).argmax()), "holds a list where others hold a record")
        return fields.get(name, pa.nulls(len(values)))

    def floats(values: Any) -> np.ndarray:
        try:
            return numbers(values, vectors.dtype)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise refuse(0, "or a later one holds more than numbers") from None

    values, path = _plain(values), vectors.path
    while path and values.type not in _TEXT:
        values, path = field(values, path[0]), path[1:]
    rows = np.full((len(values), vectors.width), np.nan, vectors.dtype)
    present = np.flatnonzero(values.is_valid().to_numpy(zero_copy_only=False))
    if not len(present):
        return rows
    if vectors.form == "records":
        if not set(vectors.fields) >= (found := _fields(values).keys()) or not found:
            raise refuse(0, "or a later one is a record of other fields")
        return np.column_stack([floats(field(values, name)) for name in vectors.fields])
    if values.type in _TEXT or vectors.fields:
        parse: Any = _spark_row if vectors.fields else partial(vector_row, path=path)
        for i, cell in enumerate(values.to_pylist()):
            try:
                rows[i] = parse(cell, vectors.width)
            except ValueError as problem:
                raise refuse(i, problem) from None
        return rows
    values = values.drop_null()
    for level, length in enumerate(vectors.shape):
        if not _is_list(values.type):
            raise refuse(present[0], "is not a vector like the others")
        lengths = _lengths(values)
        for i in np.flatnonzero(lengths != length)[:1]:
            row = present[i // prod(vectors.shape[:level])]
            raise refuse(row, f"has {lengths[i]} values, where other vectors have {length}")
        values = _plain(values.flatten())
    rows[present] = floats(values).reshape(-1, vectors.width)
    return rows


def _spark_row(cell: Any, width: int) -> np.ndarray:
    try:
        size, indices, values = map((cell or {}).get, _SPARK)
        if values is None:
            return np.full(width, np.nan)
        values = np.fromiter(values, float)
        indices = np.arange(width) if indices is None else np.fromiter(indices, np.int64)
    except (AttributeError, OverflowError, TypeError, ValueError):
        raise ValueError("or a later one is not a size, indices and values") from None
    if (length := size or len(values)) != width:
        raise ValueError(f"has {length} values, where other vectors have {width}")
    if len(indices) != len(values) or ((indices < 0) | (indices >= width)).any():
        raise ValueError(f"does not have an index from 0 to {width - 1} for each value")
    row = np.zeros(width)
    row[indices] = values
    return row
