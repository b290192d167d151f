"""Landmarks that summarise many samples: the means of small k-means cells."""

import numpy as np

from gnrfm_scale.affinity.graph import bounded
from gnrfm_scale.affinity.index import Index, covering, mean_directions
from gnrfm_scale.engine.sampling import subsample

#: A cell usually summarises this many samples.
SAMPLES_PER_CELL = 10
# However few the cells are, they summarise this many samples.
_FEWEST_SUMMARISED = 30_000
# This share of the cells starts far from all the others. A random start alone would give a rare
# cluster too few to link among themselves.
_FAR_SHARE = 0.1


def useful_samples(n_cells: int) -> int:
    """How many samples these cells should summarise, if memory allows."""
    return max(SAMPLES_PER_CELL * n_cells, _FEWEST_SUMMARISED)


def cell_means(
    rows: np.ndarray, masses: np.ndarray, count: int, signed: bool, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` unit rows and their masses, from two rounds of k-means on these."""
    if len(rows) <= count:
        return rows, masses
    weights = bounded(masses) / np.median(masses)
    n_far = int(_FAR_SHARE * count)
    centres = subsample(rows, count - n_far, seed)
    index = Index.over(centres, signed)
    effort = index.effort_for(rows, 1)
    nearest, similarities = (it[:, 0] for it in index.search(rows, 1, *effort))
    # Draw the far cells without replacement, in proportion to the fourth power of the distance.
    keys = np.random.default_rng(seed).exponential(size=len(rows))
    far = np.argsort(-np.square(1 - similarities) / keys, kind="stable")[:n_far]
    centres = np.vstack([mean_directions(rows, nearest, centres, signed, weights), rows[far]])
    # The centres have hardly moved, so the same lists serve, once the far ones have theirs.
    index = Index.over(centres, signed, covering(centres, index.centroids, signed))
    nearest = index.search(rows, 1, *effort)[0][:, 0]
    used, nearest = np.unique(nearest, return_inverse=True)
    means = mean_directions(rows, nearest, centres[used], signed, weights)
    return means, np.bincount(nearest, masses)
