"""The one criterion by which partitions with the same number of clusters are compared.

    quality = Σ over clusters of  share^0.65 × (1 − √leak) × distance^0.25

The leak says how many of a cluster's links leave it, and the distance how far its mean lies from
the mean of all. A tiny island leaks nothing, but its share is tiny. A cluster that holds nearly
everything lies at no distance. So one giant cluster beside a few tiny ones scores badly.
"""

import numpy as np

from gnrfm_scale.affinity.graph import ROUNDING
from gnrfm_scale.partition.groups import Groups, corrected_leaks

# This is below 1, so that two clean clusters are worth more than their union.
_SHARE_POWER = 0.65
# This tells a cluster from a lump of all the rest. More would break up rings and chains.
_DISTANCE_POWER = 0.25
#: The usual metric, sign or level stays unless another has this many times its quality.
MARGIN = 1.1


def quality(clusters: Groups, leak_factor: float = 1.0) -> float:
    """`leak_factor` puts the leaks of graphs in different numbers of dimensions on one scale."""
    shares = clusters.masses / clusters.masses.sum()
    leaks = corrected_leaks(clusters.leaks(), shares, clusters.plane_cuts(), clusters.counts)
    closedness = 1 - np.sqrt(np.clip(leak_factor * leaks, 0, 1))
    means = clusters.smooth_sums / clusters.masses[:, None]
    middle = shares @ means
    # The points have unit norm, so this is their spread about the middle.
    spread = np.sqrt(max(1 - middle @ middle, ROUNDING))
    distances = np.linalg.norm(means - middle, axis=1) / spread
    return float(np.sum(shares**_SHARE_POWER * closedness * distances**_DISTANCE_POWER))
