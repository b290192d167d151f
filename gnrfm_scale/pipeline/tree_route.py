"""The default route from features to labels: landmarks, their graph, and one cut of its tree.

A first fit, a round for rare clusters and an update each make a `Draft`, and `build` turns it
into a model. The last two get theirs from the model before, by `grow`.
"""

from dataclasses import dataclass, replace
from functools import partial
from operator import call

import numpy as np

from gnrfm_scale.affinity.copies import without_near_copies
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.knn import knn_eigenmap, landmarks_of
from gnrfm_scale.affinity.landmarks import nonzero_rows
from gnrfm_scale.affinity.novelty import Novelty, explained, is_stray
from gnrfm_scale.affinity.representation import whole_points
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.engine.subset import Samples
from gnrfm_scale.engine.threads import each
from gnrfm_scale.partition.base import Request
from gnrfm_scale.partition.count import count_clusters, shown_count
from gnrfm_scale.partition.growth import Lineage
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.pipeline.batches import with_batches
from gnrfm_scale.pipeline.features import gather_features, pictured
from gnrfm_scale.pipeline.fit_job import FitJob
from gnrfm_scale.pipeline.formats import remembered, remembered_graph
from gnrfm_scale.pipeline.model import FeatureMap, Graph, Model
from gnrfm_scale.pipeline.spreads import with_spreads
from gnrfm_scale.pipeline.survey import MEASURED_ROWS
from gnrfm_scale.solver.scan import entries_per_sample
from gnrfm_scale.spectral.count import CLEAR_EIGENGAP, gap_after
from gnrfm_scale.tuning.bounds import tree_eigenvectors
from gnrfm_scale.tuning.choice import Settings


@dataclass(frozen=True)
class Draft:
    """All that a model is built from."""

    feature_map: FeatureMap
    landmarks: Landmarks
    #: As a `Model` has it.
    sample: np.ndarray
    #: The columns of U that this job has added for new kinds of sample.
    n_added_columns: int = 0
    #: A few samples of each rare group that has been added.
    rare: Samples | None = None
    #: In an update: the model that it starts from, and the clusters of that model's landmarks.
    earlier: Model | None = None
    lineage: Lineage | None = None


@dataclass(frozen=True)
class TreeFit:
    draft: Draft
    graph: Graph
    model: Model
    #: Of a random sample. It tells how many samples the model will explain badly.
    sampled_novelty: np.ndarray
    #: The `cluster_sizes` of the best cut. It is None if the job's builds differed in that, since
    #: neither value would then repeat the job.
    sizes: str | None


def draft_landmarks(
    job: FitJob, settings: Settings, feature_map: FeatureMap
) -> tuple[Draft, np.ndarray]:
    """The first draft, and the features of the samples that its landmarks summarise."""
    survey = job.survey
    seed = job.request.seed
    affinity = settings.affinity
    with survey.landmark_pool.stage("landmarks"):
        seeks_rare = job.most_unexplained > 0
        size = affinity.n_summarised(settings.solver.max_rank)
        gathered = gather_features(survey, feature_map, size, with_sines=seeks_rare)
        features = gathered.features
        if seeks_rare:
            # Samples that U mostly misses would bring background into the tree. They get
            # landmarks later, and only if they form groups.
            features[is_stray(1 - explained(gathered.sines))] = 0
        masses = gathered.weights * survey.whole.source.n_samples / len(features)
        masses = masses[features.any(axis=1)]
        features = nonzero_rows(features)
        landmarks = affinity.summarise(features, masses, seed)
        if survey.rows is not None:
            points = partial(_as_points, feature_map, Samples(survey.rows, survey.row_batches))
            landmarks = without_near_copies(landmarks, points)
    return Draft(feature_map, landmarks, pictured(features, seed)), features


def grow(draft: Draft, columns: np.ndarray, mu_v: float) -> Draft:
    """With these orthonormal columns added to U. The old landmarks are zero along them."""
    old = draft.feature_map
    columns = columns.astype(old.prepare.dtype)
    padded = partial(old.encoder.padded, count=columns.shape[1])
    steps = old.steps.widened(columns, mu_v)
    return replace(
        draft,
        feature_map=replace(
            old,
            steps=steps,
            encoder=old.encoder.widened(columns),
            correction=old.correction and old.correction.widened(padded),
        ),
        landmarks=replace(draft.landmarks, rows=padded(draft.landmarks.rows)),
        sample=padded(draft.sample),
        n_added_columns=draft.n_added_columns + columns.shape[1],
        lineage=draft.lineage and replace(draft.lineage, rows=padded(draft.lineage.rows)),
    )


def with_batch_offsets(job: FitJob, draft: Draft, name: str, has_new_columns: bool) -> Draft:
    """With the input's batches, if it has any, moved to the draft's landmarks."""
    arguments = job.batch_draw, job.survey.input, draft.landmarks.rows, name
    corrected = with_batches(draft.feature_map, *arguments, renews_all=has_new_columns)
    return replace(draft, feature_map=corrected)


def build(job: FitJob, draft: Draft, queries: np.ndarray, prefix: str = "") -> TreeFit:
    """The landmarks' graph, the cut of their tree, and each cluster's spread.

    The search for nearest landmarks is tuned on the features in `queries`. The `prefix` keeps the
    checkpoints of several builds apart.
    """
    engine = job.survey.sample
    request = job.request
    with engine.stage("affinity"):
        fit_graph = partial(graph_of_landmarks, draft.landmarks, queries, request)
        graph = remembered_graph(engine, f"{prefix}landmarks", fit_graph)
    # A resumed job goes on with the landmarks that it stored. Fresh ones have their links at hand.
    stored = landmarks_of(graph.eigenmap, request.seed)
    landmarks = draft.landmarks if np.array_equal(stored.rows, draft.landmarks.rows) else stored
    with engine.stage("partition"):
        cut = partial(_cut, landmarks, graph, request, draft.lineage)
        partition = remembered(engine, f"{prefix}partition", LandmarkTree, cut)
    model = draft.feature_map.completed(graph.eigenmap, partition, draft.sample)
    if draft.earlier:
        model = replace(model, naming=draft.earlier.naming.for_other_samples())
    unmeasured = Novelty.unmeasured(None, stored.signed)
    model, novelty = with_spreads(model, job.survey, unmeasured, draft.rare, draft.earlier)
    # The links take much memory, which no pass over the input is planned for.
    draft = replace(draft, landmarks=replace(stored))
    sizes = {True: "even", False: "any", None: None}[partition.is_even]
    return TreeFit(draft, graph, model, novelty, sizes)


def graph_of_landmarks(landmarks: Landmarks, queries: np.ndarray, request: Request) -> Graph:
    count = request.n_clusters or count_clusters(landmarks, request.least_size)
    n_eigenvectors = request.n_eigenvectors or tree_eigenvectors(count)
    embed = partial(knn_eigenmap, landmarks, n_eigenvectors, nonzero_rows(queries), count)
    if request.n_clusters is None:
        return Graph(embed(), count, count)
    # Both threads need the links, so those are found first.
    _ = landmarks.graph
    eigenmap, suggested = each(call, [embed, partial(shown_count, landmarks, count)])
    is_clear = gap_after(eigenmap.eigenvalues, count) >= CLEAR_EIGENGAP
    return Graph(eigenmap, count, count if is_clear else suggested)


def _cut(
    landmarks: Landmarks, graph: Graph, request: Request, lineage: Lineage | None
) -> LandmarkTree:
    # The tree gets a leaf for each eigenvector, so that `relabel` can give as many clusters.
    n_leaves = graph.eigenmap.n_eigenvectors
    if lineage:
        return LandmarkTree.after(lineage, landmarks, n_leaves, request)
    return LandmarkTree.of(landmarks, graph.n_clusters, n_leaves, request)


def _as_points(feature_map: FeatureMap, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Some complete samples' features, and the same samples with all of the input's features."""
    complete = np.flatnonzero(entries_per_sample(samples.rows) >= 0)
    samples = samples[subsample(complete, MEASURED_ROWS, 0)]
    features = feature_map.features(samples.rows, samples.batches)
    return features, whole_points(feature_map.prepare, feature_map.encoder, samples.rows)
