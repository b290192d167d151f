"""Reads a block, and notices if its values differ from those of an earlier pass."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xxhash

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.source import Raw


@dataclass
class Reading:
    """Reads at most once, however many kernels ask."""

    read: Callable[[], Raw]
    #: Names the samples in the error message.
    what: str
    #: The digest of the block's values, if they have been read before.
    digest: bytes | None
    _rows: Raw | None = None

    def __call__(self) -> Raw:
        if self._rows is None:
            rows = self.read()
            rows = np.ascontiguousarray(rows) if isinstance(rows, np.ndarray) else rows
            found = _digest(rows)
            if self.digest not in (None, found):
                raise InputError(
                    f"The input changed between passes: {self.what} are not what they were. Wait "
                    "until nothing writes to it. If it is computed lazily and differs each time, "
                    "as after a shuffle or with unseeded random numbers, store it first."
                )
            self._rows = rows
            self.digest = found
        return self._rows


def _digest(rows: Raw) -> bytes:
    digest = xxhash.xxh3_64()
    for part in [rows] if isinstance(rows, np.ndarray) else [rows.indptr, rows.indices, rows.data]:
        # Extended precision is padded with arbitrary bytes.
        values = np.ascontiguousarray(part, np.float64 if part.itemsize > 8 else None)
        digest.update(values.reshape(-1).view(np.uint8).data)
    return digest.digest()
