"""Labels from any method's Z, through the same affinity and normalized cut as our own."""

from dataclasses import replace

import numpy as np

from gnrfm_scale.affinity.registry import affinity_named, settle
from gnrfm_scale.affinity.representation import skinny_svd_map
from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.runner import Block, Engine, Rows
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.scratch import MemoryScratch
from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.io.source import ArraySource
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.eigenvector_route import fit_graph, fit_partition
from gnrfm_scale.spectral.rows import unit_rows
from gnrfm_scale.tuning.choice import request_of


def segment(
    P: np.ndarray, V: np.ndarray, n_clusters: int, affinity: str = "svd", seed: int = 0
) -> np.ndarray:
    """Labels for Z = P·V, with P n × r and V r × n. The affinity is "svd" or "sparse"."""
    if affinity_named(affinity).paired:
        features = np.hstack([P, V.T])
    else:
        features = unit_rows(P @ skinny_svd_map(P, V @ V.T))
    return segment_features(features, Parameters(n_clusters, affinity=affinity, random_state=seed))


def segment_features(features: np.ndarray, asked: Parameters) -> np.ndarray:
    """Labels from the rows that the named affinity compares. Nothing is searched."""
    n, seed = len(features), asked.random_state
    affinity = settle(asked.affinity, asked, n)
    engine = Engine(ArraySource(features), Plan(n, n, 1, 0, 0), MemoryScratch())
    with single_threaded_blas():
        sample = Sample(n, affinity.n_summarised(features.shape[1]), seed, "landmarks")
        landmarks = features[sample.positions(0, n)]
        masses = np.full(len(landmarks), n / len(landmarks))
        graph = fit_graph(engine, Rows(_read), landmarks, masses, affinity, request_of(asked))
        placement = graph.eigenmap.place(features)
        engine = replace(engine, source=ArraySource(placement.embedding))
        partition = fit_partition(engine, Rows(_read), graph, seed)
    return partition.assign(placement).labels


def _read(block: Block) -> np.ndarray:
    return block.read()
