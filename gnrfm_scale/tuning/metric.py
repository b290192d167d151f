"""Whether samples are compared by direction or by distance, judged on a small sample."""

import numpy as np

from gnrfm_scale.affinity.graph import SKETCH_WIDTH, Landmarks, in_graph_dtype
from gnrfm_scale.affinity.landmarks import EqualRows
from gnrfm_scale.affinity.neighbours import tree_neighbors
from gnrfm_scale.affinity.representation import lifted
from gnrfm_scale.partition.count import count_clusters
from gnrfm_scale.partition.quality import MARGIN, quality
from gnrfm_scale.partition.trial import SAMPLES_PER_CLUSTER, Trial
from gnrfm_scale.solver.kernels import tiles
from gnrfm_scale.spectral.rows import unit_rows

#: Up to this many features are taken for coordinates, unless directions are clearly better.
FEW_FEATURES = 3
_FEWEST_SAMPLES = 1000
_MOST_SAMPLES = 4000
# Distance can cut by the samples' norms, along a single dimension, and such a cut leaks little in
# any data. So its leaks count this many times.
_LEAK_FACTOR = 6


def needs_distance(
    rows: np.ndarray, center: bool, scale: np.ndarray, n_clusters: int | None, seed: int
) -> bool:
    """With many features, distance is needed only if its clusters are clear, and the better."""
    n_features = rows.shape[1]
    size = np.clip(SAMPLES_PER_CLUSTER * (n_clusters or 1), _FEWEST_SAMPLES, _MOST_SAMPLES)
    points = _coreset(rows, scale, int(size), seed) / scale
    points = points / (np.abs(points).max() or 1)
    if n_features > SKETCH_WIDTH:
        points = points @ np.random.default_rng(seed).standard_normal((n_features, SKETCH_WIDTH))
    centred = points - points.mean(axis=0)
    radius = np.linalg.norm(centred, axis=1).max()
    if n_features == 1 or not radius > 0:
        return bool(radius > 0)
    if n_clusters == 1:
        return n_features <= FEW_FEATURES
    kept, masses = np.unique(EqualRows(lifted(centred, radius)).firsts(), return_counts=True)
    places = lifted(centred[kept], radius)
    directions = in_graph_dtype(unit_rows((centred if center else points)[kept]))

    def landmarks(rows: np.ndarray, signed: bool, count: int) -> Landmarks:
        return Landmarks(rows, masses.astype(float), seed, signed, tree_neighbors(len(kept), count))

    count = n_clusters or max(2, count_clusters(landmarks(places, True, 2)))
    by_distance = Trial.best(landmarks(places, True, count), count)
    if n_features <= FEW_FEATURES:
        # Only lines and planes through the origin call for directions here.
        by_line = Trial.best(landmarks(directions, False, count), count)
        return not (by_line.is_clear and by_line.quality > MARGIN * by_distance.quality)
    if not by_distance.is_clear:
        return False
    by_direction = Trial.best(landmarks(directions, True, count), count)
    return quality(by_distance.merged, _LEAK_FACTOR) > by_direction.quality


def _coreset(rows: np.ndarray, scale: np.ndarray, size: int, seed: int) -> np.ndarray:
    """Draw half of the rows at random, and half by their squared distance from the mean."""
    mean = rows.mean(axis=0, dtype=np.float64)
    offsets = ((rows[tile] - mean) / scale for tile in tiles(*rows.shape))
    with np.errstate(over="ignore"):
        squares = np.concatenate([np.einsum("ij,ij->i", it, it) for it in offsets])
    odds = 1 + np.nan_to_num(squares / (squares.mean() or 1))
    keys = np.random.default_rng(seed).exponential(size=len(rows)) / odds
    return rows[np.sort(np.argsort(keys, kind="stable")[:size])]
