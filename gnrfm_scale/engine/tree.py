"""The fixed tree in which blocks' sums are added, and its division into tasks."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

# With fewer batches left than this, threads would sit idle at the end of a pass.
_BATCHES_LEFT_PER_THREAD = 2


def add_up(add: Callable[[T, T], T], parts: Iterable[tuple[int, T]]) -> T:
    """Add neighbours, then neighbouring sums, and so on, holding one sum per level.

    A part is a number of blocks and their sum: single blocks, or those of `batches`.
    """
    counts: list[int] = []
    sums: list[T] = []
    for count, value in parts:
        while counts and counts[-1] == count:
            count, value = counts.pop() + count, add(sums.pop(), value)
        counts.append(count)
        sums.append(value)
    total = sums.pop()
    while sums:
        total = add(sums.pop(), total)
    return total


def batches(n_blocks: int, largest: int, n_threads: int) -> Iterator[range]:
    """Runs of blocks that are whole branches of the tree, so that they change no rounding.

    They shrink from `largest`, a power of two, to single blocks, so that all threads end together.
    """
    start = 0
    size = largest
    while start < n_blocks:
        while size > 1 and size * n_threads * _BATCHES_LEFT_PER_THREAD > n_blocks - start:
            size //= 2
        yield range(start, start + size)
        start += size
