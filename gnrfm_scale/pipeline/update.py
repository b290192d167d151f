"""A stored model, grown by new samples: more columns of U, more landmarks, and new clusters."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import xxhash

from gnrfm_scale.affinity.cells import cell_means
from gnrfm_scale.affinity.graph import Landmarks, graph_rows
from gnrfm_scale.affinity.knn import SAMPLES_PER_CELL, AbsKnnAffinity, KnnAffinity
from gnrfm_scale.affinity.landmarks import distinct, require_some
from gnrfm_scale.affinity.rare import NEW_COLUMNS, thinned
from gnrfm_scale.affinity.registry import settle
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.source import Raw
from gnrfm_scale.parameters import AUTO, Parameters, given_or, upgraded
from gnrfm_scale.partition.growth import Lineage
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.pipeline.attributes import Attributes
from gnrfm_scale.pipeline.embedding import (
    GraphFit,
    fit_landmarks,
    landmark_sample,
    remembered_graph,
)
from gnrfm_scale.pipeline.fit import Encode, Fitted
from gnrfm_scale.pipeline.labelling import Placements
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.survey import Survey
from gnrfm_scale.solver.kernels import tiles
from gnrfm_scale.tuning.bounds import UpperBounds

log = logging.getLogger("gnrfm_scale")

#: Updates add no more columns than this to U, all together.
MOST_ADDED = 2 * NEW_COLUMNS
# A new direction must hold more energy than this quantile of U's own directions, and on top of
# that as much as so many badly explained samples, since few samples have strong ones by chance.
_WEAK_DIRECTION, _LONE_SAMPLES = 0.25, 3
_POWER_STEPS = 2


@dataclass(frozen=True)
class Earlier:
    """The result that an update starts from."""

    result: Result

    @cached_property
    def digest(self) -> str:
        digest = xxhash.xxh3_64()
        for _, array in sorted(self.result.model.arrays(), key=lambda item: item[0]):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()

    @property
    def room(self) -> int:
        """For more columns."""
        return max(0, MOST_ADDED - self.result.attributes.get("n_added_columns", 0))

    @property
    def memory(self) -> StageMemory:
        """The model, and the one that is made of it; and the search for directions."""
        model = self.result.model
        return StageMemory(held=2 * model.nbytes, work=8 * 8 * model.n_features * 2 * NEW_COLUMNS)

    def parameters(self, n_clusters: int | str | None, **given: Any) -> Parameters:
        """Those of the fit, as the graph and the tree need them. None is the count as it was."""
        attributes, model = self.result.attributes, self.result.model
        used, asked = upgraded(attributes["parameters"]), self.result.asked
        if n_clusters is None:
            n_clusters = AUTO if asked["n_clusters"] == AUTO else model.partition.n_in_use
        if n_clusters != AUTO and int(n_clusters) < model.partition.n_in_use:
            raise InputError(
                f"`n_clusters={n_clusters}` is below the {model.partition.n_in_use} clusters that "
                "an update keeps. Raise it, or `merge` some first."
            )
        free = dict.fromkeys(("blend", "fit_samples", "n_eigenvectors"), AUTO)
        names = "n_landmarks", "n_neighbors"
        graph = {it: asked[it] if model.eigenmap.embedder.n_links else AUTO for it in names}
        graph["affinity"] = (KnnAffinity if self.result.is_signed else AbsKnnAffinity).name
        graph["max_rank"] = model.encoder.matrix.shape[1] + min(self.room, NEW_COLUMNS)
        values: dict[str, Any] = used | free | graph | given | {"n_clusters": n_clusters}
        return Parameters(**values)

    @cached_property
    def lineage(self) -> Lineage:
        """A model with no landmarks of its own has its random sample in their place."""
        model, mass = self.result.model, sum(self.result.total_sizes)
        partition = model.partition
        if not isinstance(partition, LandmarkTree):
            ids = partition.assign(model.eigenmap.place(model.sample)).labels
            rows = graph_rows(model.unit_sample)
            masses = np.full(len(rows), mass / len(rows))
            return Lineage(rows, masses, masses, ids, model.n_clusters, False)
        landmarks = model.eigenmap.landmarks(0)
        masses = landmarks.masses
        if getattr(model.eigenmap.embedder, "masses", None) is None:  # format 2
            masses = masses * mass / len(masses)
        founders = masses if partition.founders is None else partition.founders
        ids, is_even = partition.clusters[partition.landmark_leaves], bool(partition.is_even)
        return Lineage(landmarks.rows, masses, founders, ids, model.n_clusters, is_even)

    def fit(
        self, survey: Survey, asked: Parameters, bounds: UpperBounds, attributes: Attributes
    ) -> Fitted:
        old, engine, seed = self.result.model, survey.whole, asked.random_state
        rows = survey.rows
        assert rows is not None
        with engine.stage("columns"):
            found = engine.remember("columns", lambda: {"U": _lacking(old, rows, self.room, seed)})
        columns, encoder = found["U"].astype(old.prepare.dtype), replace(old.encoder, paired=False)
        shown = encoder.padded(old.unit_sample, columns.shape[1])
        lineage = replace(self.lineage, rows=encoder.padded(self.lineage.rows, columns.shape[1]))
        steps = old.steps.widened(columns, given_or(asked.mu_v, 0.0))
        base = replace(old, steps=steps, encoder=encoder.widened(columns), sample=shown)
        most = settle(asked.affinity, asked, bounds.landmarks)

        def fit_graph() -> GraphFit:
            sample = landmark_sample(engine.source.n_samples, most, bounds.rank, seed)
            kernel = Encode(base.prepare, steps, base.encoder, None, sample, False, False)
            over = survey.engine if survey.covers_all else engine
            features = np.concatenate(over.sum("features", kernel)["rows"])
            masses = survey.masses(sample)[features.any(axis=1)]
            features = require_some(features)
            masses *= survey.scan.n_usable / len(features)
            joined = _joined(lineage, features, masses, most, seed)
            count = asked.n_clusters_or(old.partition.n_in_use)
            affinity = settle(asked.affinity, replace(asked, n_clusters=count), len(joined))
            joined = replace(joined, n_neighbors=affinity.n_neighbors)  # type: ignore[attr-defined]
            return fit_landmarks(joined, features, affinity, asked, False)

        with engine.stage("affinity"):
            graph = remembered_graph(engine, "landmarks", fit_graph)
        then = self.result.attributes
        attributes.update({key: then[key] for key in ("rank", "converged", "iterations")})
        attributes["n_added_columns"] = then.get("n_added_columns", 0)
        attributes["n_earlier_ids"] = old.n_clusters
        attributes["choice"] = "the fit made them, and this is an update of it"
        used = replace(asked, max_rank=upgraded(then["parameters"])["max_rank"])
        placements, none = Placements.by_model(base), np.zeros(0)
        fitted = Fitted(asked, used, most, base, graph, placements, none, None, columns.shape[1])
        fitted = replace(fitted, lineage=lineage, most_added=self.room, earlier=old)
        fitted = fitted.on(base, graph, survey, engine)
        return replace(fitted, placements=Placements.by_model(fitted.model))


def _joined(
    old: Lineage, features: np.ndarray, masses: np.ndarray, most: Any, seed: int
) -> Landmarks:
    """The old landmarks, and cells of new samples that are about as heavy."""
    rows, weights = distinct(graph_rows(features), masses)
    per_cell = np.clip((old.masses.sum() + masses.sum()) / most.n_landmarks, 1, SAMPLES_PER_CELL)
    count = min(most.n_landmarks, int(np.ceil(len(rows) / per_cell)))
    cells, masses = cell_means(rows, weights, count, most.signed, seed)
    rows, masses = distinct(graph_rows(np.vstack([old.rows, cells])), np.r_[old.masses, masses])
    return thinned(Landmarks(rows, masses, seed, most.signed), most.n_landmarks)


def _lacking(model: Model, rows: Raw, room: int, seed: int) -> np.ndarray:
    """Orthonormal directions outside U along which the new samples vary more than along its own."""
    basis = scipy.linalg.orth(model.encoder.matrix.astype(np.float64))
    (m, rank), prepare = basis.shape, model.prepare
    count = min(room, NEW_COLUMNS, m - rank, rows.shape[0])
    if count <= 0:
        return basis[:, :0]

    def gram_times(matrix: np.ndarray) -> np.ndarray:
        if prepare.keeps_sparse(rows):
            sparse, image = prepare.sparse_rows(rows)[0], np.zeros(matrix.shape)
            sparse.add_transposed_times(sparse.times(matrix.astype(prepare.dtype)), image)
            return image
        parts = (prepare(rows[tile]) for tile in tiles(*rows.shape))
        return sum((X.T @ (X @ matrix.astype(X.dtype)) for X in parts), np.zeros(matrix.shape))

    def outside(matrix: np.ndarray) -> np.ndarray:
        return np.linalg.qr(np.hstack([basis, matrix]))[0][:, rank:]

    Q = outside(np.random.default_rng(seed).standard_normal((m, min(2 * count, m - rank))))
    for _ in range(_POWER_STEPS):
        Q = outside(gram_times(Q))
    energies, mixes = np.linalg.eigh(Q.T @ gram_times(Q))
    coordinates, _, squares = prepare.measure(rows, basis)
    inside = np.linalg.eigvalsh(coordinates.T.astype(float) @ coordinates)
    # One sample alone gives a direction all of its unexplained energy.
    alone = np.quantile(squares - np.square(coordinates).sum(axis=1), 0.9)
    least = np.quantile(inside, _WEAK_DIRECTION) + _LONE_SAMPLES * max(alone, 1e-6 * squares.mean())
    return Q @ mixes[:, np.flatnonzero(energies > least)[::-1][:count]]
