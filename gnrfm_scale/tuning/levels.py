"""Settings of the solver, each tied to one level of the spectrum.

Singular values follow the data's scale and size, so these do too.
"""

from dataclasses import dataclass

import numpy as np

N_LEVELS = 6
# From the third singular value, which suits digits, objects and sensors, to this one, for faces.
_DEEPEST = 128
# A direction below this share of the level has under 0.29 of the full weight, so it is dropped.
_CUT = 0.3
# A root this far above the largest singular value whitens nothing.
_FLAT, _FLAT_RANK = 1e3, 50
# The least ratio of consecutive singular values that counts as a step.
_STEP = 1.2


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
        return self._level(self._top / self._spacing**depth)

    def flat(self) -> Level:
        """The leading directions, with no whitening."""
        rank = min(self.most_rank, len(self.sigma), max(_FLAT_RANK, self.n_clusters))
        return Level(_FLAT * self.sigma[0], _CUT * self.sigma[rank - 1], rank)

    @property
    def _top(self) -> float:
        return self.sigma[min(2, self._last)]

    @property
    def _last(self) -> int:
        return min(_DEEPEST, int(0.6 * len(self.sigma)))

    @property
    def _spacing(self) -> float:
        return (self._top / self.sigma[self._last]) ** (1 / (N_LEVELS - 1))

    def _level(self, root: float) -> Level:
        cut = min(_CUT * root, 0.7 * self.sigma[: max(10, self.n_clusters)][-1])
        return Level(root, cut, min(self.most_rank, int((self.sigma > cut).sum())))


def step_level(sigma: np.ndarray, n_features: int, n_clusters: int, most_rank: int) -> Level | None:
    """At the last step that has a flat floor after it: subspaces, then noise."""
    padded = np.r_[sigma, np.full(n_features - len(sigma), 1e-7 * sigma[0])]
    for rank in range(min(most_rank, len(sigma), n_features - 2), max(n_clusters - 1, 2) - 1, -1):
        floor_slope = padded[rank] / padded[min(rank + 10, n_features - 1)]
        if padded[rank - 1] / padded[rank] > max(_STEP, floor_slope):
            last = sigma[rank - 1]  # a cut that is close below it would shrink it away too
            return Level(3 * last, float(min(padded[rank], _CUT * last)), rank)
    return None
