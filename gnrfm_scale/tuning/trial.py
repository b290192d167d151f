"""Cluster a small sample with one candidate graph, and measure the cut without labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.affinity.cosine import Graph
from gnrfm_scale.affinity.memory import STRUCTURE_SAMPLES
from gnrfm_scale.affinity.neighbours import GraphSettings
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.partition.kmeans import partition_sample
from gnrfm_scale.spectral.count import fading_weights
from gnrfm_scale.spectral.rows import unit_rows

_STARTS = 3


@dataclass(frozen=True)
class Trial:
    labels: np.ndarray
    #: The normalized cuts of the graph's two parts.
    near_cut: float
    far_cut: float
    #: The whole graph's, over the cost of cutting inside the clusters.
    relative_cut: float


def run_trial(graph: Graph, n_clusters: int, seed: int) -> Trial:
    values, vectors = graph.eigenpairs(2 * n_clusters)
    weights = fading_weights(values, n_clusters)
    partition = partition_sample(vectors, weights, n_clusters, seed, _STARTS)
    labels = partition.assign(Placement(vectors))[0]
    near, far = (between_clusters(part, labels, n_clusters) for part in (graph.near, graph.far))
    inner = max(1 - values[min(n_clusters, len(values) - 1) :].mean(), 1e-6)
    relative = normalized_cut(near + far) / inner
    return Trial(labels, normalized_cut(near), normalized_cut(far), relative)


def between_clusters(W: Any, labels: np.ndarray, n_clusters: int) -> np.ndarray:
    members = np.eye(n_clusters, dtype=np.float32)[labels]
    return members.T @ (W @ members)


def normalized_cut(between: np.ndarray) -> float:
    """The mean share of a cluster's links that leave it."""
    return 1 - float(np.mean(np.diag(between) / np.maximum(between.sum(axis=1), 1e-9)))


def cut_over_chance(
    features: np.ndarray, graph: GraphSettings, n_clusters: int, seed: int
) -> float:
    """The cut of these rows over that of one Gaussian with their mean and covariance."""
    rows = subsample(features, STRUCTURE_SAMPLES, seed).astype(np.float32)
    mixing = np.random.default_rng(seed).standard_normal((len(rows),) * 2, dtype=np.float32)
    mean = rows.mean(axis=0)
    gaussian = unit_rows(mean + mixing @ (rows - mean) / len(rows) ** 0.5)
    real, chance = (run_trial(Graph(x, graph), n_clusters, seed).near_cut for x in (rows, gaussian))
    return (real + 1e-3) / (chance + 1e-3)
