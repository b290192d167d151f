"""From per-sample features to an eigenmap and a number of clusters."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gnrfm_scale.affinity.base import Affinity, Eigenmap
from gnrfm_scale.affinity.landmarks import distinct, require_some
from gnrfm_scale.affinity.registry import restore_embedder
from gnrfm_scale.engine.runner import Engine, Rows
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.pipeline.attributes import Attributes, warn
from gnrfm_scale.spectral.count import CLEAR_GAP, count_clusters, gap_after
from gnrfm_scale.tuning.bounds import eigenvectors_for, most_clusters
from gnrfm_scale.tuning.trial import cut_over_chance

_NO_STRUCTURE = 0.7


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


def landmark_sample(n_samples: int, affinity: Affinity, seed: int) -> Sample:
    return Sample(n_samples, affinity.n_landmarks, seed, "landmarks")


def fit_graph(
    engine: Engine,
    features: Rows,
    landmarks: np.ndarray,
    affinity: Affinity,
    asked: Parameters,
    attributes: Attributes,
) -> GraphFit:
    """`landmarks` are the features of `landmark_sample`."""
    complete = len(landmarks) == engine.source.n_samples
    solve = partial(fit_landmarks, require_some(landmarks), affinity, asked, complete)
    found = GraphFit.from_record(engine.remember("landmarks", lambda: solve().record()))
    eigenmap, n_clusters = found.eigenmap, found.n_clusters
    if eigenmap.n_pieces > n_clusters:
        warn(
            attributes,
            f"The graph of neighbours falls into {eigenmap.n_pieces} pieces, more than the "
            f"{n_clusters} clusters, so some labels are arbitrary. "
            "Raise `n_neighbors` or `n_clusters`.",
        )
    if found.cut_over_chance > _NO_STRUCTURE:
        warn(
            attributes,
            f"The data shows little or no cluster structure: {n_clusters} clusters separate it "
            "hardly better than they would a single Gaussian cloud. Treat the labels with care.",
        )
    if not complete:
        eigenmap = affinity.refine(engine, features, eigenmap, n_clusters)
    if not eigenmap.converged:
        message = "The eigenvectors did not settle: no gap follows the last cluster's."
        warn(attributes, f"{message} Try another `n_clusters`.", ConvergenceWarning)
    return replace(found, eigenmap=eigenmap)


def fit_landmarks(
    landmarks: np.ndarray, affinity: Affinity, asked: Parameters, complete: bool
) -> GraphFit:
    unique, seed = distinct(landmarks), asked.random_state
    landmarks = landmarks if affinity.counts_repeats else unique
    n_clusters = asked.n_clusters
    if n_clusters == AUTO:
        most = most_clusters(asked, len(landmarks))
        n_clusters = count_clusters(affinity.fit(landmarks, most + 1, seed, complete).eigenvalues)
    eigenmap = affinity.fit(landmarks, eigenvectors_for(asked, n_clusters), seed, complete)
    ratio, is_clear = 0.0, gap_after(eigenmap.eigenvalues, n_clusters) >= CLEAR_GAP
    if 1 < n_clusters < len(unique) // 2 and not is_clear:
        ratio = cut_over_chance(*affinity.cosine_view(unique, n_clusters), n_clusters, seed)
    return GraphFit(eigenmap, n_clusters, ratio)
