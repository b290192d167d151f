"""The files of nearest-neighbour benchmarks. They have no mark, so their suffix tells them."""

import os
from typing import IO

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.catalog import Catalog, Entry
from gnrfm_scale.io.readers.arrays.encoded import Field
from gnrfm_scale.io.readers.arrays.layout import EmptyInputError
from gnrfm_scale.io.readers.arrays.raw import RawArray, check_length

#: Each vector follows its own length.
_PREFIXED = {".fvecs": "<f4", ".ivecs": "<i4", ".bvecs": "u1"}
#: A matrix follows its shape.
_HEADED = {".fbin": "<f4", ".f16bin": "<f2", ".ibin": "<i4", ".u8bin": "u1", ".i8bin": "i1"}
VECTOR_SUFFIXES = (*_PREFIXED, *_HEADED)


class _Prefixed(Field):
    def records(self, rows: slice) -> np.ndarray:
        records = super().records(rows)
        if (wrong := np.flatnonzero(records["length"] != self.shape[1])).size:
            raise InputError(
                f"Vector {rows.start + wrong[0]:,} of {self.name} gives its length as "
                f"{records['length'][wrong[0]]:,}, but the first has {self.shape[1]:,} values."
            )
        return records


def vectors_catalog(file: Location, stream: IO[bytes], suffix: str) -> Catalog:
    head = stream.read(8)
    size = stream.seek(0, os.SEEK_END)
    if not size:
        raise EmptyInputError(f"There is no data in {file}: it is empty.")
    first, second = (int.from_bytes(head[at : at + 4], "little") for at in (0, 4))
    if suffix in _HEADED:
        dtype = np.dtype(_HEADED[suffix])
        expected = 8 + first * second * dtype.itemsize
        check_length(file, size, expected)
        if size > expected:
            raise InputError(
                f"{file} has {size:,} bytes, but {first:,} × {second:,} values of {dtype}, as its "
                f"header and suffix say, take {expected:,}."
            )
        return {"": Entry.of(RawArray(file, (first, second), dtype, str(file), 8))}
    dtype = np.dtype(_PREFIXED[suffix])
    n_vectors, rest = divmod(size, 4 + first * dtype.itemsize)
    if rest:
        raise InputError(
            f"{file} is cut short, or its vectors differ in length: its {size:,} bytes are no "
            f"whole number of vectors of {first:,} values of {dtype}."
        )
    record = np.dtype([("length", "<i4"), ("values", dtype, (first,))])
    return {"": Entry.of(_Prefixed(RawArray(file, (n_vectors,), record, str(file)), "values"))}
