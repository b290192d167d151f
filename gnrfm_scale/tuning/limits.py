"""The most that the automatic choices can come to. Memory is planned from these."""

from dataclasses import dataclass

from gnrfm_scale.parameters import AUTO, Parameters

MOST_RANK = 300
MOST_CLUSTERS = 100
MOST_LANDMARKS = 4000
SEARCH_SAMPLES = 2500
# Wide data starts from fewer columns, since each m × K matrix is held several times over.
_WIDE_VALUES = 2**22
_LEAST_WIDE_RANK = 64


@dataclass(frozen=True)
class Limits:
    rank: int
    landmarks: int
    eigenvectors: int


def limits_of(parameters: Parameters, n_samples: int, n_features: int) -> Limits:
    rank = parameters.max_rank or n_features
    if rank == AUTO:
        rank = min(MOST_RANK, max(_LEAST_WIDE_RANK, _WIDE_VALUES // n_features))
    clusters = MOST_CLUSTERS if parameters.n_clusters == AUTO else parameters.n_clusters
    landmarks = parameters.n_landmarks
    if landmarks == AUTO:
        landmarks = max(MOST_LANDMARKS, 10 * clusters)
    return Limits(
        rank=min(rank, n_samples, n_features),
        landmarks=min(landmarks, n_samples),
        eigenvectors=eigenvectors_for(parameters, clusters),
    )


def eigenvectors_for(parameters: Parameters, n_clusters: int) -> int:
    if parameters.n_eigenvectors == AUTO:
        return max(2 * n_clusters, n_clusters + 8)
    return parameters.n_eigenvectors
