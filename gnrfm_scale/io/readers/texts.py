"""The samples' texts: cut to a bounded length, and kept beside the source."""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.ids import text_of
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, StoredArray
from gnrfm_scale.io.source import Source

#: The array in which `convert` keeps them.
CONVERTED_TEXTS = "gnrfm_texts"
#: This many texts are held at once, after they have been cut to `LONGEST_TEXT` characters.
TEXTS_AT_ONCE = 1024
#: Fewer are held before they are cut, since each may be a whole book.
WHOLE_TEXTS_AT_ONCE = 32
LONGEST_TEXT = 2000


def encodable(text: str) -> str:
    """JSON and Python can hold half of a surrogate pair, which UTF-8 cannot."""
    return text.encode(errors="replace").decode()


def shortened(cells: Iterable[Any]) -> Iterator[str]:
    return (encodable(text_of(cell)[:LONGEST_TEXT]) for cell in cells)


def _cells_of(vector: StoredArray) -> Iterator[Any]:
    """Each read opens the file, so the pieces grow for as long as the texts prove short."""
    chunk = vector.chunks[0] if vector.chunks else 1
    start = 0
    length = WHOLE_TEXTS_AT_ONCE
    while start < vector.shape[0]:
        stop = min(start + chunk * max(1, length // chunk), vector.shape[0])
        with reading(vector.name):
            cells = vector.slab(0, start, stop).tolist()
        fitting = PIECE_BYTES // max(map(sys.getsizeof, cells))
        start = stop
        length = min(2 * length, fitting, TEXTS_AT_ONCE) or 1
        yield from cells
        del cells


def stored_texts(cells: Iterable[Any], name: str, spool: Spool) -> StoredArray:
    """The beginning of each text, in scratch space."""
    with spool.text() as writer:
        writer.append(shortened(cells))
    return writer.array(name)


def texts_for(source: Source, vector: StoredArray, spool: Spool) -> StoredArray:
    """Store the texts of a vector that lies beside the samples, if it has their length."""
    if vector.shape != (source.n_samples,):
        raise InputError(
            f"{source.name} has {source.n_samples:,} samples, but its texts have shape "
            f"{vector.shape}."
        )
    return stored_texts(_cells_of(vector), source.name, spool)
