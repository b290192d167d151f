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
from gnrfm_scale.io.ids import as_text, decoded_id, text_of, type_name
from gnrfm_scale.io.readers.tables.columns import Column, Vectors
from gnrfm_scale.io.readers.tables.written_vectors import vector_row, written_vectors
from gnrfm_scale.io.readers.texts import encodable

#: The fields of Spark's dense or sparse vectors.
_SPARK = ("size", "indices", "values")
#: The types of text, each with the type of bytes that is laid out alike.
_BYTES = {
    pa.string(): pa.binary(),
    pa.large_string(): pa.large_binary(),
    pa.string_view(): pa.binary_view(),
}
_TEXT = tuple(_BYTES)


def number_type(kind: Any) -> np.dtype | None:
    """The float type that holds these numbers and NaN, or None if they are not numbers."""
    if types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind):
        return np.dtype("f4" if kind.bit_width <= 16 or kind == pa.float32() else "f8")
    return np.dtype(float) if types.is_decimal(kind) else None


def numbers(values: Any, dtype: Any) -> np.ndarray:
    return values.cast(pa.from_numpy_dtype(dtype), safe=False).to_numpy(zero_copy_only=False)


def as_stored(values: Any) -> Any:
    """A view with texts, times and decimals as plain bytes, so that no value is invalid."""
    return values.view(_stored_type(values.type))


def _stored_type(kind: Any) -> Any:
    kind = getattr(kind, "storage_type", kind)
    if types.is_temporal(kind) or types.is_decimal(kind):
        return pa.binary(kind.byte_width)
    if types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _stored_type(kind.value_type))
    fields = [kind.field(i) for i in range(kind.num_fields)]
    fields = [field.with_type(_stored_type(field.type)) for field in fields]
    if types.is_struct(kind):
        return pa.struct(fields)
    if types.is_list(kind) or types.is_map(kind) or types.is_fixed_size_list(kind):
        return pa.list_(fields[0], getattr(kind, "list_size", -1))
    return pa.large_list(fields[0]) if types.is_large_list(kind) else _BYTES.get(kind, kind)


def cells(values: Any) -> list[Any]:
    """The values as Python objects, even if they are not UTF-8 or lie outside its calendar."""
    values = _plain(values)
    try:
        return values.to_pylist()
    except (ValueError, OverflowError, KeyError):
        if types.is_timestamp(values.type) or types.is_date(values.type):
            return values.to_numpy(zero_copy_only=False).astype(str).tolist()
        stored = as_stored(values).to_pylist()
    return [cell and text_of(cell) for cell in stored] if values.type in _TEXT else stored


def texts(values: Any) -> np.ndarray:
    """The values as ids or labels."""
    is_uuid = type_name(values.type) == "uuid"
    values = _plain(values)
    if is_uuid:
        return np.array([str(UUID(bytes=key)) if key else "" for key in values.to_pylist()], str)
    if getattr(kind := values.type, "unit", "") != "ns":
        return as_text(np.fromiter(map(decoded_id, cells(values)), object))
    # Python has no nanoseconds, so Arrow would turn to pandas, or fail without it.
    coarse = pa.timestamp("us", kind.tz) if types.is_timestamp(kind) else pa.duration("us")
    whole, rest = np.divmod(numbers(values.cast(pa.int64()).fill_null(0), np.int64), 1000)
    absent = values.is_null().to_numpy(zero_copy_only=False)
    times = pa.array(whole, pa.time64("us") if types.is_time(kind) else coarse, mask=absent)
    return as_text(np.fromiter(map(_with_nanoseconds, cells(times), rest), object))


def _with_nanoseconds(time: Any, nanoseconds: int) -> Any:
    """A time with its nanoseconds, written as pandas writes it."""
    if isinstance(time, timedelta):
        clock = (datetime.min + time % timedelta(1)).time()
        return f"{time.days} days {_with_nanoseconds(clock, nanoseconds)}"
    if not hasattr(time, "isoformat") or not nanoseconds:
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
        except (pa.ArrowException, OverflowError, TypeError, ValueError):
            continue
    values = list(map(_builtin, values))
    if all(isinstance(value, dict | None) for value in values):
        # One field whose type varies must not spoil the others.
        names = list(dict.fromkeys(name for value in values for name in value or ()))
        fields = [from_objects([(value or {}).get(name) for value in values]) for name in names]
        return pa.StructArray.from_arrays(fields, list(map(encodable, names)))
    if all(isinstance(value, list | None) for value in values):
        items = [item for value in values for item in value or ()]
        if all(isinstance(item, dict) for item in items):
            offsets = np.cumsum([0, *(len(value or ()) for value in values)])
            return pa.ListArray.from_arrays(offsets, from_objects(items))
    return pa.array([None if value is None else encodable(text_of(value)) for value in values])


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
    return ["index" if name in index else "text" if is_period else "" for name, is_period in pairs]


def named_range(schema: Any) -> range | None:
    """pandas notes an index of evenly spaced whole numbers, and saves no column for it."""
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index.get("name") is not None:
            return range(index["start"], index["stop"], index["step"])
    return None


def describe(name: str, values: Any, declared: str = "") -> Column:
    """A column, from its leading values."""
    if (dtype := number_type(values.type)) is not None:
        # Large ids lose digits as floats.
        is_whole = types.is_integer(values.type) or getattr(values.type, "scale", None) == 0
        is_exact = is_whole and not values.null_count
        return Column(name, numbers(values, np.int64 if is_exact else float), dtype, (), declared)
    values = _plain(values)
    vectors = () if declared else tuple(_vectors(values))
    # Nested values never name samples.
    stored = ["", ""] if values.type.num_fields else as_stored(values).to_pylist()
    head = np.fromiter(map(text_of, stored), object)
    return Column(name, head, vectors=vectors, declared=declared)


def _plain(values: Any) -> Any:
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    values = getattr(values, "storage", values)
    if types.is_run_end_encoded(values.type):
        return _plain(pc.run_end_decode(values))
    if not types.is_dictionary(values.type):
        return values
    if values.type.value_type not in (pa.string_view(), pa.binary_view()):
        return _plain(values.dictionary_decode())
    # Arrow cannot take from views.
    return pa.array(as_stored(values).to_pylist(), pa.binary()).view(pa.string())


def _is_list(kind: Any) -> bool:
    return hasattr(kind, "value_field") and not types.is_map(kind)


def _lengths(lists: Any) -> np.ndarray:
    return pc.list_value_length(lists).fill_null(0).to_numpy()


def _fields(values: Any) -> dict[str, Any]:
    """The fields of records, or of lists that hold one record each. Other values have none."""
    if _is_list(values.type) and types.is_struct(values.type.value_type):
        if (lengths := _lengths(values)).max(initial=0) > 1:
            return {}
        values = values.flatten().take(pa.array(lengths.cumsum() - 1, mask=lengths == 0))
    if not types.is_struct(values.type):
        return {}
    return {f.name: _plain(v) for f, v in zip(values.type, values.flatten(), strict=True)}


def _is_spark(fields: dict[str, Any]) -> bool:
    size = fields["size"].type
    return _is_list(fields["values"].type) and (number_type(size) is not None or size == pa.null())


def _vectors(values: Any) -> Iterator[Vectors]:
    """The vectors that the cells hold, at any depth of nesting."""
    kind = values.type
    fields = _fields(values)
    dtypes = [number_type(field.type) for field in fields.values()]
    if kind in _TEXT:
        yield from written_vectors(filter(None, cells(values)))
    elif fields.keys() >= set(_SPARK) and _is_spark(fields):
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
        sizes = list({len(cell) for cell in values.to_pylist() if cell is not None})
        if len(sizes) == 1 and sizes[0] > 32:
            yield Vectors("text", (sizes[0] // 4,), obstacle="are raw bytes, of no stated type")
    elif _is_list(kind):
        shape = []
        is_ragged = False
        while _is_list(values.type):
            lengths = pc.list_value_length(values).drop_null().to_numpy()
            shape.append(int(np.bincount(lengths).argmax()) if len(lengths) else 0)
            is_ragged |= len(set(lengths)) > 1
            values = _plain(values.flatten())
        dtype = number_type(values.type)
        is_whole = not types.is_floating(values.type)
        if values.type in _TEXT and written_vectors([" ".join(filter(None, cells(values[:64])))]):
            dtype = np.dtype(float)
        if dtype is not None:
            yield Vectors("lists", tuple(shape), dtype, is_ragged, is_whole)
        elif inner := next(_vectors(values), None) if values.type.num_fields else None:
            yield Vectors("text", (*shape, inner.width), obstacle="lie in lists of records")
    elif types.is_map(kind) and types.is_floating(kind.item_type):
        yield Vectors("text", (len(values.keys) // max(1, len(values)),), obstacle="are maps")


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

    values = _plain(values)
    path = vectors.path
    while path and values.type not in _TEXT:
        values = field(values, path[0])
        path = path[1:]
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
        for i, cell in enumerate(cells(values)):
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
