"""Whether samples are compared by direction or by distance, judged on a small sample."""

import numpy as np

from gnrfm_scale.affinity.graph import Landmarks, graph_rows
from gnrfm_scale.affinity.landmarks import Twins
from gnrfm_scale.affinity.neighbours import tree_neighbors
from gnrfm_scale.affinity.representation import lifted
from gnrfm_scale.partition.count import count_clusters
from gnrfm_scale.partition.quality import MARGIN, quality
from gnrfm_scale.partition.trial import Trial
from gnrfm_scale.solver.kernels import tiles
from gnrfm_scale.spectral.rows import unit_rows

#: Up to this many features are taken for coordinates, unless directions are clearly better.
FEW_FEATURES = 3
_SAMPLES, _SAMPLES_PER_CLUSTER, _MOST_SAMPLES = 1000, 10, 4000
_SKETCH = 64
# A cut by the samples' size is one along a single dimension, which leaks little in any data.
_LEAK_FACTOR = 6


def needs_distance(
    rows: np.ndarray, center: bool, scale: np.ndarray, n_clusters: int | None, seed: int
) -> bool:
    """With many features, only if the clusters by distance are clear, and the better ones."""
    n_features = rows.shape[1]
    size = np.clip(_SAMPLES_PER_CLUSTER * (n_clusters or 1), _SAMPLES, _MOST_SAMPLES)
    points = _with_the_tail(rows, scale, int(size), seed) / scale
    points = points / (np.abs(points).max() or 1)
    if n_features > _SKETCH:
        points = points @ np.random.default_rng(seed).standard_normal((n_features, _SKETCH))
    centred = points - points.mean(axis=0)
    radius = np.linalg.norm(centred, axis=1).max()
    if n_features == 1 or not radius > 0:
        return bool(radius > 0)
    kept, masses = np.unique(Twins(lifted(centred, radius)).firsts(), return_counts=True)
    if n_clusters == 1:
        return n_features <= FEW_FEATURES
    places = lifted(centred[kept], radius)
    directions = graph_rows(unit_rows((centred if center else points)[kept]))

    def nodes(rows: np.ndarray, signed: bool, count: int) -> Landmarks:
        return Landmarks(rows, masses.astype(float), seed, signed, tree_neighbors(len(kept), count))

    count = n_clusters or max(2, count_clusters(nodes(places, True, 2)))
    by_distance = Trial.best(nodes(places, True, count), count)
    if n_features <= FEW_FEATURES:
        # Only lines and planes through the origin call for directions here.
        by_line = Trial.best(nodes(directions, False, count), count)
        return not (by_line.is_clear and by_line.quality > MARGIN * by_distance.quality)
    if not by_distance.is_clear:
        return False
    by_direction = Trial.best(nodes(directions, True, count), count)
    return quality(by_distance.merged, _LEAK_FACTOR) > by_direction.quality


def _with_the_tail(rows: np.ndarray, scale: np.ndarray, size: int, seed: int) -> np.ndarray:
    """A lightweight coreset: half at random, and half by the squared distance from the mean."""
    mean = rows.mean(axis=0, dtype=np.float64)
    offsets = ((rows[tile] - mean) / scale for tile in tiles(*rows.shape))
    with np.errstate(over="ignore"):
        squares = np.concatenate([np.einsum("ij,ij->i", it, it) for it in offsets])
    odds = 1 + np.nan_to_num(squares / (squares.mean() or 1))
    clocks = np.random.default_rng(seed).exponential(size=len(rows)) / odds
    return rows[np.sort(np.argsort(clocks, kind="stable")[:size])]
