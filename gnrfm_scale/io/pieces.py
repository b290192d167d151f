"""Work on a result's samples a piece at a time, here or on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

#: It works like the built-in `map`, which is used without a cluster. The results come in order.
Mapper = Callable[[Callable[[slice], Any], Sequence[slice]], Iterator[Any]]

# This many samples are enough work for a task, and take little memory.
PIECE_SAMPLES = 2**18


def pieces_of(column: Any, length: int | None = None) -> list[slice]:
    """Ranges that cover a column. They hold whole chunks, so that none is decoded twice."""
    chunk = getattr(column, "chunks", (1,))[0]
    step = chunk * max(1, (length or PIECE_SAMPLES) // chunk)
    return list(divided(slice(0, column.shape[0]), step))


def pieces_with(pieces: Sequence[slice], positions: np.ndarray) -> list[slice]:
    """Those of the consecutive pieces that hold any of the positions."""
    numbers = np.searchsorted([piece.stop for piece in pieces], positions, side="right")
    return [pieces[number] for number in np.unique(numbers)]


def offsets_in(rows: slice, positions: np.ndarray) -> np.ndarray:
    """Those of the ascending positions that lie in the range, counted from its start."""
    first, last = np.searchsorted(positions, [rows.start, rows.stop])
    return positions[first:last] - rows.start


def divided(rows: slice, step: int) -> Iterator[slice]:
    for start in range(rows.start, rows.stop, step):
        yield slice(start, min(start + step, rows.stop))
