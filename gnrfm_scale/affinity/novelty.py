"""How far a sample lies from the landmarks, in units of its cluster's spread."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.affinity.knn import LINKS, nearness_of
from gnrfm_scale.affinity.neighbours import similarity_for, strongest
from gnrfm_scale.spectral.rows import unit_rows

# A sample belongs to no cluster if its 1 − cos is above this, and above twice the median one.
_STRAY_DISTANCE = 0.3
# A cluster with fewer measured samples takes the spread of all.
_FEWEST_MEASURED = 3
#: This many samples measure a spread well. In an update, a cluster with fewer keeps its old one.
ENOUGH_MEASURED = 30
# `max_novelty="auto"` is this many standard deviations of the members' log novelty.
_LIMIT_DEVIATIONS = 4
_LEAST_DEVIATION = 0.03
# This share of a normal distribution lies over one standard deviation below its median.
_ONE_DEVIATION_BELOW = 0.16


@dataclass(frozen=True)
class Novelty:
    #: The median of `distances` in each leaf's fitted cluster.
    spreads: np.ndarray
    #: Of the members' log novelty.
    deviation: float
    #: Unit features to measure against, for an affinity that gives no links.
    anchors: np.ndarray | None = None
    signed: bool = False

    @classmethod
    def unmeasured(cls, anchors: np.ndarray | None, signed: bool) -> Self:
        anchors = None if anchors is None else unit_rows(anchors).astype(np.float32)
        return cls(np.ones(0), 0.0, anchors, signed)

    def measured(
        self, placement: Placement, leaves: np.ndarray, clusters: np.ndarray, n_random: int
    ) -> Self:
        """The first `n_random` samples are random, and the rest are known members of clusters.

        `leaves` has each sample's leaf, and `clusters` each leaf's cluster.
        """
        distances = self.distances(placement)
        stays = np.r_[~is_stray(distances[:n_random]), np.ones(len(leaves) - n_random, bool)]
        logs = np.log(distances[stays])
        owners = clusters[leaves[stays]]
        counts = np.bincount(owners, minlength=clusters.max() + 1)
        middles = np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(logs) - 1)
        usual = np.median(logs)
        own = np.where(counts < _FEWEST_MEASURED, usual, logs[np.lexsort((logs, owners))][middles])
        # From the lower side, since samples of clusters that the model lacks swell the upper one.
        below = -np.quantile(logs - own[owners], _ONE_DEVIATION_BELOW) / 2
        deviation = max(float(below), _LEAST_DEVIATION)
        # Drawn halfway to the usual spread, by at most a deviation. That ranks unseen classes
        # better, since a loose cluster would otherwise excuse all that lies near it.
        own += np.clip((usual - own) / 2, -2 * deviation, 2 * deviation)
        return type(self)(np.exp(own)[clusters], deviation, self.anchors, self.signed)

    def carried_on(
        self, earlier: "Novelty", then: np.ndarray, now: np.ndarray, measured: np.ndarray
    ) -> Self:
        """With the `earlier` spread for each cluster that has few new samples.

        `then` and `now` have each leaf's cluster, and `measured` those of the samples.
        """
        spreads = np.full(max(then.max(), now.max()) + 1, np.nan)
        spreads[then] = earlier.spreads
        spreads[np.bincount(measured, minlength=len(spreads)) >= ENOUGH_MEASURED] = np.nan
        spreads = np.where(np.isnan(spreads[now]), self.spreads, spreads[now])
        is_renewed = len(measured) >= ENOUGH_MEASURED**2
        return replace(self, spreads=spreads, deviation=(self if is_renewed else earlier).deviation)

    def __call__(self, placement: Placement, leaves: np.ndarray) -> np.ndarray:
        """About 1 for a typical member. The root turns 1 − cos into a length."""
        return np.sqrt(self.distances(placement) / self.spreads[leaves]).astype(np.float32)

    def limit(self, deviations: float = _LIMIT_DEVIATIONS) -> float:
        """A novelty that hardly any member reaches."""
        return float(np.exp(deviations * self.deviation))

    def distances(self, placement: Placement) -> np.ndarray:
        """1 − cos to the near landmarks. What the factors leave unexplained lowers the cosine."""
        nearness = placement.nearness
        if nearness is None:
            assert self.anchors is not None and placement.features is not None
            rows = unit_rows(placement.features).astype(self.anchors.dtype)
            found = strongest(similarity_for(self.signed), rows, self.anchors, LINKS)
            nearness = nearness_of(found[1])
        assert placement.sines is not None
        return np.maximum(1 - nearness * explained(placement.sines), 1e-15)


def explained(sines: np.ndarray) -> np.ndarray:
    """The cosine between a sample and its part that the factors explain."""
    return np.sqrt(1 - np.minimum(sines, 1, dtype=np.float64) ** 2)


def is_stray(distances: np.ndarray) -> np.ndarray:
    return distances > max(2 * np.nanmedian(distances), _STRAY_DISTANCE)
