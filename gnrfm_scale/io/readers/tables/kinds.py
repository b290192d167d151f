"""Tells the kinds of table apart, and imports a reader only once it is needed."""

from importlib import import_module
from typing import Any, Literal

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location

Kind = Literal["tables.parquet", "tables.ipc", "text.formats"]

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
_UNSUPPORTED = {
    (b"PARE",): "an encrypted Parquet file",
    (b"FEA1",): "a Feather file of version 1",
    (b"ORC\x0a", b"ORC\x00"): "an ORC file",
    (b"Obj\x01",): "an Avro file",
    (b"SQLite format 3",): "an SQLite database",
    (b"<stata_dta>",): "a Stata file",
    (b"$FL2", b"$FL3"): "an SPSS file",
    (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD*"): "a SAS file",
    (b"FCS2.0  ", b"FCS3.0  ", b"FCS3.1  ", b"FCS3.2  "): "a flow cytometry (FCS) file",
    (b"%PDF-",): "a PDF document",
}


def is_frame(data: Any) -> bool:
    return _is_among(data, _FRAME_TYPES)


def is_table(data: Any) -> bool:
    """A frame, or a column of one that may hold vectors."""
    return is_frame(data) or _is_among(data, _COLUMN_TYPES)


def _is_among(data: Any, types: dict[str, tuple[str, ...]]) -> bool:
    """By the names of its classes, so that no library is imported to find out."""
    return any(
        kind.__name__ in types.get(kind.__module__.partition(".")[0], ())
        for kind in type(data).__mro__
    )


def table_kind(file: Location, start: bytes) -> Kind:
    """From a file's first bytes, once it is known to hold no arrays."""
    if start.startswith(b"PAR1") and not start[4:5].isalnum():
        return "tables.parquet"
    if start.startswith((b"ARROW1\0\0", b"\xff\xff\xff\xff")):
        return "tables.ipc"
    for marks, what in _UNSUPPORTED.items():
        if start.startswith(marks) and (b"\0" in start or not start.isascii()):
            raise InputError(
                f"{file} is {what}, which is not supported. Save it as Parquet or CSV."
            )
    return "text.formats"


def reader_of(kind: Kind) -> Any:
    """A module with `read_source` and `read_labels`."""
    return import_module(f"gnrfm_scale.io.readers.{kind}")
