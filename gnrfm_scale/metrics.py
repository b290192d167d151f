"""Accuracy and normalized mutual information, from labels that arrive in pieces."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import entr

from gnrfm_scale.errors import InputError

_MOST_LABELS = 5000


@dataclass(frozen=True)
class Scores:
    #: The share of samples in the right class, under the best one-to-one match with clusters.
    accuracy: float
    #: Mutual information over the mean of the two entropies.
    nmi: float
    n_samples: int
    #: Samples labelled −1, which the scores leave out.
    n_skipped: int


def score(true: Any, predicted: Any) -> Scores:
    return score_pieces([np.asarray(true)], [np.asarray(predicted)])


def score_pieces(true: Iterable[np.ndarray], predicted: Iterable[np.ndarray]) -> Scores:
    classes: dict[Any, int] = {}
    clusters: dict[Any, int] = {}
    counts: Counter[tuple[int, int]] = Counter()
    n_skipped = 0
    for truth, guess in _aligned(true, predicted):
        kept = guess != -1 if guess.dtype.kind in "if" else np.ones(len(guess), bool)
        n_skipped += int((~kept).sum())
        cells = _codes(truth[kept], classes) * _MOST_LABELS + _codes(guess[kept], clusters)
        for cell, count in zip(*np.unique(cells, return_counts=True), strict=True):
            counts[divmod(int(cell), _MOST_LABELS)] += int(count)
    if not counts:
        raise InputError("There are no labelled samples to score.")
    table = np.zeros((len(classes), len(clusters)))
    for cell, count in counts.items():
        table[cell] = count
    matched = table[linear_sum_assignment(table, maximize=True)].sum()
    apart = _entropy(table.sum(axis=0)) + _entropy(table.sum(axis=1))
    nmi = 2 * (apart - _entropy(table.ravel())) / apart if apart else 1.0
    total = int(table.sum())
    return Scores(float(matched / total), float(np.clip(nmi, 0, 1)), total, n_skipped)


def _entropy(counts: np.ndarray) -> float:
    return float(entr(counts / counts.sum()).sum())


def _codes(labels: np.ndarray, known: dict[Any, int]) -> np.ndarray:
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise InputError("Some labels are missing (NaN). Give one label per sample.")
    values, inverse = np.unique(labels, return_inverse=True)
    codes = [known.setdefault(value, len(known)) for value in values.tolist()]
    if len(known) > _MOST_LABELS:
        raise InputError(f"Over {_MOST_LABELS} distinct labels: is this a column of ids or values?")
    return np.array(codes, np.int64)[inverse]


def _aligned(
    true: Iterable[np.ndarray], predicted: Iterable[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    streams = [filter(len, true), filter(len, predicted)]
    held = [next(stream, np.empty(0)) for stream in streams]
    done = 0
    while size := min(map(len, held)):
        yield held[0][:size], held[1][:size]
        done += size
        held = [
            piece[size:] if len(piece) > size else next(stream, np.empty(0))
            for piece, stream in zip(held, streams, strict=True)
        ]
    sizes = [done + len(p) + sum(map(len, s)) for p, s in zip(held, streams, strict=True)]
    if sizes[0] != sizes[1]:
        raise InputError(f"There are {sizes[0]} true labels but {sizes[1]} predicted ones.")
