"""The paper's route from features to labels: the graph's eigenvectors, and k-means on them.

It makes several passes over all samples' features and embedding, which it keeps in scratch.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gnrfm_scale.affinity.base import Eigenmap, Placement, SpectralAffinity
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.landmarks import nonzero_rows
from gnrfm_scale.affinity.novelty import Novelty
from gnrfm_scale.engine.runner import Block, Engine, Rows, Sums
from gnrfm_scale.engine.sampling import Sample, subsample
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.partition.base import Request
from gnrfm_scale.partition.count import shown_count
from gnrfm_scale.partition.kmeans import KMeansPartition, start_sample
from gnrfm_scale.partition.tree import KMeansTree
from gnrfm_scale.pipeline.factorize import Solver
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.features import feature_map_of, pictured
from gnrfm_scale.pipeline.fit_job import FitJob
from gnrfm_scale.pipeline.formats import remembered, remembered_graph, stored_units
from gnrfm_scale.pipeline.model import FeatureMap, Graph
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.spreads import with_spreads
from gnrfm_scale.solver.passes import ErrorNorms
from gnrfm_scale.spectral.count import CLEAR_EIGENGAP, count_clusters, gap_after
from gnrfm_scale.tuning.bounds import most_from_eigenvalues, usual_eigenvectors
from gnrfm_scale.tuning.choice import Settings

# Novelty is measured against this many samples, which travel with every pass.
_ANCHORS = 1000


def fit_by_eigenvectors(job: FitJob, settings: Settings, solver: Solver) -> Result:
    survey = job.survey
    engine = survey.landmark_pool
    affinity = settings.affinity
    assert isinstance(affinity, SpectralAffinity)
    seed = job.request.seed
    rows = survey.landmark_sample(affinity.n_summarised(settings.solver.max_rank))
    while True:
        feature_map = feature_map_of(survey, settings, solver)
        kept = solver.kept_errors(engine)
        with engine.stage("landmarks"):
            sums = engine.sum("features", partial(_store_features, feature_map, kept, rows))
        if solver.check_on_all(partial(sums.__getitem__, "residual")):
            break

    with engine.stage("affinity"):
        sampled = np.concatenate(sums.pop("features"))
        masses = survey.weights_at(rows.positions(0, rows.n_samples))
        masses = masses * survey.whole.source.n_samples / len(sampled)
        features = Rows.stored("features", "rows")
        graph = fit_graph(engine, features, sampled, masses, affinity, job.request)
        _warn_of_graph(graph, job.facts)
        sample = pictured(nonzero_rows(sampled), seed)
        del sampled
    with engine.stage("embedding"):
        engine.sum("embedding", partial(_store_placement, graph.eigenmap), reads_input=False)
    with engine.stage("k-means"):
        partition = fit_partition(engine, Rows.stored("placed", "embedding"), graph, seed)

    model = feature_map.completed(graph.eigenmap, partition, sample)
    unmeasured = Novelty.unmeasured(subsample(sample, _ANCHORS, 0), bool(affinity.signed))
    model, _ = with_spreads(model, survey, unmeasured)
    place = (
        _load_placement
        if engine is survey.input
        else job.placer(model, solver.kept_errors(survey.input))
    )
    return job.finish(job.labelling(model, place), graph, solver.reported(job.facts))


def fit_graph(
    engine: Engine,
    features: Rows,
    sampled: np.ndarray,
    masses: np.ndarray,
    affinity: SpectralAffinity,
    request: Request,
) -> Graph:
    """`sampled` are some of the `features`, and each of them stands for its mass of samples."""
    is_complete = len(sampled) == engine.source.n_samples

    def on_landmarks() -> Graph:
        placed = sampled.any(axis=1)
        landmarks = affinity.summarise(nonzero_rows(sampled), masses[placed], request.seed)
        return graph_of_landmarks(landmarks, affinity, request, is_complete)

    graph = remembered_graph(engine, "landmarks", on_landmarks)
    if is_complete:
        return graph
    refined = affinity.refine(engine, features, graph.eigenmap, graph.n_clusters)
    return replace(graph, eigenmap=refined)


def fit_partition(engine: Engine, embedding: Rows, graph: Graph, seed: int) -> KMeansTree:
    flat = KMeansPartition.fit(engine, graph.eigenmap, embedding, graph.n_clusters, seed)

    def with_leaves() -> KMeansTree:
        sample = start_sample(engine.source.n_samples, flat.n_clusters, seed)
        return KMeansTree.over(flat, graph.eigenmap, engine.take("leaves", sample, embedding))

    return remembered(engine, "k-means-tree", KMeansTree, with_leaves)


def graph_of_landmarks(
    landmarks: Landmarks, affinity: SpectralAffinity, request: Request, is_complete: bool
) -> Graph:
    count = request.n_clusters
    if count is None:
        most = most_from_eigenvalues(request.n_eigenvectors, len(landmarks))
        count = count_clusters(affinity.fit(landmarks, most + 1).eigenvalues)
    n_eigenvectors = request.n_eigenvectors or usual_eigenvectors(count)
    fit = affinity.fit_all if is_complete else affinity.fit
    eigenmap = fit(landmarks, n_eigenvectors)
    if gap_after(eigenmap.eigenvalues, count) >= CLEAR_EIGENGAP:
        return Graph(eigenmap, count, count)
    return Graph(eigenmap, count, shown_count(affinity.judged(landmarks), count))


def _warn_of_graph(graph: Graph, facts: RunFacts) -> None:
    if graph.eigenmap.n_pieces > graph.n_clusters:
        facts.warn(
            f"The graph of neighbours falls into {graph.eigenmap.n_pieces} pieces, more than the "
            f"{graph.n_clusters} clusters, so some labels are arbitrary. "
            "Raise `n_neighbors` or `n_clusters`."
        )
    if not graph.eigenmap.converged:
        facts.warn_unconverged(
            "The eigenvectors did not settle: no gap follows the last cluster's. Try another "
            "`n_clusters`."
        )


def _store_features(
    feature_map: FeatureMap, kept: ErrorNorms | None, sample: Sample, block: Block
) -> Sums:
    encoded = feature_map.encode(block.read(), kept.find(block) if kept else None)
    record = {"outlier_score": encoded.outlier_scores, "units": encoded.units}
    block.store("features", {"rows": encoded.features} | record)
    chosen = sample.positions(block.start, block.stop) - block.start
    return {"features": [encoded.features[chosen]], "residual": encoded.residual}


def _store_placement(eigenmap: Eigenmap, block: Block) -> Sums:
    def compute() -> Record:
        return {"embedding": eigenmap.place(block.load("features")["rows"]).embedding}

    block.ensure("placed", compute)
    return {}


def _load_placement(block: Block) -> Placement:
    stored = block.load("features")
    return Placement(
        block.load("placed")["embedding"],
        features=stored["rows"],
        outlier_scores=stored["outlier_score"],
        sines=stored["outlier_score"] * stored_units(stored),
    )
