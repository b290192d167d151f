"""A bounded draw of the samples that a model explains worst, gathered while a pass reads all."""

from dataclasses import dataclass

import numpy as np

from gnrfm_scale.engine.subset import stacked
from gnrfm_scale.io.source import Raw


@dataclass(frozen=True)
class Unexplained:
    """Those with the lowest random keys stay, so blocks add up in any order.

    The very worst would be lone outliers and background, which would crowd out a rare cluster.
    """

    keys: np.ndarray
    rows: Raw
    #: With those that were not kept.
    count: int
    most: int

    def __add__(self, other: "Unexplained") -> "Unexplained":
        keys, rows = np.r_[self.keys, other.keys], stacked([self.rows, other.rows])
        both = Unexplained(keys, rows, self.count + other.count, self.most)
        return both.sorted() if len(keys) > self.most else both

    def sorted(self) -> "Unexplained":
        order = np.argsort(self.keys)[: self.most]
        return Unexplained(self.keys[order], self.rows[order], self.count, self.most)


@dataclass(frozen=True)
class Scout:
    """Gives a block's `Unexplained`."""

    #: The novelty above which a sample is unexplained.
    bar: float
    #: The share of those that is expected to fit. Dropping the rest early keeps the sums small.
    share: float
    most: int
    seed: tuple[int, ...]

    def __call__(self, start: int, raw: Raw, novelty: np.ndarray) -> Unexplained:
        stream = np.random.PCG64(self.seed).advance(start)
        keys, beyond = np.random.Generator(stream).random(len(novelty)), novelty > self.bar
        kept = np.flatnonzero(beyond & (keys < self.share))
        return Unexplained(keys[kept], raw[kept], int(beyond.sum()), self.most)
