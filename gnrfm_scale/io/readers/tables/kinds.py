"""Tells data frames from other objects, without importing their libraries."""

from typing import Any

_FRAME_TYPES = {
    "dask": ("DataFrame",),
    "dask_expr": ("DataFrame",),
    "datasets": ("Dataset", "IterableDataset"),
    "duckdb": ("DuckDBPyRelation",),
    "_duckdb": ("DuckDBPyRelation",),
    "ibis": ("Table",),
    "pyarrow": ("Table", "RecordBatch", "RecordBatchReader", "Dataset"),
    **dict.fromkeys(
        ("cudf", "modin", "narwhals", "pandas", "polars", "pyspark"), ("DataFrame", "LazyFrame")
    ),
}
_COLUMN_TYPES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("dask", "dask_expr", "pandas", "polars"), ("Series",)),
    "pyarrow": ("Array", "ChunkedArray"),
}


def is_frame(data: Any) -> bool:
    return _is_among(data, _FRAME_TYPES)


def is_table(data: Any) -> bool:
    """A frame, or a column of one that may hold vectors."""
    return is_frame(data) or _is_among(data, _COLUMN_TYPES)


def _is_among(data: Any, types: dict[str, tuple[str, ...]]) -> bool:
    """Compare the names of the object's classes, so that no library need be imported."""
    return any(
        kind.__name__ in types.get(kind.__module__.partition(".")[0], ())
        for kind in type(data).__mro__
    )
