"""MATLAB files before v7.3. scipy reads a variable whole, so large ones are streamed here."""

import io
import struct
import zlib
from functools import partial
from math import prod
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.io.readers.arrays.catalog import Catalog, Entry
from gnrfm_scale.io.readers.arrays.layout import check_real
from gnrfm_scale.io.readers.arrays.sparse import sparse_entry
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, Reversed, StoredArray
from gnrfm_scale.sizes import human

# Constants of the version 5 format.
_HEADER_BYTES = 128
_COMPRESSED = 15
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_COMPLEX = 0x800
_LOGICAL = 0x200
_SPARSE_CLASS = 5


def matlab_catalog(stream: IO[bytes], name: str, spool: Spool) -> Catalog:
    is_version_4 = scipy.io.matlab.matfile_version(stream)[0] == 0
    catalog = {}
    for position, (key, shape, kind) in enumerate(scipy.io.whosmat(stream)):
        place = f"{key} in {name}"
        if kind in ("struct", "object", "function", "opaque", "unknown"):
            dtype = np.dtype("V1")
        else:
            dtype = np.dtype(str if kind in ("char", "cell") else float)
        if is_version_4 or dtype.kind != "f":
            opener = partial(_load, stream, key, shape, place, spool)
        else:
            opener = partial(_stream, stream, position, shape, place, spool)
        refusal = f"is a MATLAB {kind} array. Save a matrix as a variable of its own"
        catalog[key] = Entry(shape, dtype, opener, refusal="" if dtype.kind == "f" else refusal)
    return catalog


def _load(
    stream: IO[bytes], key: str, shape: tuple[int, ...], name: str, spool: Spool, _axis: int
) -> StoredArray:
    """Version 4 matrices, and text."""
    needed = 16 * prod(shape)
    if needed > spool.memory:
        raise ResourceError(
            f"{name} can only be read whole, which takes {human(needed)}, and the memory "
            f"limit leaves {human(spool.memory)} for that. Save it with -v7 or -v7.3."
        )
    values = scipy.io.loadmat(stream, variable_names=[key])[key]
    if scipy.sparse.issparse(values):
        values = values.toarray()
    if values.dtype == object and any(np.size(cell) > 1 for cell in values.ravel()):
        raise InputError(f"{name} is a MATLAB cell array of matrices, not of labels.")
    if values.dtype.kind in "OU":
        with spool.text() as texts:
            texts.append("".join(map(str, np.ravel(cell))).rstrip() for cell in values.ravel())
        return texts.array(name)
    with spool.vector(values.dtype) as writer:
        writer.append(values)
    return writer.array(name, values.shape)


def _stream(
    stream: IO[bytes], position: int, shape: tuple[int, ...], name: str, spool: Spool, axis: int
) -> StoredArray:
    """A numeric variable is a run of elements: flags, shape, name, and one or three of data."""
    stream.seek(_HEADER_BYTES - 2)
    order = "<" if stream.read(2) == b"IM" else ">"
    tag = struct.Struct(order + "II")
    for _ in range(position):
        stream.seek(tag.unpack(stream.read(8))[1], io.SEEK_CUR)
    kind, _ = tag.unpack(stream.read(8))
    body: Any = stream
    if kind == _COMPRESSED:
        body = io.BufferedReader(_Inflated(stream))
        body.read(8)

    def next_element(read: Any) -> Any:
        header = body.read(8)
        kind, size = tag.unpack(header)
        if kind >> 16:  # Up to four bytes of data share the tag.
            return read(io.BytesIO(header[4:]), kind & 0xFFFF, kind >> 16)
        element = read(body, kind, size)
        body.read(-size % 8)
        return element

    def copy(data: Any, kind: int, size: int, shape: tuple[int, ...] = ()) -> StoredArray:
        dtype = np.dtype(order + _TYPES[kind])
        if shape and prod(shape) * dtype.itemsize != size:
            raise ValueError(f"{size} bytes do not fill the shape {shape[::-1]}")
        return spool.copy(data, shape or (size // dtype.itemsize,), dtype, name)

    def copy_bytes(data: Any, _kind: int, size: int) -> StoredArray:
        return spool.copy(data, (size,), np.dtype(np.uint8), name)

    flags, _, _ = (next_element(lambda data, _kind, size: data.read(size)) for _ in range(3))
    flag_bits = tag.unpack(flags)[0]
    if flag_bits & _COMPLEX:
        check_real(np.dtype(complex), name)
    is_sparse = flag_bits & 0xFF == _SPARSE_CLASS
    if is_sparse:
        indices, indptr = (Entry.of(next_element(copy)) for _ in range(2))
        # MATLAB writes a byte for each logical value, whatever type it declares.
        data = Entry.of(next_element(copy_bytes if flag_bits & _LOGICAL else copy))
    else:
        array = Reversed(next_element(partial(copy, shape=shape[::-1])))
    while body is not stream and body.read(PIECE_BYTES):  # zlib verifies its checksum at the end.
        pass
    return (
        sparse_entry([data, indices, indptr], shape, 1, name, spool).open(axis)
        if is_sparse
        else array
    )


class _Inflated(io.RawIOBase):
    """The zlib data that comes next in a stream."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream
        self.inflater = zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not data and not self.inflater.eof:
            compressed = self.inflater.unconsumed_tail or self.stream.read(2**16)
            data = self.inflater.decompress(compressed, len(buffer))
            if not compressed and not data:
                raise EOFError("the file ends early")
        buffer[: len(data)] = data
        return len(data)
