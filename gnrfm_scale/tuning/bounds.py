"""The most that the automatic choices can come to. Memory is planned from these."""

from dataclasses import dataclass
from typing import Self

from gnrfm_scale.affinity.cosine import DENSE_LANDMARKS
from gnrfm_scale.affinity.svd import DENSE_SAMPLES
from gnrfm_scale.parameters import Parameters, given_or

SEARCH_SAMPLES = 2500
#: The most values in the svd affinity's forms at which "auto" still picks it.
CHEAP_FORMS = 2**18
_MOST_RANK = 300
_MOST_CLUSTERS = 100
# Accuracy is flat from 2,000 up at ten clusters. This many hold about 20 of a 0.5% cluster.
_FEWEST_LANDMARKS = 4000
_LANDMARKS_PER_CLUSTER = 80
# Wide data starts from fewer columns, since each m × K matrix is held several times over.
_WIDE_VALUES = 2**22
_LEAST_WIDE_RANK = 64


@dataclass(frozen=True)
class UpperBounds:
    #: The samples that the fit stands for: all, unless `fit_samples` is a number.
    n_samples: int
    rank: int
    #: Leading directions to find in wide data. A chosen max_rank, passed back, leaves it as it was.
    directions: int
    landmarks: int
    eigenvectors: int

    @classmethod
    def of(cls, asked: Parameters, n_samples: int, n_features: int) -> Self:
        n = min(given_or(asked.fit_samples, None) or n_samples, n_samples)
        automatic = min(_MOST_RANK, max(_LEAST_WIDE_RANK, _WIDE_VALUES // n_features))
        rank = given_or(asked.max_rank, automatic) or n_features
        known = asked.n_clusters_or(1)
        usual = min(max(_FEWEST_LANDMARKS, _LANDMARKS_PER_CLUSTER * known), DENSE_LANDMARKS)
        return cls(
            n_samples=n,
            rank=min(rank, n, n_features),
            directions=max(rank, automatic),
            landmarks=min(given_or(asked.n_landmarks, max(usual, 4 * known)), n),
            eigenvectors=eigenvectors_for(asked, asked.n_clusters_or(most_clusters(asked, n))),
        )


def most_clusters(asked: Parameters, n_landmarks: int) -> int:
    """The largest count that n_clusters="auto" considers."""
    return min(given_or(asked.n_eigenvectors, _MOST_CLUSTERS), max(2, n_landmarks // 4))


def eigenvectors_for(asked: Parameters, n_clusters: int) -> int:
    return given_or(asked.n_eigenvectors, max(2 * n_clusters, n_clusters + 8))


def svd_is_cheap(asked: Parameters, n_samples: int, rank: int, n_clusters: int) -> bool:
    forms = eigenvectors_for(asked, n_clusters) * rank**2
    return n_samples <= DENSE_SAMPLES or forms <= CHEAP_FORMS
