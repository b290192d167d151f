"""A seeded random sample that each block can draw alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sample:
    """One random position from each of `size` equal stretches of 0..n_samples.

    Data sorted by class is covered evenly, and the choice does not depend on the block size.
    """

    n_samples: int
    size: int
    seed: int
    purpose: str

    def positions(self, start: int, stop: int) -> np.ndarray:
        """The chosen positions in start..stop, ascending."""
        n = self.n_samples
        size = min(self.size, self.n_samples)
        first, last = start * size // n, min(size, stop * size // n + 1)
        stretches = np.arange(first, last + 1)
        width, rest = divmod(n, size)
        edges = stretches * width + stretches * rest // size  # stretch·n // size, without overflow
        jitter = random_numbers([self.seed, *self.purpose.encode()], first, last - first)
        chosen = edges[:-1] + (jitter * np.diff(edges)).astype(np.int64)
        return chosen[(start <= chosen) & (chosen < stop)]


def random_numbers(seed: Sequence[int], start: int, count: int) -> np.ndarray:
    """One from 0 to 1 for each position from `start` on. It does not depend on the blocks."""
    return np.random.Generator(np.random.PCG64(seed).advance(start)).random(count)


def legacy_seed(seed: int) -> int:
    """For NumPy's `RandomState` and the libraries that use it, which take only 32 bits."""
    return seed % 2**32


def subsample(rows: np.ndarray, size: int, seed: int) -> np.ndarray:
    """At most `size` of the rows, in their order."""
    return rows[Sample(len(rows), size, seed, "rows").positions(0, len(rows))]
