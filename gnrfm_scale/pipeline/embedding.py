"""From per-sample features to an embedder, by whichever affinity was chosen."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gnrfm_scale.affinity import svd
from gnrfm_scale.affinity.landmarks import distinct
from gnrfm_scale.affinity.sparse import embed_sparse
from gnrfm_scale.engine.runner import Engine, Rows
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.errors import InputError
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.pipeline.model import Embedder, embedder_from, record_of
from gnrfm_scale.pipeline.record import Attributes, warn
from gnrfm_scale.spectral.count import count_clusters
from gnrfm_scale.tuning.limits import MOST_CLUSTERS, eigenvectors_for

_PICTURE_SAMPLES = 1500


@dataclass(frozen=True)
class Embedding:
    #: With the number of clusters and of eigenvectors settled.
    parameters: Parameters
    embedder: Embedder
    eigenvalues: np.ndarray
    sample: np.ndarray


def landmark_sample(n_samples: int, parameters: Parameters) -> Sample:
    size = parameters.n_landmarks
    if parameters.affinity == "svd":
        size = min(size, svd.DENSE_SAMPLES)
    return Sample(n_samples, size, parameters.random_state, "landmarks")


def find_embedding(
    engine: Engine,
    features: Rows,
    landmarks: np.ndarray,
    parameters: Parameters,
    record: Attributes,
) -> Embedding:
    """`landmarks` are the features of `landmark_sample`."""
    everyone = len(landmarks) == engine.source.n_samples
    landmarks = landmarks[landmarks.any(axis=1)]
    if len(landmarks) == 0:
        raise InputError(
            "Nearly every sample is zero or skipped, and the landmarks missed the rest. Remove "
            "those samples, or raise n_landmarks."
        )
    solved = engine.remember("landmarks", partial(_solve_on_landmarks, landmarks, parameters))
    embedder, values = embedder_from(str(solved["kind"]), solved), solved["eigenvalues"]
    n_clusters, n_eigenvectors = int(solved["n_clusters"]), int(solved["n_eigenvectors"])
    if solved["n_pieces"] > n_clusters:
        warn(
            record,
            f"The graph of neighbours falls into {solved['n_pieces']} pieces, more than the "
            f"{n_clusters} clusters, so the smallest pieces get arbitrary labels and confidence 0. "
            "Raise n_neighbors or n_clusters.",
        )
    if isinstance(embedder, svd.DenseEmbedder) and not everyone:
        start = replace(embedder, weights=embedder.weights[:, :n_eigenvectors])
        embedder, values, converged = svd.embed_streamed(engine, features, start, n_clusters)
        if not converged:
            message = "The eigenvectors did not settle: no gap follows the last cluster's."
            warn(record, f"{message} Try another n_clusters.", ConvergenceWarning)
    shown = Sample(len(landmarks), _PICTURE_SAMPLES, parameters.random_state, "pictures")
    parameters = replace(parameters, n_clusters=n_clusters, n_eigenvectors=n_eigenvectors)
    return Embedding(parameters, embedder, values, landmarks[shown.positions(0, len(landmarks))])


def column_weights(
    affinity: str, eigenvalues: np.ndarray, n_clusters: int, n_columns: int
) -> np.ndarray:
    """How much each leading column of the embedding counts in k-means."""
    return np.ones(n_clusters)


def _solve_on_landmarks(landmarks: np.ndarray, parameters: Parameters) -> dict[str, object]:
    n_clusters = parameters.n_clusters
    if n_clusters == AUTO:
        most = MOST_CLUSTERS if parameters.n_eigenvectors == AUTO else parameters.n_eigenvectors
        most = max(1, min(most, len(landmarks) // 4))
        n_clusters = count_clusters(_eigenpairs(landmarks, parameters, most + 1)[1])
    n_eigenvectors = eigenvectors_for(parameters, n_clusters)
    embedder, values, n_pieces = _eigenpairs(landmarks, parameters, n_eigenvectors)
    return {
        **record_of(embedder),
        "kind": embedder.kind,
        "eigenvalues": values,
        "n_pieces": n_pieces,
        "n_clusters": n_clusters,
        "n_eigenvectors": n_eigenvectors,
    }


def _eigenpairs(
    landmarks: np.ndarray, parameters: Parameters, count: int
) -> tuple[Embedder, np.ndarray, int]:
    if parameters.affinity == "svd":
        return *svd.embed_dense(landmarks, count), 1
    return embed_sparse(distinct(landmarks), count, parameters.n_neighbors, parameters.random_state)
