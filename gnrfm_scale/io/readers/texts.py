"""The samples' texts: cut to a bounded length, and kept beside the source."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gnrfm_scale.io.readers.arrays.stored import MemoryArray, StoredArray, text_of
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.io.source import Source

#: The array in which `convert` keeps them.
CONVERTED_TEXTS = "gnrfm_texts"
#: So many texts are read at once.
TEXTS_AT_ONCE = 1024
_LONGEST = 2000


def shortened(cells: Iterable[Any]) -> list[str]:
    """JSON can hold half of a surrogate pair, which UTF-8 cannot."""
    return [text_of(cell)[:_LONGEST].encode(errors="replace").decode() for cell in cells]


def stored_texts(source: Source, pieces: Iterable[Any], spool: Spool) -> StoredArray:
    if source.in_memory:
        texts = (text for piece in pieces for text in shortened(piece))
        return MemoryArray(np.fromiter(texts, object))
    with spool.text() as writer:
        for piece in pieces:
            writer.append(shortened(piece))
    return writer.array(source.name)
