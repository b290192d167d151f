"""Whether samples are compared by direction or by distance, judged on a small sample."""

import numpy as np

from gnrfm_scale.affinity.graph import graph_rows, neighbour_graph
from gnrfm_scale.affinity.landmarks import Twins
from gnrfm_scale.affinity.neighbours import neighbors_for
from gnrfm_scale.affinity.representation import lifted
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.partition.structure import count_clusters
from gnrfm_scale.partition.trial import CLEAR_GAP, Cut, Trial
from gnrfm_scale.spectral.rows import unit_rows

#: Up to this many features are taken for coordinates, unless directions are clearly better.
FEW_FEATURES = 3
_SAMPLES, _SAMPLES_PER_CLUSTER, _MOST_SAMPLES = 1000, 10, 4000
_SKETCH = 64
# In clarity, which is a logarithm.
_MARGIN = np.log(3)


def needs_distance(
    rows: np.ndarray, center: bool, scale: np.ndarray, n_clusters: int | None, seed: int
) -> bool:
    """With many features, only if distance shows clusters that direction mixes up."""
    n_features = rows.shape[1]
    size = np.clip(_SAMPLES_PER_CLUSTER * (n_clusters or 1), _SAMPLES, _MOST_SAMPLES)
    points = subsample(rows, int(size), seed) / scale
    points = points / (np.abs(points).max() or 1)
    if n_features > _SKETCH:
        points = points @ np.random.default_rng(seed).standard_normal((n_features, _SKETCH))
    centred = points - points.mean(axis=0)
    radius = np.linalg.norm(centred, axis=1).max()
    if n_features == 1 or not radius > 0:
        return bool(radius > 0)
    kept = Twins(lifted(centred, radius)).first_of_each()
    if n_clusters == 1 or len(kept) < 3 * (n_clusters or 2):
        return n_features <= FEW_FEATURES
    places = graph_rows(lifted(centred[kept], radius))
    directions = graph_rows(unit_rows((centred if center else points)[kept]))
    graph = neighbour_graph(places, True, neighbors_for(len(kept), n_clusters or 2), seed)
    count = n_clusters or count_clusters(graph, places, True, seed)
    n_neighbors = neighbors_for(len(kept), count)
    by_distance = Trial(lambda: places, True, n_neighbors, count, seed, graph)
    by_direction = Trial(lambda: directions, True, n_neighbors, count, seed)
    if n_features <= FEW_FEATURES:
        # Only lines and planes through the origin call for directions here.
        by_line = Trial(lambda: directions, False, n_neighbors, count, seed)
        is_symmetric = np.square(directions.mean(axis=0)).sum() < 0.01 and not center
        is_clear = is_symmetric and by_line.gap >= CLEAR_GAP
        return not (is_clear and by_line.clarity > by_distance.clarity + _MARGIN)
    mixed = Cut.of(by_direction.graph, by_distance.labels).normalized
    is_lost = mixed > 3 * by_distance.cut.normalized + 0.02
    return bool(is_lost and by_distance.clarity > by_direction.clarity + _MARGIN)
