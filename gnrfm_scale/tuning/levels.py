"""Settings of the solver, each tied to one level of the spectrum.

Singular values follow the data's scale and size, so these do too.
"""

from dataclasses import dataclass

import numpy as np

# The levels run from the third singular value, which suits digits, objects and sensors, to the
# 129th, which suits faces. They keep to the first 60% of a short spectrum.
N_LEVELS = 6
_DEEPEST = 128
_DEEPEST_SHARE = 0.6
# A direction below this share of the level has under 0.29 of the full weight, so it is dropped.
_CUT = 0.3
# The cut stays below 0.7 times the 10th singular value, or the k-th if there are more clusters.
_LEAST_RANK = 10
_BELOW_LEAST = 0.7
# A level this far above the largest singular value whitens nothing. It keeps 50 directions.
_FLAT = 1e3
_FLAT_RANK = 50
# At a step, a singular value is at least 1.2 times the next, and the next 10 fall by less.
_STEP = 1.2
_FLOOR_LENGTH = 10
# The level of a step is this many times the last singular value above it.
_ABOVE_STEP = 3
# A singular value that the spectrum leaves out counts as this share of the largest.
_LEFT_OUT = 1e-7


@dataclass(frozen=True)
class Weights:
    """Each field is the parameter of that name."""

    mu_u: float
    mu_v: float
    ridge: float
    max_rank: int


@dataclass(frozen=True)
class Level:
    #: The root of the ridge. Directions above it are whitened, those below it fade.
    ridge_root: float
    #: The singular value below which the solver shrinks a direction away.
    cut: float
    rank: int

    def weights(self, beta: float) -> Weights:
        return Weights(
            mu_u=float(beta * self.cut / 2),
            mu_v=float(beta * self.cut**2),
            ridge=float(self.ridge_root**2),
            max_rank=self.rank,
        )


@dataclass(frozen=True)
class Levels:
    """For a spectrum that decays with no step. Depth 0 is the shallowest level."""

    sigma: np.ndarray
    n_clusters: int
    most_rank: int

    def at(self, depth: int) -> Level:
        """The levels fall by one factor from each depth to the next."""
        deepest = min(_DEEPEST, int(_DEEPEST_SHARE * len(self.sigma)))
        top = self.sigma[min(2, deepest)]
        spacing = (top / self.sigma[deepest]) ** (1 / (N_LEVELS - 1))
        root = top / spacing**depth
        last_needed = self.sigma[: max(_LEAST_RANK, self.n_clusters)][-1]
        cut = min(_CUT * root, _BELOW_LEAST * last_needed)
        return Level(root, cut, min(self.most_rank, int((self.sigma > cut).sum())))

    def flat(self) -> Level:
        """The leading directions, with no whitening."""
        rank = min(self.most_rank, len(self.sigma), max(_FLAT_RANK, self.n_clusters))
        return Level(_FLAT * self.sigma[0], _CUT * self.sigma[rank - 1], rank)


def step_level(sigma: np.ndarray, n_features: int, n_clusters: int, most_rank: int) -> Level | None:
    """The level at the last step that has a flat floor after it: subspaces, then noise."""
    padded = np.r_[sigma, np.full(n_features - len(sigma), _LEFT_OUT * sigma[0])]
    ranks = range(max(n_clusters - 1, 2), min(most_rank, len(sigma), n_features - 2) + 1)
    for rank in reversed(ranks):
        above, floor = padded[rank - 1 : rank + 1]
        floor_slope = floor / padded[min(rank + _FLOOR_LENGTH, n_features - 1)]
        if above / floor > max(_STEP, floor_slope):
            # A cut that is close below the last direction would shrink it away too.
            return Level(_ABOVE_STEP * above, float(min(floor, _CUT * above)), rank)
    return None
