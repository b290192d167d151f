"""Clusters that the fit's samples missed: finding them in a pass's draw, and taking them in."""

import logging
from dataclasses import replace

import numpy as np

from gnrfm_scale.affinity.novelty import Novelty
from gnrfm_scale.affinity.rare import (
    MEMBERS_SEEN,
    NEW_COLUMNS,
    directions_outside,
    groups_among,
    shared_directions,
    with_groups,
)
from gnrfm_scale.affinity.registry import settle
from gnrfm_scale.affinity.representation import whole_points
from gnrfm_scale.affinity.unexplained import Scout, Unexplained
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.engine.subset import record_of, rows_of, stacked
from gnrfm_scale.io.source import Raw, as_sparse
from gnrfm_scale.parameters import given_or
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.pipeline.embedding import GraphFit, fit_landmarks, remembered_graph
from gnrfm_scale.pipeline.fit import Fitted
from gnrfm_scale.pipeline.labelling import Placements
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.survey import Survey
from gnrfm_scale.tuning.bounds import UpperBounds

log = logging.getLogger("gnrfm_scale")

# In standard deviations of the members' novelty: what is kept, and what makes a group a cluster.
_BAR_DEVIATIONS, _FAR_DEVIATIONS = 3.5, 5
# At this 1 − cos a group has little in common with any landmark, and the usual limit is enough.
_UNRELATED = 0.6
_NOTABLE_SHARE = 0.05
# Of each new group, for its spread.
_MEMBERS_MEASURED = 10


def scout_for(fitted: Fitted, survey: Survey, most: int, number: int) -> Scout:
    assert fitted.model.novelty
    bar = fitted.model.novelty.limit(_BAR_DEVIATIONS)
    # Three more than were seen is the most that a sample of any size is likely to hide.
    share = (np.count_nonzero(fitted.sampled_novelty > bar) + 3) / len(fitted.sampled_novelty)
    n_samples, seed = survey.whole.source.n_samples, (fitted.asked.random_state, number)
    most_entries = most * (1 + survey.scan.n_entries // n_samples)
    return Scout(bar, most / (share * n_samples), most, most_entries, seed)


def missed_groups(model: Model, unexplained: Unexplained) -> Record:
    """The members' rows, group by group, with the groups' sizes and what a row stands for."""
    assert model.novelty
    rows, groups = unexplained.sorted().rows, []
    if rows.shape[0]:
        placement = model.place(rows)[0]
        novelty = model.novelty(placement, model.partition.assign(placement).leaves)
        signed = model.eigenmap.landmarks(0).signed
        distances = model.novelty.distances(placement)
        assert placement.features is not None
        has_direction = placement.features.any(axis=1)
        points = whole_points(model.prepare, model.encoder, rows)
        groups = groups_among(points, distances * has_direction, signed)
        groups = [it for it in groups if _is_apart(model.novelty, novelty[it], distances[it])]
    members = np.concatenate([np.zeros(0, int), *groups])
    sizes, weight = np.array([*map(len, groups)], int), unexplained.count / max(1, rows.shape[0])
    return record_of(rows[members]) | {"sizes": sizes, "weight": np.array(weight)}


def _is_apart(scale: Novelty, novelty: np.ndarray, distances: np.ndarray) -> bool:
    """A cluster's own tail and its odd near-duplicates form groups too, but not so far out."""
    limit = scale.limit() if np.median(distances) > _UNRELATED else scale.limit(_FAR_DEVIATIONS)
    return bool(np.median(novelty) > limit)


def extended(
    fitted: Fitted, found: Record, survey: Survey, bounds: UpperBounds, name: str
) -> Fitted:
    """With columns of U and landmarks for the groups that were `found`, and a new tree."""
    engine, old, seed = survey.engine, fitted.model, fitted.asked.random_state
    mu_v = given_or(fitted.used.mu_v, 0.0)
    rows, ends = rows_of(found, old.n_features), np.cumsum(found["sizes"])
    spans = list(zip(ends - found["sizes"], ends, strict=True))
    stored = engine.remember(f"{name}-columns", lambda: {"columns": _columns(old, rows, spans)})
    columns = stored["columns"][:, : fitted.most_added - fitted.n_added].astype(old.prepare.dtype)
    log.info("%d more groups of samples, with %d more columns of U", len(spans), columns.shape[1])
    encoder, steps = old.encoder.widened(columns), old.steps.widened(columns, mu_v)

    def fit_graph() -> GraphFit:
        before, features = old.eigenmap.landmarks(seed), encoder(old.prepare, rows)[0]
        landmarks = with_groups(
            replace(before, rows=old.encoder.padded(before.rows, columns.shape[1])),
            [features[start:stop] for start, stop in spans],
            float(found["weight"]) * survey.whole.source.stands_for,
            bounds.landmarks,
        )
        assert survey.rows is not None
        queries = np.vstack([features, encoder(old.prepare, survey.rows)[0]])
        chosen = {"n_neighbors": landmarks.n_neighbors}
        affinity = settle(fitted.affinity.name, fitted.asked, bounds.landmarks, **chosen)
        count = given_or(fitted.asked.n_neighbors, landmarks.n_neighbors)
        landmarks = replace(landmarks, n_neighbors=count)
        return fit_landmarks(landmarks, queries, affinity, fitted.asked, False)

    graph = remembered_graph(engine, f"{name}-landmarks", fit_graph)
    shown = old.encoder.padded(old.sample, columns.shape[1])
    members = rows[np.concatenate([np.arange(*it)[:_MEMBERS_MEASURED] for it in spans])]
    members = as_sparse(members) if survey.sparse else members
    members = members if fitted.members is None else stacked([fitted.members, members])
    base = replace(old, steps=steps, encoder=encoder, sample=shown)
    fitted = replace(fitted, members=members, n_added=fitted.n_added + columns.shape[1])
    if lineage := fitted.lineage:
        padded = old.encoder.padded(lineage.rows, columns.shape[1])
        fitted = replace(fitted, lineage=replace(lineage, rows=padded))
    fitted = fitted.on(base, graph, survey, engine.within(name))
    return replace(fitted, placements=Placements.by_model(fitted.model))


def makes_a_cluster(model: Model, found: Record, stands_for: float) -> bool:
    """Groups that all end within far larger clusters are not worth labelling every sample again."""
    partition, masses = model.partition, model.eigenmap.landmarks(0).masses
    assert isinstance(partition, LandmarkTree)
    labels = partition.assign(model.place(rows_of(found, model.n_features))[0]).labels
    sizes = np.bincount(partition.clusters[partition.landmark_leaves], masses)
    added = np.bincount(labels, minlength=len(sizes)) * float(found["weight"]) * stands_for
    return bool((added > _NOTABLE_SHARE * sizes).any())


def _columns(model: Model, rows: Raw, spans: list[tuple[int, int]]) -> np.ndarray:
    basis, directions = np.linalg.qr(model.encoder.matrix)[0], []
    for start, stop in spans:
        directions += list(
            directions_outside(basis, model.prepare(rows[start:stop][:MEMBERS_SEEN]))
        )
        if len(directions) >= 2 * NEW_COLUMNS:
            break
    return shared_directions(np.array(directions)) if directions else basis[:, :0]
