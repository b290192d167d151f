"""From per-sample features to an eigenmap and a number of clusters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import call
from typing import Self

import numpy as np

from gnrfm_scale.affinity.base import Affinity, Eigenmap
from gnrfm_scale.affinity.copies import RawSample, without_near_copies
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.landmarks import require_some
from gnrfm_scale.affinity.registry import restore_embedder
from gnrfm_scale.engine.runner import Engine, Rows
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.engine.threads import each
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.partition.count import shown_count
from gnrfm_scale.partition.registry import PARTITIONS
from gnrfm_scale.pipeline.attributes import Attributes, warn
from gnrfm_scale.spectral.count import CLEAR_EIGENGAP, gap_after
from gnrfm_scale.tuning.bounds import eigenvectors_for, most_clusters


@dataclass(frozen=True)
class GraphFit:
    eigenmap: Eigenmap
    n_clusters: int
    #: Another count if the landmarks leave no doubt of it, and else the same.
    n_shown: int

    def without_landmarks(self) -> Self:
        """Their graphs are of no use once the partition is made, and no pass plans for them."""
        return replace(self, eigenmap=replace(self.eigenmap, fitted=None))

    def record(self) -> Record:
        eigenmap = self.eigenmap
        values = {
            "kind": eigenmap.embedder.kind,
            "eigenvalues": eigenmap.eigenvalues,
            "n_pieces": eigenmap.n_pieces,
            "n_clusters": self.n_clusters,
            "n_eigenvectors": eigenmap.n_eigenvectors,
            "n_shown": self.n_shown,
        }
        return eigenmap.embedder.record() | {name: np.asarray(it) for name, it in values.items()}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        embedder = restore_embedder(str(record["kind"]), record)
        width, n_pieces = int(record["n_eigenvectors"]), int(record["n_pieces"])
        eigenmap = Eigenmap(embedder, record["eigenvalues"], width, n_pieces)
        n_clusters = int(record["n_clusters"])
        return cls(eigenmap, n_clusters, int(record.get("n_shown", n_clusters)))


def remembered_graph(engine: Engine, name: str, compute: Callable[[], GraphFit]) -> GraphFit:
    """A checkpoint. A fresh fit keeps its landmarks, whose graph the partition needs next."""
    if (record := engine.recall(name)) is not None:
        return GraphFit.from_record(record)
    fresh = compute()
    kept = GraphFit.from_record(engine.keep(name, fresh.record()))
    return replace(kept, eigenmap=replace(kept.eigenmap, fitted=fresh.eigenmap.fitted))


def landmark_sample(n_samples: int, affinity: Affinity, rank: int, seed: int) -> Sample:
    return Sample(n_samples, affinity.n_summarised(rank), seed, "landmarks")


def fit_graph(
    engine: Engine,
    features: Rows,
    sampled: np.ndarray,
    masses: np.ndarray,
    affinity: Affinity,
    asked: Parameters,
    attributes: Attributes,
    raw_sample: RawSample | None = None,
) -> GraphFit:
    """`sampled` are the features of `landmark_sample`, and stand for `masses` samples.

    With a `raw_sample`, near-copies count as one landmark.
    """
    complete = len(sampled) == engine.source.n_samples

    def compute() -> GraphFit:
        placed = sampled.any(axis=1)
        landmarks = affinity.summarise(require_some(sampled), masses[placed], asked.random_state)
        if raw_sample:
            landmarks = without_near_copies(landmarks, raw_sample)
        return fit_landmarks(landmarks, sampled, affinity, asked, complete)

    found = remembered_graph(engine, "landmarks", compute)
    eigenmap, n_clusters = found.eigenmap, found.n_clusters
    if eigenmap.n_pieces > n_clusters:
        warn(
            attributes,
            f"The graph of neighbours falls into {eigenmap.n_pieces} pieces, more than the "
            f"{n_clusters} clusters, so some labels are arbitrary. "
            "Raise `n_neighbors` or `n_clusters`.",
        )
    if not complete:
        eigenmap = affinity.refine(engine, features, eigenmap, n_clusters)
    if not eigenmap.converged:
        from sklearn.exceptions import ConvergenceWarning  # slow to import

        message = "The eigenvectors did not settle: no gap follows the last cluster's."
        warn(attributes, f"{message} Try another `n_clusters`.", ConvergenceWarning)
    return replace(found, eigenmap=eigenmap)


def warn_of_count(graph: GraphFit, attributes: Attributes) -> None:
    count, shown = graph.n_clusters, graph.n_shown
    if shown == 1 < count:
        warn(
            attributes,
            f"The data shows little or no cluster structure: {count} clusters separate it "
            "hardly better than they would a single Gaussian cloud. Treat the labels with care.",
        )
    elif shown != count:
        harm = "cuts a tight cluster apart" if shown < count else "joins distinct clusters"
        warn(attributes, f"`n_clusters={count}` {harm}. The data suggests {shown} clusters.")


def fit_landmarks(
    landmarks: Landmarks, sampled: np.ndarray, affinity: Affinity, asked: Parameters, complete: bool
) -> GraphFit:
    n_clusters, kind = asked.n_clusters, type(affinity)
    if n_clusters == AUTO:
        most = most_clusters(asked, kind, len(landmarks))
        n_clusters = PARTITIONS[affinity.partition].count(affinity, landmarks, most, asked)
    reads_embedding = PARTITIONS[affinity.partition].reads_embedding

    def embedded() -> Eigenmap:
        eigenmap = affinity.fit(landmarks, eigenvectors_for(asked, kind, n_clusters), complete)
        tuned = eigenmap.embedder.tuned_to(require_some(sampled), n_clusters)
        return replace(eigenmap, embedder=tuned)

    def shown() -> int:
        return shown_count(affinity.judged(landmarks), n_clusters)

    def is_clear(eigenmap: Eigenmap) -> bool:
        return gap_after(eigenmap.eigenvalues, n_clusters) >= CLEAR_EIGENGAP

    if reads_embedding or asked.n_clusters == AUTO:
        eigenmap = embedded()
        n_shown = shown() if reads_embedding and not is_clear(eigenmap) else n_clusters
    else:
        # Both need the graph, and the groups that the second finds are the partition's too.
        _ = landmarks.graph
        eigenmap, n_shown = each(call, [embedded, shown])
        n_shown = n_clusters if is_clear(eigenmap) else n_shown
    return GraphFit(eigenmap, n_clusters, n_shown)
