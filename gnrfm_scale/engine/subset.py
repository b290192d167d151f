"""A random sample of a source, copied to scratch so that passes over it are cheap."""

from functools import partial

import numpy as np

from gnrfm_scale.engine.runner import Block, Engine, Sums
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.scratch import Scratch
from gnrfm_scale.io.source import Source


class Subset(Source):
    def __init__(self, whole: Source, scratch: Scratch, counts: list[int]) -> None:
        self.scratch = scratch
        self.edges = np.cumsum([0, *counts])
        self.n_samples, self.n_features = int(self.edges[-1]), whole.n_features
        self.dtype, self.name = whole.dtype, whole.name

    def read(self, start: int, stop: int) -> np.ndarray:
        first, last = np.searchsorted(self.edges, [start, stop - 1], side="right") - 1
        rows = np.empty((stop - start, self.n_features), self.dtype)
        for index in range(first, last + 1):
            offset = self.edges[index]
            low, high = max(start, offset), min(stop, self.edges[index + 1])
            piece = self.scratch.get(f"subset.{index}")["rows"]
            rows[low - start : high - start] = piece[low - offset : high - offset]
        return rows


def subset_of(engine: Engine, sample: Sample) -> Engine:
    counts = engine.sum("sample", partial(_copy_block, sample))["counts"]
    return engine.over(Subset(engine.source, engine.scratch, counts))


def _copy_block(sample: Sample, block: Block) -> Sums:
    offsets = sample.positions(block.start, block.stop) - block.start
    block.ensure("subset", lambda: {"rows": block.read()[offsets]})
    return {"counts": [len(offsets)]}
