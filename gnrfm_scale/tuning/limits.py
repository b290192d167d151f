"""The most that the automatic choices can come to. Memory is planned from these."""

from dataclasses import dataclass

from gnrfm_scale.affinity.svd import DENSE_SAMPLES
from gnrfm_scale.parameters import AUTO, Parameters

SEARCH_SAMPLES = 2500
#: The cosine affinity's dense part is landmarks × landmarks. Beyond this it defaults to off.
DENSE_LANDMARKS = 8000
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
class Limits:
    rank: int
    #: Leading directions to find in wide data. A chosen max_rank, passed back, leaves it as it was.
    directions: int
    landmarks: int
    eigenvectors: int


def limits_of(parameters: Parameters, n_samples: int, n_features: int) -> Limits:
    automatic = min(_MOST_RANK, max(_LEAST_WIDE_RANK, _WIDE_VALUES // n_features))
    rank = automatic if parameters.max_rank == AUTO else parameters.max_rank or n_features
    clusters = parameters.n_clusters
    landmarks = parameters.n_landmarks
    if landmarks == AUTO:
        known = 1 if clusters == AUTO else clusters
        usual = min(max(_FEWEST_LANDMARKS, _LANDMARKS_PER_CLUSTER * known), DENSE_LANDMARKS)
        landmarks = max(usual, 4 * known)
    if clusters == AUTO:
        clusters = most_clusters(parameters, n_samples)
    return Limits(
        rank=min(rank, n_samples, n_features),
        directions=max(rank, automatic),
        landmarks=min(landmarks, n_samples),
        eigenvectors=eigenvectors_for(parameters, clusters),
    )


def most_clusters(parameters: Parameters, n_landmarks: int) -> int:
    """The largest count that n_clusters="auto" considers."""
    most = _MOST_CLUSTERS if parameters.n_eigenvectors == AUTO else parameters.n_eigenvectors
    return min(most, max(2, n_landmarks // 4))


def eigenvectors_for(parameters: Parameters, n_clusters: int) -> int:
    if parameters.n_eigenvectors == AUTO:
        return max(2 * n_clusters, n_clusters + 8)
    return parameters.n_eigenvectors


def svd_is_cheap(parameters: Parameters, n_samples: int, rank: int, n_clusters: int) -> bool:
    forms = eigenvectors_for(parameters, n_clusters) * rank**2
    return n_samples <= DENSE_SAMPLES or forms <= CHEAP_FORMS
