"""How far a sample lies from the landmarks, in units of its cluster's spread."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.affinity.knn import LINKS, nearness_of
from gnrfm_scale.affinity.neighbours import similarity_for, strongest
from gnrfm_scale.engine.storable import Storable
from gnrfm_scale.spectral.rows import unit_rows

# Twice the usual distance, and a good part of the way to a right angle, is no cluster's spread.
_STRAY_RATIO, _STRAY_DISTANCE = 2, 0.3
_FEWEST_MEASURED, _FEWEST_RENEWED = 3, 30
# In standard deviations of the members' log novelty, which is taken to be no less than the last.
_LIMIT_DEVIATIONS, _LEAST_DEVIATION = 4, 0.03


@dataclass(frozen=True)
class Novelty(Storable):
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
        """On a random sample and then known members, with their leaves and each leaf's cluster."""
        distances = self.distances(placement)
        stays = np.r_[~is_stray(distances[:n_random]), np.ones(len(leaves) - n_random, bool)]
        logs, owners = np.log(distances[stays]), clusters[leaves[stays]]
        counts = np.bincount(owners, minlength=clusters.max() + 1)
        middles = np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(logs) - 1)
        usual = np.median(logs)
        own = np.where(counts < _FEWEST_MEASURED, usual, logs[np.lexsort((logs, owners))][middles])
        # From the lower side, since samples of clusters that the model lacks swell the upper one.
        below = -np.quantile(logs - own[owners], 0.16) / 2
        deviation = max(float(below), _LEAST_DEVIATION)
        # Drawn halfway to the usual spread, by at most a deviation. That ranks unseen classes
        # better, since a loose cluster would otherwise excuse all that lies near it.
        own += np.clip((usual - own) / 2, -2 * deviation, 2 * deviation)
        return type(self)(np.exp(own)[clusters], deviation, self.anchors, self.signed)

    def carried_on(
        self, earlier: "Novelty", then: np.ndarray, now: np.ndarray, measured: np.ndarray
    ) -> Self:
        """What few new samples cannot tell stays as it was.

        `then` and `now` have each leaf's cluster, and `measured` those of the samples.
        """
        spreads = np.full(max(then.max(), now.max()) + 1, np.nan)
        spreads[then] = earlier.spreads
        spreads[np.bincount(measured, minlength=len(spreads)) >= _FEWEST_RENEWED] = np.nan
        spreads = np.where(np.isnan(spreads[now]), self.spreads, spreads[now])
        is_renewed = len(measured) >= _FEWEST_RENEWED**2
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
        assert placement.residuals is not None
        return np.maximum(1 - nearness * explained(placement.residuals), 1e-15)


def explained(residuals: np.ndarray) -> np.ndarray:
    """The cosine between a sample and its part that the factors explain."""
    return np.sqrt(1 - np.minimum(residuals, 1, dtype=np.float64) ** 2)


def is_stray(distances: np.ndarray) -> np.ndarray:
    return distances > max(_STRAY_RATIO * np.nanmedian(distances), _STRAY_DISTANCE)
