"""Writes a result's labels and scores, or its samples' places on the map, in input order."""

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import IO, Any

import numpy as np
import zarr

from gnrfm_scale.errors import GNRFMError, InputError, TransientError
from gnrfm_scale.io.disk import check_disk, nearest_existing
from gnrfm_scale.io.exported_table import (
    ExportedTable,
    NamedLabels,
    columns_as_arrow,
    columns_as_csv,
)
from gnrfm_scale.io.faults import StoredDataError, storage_faults, writing
from gnrfm_scale.io.location import Location, is_draft
from gnrfm_scale.io.pieces import PIECE_SAMPLES, Mapper, divided, pieces_of

# So many rows are written to memory first, to learn the size of the table.
_TRIAL_ROWS = 2**12
_COLUMNS = {"label": "labels", "confidence": "confidence", "outlier_score": "outlier_score"}
_PART_ROWS = 4 * PIECE_SAMPLES
# It is written last, since on an object store the parts of a folder appear one by one.
_SUCCESS = "_SUCCESS"
# Spark and dask name their parts as we do, so each of ours has this key in its Parquet metadata.
_PART_MARK = "gnrfm_scale_part"


def is_parquet(target: Location) -> bool:
    return str(target).lower().endswith((".parquet", ".pq"))


def check_export_target(target: Location, overwrite: bool, in_parts: bool = False) -> None:
    """Raise now what would otherwise be raised after the job."""
    suffix = os.path.splitext(str(target))[1].lower()
    if suffix != ".csv" and not is_parquet(target):
        advice = "End its name in .csv or .parquet."
        if suffix in (".h5ad", ".zarr"):
            advice += " To add the labels to an AnnData file, run `gnrfm-scale export` with `obs`."
        raise InputError(f"Cannot tell the format of {target}. {advice}")
    if not (in_parts and _is_folder(target)):
        check_free(target, overwrite)
        return
    _check_is_our_folder(target)
    if not overwrite:
        raise InputError(f"{target} exists. Give `overwrite=True` to replace it.")


def _is_folder(target: Location) -> bool:
    with writing(target):
        return target.fs.isdir(target.path)


def _check_is_our_folder(folder: Location) -> None:
    """Refuse a folder that holds anything which an export did not write."""
    names = sorted(folder.members())
    if _SUCCESS in names and len(names) > 1 and _is_empty_file(folder / _SUCCESS):
        names.remove(_SUCCESS)
    for name in names:
        if not _is_our_part(folder / name):
            raise InputError(
                f"The folder {folder} holds {name}, which gnrfm-scale did not export, so the "
                "folder is never replaced. Choose another place."
            )


def _is_empty_file(file: Location) -> bool:
    with storage_faults(f"read {file}"):
        return file.fs.isfile(file.path) and file.fs.size(file.path) == 0


def _is_our_part(file: Location) -> bool:
    import pyarrow.parquet

    with storage_faults(f"read {file}"):
        if not file.fs.isfile(file.path):
            return False
        with file.fs.open(file.path, "rb") as stream:
            try:
                footer = pyarrow.parquet.read_metadata(stream)
            except pyarrow.ArrowInvalid:
                return False
    mark = (footer.metadata or {}).get(_PART_MARK.encode())
    return mark == _mark_of(file.name, footer.schema.names, footer.num_rows).encode()


def _mark_of(name: str, columns: list[str], n_rows: int) -> str:
    """The mark describes its part, since a user's tool may copy it into an edited table."""
    return f"{name}: {n_rows} rows of {', '.join(columns)}"


def is_exported_table(target: Location, has_names: bool) -> bool:
    """Whether it has the columns that a job exports, and none that a user has added."""
    names: list[str] = []
    not_a_table = suppress(FileNotFoundError, IsADirectoryError, ValueError)
    with storage_faults(f"read {target}"), not_a_table, target.fs.open(target.path, "rb") as file:
        if is_parquet(target):
            import pyarrow.parquet

            names = pyarrow.parquet.read_schema(file).names
        else:
            names = file.read(100).decode("latin-1").partition("\r\n")[0].split(",")
    usual = ["id", *_COLUMNS]
    return names in (usual, [*usual, "novelty"] + ["name"] * has_names)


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
    """The arrays to export, by column name. `id` is among them only if the result has ids."""
    arrays: dict[str, Any] = {column: group[name] for column, name in _COLUMNS.items()}
    arrays |= {"novelty": group["novelty"]} if "novelty" in group else {}
    attributes: dict[str, Any] = dict(group.attrs)
    if names := attributes.get("cluster_names"):
        arrays["name"] = NamedLabels(group["labels"], names)
    return arrays | ({"id": group["ids"]} if "ids" in group else {})


def export_table(
    group: zarr.Group,
    target: Location,
    *,
    overwrite: bool,
    more: Mapping[str, Any] | None = None,
    mapper: Mapper = map,
    in_parts: bool = False,
) -> int:
    """Write the columns id, label, confidence, outlier_score, `more`, novelty and any name.

    The target appears whole or not at all. With `in_parts` it is a folder of Parquet files.
    The number of rows is returned.
    """
    check_export_target(target, overwrite, in_parts)
    arrays = columns_of(group) | dict(more or {})
    for name in ("novelty", "name"):  # last, so that the older columns keep their places
        if name in arrays:
            arrays[name] = arrays.pop(name)
    attributes: dict[str, Any] = dict(group.attrs)
    table = ExportedTable(arrays, attributes.get("input", {}).get("id_type"))
    _write_table(table, target, mapper, in_parts)
    return table.n_rows


def export_columns(columns: Mapping[str, list[Any]], id_type: str | None, target: Location) -> None:
    """Write a table that is held whole, and that has the columns id and name among others."""
    with target.open_whole() as stream:
        if is_parquet(target):
            _write_parquet(iter([columns_as_arrow(columns, id_type)]), stream)
        else:
            stream.write(columns_as_csv(columns, id_type))


def check_places_target(target: Location, overwrite: bool, in_parts: bool) -> None:
    if str(target).lower().endswith(".npy"):
        check_free(target, overwrite)
    elif str(target).lower().endswith(".csv") or is_parquet(target):
        check_export_target(target, overwrite, in_parts)
    else:
        raise InputError(f"Cannot tell the format of {target}. End it in .npy, .csv or .parquet.")


def export_places(
    places: Any, id_type: str | None, target: Location, mapper: Mapper, in_parts: bool
) -> None:
    """Write the map as samples × 2 to a .npy file, or as a table of id, x, y and label."""
    labels = places.columns["labels"]
    if not str(target).lower().endswith(".npy"):
        ids = {"id": places.columns["ids"]} if "ids" in places.columns else {}
        _write_table(
            ExportedTable({"label": labels} | ids, id_type, places), target, mapper, in_parts
        )
        return
    check_disk([("the map", target, 8 * labels.shape[0])], "choose another place", in_place=False)
    with target.open_whole() as stream:
        write_npy(mapper(places.__getitem__, pieces_of(labels)), "<f4", places.shape, stream)


def write_npy(
    pieces: Iterator[np.ndarray], dtype: str, shape: tuple[int, ...], stream: IO[bytes]
) -> None:
    header = {"descr": dtype, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    stream.writelines(np.asarray(piece, dtype).tobytes() for piece in pieces)


def _write_table(table: ExportedTable, target: Location, mapper: Mapper, in_parts: bool) -> None:
    encode = table.as_arrow if is_parquet(target) else table.as_csv
    write = _write_parquet if is_parquet(target) else _write_text
    trial = io.BytesIO()
    n_tried = min(table.n_rows, _TRIAL_ROWS)
    write(iter([encode(slice(0, n_tried))]), trial)
    size = trial.tell() * table.n_rows // n_tried
    check_disk([("the table", target, size)], "choose another place", in_place=False)
    if in_parts:
        _write_parts(table, target, mapper)
        return
    with target.open_whole() as stream:
        write(mapper(encode, pieces_of(table.arrays["label"])), stream)


def _write_text(texts: Iterator[bytes], stream: IO[bytes]) -> None:
    for text in texts:
        stream.write(text)


def _write_parquet(tables: Iterator[Any], stream: IO[bytes], part_name: str | None = None) -> None:
    import pyarrow.parquet

    first = next(tables)
    n_rows = 0
    with pyarrow.parquet.ParquetWriter(stream, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
            n_rows += len(table)
        if part_name:
            mark = _mark_of(part_name, first.column_names, n_rows)
            writer.add_key_value_metadata({_PART_MARK: mark})


def _write_parts(table: ExportedTable, target: Location, mapper: Mapper) -> None:
    """Tasks write into a draft folder, so that a late one cannot alter the finished table."""
    with suppress(StoredDataError):  # Writing needs no right to list.
        target.remove_drafts()
    draft = target.new_draft()
    draft.make_folder()
    try:
        parts = pieces_of(table.arrays["label"], _PART_ROWS)
        names = set(mapper(partial(_write_part, table, draft), parts))
        # A worker that stalled may have left half a part.
        for name in filter(is_draft, draft.members()):
            (draft / name).remove()
        if lost := names - set(draft.members()):
            raise TransientError(
                f"{len(lost)} of the {len(names)} parts of {target} did not arrive. Check that "
                "every worker sees the same storage, then run again."
            )
        if _is_folder(target):
            # Files may have been put there while the parts were written.
            _check_is_our_folder(target)
            (target / _SUCCESS).remove()
        target.remove()
        draft.move_folder(target)
    except BaseException:
        with suppress(GNRFMError):
            draft.remove()
        raise
    (target / _SUCCESS).write_whole([b""])


def _write_part(table: ExportedTable, folder: Location, rows: slice) -> str:
    """The part is named after its first row, so that the parts sort in input order."""
    name = f"part-{rows.start:013}.parquet"
    stream = io.BytesIO()
    _write_parquet(map(table.as_arrow, divided(rows, PIECE_SAMPLES)), stream, part_name=name)
    (folder / name).write_whole([stream.getbuffer()])
    return name
