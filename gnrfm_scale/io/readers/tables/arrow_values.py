"""Arrow's columns as numbers, text or vectors. Nulls become NaN."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.arrays.stored import as_text
from gnrfm_scale.io.readers.tables.columns import Column, Vectors
from gnrfm_scale.io.readers.tables.written_vectors import vector_row, written_vectors


def number_type(kind: Any) -> np.dtype | None:
    """The float type that holds these numbers and NaN, or None if they are not numbers."""
    if types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind):
        return np.result_type(kind.to_pandas_dtype(), np.float32)
    return np.dtype(float) if types.is_decimal(kind) else None


def numbers(values: Any, dtype: Any) -> np.ndarray:
    return values.cast(pa.from_numpy_dtype(dtype), safe=False).to_numpy(zero_copy_only=False)


def texts(values: Any) -> np.ndarray:
    return as_text(np.fromiter(values.to_pylist(), object))


def from_objects(values: Sequence[Any]) -> Any:
    """Python's values as a column. Those of no common type become text."""
    # Arrow takes a NumPy array of one axis, but no mask, tensor or mixture of precisions.
    for convert in (lambda value: value.tolist() if np.ma.is_masked(value) else value, _builtin):
        try:
            return pa.array([convert(value) for value in values], from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):
            continue
    return pa.array([None if value is None else str(_builtin(value)) for value in values])


def _builtin(value: Any) -> Any:
    if hasattr(value, "toarray"):
        value = value.toarray().ravel()
    if isinstance(value, dict):
        return {str(key): _builtin(item) for key, item in value.items()}
    return value.tolist() if hasattr(value, "tolist") else value


def describe(name: str, values: Any, is_index: bool = False) -> Column:
    """A column, from its leading values."""
    if number_type(values.type) is not None:
        # Large ids lose digits as floats.
        is_exact = types.is_integer(values.type) and not values.null_count
        return Column(name, numbers(values, np.int64 if is_exact else float), is_index=is_index)
    vectors = _vectors(_plain(values))
    if vectors or _plain(values).type.num_fields:
        return Column.of_vectors(name, vectors)
    return Column(name, texts(values), is_index=is_index)


def _plain(values: Any) -> Any:
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    values = getattr(values, "storage", values)
    return values.dictionary_decode() if types.is_dictionary(values.type) else values


def _is_list(kind: Any) -> bool:
    return hasattr(kind, "value_field") and not types.is_map(kind)


def _is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _holds_floats(kind: Any) -> bool:
    parts = (kind.field(i).type for i in range(kind.num_fields))
    return types.is_floating(kind) or any(map(_holds_floats, parts))


def _fields(structs: Any) -> dict[str, Any]:
    return {f.name: _plain(v) for f, v in zip(structs.type, structs.flatten(), strict=True)}


def _lengths(lists: Any) -> np.ndarray:
    return pc.list_value_length(lists).fill_null(0).to_numpy()


def _vectors(values: Any) -> Vectors | None:
    kind = values.type
    if _is_text(kind):
        return written_vectors(values.drop_null().to_pylist())
    if types.is_struct(kind):
        return _struct_vectors(_fields(values))
    if "binary" in str(kind) and not kind.num_fields:
        sizes = {len(cell) for cell in values.drop_null().to_pylist()}
        if len(sizes) != 1 or min(sizes) <= 32:
            return None
        return Vectors("other", (min(sizes) // 4,), obstacle="are raw bytes, of no stated type")
    if types.is_map(kind) and _holds_floats(kind):
        return Vectors("other", (len(values.keys) // len(values),), obstacle="are maps")
    shape, is_ragged = [], False
    while _is_list(values.type):
        lengths = _lengths(values.drop_null())
        shape.append(int(np.bincount(lengths).argmax()) if len(lengths) else 0)
        is_ragged |= len(set(lengths)) > 1
        values = _plain(values.flatten())
    if not shape:
        return None
    dtype = number_type(values.type)
    if _is_text(values.type) and written_vectors([" ".join(map(str, values[:64].to_pylist()))]):
        dtype = np.dtype(float)
    if dtype is not None:
        return Vectors("lists", tuple(shape), dtype, is_ragged, not _holds_floats(values.type))
    if not _holds_floats(values.type):
        return None
    inner = _vectors(values)
    return Vectors(
        "other", (*shape, inner.width if inner else 1), obstacle="lie in lists of records"
    )


def _struct_vectors(fields: dict[str, Any]) -> Vectors | None:
    dtypes = [number_type(values.type) for values in fields.values()]
    if len(dtypes) > 1 and all(dtype is not None for dtype in dtypes):
        return Vectors("structs", (len(dtypes),), np.result_type(*set(dtypes)))
    inner = [vectors for values in fields.values() if (vectors := _vectors(values))]
    if {"size", "indices", "values"} <= fields.keys():  # Spark's dense or sparse vectors
        sizes = [*fields["size"].drop_null().to_pylist(), *_lengths(fields["values"])]
        return Vectors("lists", (int(max(sizes)),))
    if len(inner) > 1:
        widest = max(vectors.width for vectors in inner)
        return Vectors("other", (widest,), obstacle="are records that hold several lists")
    return inner[0] if inner else None


def vector_rows(values: Any, vectors: Vectors, place: str, first_row: int) -> np.ndarray:
    """`place` names the column, and `first_row` is the position of the first value in it."""

    def refuse(row: int, problem: object) -> InputError:
        return InputError(f"In {place}, sample {first_row + row} {problem}.")

    values = _plain(values)
    rows = np.full((len(values), vectors.width), np.nan, vectors.dtype)
    if values.null_count == len(values):
        return rows
    if _is_text(values.type):
        for i, cell in enumerate(values.to_pylist()):
            try:
                rows[i] = vector_row(cell, vectors.width)
            except ValueError as problem:
                raise refuse(i, problem) from None
        return rows
    if types.is_struct(values.type):
        return _struct_rows(_fields(values), vectors, place, first_row)
    present = np.flatnonzero(values.is_valid().to_numpy(zero_copy_only=False))
    values = values.drop_null()
    for level, length in enumerate(vectors.shape):
        if not _is_list(values.type):
            raise refuse(present[0], "is not a vector like the others")
        lengths = _lengths(values)
        for i in np.flatnonzero(lengths != length)[:1]:
            row = present[i // prod(vectors.shape[:level])]
            raise refuse(row, f"has {lengths[i]} values, where other vectors have {length}")
        values = _plain(values.flatten())
    rows[present] = numbers(values, vectors.dtype).reshape(-1, vectors.width)
    return rows


def _struct_rows(fields: dict[str, Any], vectors: Vectors, place: str, first: int) -> np.ndarray:
    if not {"size", "indices", "values"} <= fields.keys():
        for values in fields.values():
            if _vectors(values):
                return vector_rows(values, vectors, place, first)
        if vectors.form != "structs" or len(fields) != vectors.width:
            raise InputError(f"In {place}, the records from sample {first} on have other fields.")
        return np.column_stack([numbers(values, vectors.dtype) for values in fields.values()])
    rows = np.zeros((len(fields["values"]), vectors.width))
    cells = zip(*(fields[name].to_pylist() for name in ("size", "indices", "values")), strict=True)
    for i, (size, indices, values) in enumerate(cells):
        if values is not None and (length := size or len(values)) != vectors.width:
            raise InputError(
                f"In {place}, sample {first + i} has {length} values, where other vectors have "
                f"{vectors.width}."
            )
        rows[i, slice(None) if indices is None else indices] = np.nan if values is None else values
    return rows
