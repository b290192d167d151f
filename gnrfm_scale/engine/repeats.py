"""Weighted samples as repeated ones, so that no stage of a fit needs to know of weights."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from typing import Self

import numpy as np
import xxhash

from gnrfm_scale.engine.runner import Block, Engine, Kernel, Sums
from gnrfm_scale.engine.scratch import Scratch
from gnrfm_scale.engine.subset import Subset, record_of, rows_of, stacked
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.source import Raw, Source

# The repeats are thinned to this many times the samples, or to this many, which bounds the time.
_MOST_GROWTH, _ALWAYS_ALLOWED = 4, 2**18
_PIECE = 2**20


class Repeated(Subset):
    """Its size is known at once. Its rows lie in scratch, each once, after a pass of `kernel`."""

    scratch: Scratch
    #: Where each block of the input begins among the repeats.
    edges: np.ndarray

    def __init__(self, source: Source) -> None:
        total, least, whole_numbers, digest = 0.0, np.inf, True, xxhash.xxh3_64()
        for weights in _pieces(source):
            total, least = total + weights.sum(), weights[weights > 0].min(initial=least)
            whole_numbers = whole_numbers and not (weights % 1).any()
            digest.update(weights.tobytes())
        if not 0 < total < np.inf:
            fault = "add up to more than a float holds" if total else "are all zero"
            raise InputError(f"The sample weights of {source.name} {fault}.")
        # What one sample weighs, and what one repeat does.
        unit = 1.0 if whole_numbers else least
        self.step = max(unit, total / max(_MOST_GROWTH * source.n_samples, _ALWAYS_ALLOWED))
        super().__init__(source, round(total / self.step))
        self.stands_for, self.digest = self.step / unit, digest.hexdigest()
        self.feature_names, self.grain = source.feature_names, source.grain
        self.read_overhead = source.read_overhead
        if source.n_stored is not None:
            self.n_stored = source.n_stored * self.n_samples // source.n_samples

    def kernel(self, engine: Engine) -> tuple[Kernel, Self]:
        """For a pass over the input, and the source that can be read after it."""
        source, ready = engine.source, copy(self)
        sums = [source.read_weights(*span).sum() / self.step for span in engine.plan.bounds]
        starts = np.r_[0, np.cumsum(sums)]
        ready.scratch, ready.edges = engine.scratch, np.floor(starts + 0.5).astype(np.int64)
        ready.edges = np.minimum(ready.edges, self.n_samples)
        ready.edges[-1] = self.n_samples
        return partial(_store, _weights_of(source), self.step, starts, ready.edges), ready

    def rows(self, start: int, stop: int) -> Raw:
        first, last = np.searchsorted(self.edges, [start, stop - 1], side="right") - 1
        pieces = []
        for index in range(first, last + 1):
            wanted = np.arange(max(start, self.edges[index]), min(stop, self.edges[index + 1]))
            if len(wanted):
                record = self.scratch.get(f"repeated.{index}")
                chosen = np.searchsorted(record["ends"], wanted, side="right")
                pieces.append(rows_of(record, self.n_features)[chosen])
        return stacked(pieces)


def _weights_of(source: Source) -> Callable[[int, int], np.ndarray]:
    """Without the samples, where those are in memory."""
    return source.read_weights if source.weights is None else partial(source.weights.slab, 0)


def _pieces(source: Source) -> Iterator[np.ndarray]:
    for start in range(0, source.n_samples, _PIECE):
        yield source.read_weights(start, start + _PIECE)


def _store(
    weights: Callable, step: float, starts: np.ndarray, edges: np.ndarray, block: Block
) -> Sums:
    """The running total is rounded, not each weight, so that light samples add up."""
    totals = starts[block.index] + np.cumsum(weights(block.start, block.stop)) / step
    first, last = edges[block.index : block.index + 2]
    ends = np.clip(np.floor(totals + 0.5).astype(np.int64), first, last)
    ends[totals == totals[-1]] = last
    kept = np.flatnonzero(np.diff(ends, prepend=first))
    block.store("repeated", record_of(block.read()[kept]) | {"ends": ends[kept]})
    return {}
