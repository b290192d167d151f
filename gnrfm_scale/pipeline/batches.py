"""An input's batches: checking them, drawing some samples of each, and finding their offsets."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar

import numpy as np
import xxhash

from gnrfm_scale.affinity.correction import Correction
from gnrfm_scale.affinity.harmonise import FEWEST_IN_BATCH, harmonise, harmonising_memory
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.runner import Block, Engine, Sums
from gnrfm_scale.engine.sampling import random_numbers, subsample
from gnrfm_scale.engine.subset import record_of, rows_of
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.metadata import Categories
from gnrfm_scale.io.pieces import PIECE_SAMPLES, divided
from gnrfm_scale.io.readers.categories import UNNAMED_BATCH
from gnrfm_scale.io.source import Raw, Source
from gnrfm_scale.pipeline.formats import remembered
from gnrfm_scale.pipeline.model import FeatureMap
from gnrfm_scale.spectral.rows import has_direction

log = logging.getLogger("gnrfm_scale")

F = TypeVar("F", bound=FeatureMap)

# About this many samples are drawn in all, and from each batch a number within these limits.
_DRAWN = 30_000
_DRAWN_OF_EACH = (50, 3000)
# New batches are moved to this many of a model's landmarks.
_REFERENCE_ROWS = 3000
# A model forgets the batches that it saw longest ago once they have this many cells.
_MOST_CELLS = 2**16
_RECORD = "batch-rows"


@dataclass(frozen=True)
class BatchDraw:
    """As many samples of a small batch as of a large one. As a kernel it copies them to scratch."""

    batches: Categories
    #: Of each batch: its samples, and the share of them that is drawn.
    sizes: np.ndarray
    rates: np.ndarray
    seed: int
    is_stored: bool = False

    @classmethod
    def of(cls, source: Source, seed: int) -> Self | None:
        """None if the input has no batches. It refuses a column that cannot be batches."""
        batches = source.batches
        if batches is None:
            return None
        sizes = np.zeros(len(batches.values), np.int64)
        is_missing = np.array(batches.values, object) == ""
        for rows in divided(slice(0, source.n_samples), PIECE_SAMPLES):
            codes = batches.read(rows.start, rows.stop)
            sizes += np.bincount(codes, minlength=len(sizes))
            for sample in rows.start + np.flatnonzero(is_missing[codes])[:1]:
                raise InputError(
                    f"The batch in row {sample + 1} of {source.name} (sample {sample}) is missing. "
                    "Give every sample a batch."
                )
        if len(sizes) > max(FEWEST_IN_BATCH, source.n_samples / 2):
            raise InputError(
                f"The {source.n_samples:,} samples of {source.name} are in {len(sizes):,} "
                "batches, so those look like ids. A batch is a donor, a sensor or a week."
            )
        each = np.clip(_DRAWN / len(sizes), *_DRAWN_OF_EACH)
        return cls(batches, sizes, np.minimum(1, each / np.maximum(sizes, 1)), seed)

    @property
    def n_drawn(self) -> int:
        return int(self.sizes @ self.rates) + 1

    def memory(self, width: int, itemsize: int) -> StageMemory:
        return harmonising_memory(self.n_drawn + _REFERENCE_ROWS, len(self.sizes), width, itemsize)

    def __call__(self, block: Block) -> Sums:
        block.store(_RECORD, record_of(block.read()[self._offsets(block)[0]]))
        return {}

    def rows_in(self, block: Block, n_features: int) -> tuple[Raw, np.ndarray]:
        """The block's drawn samples, and their batches."""
        offsets, codes = self._offsets(block)
        if self.is_stored:
            return rows_of(block.load(_RECORD), n_features), codes
        return block.read()[offsets], codes

    def _offsets(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        codes = self.batches.read(block.start, block.stop)
        random = random_numbers([self.seed, *b"batches"], block.start, len(codes))
        offsets = np.flatnonzero(random < self.rates[codes])
        return offsets, codes[offsets]


def digest_of(categories: Categories, n_samples: int) -> str:
    digest = xxhash.xxh3_64(repr(categories.values).encode())
    for rows in divided(slice(0, n_samples), PIECE_SAMPLES):
        digest.update(categories.read(rows.start, rows.stop).tobytes())
    return digest.hexdigest()


def with_batches(
    feature_map: F,
    draw: BatchDraw | None,
    engine: Engine,
    reference: np.ndarray | None,
    name: str,
    renews_all: bool = False,
) -> F:
    """With offsets for the input's batches, which come first and in the input's order.

    `reference` are unit rows that the batches move to, or None in a first fit. A known batch keeps
    its offsets, unless there are now twice the samples to find them from, or `renews_all` is set
    because U has new columns. The new offsets are checkpointed under `name`.
    """
    if draw is None:
        return feature_map
    names = draw.batches.values
    width = feature_map.encoder.width + bool(feature_map.encoder.radius)
    known = feature_map.correction or Correction.none(0, width)
    numbers = {batch: number for number, batch in enumerate(feature_map.batches)}
    numbers.pop(UNNAMED_BATCH, None)
    # An unknown batch has the entry after the known ones, which is empty.
    own = np.array([numbers.pop(batch, len(feature_map.batches)) for batch in names])
    known += Correction.none(1, width)
    is_sought = renews_all | (draw.sizes * draw.rates > 2 * known.n_drawn[own])
    is_sought &= draw.sizes >= FEWEST_IN_BATCH
    if is_sought.any():
        with engine.stage("batches"):
            find = partial(_harmonised, feature_map, draw, engine, reference, is_sought)
            found = remembered(engine, name, Correction, find)
        log.info("%d of the %d batches get new offsets", np.count_nonzero(found.n_drawn), len(own))
        own = np.where(is_sought, len(known.widths) + np.arange(len(own)), own)
        known += found
    others = np.array(list(numbers.values()), int)
    others = others[np.cumsum(np.maximum(np.diff(known.starts)[others], 1)) <= _MOST_CELLS]
    batches = (*names, *(feature_map.batches[it] for it in others))
    return replace(feature_map, batches=batches, correction=known.taken(np.r_[own, others]))


def _harmonised(
    feature_map: FeatureMap,
    draw: BatchDraw,
    engine: Engine,
    reference: np.ndarray | None,
    is_sought: np.ndarray,
) -> Correction:
    kernel = partial(_gather, feature_map.features, feature_map.n_features, draw)
    sums = engine.sum("batches", kernel, reads_input=not draw.is_stored)
    features = np.concatenate(sums.pop("features"))
    codes = np.concatenate(sums["codes"])
    used = np.flatnonzero(has_direction(features) & is_sought[codes])
    used = used[np.argsort(codes[used], kind="stable")]
    ends = np.cumsum(np.bincount(codes[used], minlength=len(is_sought)))
    if reference is not None:
        reference = subsample(reference, _REFERENCE_ROWS, draw.seed)
    return harmonise(np.split(features[used], ends[:-1]), reference, draw.seed)


def _gather(
    features_of: Callable[[Raw], np.ndarray], n_features: int, draw: BatchDraw, block: Block
) -> Sums:
    raw, codes = draw.rows_in(block, n_features)
    return {"features": [features_of(raw)], "codes": [codes]}
