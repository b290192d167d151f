"""Which landmarks to ask about, and how to share a draw of many samples among them."""

import heapq
from bisect import bisect_right

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.graph import ROUNDING, Landmarks
from gnrfm_scale.affinity.neighbours import cosines, strongest
from gnrfm_scale.partition.spreading import MOST_COMPARED, chords, diffused


def central_landmarks(landmarks: Landmarks, parts: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Of each part, the usable landmark from which most short walks stay inside it."""
    links = landmarks.plain_graph.tocoo()
    inside = parts[links.row] == parts[links.col]
    within = csr_array((links.data[inside], (links.row[inside], links.col[inside])), links.shape)
    centrality = within @ (within @ within.sum(axis=1))
    order = np.argsort(-centrality, kind="stable")
    order = order[usable[order]]
    return order[np.unique(parts[order], return_index=True)[1]]


def doubtful_landmarks(
    landmarks: Landmarks,
    *,
    doubts: np.ndarray,
    clusters: np.ndarray,
    answered: np.ndarray,
    usable: np.ndarray,
    count: int,
) -> np.ndarray:
    """Usable landmarks that bring those in doubt nearest to an answer.

    `doubts` run from 0 to 1, and `answered` are the landmarks that have an answer already.
    """
    # A small cluster counts for more than its size, or its borders would never be asked about.
    sizes = np.bincount(clusters, landmarks.masses)[clusters]
    weights = landmarks.masses * doubts**2 / np.sqrt(sizes) + ROUNDING
    # A weighted draw stands for all landmarks. One that is sure to be drawn keeps its own weight.
    keys = np.random.default_rng(landmarks.seed).exponential(size=len(weights)) / weights
    order = np.argsort(keys, kind="stable")
    drawn = order[:MOST_COMPARED]
    threshold = 1 / keys[order[MOST_COMPARED]] if len(order) > MOST_COMPARED else 0
    points = diffused(landmarks)
    nearest = strongest(cosines, points[drawn], points[answered], 1)[1][:, 0]
    candidates = drawn[usable[drawn]]
    chosen = _medians(
        distances=chords(points[candidates], points[drawn]),
        nearest=np.sqrt(np.maximum(1 - nearest, 0)),
        weights=np.maximum(weights[drawn], threshold).astype(points.dtype),
        count=min(count, len(candidates)),
    )
    rest = order[MOST_COMPARED:]
    return np.r_[candidates[chosen], rest[usable[rest]]][:count]


def _medians(
    distances: np.ndarray, nearest: np.ndarray, weights: np.ndarray, count: int
) -> np.ndarray:
    """Greedy k-medians: each time the row that most lowers the columns' distance to an answer.

    A row's gain only falls, so one that still leads when it is worked out again is the best.
    """
    heap = [(-np.inf, row) for row in range(len(distances))]
    chosen: list[int] = []
    while len(chosen) < count:
        row = heapq.heappop(heap)[1]
        gain = float(np.maximum(nearest - distances[row], 0) @ weights)
        if heap and -gain > heap[0][0]:
            heapq.heappush(heap, (-gain, row))
        else:
            chosen.append(row)
            nearest = np.minimum(nearest, distances[row])
    return np.array(chosen, int)


def balanced_quotas(
    total: int, levels: list[np.ndarray], least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Share out `total`, or as much of it as these bounds allow.

    It goes evenly to the groups of the first level, within each to those of the next, and in the
    end to the items. A level has each item's group.
    """
    if not levels:
        return _even_shares(total, least, most)
    groups = np.unique(levels[0], return_inverse=True)[1]
    bounds = (np.bincount(groups, bound).astype(np.int64) for bound in (least, most))
    shares = _even_shares(total, *bounds)
    order = np.argsort(groups, kind="stable")
    quotas = np.zeros_like(least)
    items_by_group = np.split(order, np.cumsum(np.bincount(groups))[:-1])
    for share, items in zip(shares.tolist(), items_by_group, strict=True):
        lower = [level[items] for level in levels[1:]]
        quotas[items] = balanced_quotas(share, lower, least[items], most[items])
    return quotas


def _even_shares(total: int, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Raise all to one level, as far as their bounds allow. Random ones get what is left over."""
    if total <= least.sum():
        return least
    level = bisect_right(range(total + 1), total, key=lambda it: np.clip(it, least, most).sum()) - 1
    shares = np.clip(level, least, most)
    takers = np.flatnonzero((shares == level) & (shares < most))
    shares[np.random.default_rng(total).permutation(takers)[: total - shares.sum()]] += 1
    return shares
