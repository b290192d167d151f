"""Labels from any method's Z, through the same affinity and normalized cut as our own."""

from dataclasses import replace

import numpy as np

from gnrfm_scale.affinity.representation import skinny_svd_map
from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.runner import Block, Engine, Rows
from gnrfm_scale.engine.scratch import MemoryScratch
from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.io.source import ArraySource
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.embedding import column_weights, find_embedding, landmark_sample
from gnrfm_scale.pipeline.model import embed
from gnrfm_scale.spectral.kmeans import partition_all, unit_rows
from gnrfm_scale.tuning.choice import with_graph_defaults


def segment(
    P: np.ndarray, V: np.ndarray, n_clusters: int, affinity: str = "svd", seed: int = 0
) -> np.ndarray:
    """Labels for Z = P·V, with P n × r and V r × n. The affinity is "svd" or "sparse"."""
    if affinity == "sparse":
        features = np.hstack([P, V.T])
    else:
        features = unit_rows(P @ skinny_svd_map(P, V @ V.T))
    parameters = Parameters(n_clusters, affinity=affinity, random_state=seed)
    return segment_features(features, with_graph_defaults(parameters, len(features)))


def segment_features(features: np.ndarray, parameters: Parameters) -> np.ndarray:
    """Labels from the rows that an affinity compares, with its parameters all settled."""
    n, k = len(features), parameters.n_clusters
    engine = Engine(ArraySource(features), Plan(n, n, 1, 0, 0), MemoryScratch())
    with single_threaded_blas():
        landmarks = features[landmark_sample(n, parameters).positions(0, n)]
        found = find_embedding(engine, Rows(_read), landmarks, parameters, {"warnings": []})
        width = found.parameters.n_eigenvectors
        embedding = embed(found.embedder, width, features)
        weights = column_weights(found.embedder, found.eigenvalues, k, width)
        engine = replace(engine, source=ArraySource(embedding))
        partition = partition_all(engine, Rows(_read), weights, k, parameters.random_state)
    return partition.assign(embedding)[0]


def _read(block: Block) -> np.ndarray:
    return block.read()
