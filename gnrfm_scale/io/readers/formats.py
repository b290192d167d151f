"""Tells what a path holds, from its first bytes where the format marks itself."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import IO, Any, Literal

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays import zarr_store
from gnrfm_scale.io.readers.arrays.catalog import Catalog, listing
from gnrfm_scale.io.readers.arrays.files import binary_catalog
from gnrfm_scale.io.readers.arrays.hdf5 import Hdf5Catalog, is_hdf5, open_hdf5
from gnrfm_scale.io.readers.arrays.numpy_files import (
    can_unpack,
    npy_catalog,
    npz_catalog,
    npz_members,
)
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.readers.text.lines import zip_members

Kind = Literal["tables.parquet", "tables.ipc", "text.formats"]

_ZARR_METADATA = ("zarr.json", ".zgroup", ".zarray")
_UNSUPPORTED = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a pickle, which is never loaded, since it can run code. Save the array with numpy.save"
    ),
    (b"\xd0\xcf\x11\xe0",): "an Excel workbook. Save the sheet as CSV",
    (b"CDF\x01", b"CDF\x02"): "a netCDF-3 file. Save it as netCDF-4 or zarr",
}
#: Their marks are words, so they count only in a file that is not text.
_OTHER_TABLES = {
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


def is_zarr(location: Location) -> bool:
    return any(map(location.holds, _ZARR_METADATA))


@contextmanager
def open_file(file: Location, spool: Spool) -> Iterator[Catalog | Kind]:
    """The arrays of a file or store, or the kind of table that it is."""
    with reading(str(file)):
        if is_zarr(file):
            yield zarr_store.open_folder(file, spool)
            return
        with file.fs.open(file.path, "rb", block_size=2**20) as stream:
            start = stream.read(4096)
            stream.seek(0)
            if (catalog := binary_catalog(file, stream, start, spool)) is not None:
                yield catalog
                return
            for marks, what in _UNSUPPORTED.items():
                if start.startswith(marks):
                    raise InputError(f"{file} is {what}.")
            if start.startswith(b"\x93NUMPY"):
                yield npy_catalog(file, stream)
            elif start.startswith(b"PK\x03\x04"):
                yield _open_zip(file, stream, spool)
            elif is_hdf5(file, stream, start):
                with open_hdf5(file) as root:
                    yield Hdf5Catalog(file, root, spool)
            elif start.startswith(b"MATLAB 5.0") or (
                file.path.lower().endswith(".mat") and b"\0" in start
            ):
                from gnrfm_scale.io.readers.arrays.matlab import matlab_catalog

                yield matlab_catalog(stream, str(file), spool)
            else:
                yield _table_kind(file, start)


def _table_kind(file: Location, start: bytes) -> Kind:
    if start.startswith(b"PAR1") and b"\0" in start:
        return "tables.parquet"
    if start.startswith((b"ARROW1\0\0", b"\xff\xff\xff\xff")):
        return "tables.ipc"
    for marks, what in _OTHER_TABLES.items():
        if start.startswith(marks) and (b"\0" in start or not start.isascii()):
            raise InputError(
                f"{file} is {what}, which is not supported. Save it as Parquet or CSV."
            )
    return "text.formats"


def reader_of(kind: Kind) -> Any:
    """A module with `read_source` and `read_labels`, imported only once it is needed."""
    return import_module(f"gnrfm_scale.io.readers.{kind}")


def _open_zip(file: Location, stream: IO[bytes], spool: Spool) -> Catalog | Kind:
    archive = zipfile.ZipFile(stream)
    names = zip_members(archive)
    if metadata := [name for name in names if name.rpartition("/")[2] in _ZARR_METADATA]:
        root = min(metadata, key=lambda name: name.count("/")).rpartition("/")[0]
        return zarr_store.open_zip(file, root, spool)
    if arrays := npz_members(archive, names):
        return npz_catalog(file, archive, arrays, spool)
    if "xl/workbook.xml" in names or "content.xml" in names:
        raise InputError(f"{file} is a spreadsheet workbook. Save the sheet as CSV.")
    if any(name.endswith(".pkl") for name in names):
        raise InputError(
            f"{file} holds a pickle, which is never loaded, since it can run code. Save the array "
            "with numpy.save."
        )
    if len(names) != 1:
        raise InputError(f"Unpack {file} and give one of its files: {listing(names)}.")
    if not can_unpack(archive.getinfo(names[0])):
        raise InputError(
            f"{file} is encrypted, or packed in a way that is not supported. Unpack it."
        )
    return "text.formats"
