"""Gathers the entries of a sparse matrix, in any order, into CSR in scratch space."""

from collections.abc import Iterable, Iterator

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.readers.arrays.sparse import CsrArray, entry_runs
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import StoredArray

#: Rows, columns and values.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]

#: One entry while it is sorted, with its temporary copies.
_ENTRY_BYTES = 64


def spool_entries(
    pieces: Iterable[Entries], shape: tuple[int, int], name: str, spool: Spool
) -> CsrArray:
    index_type = np.min_scalar_type(max(shape))
    last = 0
    is_sorted = True
    with (
        spool.vector(index_type) as rows,
        spool.vector(index_type) as columns,
        spool.vector(float) as values,
    ):
        for piece in pieces:
            if len(piece[0]):
                is_sorted = is_sorted and bool((np.diff(piece[0], prepend=last) >= 0).all())
                last = piece[0][-1]
            for writer, vector in zip((rows, columns, values), piece, strict=True):
                writer.append(vector)
    indptr = _row_offsets(rows.array(name), shape[0], spool.memory)
    with spool.vector(np.int64) as offsets:
        offsets.append(indptr)
    if not is_sorted:
        unsorted = [writer.array(name) for writer in (rows, columns, values)]
        with spool.vector(index_type) as columns, spool.vector(float) as values:
            for start, stop in entry_runs(indptr, max(1, spool.memory // _ENTRY_BYTES)):
                found = zip(*_within(unsorted, start, stop), strict=True)
                some_rows, some_columns, some_values = map(np.concatenate, found)
                order = np.argsort(some_rows, kind="stable")
                columns.append(some_columns[order])
                values.append(some_values[order])
    return CsrArray(values.array(name), columns.array(name), offsets.array(name), shape, name)


def _row_offsets(rows: StoredArray, n_rows: int, memory: int) -> np.ndarray:
    """These are held whole, so the declared count of rows is trusted only as far as it is cheap."""
    n_entries = rows.shape[0]
    if n_rows > max(n_entries, memory // 8):
        raise InputError(
            f"{rows.name} declares {n_rows:,} samples, but holds only {n_entries:,} entries. "
            "Correct its sizes. If they are right, drop the empty samples or raise `memory_limit`."
        )
    indptr = np.zeros(n_rows + 1, np.int64)
    for piece in rows.pieces() if n_entries else ():
        np.add.at(indptr[1:], piece, 1)
    return np.cumsum(indptr, out=indptr)


def _within(vectors: Iterable[StoredArray], start: int, stop: int) -> Iterator[list[np.ndarray]]:
    for entries in zip(*(vector.pieces() for vector in vectors), strict=True):
        wanted = (start <= entries[0]) & (entries[0] < stop)
        yield [vector[wanted] for vector in entries]
