"""Writes a result's labels and scores, or its samples' places on the map, in input order."""

import csv
import io
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import IO, Any

import numpy as np
import zarr

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.disk import check_disk, nearest_existing
from gnrfm_scale.io.faults import reading, writing
from gnrfm_scale.io.ids import is_number_type, restored
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.stored import as_text

Batches = Iterator[dict[str, np.ndarray]]

_BATCH_ROWS = 2**16
# So many rows are written to memory first, to learn the size of the table.
_TRIAL_ROWS = 2**12
_COLUMNS = {"label": "labels", "confidence": "confidence", "outlier_score": "outlier_score"}
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def check_export_target(target: Location, overwrite: bool) -> None:
    """Raise now what would otherwise be raised after the job."""
    _writer(target)
    check_free(target, overwrite)


def check_free(target: Location, overwrite: bool) -> None:
    with writing(target):
        if target.fs.isdir(target.path):
            raise InputError(f"{target} is a folder. Give the name of a file.")
        if target.exists() and not overwrite:
            raise InputError(f"{target} exists. Give `overwrite=True` to replace it.")
    if target.is_local:
        folder = nearest_existing(target.parent)
        if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {target}: {folder} is not a writable folder.")


def columns_of(group: zarr.Group) -> dict[str, Any]:
    """What is exported, by column name, unread. `id` is there only if the result has ids."""
    arrays: dict[str, Any] = {column: group[name] for column, name in _COLUMNS.items()}
    arrays |= {"novelty": group["novelty"]} if "novelty" in group else {}
    return arrays | ({"id": group["ids"]} if "ids" in group else {})


def export_table(
    group: zarr.Group, target: Location, *, overwrite: bool, more: Mapping[str, Any] | None = None
) -> int:
    """Write the columns id, label, confidence, outlier_score, `more` and novelty. Returns the rows.

    The target appears whole or not at all. Without ids in the result, id counts from 0.
    """
    check_export_target(target, overwrite)
    arrays = columns_of(group) | dict(more or {})
    if "novelty" in arrays:  # last, so that the older columns keep their places
        arrays["novelty"] = arrays.pop("novelty")
    attributes: dict[str, Any] = dict(group.attrs)
    id_type = attributes.get("input", {}).get("id_type")
    n_samples, write = arrays["label"].shape[0], _writer(target, id_type)
    trial, n_tried = io.BytesIO(), min(n_samples, _TRIAL_ROWS)
    write(_batches(arrays, n_tried), trial)
    size = trial.tell() * n_samples // n_tried
    check_disk([("the table", target, size)], "choose another place", in_place=False)
    with target.open_whole() as stream:
        write(_batches(arrays, n_samples), stream)
    return n_samples


def check_places_target(target: Location, overwrite: bool) -> None:
    if not str(target).lower().endswith((".npy", ".csv", ".parquet", ".pq")):
        raise InputError(f"Cannot tell the format of {target}. End it in .npy, .csv or .parquet.")
    check_free(target, overwrite)


def export_places(
    pieces: Iterator[np.ndarray], columns: dict[str, Any], id_type: str | None, target: Location
) -> None:
    """As samples × 2 in a .npy file, and else as the columns id, x, y and label."""
    n_samples, is_array = columns["labels"].shape[0], str(target).lower().endswith(".npy")
    arrays = {"label": columns["labels"]} | ({"id": columns["ids"]} if "ids" in columns else {})

    def batches() -> Batches:
        start = 0
        for piece in pieces:
            batch, start = _batch(arrays, start, start + len(piece)), start + len(piece)
            yield {"id": batch["id"], "x": piece[:, 0], "y": piece[:, 1], "label": batch["label"]}

    check_disk([("the map", target, 8 * n_samples)], "choose another place", in_place=False)
    with target.open_whole() as stream:
        if is_array:
            write_npy(pieces, "<f4", (n_samples, 2), stream)
        else:
            _writer(target, id_type)(batches(), stream)


def write_npy(
    pieces: Iterator[np.ndarray], dtype: str, shape: tuple[int, ...], stream: IO[bytes]
) -> None:
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    stream.writelines(np.asarray(piece, dtype).tobytes() for piece in pieces)


def _writer(target: Location, id_type: str | None = None) -> Callable[[Batches, IO[bytes]], None]:
    writers = {".csv": _write_csv, ".parquet": _write_parquet, ".pq": _write_parquet}
    suffix = os.path.splitext(str(target))[1].lower()
    if suffix not in writers:
        advice = "End its name in .csv or .parquet."
        if suffix in (".h5ad", ".zarr"):
            advice += " To add the labels to an AnnData file, run `gnrfm-scale export` with `obs`."
        raise InputError(f"Cannot tell the format of {target}. {advice}")
    return partial(writers[suffix], id_type)


def _batches(arrays: dict[str, Any], n_samples: int) -> Batches:
    for start in range(0, n_samples, _BATCH_ROWS):
        yield _batch(arrays, start, min(start + _BATCH_ROWS, n_samples))


def _batch(arrays: dict[str, Any], start: int, stop: int) -> dict[str, np.ndarray]:
    batch = {"id": np.arange(start, stop)}
    for column, array in arrays.items():
        with reading(f"samples {start} to {stop - 1} of the result's {array.basename}"):
            batch[column] = as_text(array[start:stop]) if column == "id" else array[start:stop]
    return batch


def _write_csv(id_type: str | None, batches: Batches, stream: IO[bytes]) -> None:
    for index, batch in enumerate(batches):
        if index == 0:
            stream.write(",".join(batch).encode() + b"\r\n")
        text = io.StringIO()
        columns = (_cells(values, id_type) for values in batch.values())
        csv.writer(text).writerows(zip(*columns, strict=True))
        stream.write(text.getvalue().encode())


def _cells(values: np.ndarray, id_type: str | None) -> list[Any]:
    if values.dtype.kind == "U" and not is_number_type(id_type):
        return [_as_spreadsheet_text(text) for text in values.tolist()]
    if values.dtype.kind == "f":
        return np.where(np.isnan(values), "", values.astype(str)).tolist()
    return values.tolist()


def _as_spreadsheet_text(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula."""
    is_negative_integer = text[:1] == "-" and text[1:].isdecimal()
    is_formula = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return "'" + text if is_formula and not is_negative_integer else text


def _write_parquet(id_type: str | None, batches: Batches, stream: IO[bytes]) -> None:
    import pyarrow
    import pyarrow.parquet

    def column(name: str, values: np.ndarray) -> Any:
        if name == "id":
            return restored(values, id_type)
        return pyarrow.array(values, from_pandas=True)

    tables = (
        pyarrow.table({name: column(name, values) for name, values in batch.items()})
        for batch in batches
    )
    first = next(tables)
    with pyarrow.parquet.ParquetWriter(stream, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
