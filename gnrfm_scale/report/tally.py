"""Histograms, means by cluster and the worst samples, streamed from the per-sample arrays."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.pieces import Mapper, pieces_of
from gnrfm_scale.io.result import take

#: From this confidence on, the report calls a label clear.
CONFIDENT = 0.5
_BINS = 40
_WORST_SAMPLES = 10


@dataclass(frozen=True)
class Histogram:
    counts: np.ndarray
    edges: np.ndarray


@dataclass(frozen=True)
class Outlier:
    position: int
    id: str | None
    text: str | None
    label: int
    score: float
    confidence: float


@dataclass(frozen=True)
class Tally:
    """Skipped samples are left out. Those that fail a threshold are left out of the means only."""

    confidence: Histogram
    outlier_score: Histogram
    n_confident: int
    #: One for each cluster; NaN for an empty one.
    mean_confidence: np.ndarray
    mean_outlier_score: np.ndarray
    #: Highest score first. A score of 0 is never listed.
    worst: list[Outlier]


def tally(columns: dict[str, Any], sizes: np.ndarray, mapper: Mapper = map) -> Tally:
    positions, top = _highest(columns["outlier_score"], mapper)
    limits = {"confidence": 1.0, "outlier_score": top}
    edges = {name: np.linspace(0, limit, _BINS + 1) for name, limit in limits.items()}
    count = partial(_counted, columns, edges, len(sizes))
    totals: dict[str, Any] = defaultdict(int)
    for part in mapper(count, pieces_of(columns["labels"])):
        for name, value in part.items():
            totals[name] += value
    divisors = np.where(sizes > 0, sizes, np.nan)
    return Tally(
        confidence=Histogram(totals["confidence counts"], edges["confidence"]),
        outlier_score=Histogram(totals["outlier_score counts"], edges["outlier_score"]),
        n_confident=int(totals["confident"]),
        mean_confidence=totals["confidence sums"] / divisors,
        mean_outlier_score=totals["outlier_score sums"] / divisors,
        worst=_outliers(columns, positions),
    )


def _counted(
    columns: dict[str, Any], edges: dict[str, np.ndarray], n_ids: int, rows: slice
) -> dict[str, Any]:
    labels = read_rows(columns["labels"], rows)
    scores = {name: read_rows(columns[name], rows) for name in edges}
    kept = ~np.isnan(scores["confidence"])
    labelled = labels >= 0
    found: dict[str, Any] = {"confident": np.count_nonzero(scores["confidence"] >= CONFIDENT)}
    for name, values in scores.items():
        clipped = np.clip(values[kept], 0, edges[name][-1])
        found[f"{name} counts"] = np.histogram(clipped, edges[name])[0]
        found[f"{name} sums"] = np.bincount(labels[labelled], values[labelled], n_ids)
    return found


def _highest(column: Any, mapper: Mapper) -> tuple[np.ndarray, float]:
    """The positions of the highest scores, and a finite, positive end for their histogram."""
    parts = mapper(partial(_highest_in, column), pieces_of(column))
    positions, scores, tops = zip(*parts, strict=True)
    order = np.argsort(-np.concatenate(scores), kind="stable")[:_WORST_SAMPLES]
    return np.concatenate(positions)[order], max(tops) or 1.0


def _highest_in(column: Any, rows: slice) -> tuple[np.ndarray, np.ndarray, float]:
    scores = read_rows(column, rows)
    positive = np.flatnonzero(scores > 0)
    if len(positive) > _WORST_SAMPLES:
        floor = np.partition(scores[positive], -_WORST_SAMPLES)[-_WORST_SAMPLES]
        positive = np.flatnonzero(scores >= floor)
    highest = positive[np.argsort(-scores[positive], kind="stable")[:_WORST_SAMPLES]]
    top = float(scores.max(initial=0, where=np.isfinite(scores)))
    return rows.start + highest, scores[highest], top


def _outliers(columns: dict[str, Any], positions: np.ndarray) -> list[Outlier]:
    def texts_in(name: str) -> list[Any]:
        return (
            take(columns[name], positions).tolist() if name in columns else [None] * len(positions)
        )

    def number_in(name: str, position: int) -> Any:
        return read_rows(columns[name], slice(position, position + 1)).item()

    return [
        Outlier(
            position=position,
            id=name,
            text=text,
            label=number_in("labels", position),
            score=number_in("outlier_score", position),
            confidence=number_in("confidence", position),
        )
        for position, name, text in zip(
            positions.tolist(), texts_in("ids"), texts_in("texts"), strict=True
        )
    ]


def read_rows(column: Any, rows: slice) -> np.ndarray:
    with reading(f"the result's array {getattr(column, 'basename', '')!r}"):
        return np.asarray(column[rows])
