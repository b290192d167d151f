"""Clusters that the fit's samples missed: finding them among the samples that the model explains
badly, and growing the model by them."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.affinity.novelty import Novelty
from gnrfm_scale.affinity.rare import NEW_COLUMNS, columns_for, groups_among, with_groups
from gnrfm_scale.affinity.representation import whole_points
from gnrfm_scale.affinity.unexplained import Unexplained, UnexplainedSampler
from gnrfm_scale.engine.runner import Block, Sums
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.engine.subset import Samples, record_of, rows_of
from gnrfm_scale.io.metadata import Categories
from gnrfm_scale.io.source import as_sparse
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.pipeline.fit_job import FitJob
from gnrfm_scale.pipeline.label_kernel import UNEXPLAINED
from gnrfm_scale.pipeline.labelling import Labelling
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.tree_route import Draft, TreeFit, build, grow, with_batch_offsets
from gnrfm_scale.solver.passes import ErrorNorms
from gnrfm_scale.tuning.bounds import MOST_ROUNDS

log = logging.getLogger("gnrfm_scale")

# A sample is unexplained if its novelty is this many standard deviations above the members'.
_UNEXPLAINED_DEVIATIONS = 3.5
# A cluster's own tail forms groups too, so a new group must lie further out than that.
_FAR_DEVIATIONS = 5
# At this 1 − cos a group has little in common with any landmark, and the usual limit is enough.
_UNRELATED = 0.6
# We keep the first labels unless the new samples form at least this share of some cluster.
_NOTABLE_SHARE = 0.05
# If the draw kept this share of the unexplained samples, a second search would find nothing new.
_MOSTLY_SEEN = 0.8
# Each new group's spread is measured on this many of its samples.
_MEMBERS_MEASURED = 10
# By the rule of three, a sample in which something never occurs still allows for three cases.
_UNSEEN = 3


@dataclass(frozen=True)
class RareGroups:
    """Groups of unexplained samples."""

    #: The raw samples, group by group.
    samples: Samples
    sizes: np.ndarray
    #: How many unexplained samples each of these stands for, and the mass of those together.
    weight: float
    mass: float

    @property
    def slices(self) -> list[slice]:
        ends = np.cumsum(self.sizes)
        return [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]


def plan_labelling(job: FitJob, fitted: TreeFit, kept: ErrorNorms | None = None) -> Labelling:
    """The pass that labels, not yet run. On a large input it also draws badly explained samples."""
    # With weights, the search has to see the repeated samples, and takes a pass of its own.
    draws = job.most_unexplained and job.survey.whole is job.survey.input
    sampler = _sampler(job, fitted, 1) if draws else None
    return job.labelling(fitted.model, job.placer(fitted.model, kept), sampler)


def add_rare_clusters(
    job: FitJob,
    first: TreeFit,
    labelling: Labelling,
    mu_v: float,
    most_columns: int = MOST_ROUNDS * NEW_COLUMNS,
) -> tuple[TreeFit, Labelling]:
    """The fit with the clusters that `first` lacks, and its labelling. Both may be as they came."""
    engine = job.survey.whole
    fitted = first
    sizes = first.sizes
    for number in range(1, 1 + MOST_ROUNDS) if job.most_unexplained else ():
        name = f"round-{number}"
        found = engine.remember(name, partial(_search, job, first, fitted, labelling, number))
        samples = Samples(rows_of(found, first.model.n_features), found.get("batches"))
        weight = float(found["weight"])
        groups = RareGroups(samples, found["sizes"], weight, weight * engine.source.stands_for)
        if not len(groups.sizes):
            break
        with engine.stage("rare"):
            room = most_columns - fitted.draft.n_added_columns
            columns = _new_columns(job, fitted.model, groups, name)[:, :room]
            message = "%d more groups of samples, with %d more columns of U"
            log.info(message, len(groups.sizes), columns.shape[1])
            draft = fitted.draft
            # An update's landmarks also stand for earlier samples, so it has to keep them.
            if columns.size and draft.earlier is None:
                draft = _without(groups, fitted)
            draft = grow(draft, columns, mu_v)
        if columns.size:
            # A group may be no more than a batch's offset along the new columns.
            draft = with_batch_offsets(job, draft, f"{name}-batches", has_new_columns=True)
        with engine.stage("rare"):
            draft, queries = _with_landmarks(job, draft, groups)
        grown = build(job, draft, queries, prefix=f"{name}-")
        del draft, queries
        sizes = sizes if grown.sizes == sizes else None
        with engine.stage("rare"):
            is_worth_labelling = _changes_a_cluster(grown, groups)
        if not is_worth_labelling:
            log.info("none of them makes a cluster, so the model stays as it was")
            break
        fitted = grown
        if 1 / groups.weight > _MOSTLY_SEEN:
            break
    if fitted is not first:
        labelling = job.labelling(fitted.model, job.placer(fitted.model))
    return replace(fitted, sizes=sizes), labelling


def _sampler(job: FitJob, fitted: TreeFit, number: int) -> UnexplainedSampler:
    limit = fitted.model.known_novelty().limit(_UNEXPLAINED_DEVIATIONS)
    n_seen = np.count_nonzero(fitted.sampled_novelty > limit)
    n_samples = job.survey.whole.source.n_samples
    n_expected = (n_seen + _UNSEEN) / len(fitted.sampled_novelty) * n_samples
    most = job.most_unexplained
    return UnexplainedSampler(
        limit=limit,
        share=most / n_expected,
        most=most,
        most_entries=most * (1 + job.survey.scan.n_entries // n_samples),
        seed=(job.request.seed, number),
    )


def _search(
    job: FitJob, first: TreeFit, fitted: TreeFit, labelling: Labelling, number: int
) -> Record:
    """The groups among the samples that neither the first fit nor this one explains."""
    engine = job.survey.whole
    if fitted is first and labelling.sampler:
        unexplained = labelling.sums.pop("unexplained")
    else:
        first_limit = first.model.known_novelty().limit(_UNEXPLAINED_DEVIATIONS)
        sampler = _sampler(job, fitted, number)
        models = first.model, first_limit, fitted.model
        kernel = partial(_search_block, *models, sampler, engine.source.batches)
        with engine.stage("rare"):
            unexplained = engine.sum("rare samples", kernel)["unexplained"]
    with engine.stage("rare"):
        return _groups_in(unexplained, fitted.model, engine.source.batches)


def _search_block(
    first: Model,
    first_limit: float,
    model: Model,
    sampler: UnexplainedSampler,
    batches: Categories | None,
    block: Block,
) -> Sums:
    """It places only the samples that the first model left unexplained, which are few."""
    raw = block.read()
    samples = Samples(raw, batches.read(block.start, block.stop) if batches else None)

    def unexplained_at_first() -> Record:
        return {"rows": np.flatnonzero(first.novelty_of(_placed(first, samples)) > first_limit)}

    rows = block.ensure(UNEXPLAINED, unexplained_at_first)["rows"]
    novelty = np.zeros(raw.shape[0])
    if len(rows):
        novelty[rows] = model.novelty_of(_placed(model, samples[rows]))
    return {"unexplained": sampler(block.start, raw, novelty)}


def _placed(model: Model, samples: Samples) -> Placement:
    return model.place(samples.rows, samples.batches)


def _groups_in(unexplained: Unexplained, model: Model, batches: Categories | None) -> Record:
    """As the fields of `RareGroups`."""
    kept = unexplained.sorted()
    samples = Samples(kept.rows, batches.at(kept.positions) if batches else None)
    groups = _groups_among(model, samples)
    members = samples[np.concatenate([np.zeros(0, int), *groups])]
    return {
        **record_of(members.rows),
        **({} if members.batches is None else {"batches": members.batches}),
        "sizes": np.array([len(group) for group in groups], int),
        "weight": np.array(unexplained.count / max(1, len(kept.keys))),
    }


def unexplained_groups(model: Model, samples: Samples) -> list[np.ndarray]:
    """The rows of each group that these samples form far from the model's landmarks."""
    limit = model.known_novelty().limit(_UNEXPLAINED_DEVIATIONS)
    unexplained = np.flatnonzero(model.novelty_of(_placed(model, samples)) > limit)
    return [unexplained[group] for group in _groups_among(model, samples[unexplained])]


def _groups_among(model: Model, unexplained: Samples) -> list[np.ndarray]:
    if not unexplained.rows.shape[0]:
        return []
    scale = model.known_novelty()
    placement = _placed(model, unexplained)
    novelty = model.novelty_of(placement)
    distances = scale.distances(placement)
    assert placement.features is not None
    has_direction = placement.features.any(axis=1)
    points = whole_points(model.prepare, model.encoder, unexplained.rows)
    groups = groups_among(points, distances * has_direction, scale.signed)
    return [it for it in groups if _is_apart(scale, novelty[it], distances[it])]


def _is_apart(scale: Novelty, novelty: np.ndarray, distances: np.ndarray) -> bool:
    limit = scale.limit() if np.median(distances) > _UNRELATED else scale.limit(_FAR_DEVIATIONS)
    return bool(np.median(novelty) > limit)


def _new_columns(job: FitJob, model: Model, groups: RareGroups, name: str) -> np.ndarray:
    def compute() -> Record:
        members = (groups.samples.rows[group] for group in groups.slices)
        return {"columns": columns_for(members, model.prepare, model.encoder.matrix)}

    return job.survey.whole.remember(f"{name}-columns", compute)["columns"]


def _without(groups: RareGroups, fitted: TreeFit) -> Draft:
    """The draft without the landmarks that stand mostly for the groups' samples.

    Those samples move away along the new columns of U. Their old landmarks would be left with no
    sample near them, and would pass for clusters.
    """
    links = _placed(fitted.model, groups.samples).links
    assert links
    old = fitted.draft.landmarks
    taken = groups.mass * np.bincount(links.indices[:, 0], minlength=len(old))
    kept = taken < old.masses / 2
    return replace(
        fitted.draft, landmarks=replace(old, rows=old.rows[kept], masses=old.masses[kept])
    )


def _with_landmarks(job: FitJob, draft: Draft, groups: RareGroups) -> tuple[Draft, np.ndarray]:
    """The draft with landmarks for the groups, and features to tune the search on."""
    survey = job.survey
    assert survey.rows is not None
    features = draft.feature_map.features(groups.samples.rows, groups.samples.batches)
    by_group = [features[group] for group in groups.slices]
    landmarks = with_groups(draft.landmarks, by_group, groups.mass, job.bounds.landmarks)
    places = np.arange(len(features))
    rare = groups.samples[np.concatenate([places[it][:_MEMBERS_MEASURED] for it in groups.slices])]
    if survey.sparse:
        rare = replace(rare, rows=as_sparse(rare.rows))
    rare = draft.rare + rare if draft.rare else rare
    queries = np.vstack([features, draft.feature_map.features(survey.rows, survey.row_batches)])
    return replace(draft, landmarks=landmarks, rare=rare), queries


def _changes_a_cluster(grown: TreeFit, groups: RareGroups) -> bool:
    """Groups that all end within far larger clusters are not worth labelling every sample again."""
    partition = grown.model.partition
    assert isinstance(partition, LandmarkTree)
    labels = partition.assign(_placed(grown.model, groups.samples)).labels
    sizes = np.bincount(partition.landmark_clusters, grown.draft.landmarks.masses)
    added = np.bincount(labels, minlength=len(sizes)) * groups.mass
    return bool((added > _NOTABLE_SHARE * sizes).any())
