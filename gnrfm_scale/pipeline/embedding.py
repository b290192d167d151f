"""From per-sample features to an eigenmap and a number of clusters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gnrfm_scale.affinity.base import Affinity, Eigenmap
from gnrfm_scale.affinity.landmarks import distinct, require_some
from gnrfm_scale.affinity.registry import restore_embedder
from gnrfm_scale.engine.runner import Engine, Rows
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.engine.threads import Mapper, on_threads
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.partition.registry import PARTITIONS
from gnrfm_scale.partition.structure import NO_STRUCTURE, cut_over_chance
from gnrfm_scale.pipeline.attributes import Attributes, warn
from gnrfm_scale.spectral.count import CLEAR_EIGENGAP, gap_after
from gnrfm_scale.tuning.bounds import eigenvectors_for, most_clusters


@dataclass(frozen=True)
class GraphFit:
    eigenmap: Eigenmap
    n_clusters: int
    #: Near 1 for data with no structure. 0 where a clear eigengap made the check needless.
    cut_over_chance: float

    def record(self) -> Record:
        eigenmap = self.eigenmap
        values = {
            "kind": eigenmap.embedder.kind,
            "eigenvalues": eigenmap.eigenvalues,
            "n_pieces": eigenmap.n_pieces,
            "n_clusters": self.n_clusters,
            "n_eigenvectors": eigenmap.n_eigenvectors,
            "cut_over_chance": self.cut_over_chance,
        }
        return eigenmap.embedder.record() | {name: np.asarray(it) for name, it in values.items()}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        embedder = restore_embedder(str(record["kind"]), record)
        width, n_pieces = int(record["n_eigenvectors"]), int(record["n_pieces"])
        eigenmap = Eigenmap(embedder, record["eigenvalues"], width, n_pieces)
        return cls(eigenmap, int(record["n_clusters"]), float(record["cut_over_chance"]))


def landmark_sample(n_samples: int, affinity: Affinity, rank: int, seed: int) -> Sample:
    return Sample(n_samples, affinity.n_summarised(rank), seed, "landmarks")


def fit_graph(
    engine: Engine,
    features: Rows,
    sampled: np.ndarray,
    affinity: Affinity,
    asked: Parameters,
    attributes: Attributes,
) -> GraphFit:
    """`sampled` are the features of `landmark_sample`."""
    complete, graphs = len(sampled) == engine.source.n_samples, []

    def compute() -> Record:
        each = on_threads(engine.plan.threads)
        fitted = fit_landmarks(require_some(sampled), affinity, asked, complete, each)
        graphs.append(fitted.eigenmap.graph)
        return fitted.record()

    found = GraphFit.from_record(engine.remember("landmarks", compute))
    if graphs:
        found = replace(found, eigenmap=replace(found.eigenmap, graph=graphs[0]))
    eigenmap, n_clusters = found.eigenmap, found.n_clusters
    if eigenmap.n_pieces > n_clusters:
        warn(
            attributes,
            f"The graph of neighbours falls into {eigenmap.n_pieces} pieces, more than the "
            f"{n_clusters} clusters, so some labels are arbitrary. "
            "Raise `n_neighbors` or `n_clusters`.",
        )
    if found.cut_over_chance > NO_STRUCTURE:
        warn(
            attributes,
            f"The data shows little or no cluster structure: {n_clusters} clusters separate it "
            "hardly better than they would a single Gaussian cloud. Treat the labels with care.",
        )
    if not complete:
        eigenmap = affinity.refine(engine, features, eigenmap, n_clusters)
    if not eigenmap.converged:
        from sklearn.exceptions import ConvergenceWarning  # slow to import

        message = "The eigenvectors did not settle: no gap follows the last cluster's."
        warn(attributes, f"{message} Try another `n_clusters`.", ConvergenceWarning)
    return replace(found, eigenmap=eigenmap)


def fit_landmarks(
    sampled: np.ndarray, affinity: Affinity, asked: Parameters, complete: bool, each: Mapper
) -> GraphFit:
    seed, n_clusters, kind = asked.random_state, asked.n_clusters, type(affinity)
    landmarks = affinity.summarise(sampled, seed, each)
    if n_clusters == AUTO:
        most = most_clusters(asked, kind, len(landmarks))
        n_clusters = PARTITIONS[affinity.partition].count(affinity, landmarks, most, seed)
    eigenmap = affinity.fit(landmarks, eigenvectors_for(asked, kind, n_clusters), seed, complete)
    eigenmap, ratio = replace(eigenmap, embedder=eigenmap.embedder.tuned_to(sampled)), 0.0
    if n_clusters > 1 and gap_after(eigenmap.eigenvalues, n_clusters) < CLEAR_EIGENGAP:
        ratio = cut_over_chance(*affinity.cosine_rows(distinct(landmarks)), n_clusters, seed)
    return GraphFit(eigenmap, n_clusters, ratio)
