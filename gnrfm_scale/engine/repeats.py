"""Weighted samples as repeated ones, so that the solver need not know of weights.

A sample is repeated a few times at most, or the heavy would crowd the others out of every draw.
Its repeats share its weight, which the landmarks take as their mass.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import xxhash

from gnrfm_scale.engine.runner import Block, Engine, Kernel, Sums
from gnrfm_scale.engine.scratch import Scratch
from gnrfm_scale.engine.subset import Subset, overlaps, record_of, rows_of, stacked
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.metadata import Categories, Metadata
from gnrfm_scale.io.source import Raw, Source

# The most repeats of a sample of the median weight, and of any sample.
_MEDIAN_REPEATS = 5
_MOST_REPEATS = 10
# Weights are read in pieces of this length. The median is estimated from about as many.
_PIECE = 2**20


@dataclass(frozen=True)
class _Rule:
    """How often a weight repeats its sample."""

    #: The weight of one repeat.
    step: float
    #: False to resume a job of an earlier release, whose repeats were in proportion to the weights.
    is_bounded: bool

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        if not self.is_bounded:
            return weights / self.step
        steps = np.minimum(weights, _MOST_REPEATS * self.step) / self.step
        return np.maximum(np.round(steps), weights > 0)


class Repeated(Subset):
    """A source in which each sample is repeated according to its weight.

    Its size is known at once. It can be read after a pass of `kernel` has put its rows in scratch.
    """

    scratch: Scratch
    #: Where each block of the input begins among the repeats.
    edges: np.ndarray

    def __init__(self, source: Source, is_bounded: bool = True) -> None:
        total = 0.0
        least = np.inf
        whole_numbers = True
        digest = xxhash.xxh3_64()
        stride = -(-source.n_samples // _PIECE)
        drawn = []
        for weights in _pieces(source):
            positive = weights[weights > 0]
            total += weights.sum()
            least = positive.min(initial=least)
            whole_numbers = whole_numbers and not (weights % 1).any()
            drawn.append(positive[::stride].copy())
            digest.update(weights.tobytes())
        if not 0 < total < np.inf:
            fault = "add up to more than a float holds" if total else "are all zero"
            raise InputError(f"The sample weights of {source.name} {fault}.")
        if is_bounded:
            step = _lightest_usual(np.concatenate(drawn))
            #: The weight that counts as one sample.
            self._unit = 1.0 if whole_numbers else step
        else:
            self._unit = 1.0 if whole_numbers else least
            step = max(self._unit, total / max(4 * source.n_samples, 2**18))
        self._rule = _Rule(step, is_bounded)
        super().__init__(source, round(sum(self._rule(it).sum() for it in _pieces(source))))
        self.stands_for = step / self._unit
        #: How many samples they all count as.
        self.mass = total / self._unit
        self.digest = digest.hexdigest()
        self.feature_names = source.feature_names
        self.grain = source.grain
        self.read_overhead = source.read_overhead
        if source.n_stored is not None:
            self.n_stored = source.n_stored * self.n_samples // source.n_samples

    def masses_at(self, source: Source, positions: np.ndarray) -> np.ndarray:
        """How many samples each of these repeats of `source` counts as. The positions ascend.

        A row counts as at least one sample, however small its weight.
        """
        masses = np.full(len(positions), self.stands_for)
        start = 0.0
        for weights in _pieces(source):
            repeats = self._rule(weights)
            ends = start + np.cumsum(repeats)
            inside = slice(*np.searchsorted(positions, [start, ends[-1]]))
            rows = np.searchsorted(ends, positions[inside], side="right")
            masses[inside] = np.maximum(weights[rows] / self._unit, 1) / repeats[rows]
            start = ends[-1]
        return masses

    def kernel(self, engine: Engine) -> tuple[Kernel, Self]:
        """The kernel that stores the rows, and the source that can be read after its pass."""
        source = engine.source
        ready = copy(self)
        sums = [self._rule(source.read_weights(*span)).sum() for span in engine.plan.bounds]
        starts = np.r_[0, np.cumsum(sums)]
        ready.scratch = engine.scratch
        ready.edges = np.floor(starts + 0.5).astype(np.int64)
        ready.edges = np.minimum(ready.edges, self.n_samples)
        ready.edges[-1] = self.n_samples
        batches = source.batches
        if batches:
            repeated = Categories(batches.values, _RepeatedBatches(ready.scratch, ready.edges))
            ready.metadata = Metadata(categories={"batch_column": repeated})
        store = partial(_store, _weights_of(source), batches, self._rule, starts, ready.edges)
        return store, ready

    def rows(self, start: int, stop: int) -> Raw:
        pieces = []
        for index, first, end in overlaps(self.edges, start, stop):
            record = self.scratch.get(f"repeated.{index}")
            chosen = np.searchsorted(record["ends"], np.arange(first, end), side="right")
            pieces.append(rows_of(record, self.n_features)[chosen])
        return stacked(pieces)


@dataclass(frozen=True)
class _RepeatedBatches:
    scratch: Scratch
    edges: np.ndarray

    def slab(self, _axis: int, start: int, stop: int) -> np.ndarray:
        pieces = []
        for index, first, end in overlaps(self.edges, start, stop):
            codes = self.scratch.get(f"repeated-batches.{index}")["codes"]
            pieces.append(codes[first - self.edges[index] : end - self.edges[index]])
        return np.concatenate(pieces)


def _lightest_usual(weights: np.ndarray) -> float:
    """A few samples that weigh next to nothing must not multiply all the others."""
    median = np.quantile(weights, 0.5, method="lower")
    return float(weights[weights >= median / _MEDIAN_REPEATS].min())


def _weights_of(source: Source) -> Callable[[int, int], np.ndarray]:
    """A reader of the weights that does not carry an in-memory input to the workers."""
    return source.read_weights if source.weights is None else partial(source.weights.slab, 0)


def _pieces(source: Source) -> Iterator[np.ndarray]:
    for start in range(0, source.n_samples, _PIECE):
        yield source.read_weights(start, start + _PIECE)


def _store(
    weights: Callable,
    batches: Categories | None,
    rule: _Rule,
    starts: np.ndarray,
    edges: np.ndarray,
    block: Block,
) -> Sums:
    """Store each repeated row of the block once, with the position where its repeats end."""
    # The running total is rounded, so that fractions of a repeat add up.
    totals = starts[block.index] + np.cumsum(rule(weights(block.start, block.stop)))
    first, last = edges[block.index : block.index + 2]
    ends = np.clip(np.floor(totals + 0.5).astype(np.int64), first, last)
    ends[totals == totals[-1]] = last
    kept = np.flatnonzero(np.diff(ends, prepend=first))
    block.store("repeated", record_of(block.read()[kept]) | {"ends": ends[kept]})
    if batches:
        codes = np.repeat(batches.read(block.start, block.stop), np.diff(ends, prepend=first))
        block.store("repeated-batches", {"codes": codes})
    return {}
