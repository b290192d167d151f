"""k-means on features that have been averaged over the graph, for broad, compact clusters."""

from operator import itemgetter

import numpy as np
from scipy.sparse import csr_array, diags_array

from gnrfm_scale.affinity.index import Index
from gnrfm_scale.partition.leiden import members
from gnrfm_scale.spectral.rows import unit_rows

_ROUNDS = 10
_MOST_STARTS = 32
# With more clusters random starts cost much and gain little.
_MOST_SEEDED = 200
_SEEDS_IN_ALL = 320


def random_walk(W: csr_array) -> csr_array:
    return csr_array(diags_array(1 / np.maximum(W.sum(axis=1), 1e-30)) @ W, dtype=W.dtype)


def diffused(walk: csr_array, rows: np.ndarray, steps: int) -> np.ndarray:
    for _ in range(steps):
        rows = walk @ rows
    return unit_rows(rows)


def group_kmeans(rows: np.ndarray, groups: np.ndarray, count: int, seed: int) -> list[np.ndarray]:
    """Labels for the groups, from random starts on their means alone. The tightest come first."""
    if count > _MOST_SEEDED:
        return []
    sizes, rng = np.bincount(groups), np.random.default_rng(seed)
    means = (members(groups).T @ rows) / sizes[:, None]
    gram, starts = means @ means.T, int(np.clip(_SEEDS_IN_ALL // count, 2, _MOST_STARTS))
    runs = sorted(
        (_weighted_run(gram, sizes, count, rng) for _ in range(starts)), key=itemgetter(0)
    )
    return [labels for _, labels in runs if _all_used(labels, count)]


def lloyd(rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """It stops short of a round that would empty a cluster."""
    count = labels.max() + 1
    for _ in range(_ROUNDS if count <= _MOST_SEEDED else 2):
        centres = unit_rows(members(labels).T @ rows)
        if count <= _MOST_SEEDED:
            nearest = (rows @ centres.T).argmax(axis=1)
        else:
            nearest = Index.over(centres, True).search(rows, 1)[0][:, 0]
        if np.array_equal(nearest, labels) or not _all_used(nearest, count):
            break
        labels = nearest
    return labels


def _weighted_run(
    gram: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """Greedy k-means++ and Lloyd's rounds, on the points' Gram matrix.

    scikit-learn's sets process-wide thread limits, which is not safe beside other trials.
    """
    norms = np.diag(gram)
    squares = np.maximum(norms[:, None] + norms - 2 * gram, 0)
    chosen = [rng.choice(len(gram), p=weights / weights.sum())]
    nearest = squares[chosen[0]]
    for _ in range(count - 1):
        odds = np.cumsum(weights * nearest + 1e-30)
        tried = np.searchsorted(odds, odds[-1] * rng.random(2 + int(np.log(count))))
        chosen.append(tried[(np.minimum(squares[tried], nearest) @ weights).argmin()])
        nearest = np.minimum(nearest, squares[chosen[-1]])
    labels = squares[chosen].argmin(axis=0)
    for _ in range(3 * _ROUNDS):
        shares = (labels[:, None] == np.arange(count)) * weights[:, None]
        shares = shares / np.maximum(shares.sum(axis=0), 1)
        products = gram @ shares
        distances = np.einsum("ij,ij->j", shares, products) - 2 * products
        labels, before = distances.argmin(axis=1), labels
        if np.array_equal(labels, before):
            break
    return float(distances.min(axis=1) @ weights), labels


def _all_used(labels: np.ndarray, count: int) -> bool:
    return bool(np.bincount(labels, minlength=count).all())
