"""How many clusters a graph holds, and whether it holds any."""

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.graph import graph_rows, is_spatial
from gnrfm_scale.affinity.memory import STRUCTURE_SAMPLES
from gnrfm_scale.affinity.neighbours import neighbors_for
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.partition.leiden import groups_of, leiden
from gnrfm_scale.partition.linkage import average_linkage, gaps, merged_to
from gnrfm_scale.partition.trial import CLEAR_GAP, FAINT_WEIGHT, Cut, Trial, group_graph, n_groups
from gnrfm_scale.spectral.rows import unit_rows

#: Above this `cut_over_chance`, clusters are no better than slices of a Gaussian cloud.
NO_STRUCTURE = 0.7
_RESOLUTION = 0.3  # half and twice this score a little less
# Gaps in the linkage: one worth a look, and one that noise does not reach.
_LEAST_GAP, _BEYOND_CHANCE = 2, 3
_NEGLIGIBLE = 1e-3
# With fewer samples a cluster the check cannot tell.
_LEAST_PER_CLUSTER = 5


def count_clusters(W: csr_array, rows: np.ndarray, signed: bool, seed: int) -> int:
    """Modularity's count at a low resolution, or the count at the widest gap in the linkage.

    Modularity slices a large cluster of few dimensions. So the gap wins if nothing is inside its
    clusters, and also if it is clear and parts clusters that are too small for modularity.
    """
    count = int(leiden(W, _RESOLUTION, seed).max()) + 1
    groups = groups_of(W, n_groups(len(rows), count), seed)
    # A thin cluster's own links are few, and far links that rivalled them would hide its gap.
    far = FAINT_WEIGHT / 20 if is_spatial(rows) else FAINT_WEIGHT
    merges = average_linkage(group_graph(W, rows, signed, groups, far))
    if len(merges) < 2:
        return min(2, len(rows))
    ratios = gaps(merges)[: max(3, count + 1, len(merges) // 2)]
    widest = 2 + int(ratios[2:].argmax())
    if widest >= count:
        return widest if count < 2 or ratios[widest] >= CLEAR_GAP else count
    if ratios[widest] < _LEAST_GAP:
        return count
    if is_spatial(rows) and ratios[widest] >= CLEAR_GAP:  # a ring is no Gaussian, yet one cluster
        return widest
    clouds = merged_to(merges, widest)[groups]
    real, chance = _cuts(rows, signed, count, seed, clouds)
    return widest if real + _NEGLIGIBLE > NO_STRUCTURE * (chance + _NEGLIGIBLE) else count


def cut_over_chance(rows: np.ndarray, signed: bool, n_clusters: int, seed: int) -> float:
    """A cut that costs next to nothing is structure, even where chance would cut as cheaply."""
    real, chance = _cuts(rows, signed, n_clusters, seed, np.zeros(len(rows), int))
    return real / (chance + _NEGLIGIBLE)


def _cuts(
    rows: np.ndarray, signed: bool, n_clusters: int, seed: int, clouds: np.ndarray
) -> tuple[float, float]:
    """Of these rows, and of Gaussians with the mean and covariance of each cloud."""
    chosen = subsample(np.arange(len(rows)), STRUCTURE_SAMPLES, seed)
    if len(chosen) < _LEAST_PER_CLUSTER * n_clusters:
        return 0.0, 1.0
    rows, clouds, rng = graph_rows(rows[chosen]), clouds[chosen], np.random.default_rng(seed)
    gaussian = np.empty_like(rows)
    for cloud in np.unique(clouds):
        own = rows[clouds == cloud]
        mixing = rng.standard_normal((len(own),) * 2, dtype=np.float32) / len(own) ** 0.5
        gaussian[clouds == cloud] = own.mean(axis=0) + mixing @ (own - own.mean(axis=0))
    real, chance = (_least_cut(it, signed, n_clusters, seed) for it in (rows, unit_rows(gaussian)))
    return real, chance


def _least_cut(rows: np.ndarray, signed: bool, n_clusters: int, seed: int) -> float:
    trial = Trial(lambda: rows, signed, neighbors_for(len(rows), n_clusters), n_clusters, seed)
    if is_spatial(rows) and trial.gap >= _BEYOND_CHANCE:
        return 0.0
    return min(Cut.of(trial.graph, labels).normalized for labels in trial.partitions()[0])
