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


def smooth_levels(sigma: np.ndarray, n_clusters: int, most_rank: int) -> list[Level]:
    """For a spectrum that decays with no step, from the shallowest."""
    last = min(_DEEPEST, int(0.6 * len(sigma)))
    needed = sigma[: max(10, n_clusters)][-1]
    levels = []
    for root in np.geomspace(sigma[min(2, last)], sigma[last], N_LEVELS):
        cut = min(_CUT * root, 0.7 * needed)
        levels.append(Level(root, cut, min(most_rank, int((sigma > cut).sum()))))
    return levels


def step_level(sigma: np.ndarray, n_features: int, n_clusters: int, most_rank: int) -> Level | None:
    """At the last step that has a flat floor after it: subspaces, then noise."""
    padded = np.r_[sigma, np.full(n_features - len(sigma), 1e-7 * sigma[0])]
    for rank in range(min(most_rank, len(sigma), n_features - 2), max(n_clusters - 1, 2) - 1, -1):
        floor_slope = padded[rank] / padded[min(rank + 10, n_features - 1)]
        if padded[rank - 1] / padded[rank] > max(_STEP, floor_slope):
            return Level(3 * sigma[rank - 1], max(padded[rank], 0.1 * sigma[rank - 1]), rank)
    return None
