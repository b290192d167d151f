"""Histograms, means by cluster and the worst samples, streamed from the per-sample arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.readers.arrays.stored import as_text

#: From this confidence on, the report calls a label clear.
CONFIDENT = 0.5
_BINS = 40
_PIECE_SAMPLES = 2**18
_WORST_SAMPLES = 10


@dataclass(frozen=True)
class Histogram:
    counts: np.ndarray
    edges: np.ndarray


@dataclass(frozen=True)
class Outlier:
    position: int
    id: str | None
    label: int
    score: float
    confidence: float


@dataclass(frozen=True)
class Tally:
    """Skipped samples count in none of these, and those that miss a threshold in no mean."""

    confidence: Histogram
    outlier_score: Histogram
    n_confident: int
    #: One for each cluster; NaN for an empty one.
    mean_confidence: np.ndarray
    mean_outlier_score: np.ndarray
    #: Highest score first. A score of 0 is never listed.
    worst: list[Outlier]


def pieces(column: Any) -> Iterator[np.ndarray]:
    """Whole chunks at a time, so that none is decoded twice."""
    chunk = getattr(column, "chunks", (1,))[0]
    step = chunk * max(1, _PIECE_SAMPLES // chunk)
    for start in range(0, column.shape[0], step):
        yield _read(column, start, start + step)


def tally(columns: dict[str, Any], sizes: np.ndarray) -> Tally:
    positions, top = _highest(columns["outlier_score"])
    names = "confidence", "outlier_score"
    limits = {"confidence": 1.0, "outlier_score": top}
    edges = {name: np.linspace(0, limits[name], _BINS + 1) for name in names}
    counts = {name: np.zeros(_BINS, np.int64) for name in names}
    sums = {name: np.zeros(len(sizes)) for name in names}
    n_confident = 0
    for labels, *values in zip(*(pieces(columns[n]) for n in ("labels", *names)), strict=True):
        kept, labelled = ~np.isnan(values[0]), labels >= 0
        n_confident += int(np.count_nonzero(values[0][kept] >= CONFIDENT))
        for name, value in zip(names, values, strict=True):
            counts[name] += np.histogram(np.clip(value[kept], 0, limits[name]), edges[name])[0]
            sums[name] += np.bincount(labels[labelled], value[labelled], len(sizes))
    divisors = np.where(sizes > 0, sizes, np.nan)
    return Tally(
        confidence=Histogram(counts["confidence"], edges["confidence"]),
        outlier_score=Histogram(counts["outlier_score"], edges["outlier_score"]),
        n_confident=n_confident,
        mean_confidence=sums["confidence"] / divisors,
        mean_outlier_score=sums["outlier_score"] / divisors,
        worst=[_outlier(columns, int(position)) for position in positions],
    )


def _highest(column: Any) -> tuple[np.ndarray, float]:
    """The positions of the highest scores, and a finite, positive end for their histogram."""
    positions, scores, start, top = np.empty(0, np.int64), np.empty(0), 0, 0.0
    for piece in pieces(column):
        floor = scores[-1] if len(scores) == _WORST_SAMPLES else 0
        higher = np.flatnonzero(piece > floor)
        positions, scores = np.r_[positions, start + higher], np.r_[scores, piece[higher]]
        order = np.argsort(-scores, kind="stable")[:_WORST_SAMPLES]
        positions, scores = positions[order], scores[order]
        top = float(piece.max(initial=top, where=np.isfinite(piece)))
        start += len(piece)
    return positions, top or 1.0


def _outlier(columns: dict[str, Any], position: int) -> Outlier:
    row = {
        name: _read(columns[name], position, position + 1)
        for name in ("ids", "labels", "outlier_score", "confidence")
        if name in columns
    }
    return Outlier(
        position=position,
        id=str(as_text(row["ids"])[0]) if "ids" in row else None,
        label=int(row["labels"][0]),
        score=float(row["outlier_score"][0]),
        confidence=float(row["confidence"][0]),
    )


def _read(column: Any, start: int, stop: int) -> np.ndarray:
    with reading(f"the result's array {getattr(column, 'basename', '')!r}"):
        return np.asarray(column[start:stop])
