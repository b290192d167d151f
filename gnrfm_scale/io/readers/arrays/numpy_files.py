"""NumPy's .npy and .npz files, and scipy's sparse .npz."""

import struct
import zipfile
from math import prod
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.catalog import Catalog, Entry
from gnrfm_scale.io.readers.arrays.raw import RawArray, check_length
from gnrfm_scale.io.readers.arrays.sparse import sparse_entry
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, Reversed, StoredArray

#: A zip member's header, as far as the lengths of its name and extra field.
_MEMBER_HEADER = struct.Struct("<26xHH")
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


def npy_catalog(file: Location, stream: IO[bytes]) -> Catalog:
    shape, is_fortran, dtype = _read_header(stream)
    _refuse_pickle(dtype, str(file))
    offset = stream.tell()
    expected = offset + prod(shape) * dtype.itemsize
    size = stream.seek(0, 2)
    check_length(file, size, expected)
    if size > expected:
        raise InputError(
            f"{file} goes on past its array, as when np.save is called twice on one open file. "
            "Save each array to a file of its own, and give the folder."
        )
    array = RawArray(file, shape[::-1] if is_fortran else shape, dtype, str(file), offset)
    return {"": Entry.of(Reversed(array) if is_fortran else array)}


def npz_members(archive: zipfile.ZipFile, names: list[str]) -> dict[str, zipfile.ZipInfo]:
    """The arrays among these members, by key. As for NumPy, one needs no suffix."""
    arrays: dict[str, zipfile.ZipInfo] = {}
    for member in map(archive.getinfo, names):
        if member.filename.endswith(".npy"):
            arrays.setdefault(member.filename.removesuffix(".npy"), member)
        elif can_unpack(member):
            with archive.open(member) as stream:
                if stream.read(len(npy_format.MAGIC_PREFIX)) == npy_format.MAGIC_PREFIX:
                    arrays[member.filename] = member
    return arrays


def can_unpack(member: zipfile.ZipInfo) -> bool:
    return not member.flag_bits & 1 and member.compress_type in _ZIP_METHODS


def npz_catalog(
    file: Location, archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo], spool: Spool
) -> Catalog:
    catalog = {key: _member_entry(file, archive, member, spool) for key, member in members.items()}
    if {"coords", "data", "shape"} <= catalog.keys():
        raise InputError(
            f"{file} is a sparse array of the package sparse. Save its .tocsr() with "
            "scipy.sparse.save_npz."
        )
    # Pickled names are of no use, but need not stop the job.
    for key in ("ids", "feature_names"):
        if key in catalog and catalog[key].dtype.hasobject:
            catalog[key] = Entry.unreadable(f"{key} in {file}", "is pickled, and so never loaded")
    if not {"format", "shape", "data"} <= catalog.keys():
        return catalog
    kind, shape = (
        npy_format.read_array(archive.open(members[key]), allow_pickle=False)
        for key in ("format", "shape")
    )
    kind_name = str(kind.astype(str))
    if kind_name not in ("csr", "csc"):
        raise InputError(f"{file} is a {kind_name} sparse matrix. Save its .tocsr() instead.")
    parts = [catalog[key] for key in ("data", "indices", "indptr")]
    return {"": sparse_entry(parts, tuple(shape), int(kind_name == "csc"), str(file), spool)}


def _member_entry(
    file: Location, archive: zipfile.ZipFile, member: zipfile.ZipInfo, spool: Spool
) -> Entry:
    name = f"{member.filename.removesuffix('.npy')} in {file}"
    if member.flag_bits & 1:
        return Entry.unreadable(name, "is encrypted. Unpack the archive first")
    if member.compress_type not in _ZIP_METHODS:
        return Entry.unreadable(name, "is compressed in a way that Python lacks. Unpack it first")
    with archive.open(member) as stream:
        shape, is_fortran, dtype = _read_header(stream)
        header_size = stream.tell()

    def open_member(_axis: int) -> StoredArray:
        _refuse_pickle(dtype, name)
        stored_shape = shape[::-1] if is_fortran else shape
        with archive.open(member) as stream:
            stream.read(header_size)
            if member.compress_type == zipfile.ZIP_STORED:
                offset = _data_offset(file, member) + header_size
                array = RawArray(file, stored_shape, dtype, name, offset)
            else:
                array = spool.copy(stream, stored_shape, dtype, name)
            while stream.read(PIECE_BYTES):  # zipfile verifies the checksum at the end.
                pass
        return Reversed(array) if is_fortran else array

    return Entry(shape, dtype, open_member)


def _data_offset(file: Location, member: zipfile.ZipInfo) -> int:
    end = member.header_offset + _MEMBER_HEADER.size
    return end + sum(
        _MEMBER_HEADER.unpack(file.fs.cat_file(file.path, start=member.header_offset, end=end))
    )


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if npy_format.read_magic(stream) == (1, 0):
        return npy_format.read_array_header_1_0(stream)
    return npy_format.read_array_header_2_0(stream)


def _refuse_pickle(dtype: np.dtype, name: str) -> None:
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled Python objects, which are never loaded, since they can run "
            "code. Save an array of numbers or strings, with astype(float) or astype(str)."
        )
