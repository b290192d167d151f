"""From per-sample features to an embedder, by whichever affinity was chosen."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gnrfm_scale.affinity import svd
from gnrfm_scale.affinity.cosine import CosineEmbedder, Kind, embed_cosine
from gnrfm_scale.affinity.landmarks import distinct, require_some
from gnrfm_scale.affinity.sparse import embed_sparse
from gnrfm_scale.engine.runner import Engine, Rows
from gnrfm_scale.engine.sampling import Sample, subsample
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.pipeline.model import Embedder, embedder_from, record_of
from gnrfm_scale.pipeline.record import Attributes, warn
from gnrfm_scale.spectral.count import (
    CLEAR_GAP,
    count_clusters,
    fading_weights,
    gap_after,
    without_lone_samples,
)
from gnrfm_scale.spectral.kmeans import unit_rows
from gnrfm_scale.tuning.limits import eigenvectors_for, most_clusters
from gnrfm_scale.tuning.search import BLEND, neighbors_for
from gnrfm_scale.tuning.trial import cut_over_chance

_PICTURE_SAMPLES = 1500
_NO_STRUCTURE = 0.7


@dataclass(frozen=True)
class Embedding:
    #: With the number of clusters and of eigenvectors settled.
    parameters: Parameters
    embedder: Embedder
    eigenvalues: np.ndarray
    sample: np.ndarray


def landmark_sample(n_samples: int, parameters: Parameters) -> Sample:
    return Sample(n_samples, parameters.n_landmarks, parameters.random_state, "landmarks")


def find_embedding(
    engine: Engine,
    features: Rows,
    landmarks: np.ndarray,
    parameters: Parameters,
    record: Attributes,
) -> Embedding:
    """`landmarks` are the features of `landmark_sample`."""
    everyone = len(landmarks) == engine.source.n_samples
    landmarks = require_some(landmarks)
    solved = engine.remember("landmarks", partial(_solve, landmarks, parameters, everyone))
    embedder, values = embedder_from(str(solved["kind"]), solved), solved["eigenvalues"]
    n_clusters, n_eigenvectors = int(solved["n_clusters"]), int(solved["n_eigenvectors"])
    if solved["n_pieces"] > n_clusters:
        warn(
            record,
            f"The graph of neighbours falls into {solved['n_pieces']} pieces, more than the "
            f"{n_clusters} clusters, so some labels are arbitrary. "
            "Raise n_neighbors or n_clusters.",
        )
    if solved["cut_over_chance"] > _NO_STRUCTURE:
        warn(
            record,
            f"The data shows little or no cluster structure: {n_clusters} clusters separate it "
            "hardly better than they would a single Gaussian cloud. Treat the labels with care.",
        )
    if isinstance(embedder, svd.DenseEmbedder) and not everyone:
        embedder, values, converged = svd.embed_streamed(engine, features, embedder, n_clusters)
        if not converged:
            message = "The eigenvectors did not settle: no gap follows the last cluster's."
            warn(record, f"{message} Try another n_clusters.", ConvergenceWarning)
    parameters = replace(parameters, n_clusters=n_clusters, n_eigenvectors=n_eigenvectors)
    shown = subsample(landmarks, _PICTURE_SAMPLES, parameters.random_state)
    return Embedding(parameters, embedder, values, shown)


def column_weights(
    embedder: Embedder, eigenvalues: np.ndarray, n_clusters: int, n_columns: int
) -> np.ndarray:
    """How much each leading column counts in k-means. The paper's affinities take k of them."""
    if isinstance(embedder, CosineEmbedder):
        return fading_weights(eigenvalues, n_clusters)[:n_columns]
    if isinstance(embedder, svd.DenseEmbedder):
        return without_lone_samples(eigenvalues, embedder.weights, n_clusters)
    return np.ones(n_clusters)


def _solve(landmarks: np.ndarray, parameters: Parameters, everyone: bool) -> dict[str, object]:
    unique = distinct(landmarks)
    # Algorithm 3 counts every copy of a sample.
    landmarks = landmarks if parameters.affinity == "svd" else unique
    n_clusters = parameters.n_clusters
    if n_clusters == AUTO:
        most = most_clusters(parameters, len(landmarks))
        n_clusters = count_clusters(_eigenpairs(landmarks, parameters, most + 1, everyone)[1])
    n_eigenvectors = eigenvectors_for(parameters, n_clusters)
    embedder, values, n_pieces = _eigenpairs(landmarks, parameters, n_eigenvectors, everyone)
    doubtful = 1 < n_clusters < len(unique) // 2 and gap_after(values, n_clusters) < CLEAR_GAP
    return {
        **record_of(embedder),
        "kind": embedder.kind,
        "eigenvalues": values,
        "n_pieces": n_pieces,
        "n_clusters": n_clusters,
        "n_eigenvectors": n_eigenvectors,
        "cut_over_chance": _cut_over_chance(unique, parameters, n_clusters) if doubtful else 0.0,
    }


def _eigenpairs(
    landmarks: np.ndarray, parameters: Parameters, count: int, everyone: bool
) -> tuple[Embedder, np.ndarray, int]:
    seed = parameters.random_state
    if parameters.affinity == "svd":
        return *svd.embed_dense(landmarks, count, exact=everyone), 1
    if parameters.affinity == "sparse":
        return embed_sparse(landmarks, count, parameters.n_neighbors, seed)
    return embed_cosine(landmarks, count, _cosine_kind(parameters), seed)


def _cosine_kind(parameters: Parameters) -> Kind:
    return Kind(parameters.affinity == "cosine", parameters.n_neighbors, parameters.blend)


def _cut_over_chance(landmarks: np.ndarray, parameters: Parameters, n_clusters: int) -> float:
    """Always judged on a cosine graph, for which the threshold was set."""
    kind = Kind(False, neighbors_for(len(landmarks), n_clusters), BLEND)
    if parameters.affinity == "sparse":
        landmarks = unit_rows(landmarks[:, landmarks.shape[1] // 2 :])
    elif parameters.affinity != "svd":
        kind = _cosine_kind(parameters)
    return cut_over_chance(landmarks, kind, n_clusters, parameters.random_state)
