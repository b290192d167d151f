"""A stored model, grown by new samples: more columns of U, more landmarks, and new clusters."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xxhash

from gnrfm_scale.affinity.cells import SAMPLES_PER_CELL, cell_means
from gnrfm_scale.affinity.copies import with_more
from gnrfm_scale.affinity.graph import Landmarks, in_graph_dtype
from gnrfm_scale.affinity.knn import AbsKnnAffinity, KnnAffinity, KnnEmbedder
from gnrfm_scale.affinity.landmarks import distinct, nonzero_rows
from gnrfm_scale.affinity.rare import NEW_COLUMNS, thinned
from gnrfm_scale.affinity.registry import settle
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.errors import InputError
from gnrfm_scale.explain.totals import History
from gnrfm_scale.io.options import SIDE_OPTIONS
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.partition.growth import Lineage
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.pipeline.description import history_after
from gnrfm_scale.pipeline.features import gather_features
from gnrfm_scale.pipeline.fit_job import FitJob
from gnrfm_scale.pipeline.formats import history_arrays, model_arrays, model_bytes
from gnrfm_scale.pipeline.likeness import ROWS_JUDGED, Likeness, far_limit
from gnrfm_scale.pipeline.model import FeatureMap
from gnrfm_scale.pipeline.new_columns import columns_to_add, with_landmarks_in_place
from gnrfm_scale.pipeline.rare_clusters import add_rare_clusters, plan_labelling
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.tree_route import Draft, build, grow, with_batch_offsets

#: Updates add no more columns than this to U, all together.
MOST_ADDED = 2 * NEW_COLUMNS
# The search for directions holds about eight float64 matrices, of twice the columns that it seeks.
_SEARCH_BYTES_PER_FEATURE = 128 * NEW_COLUMNS


@dataclass(frozen=True)
class Earlier:
    """The result that an update starts from."""

    result: Result

    @cached_property
    def digest(self) -> str:
        digest = xxhash.xxh3_64()
        for _, array in sorted(model_arrays(self.result.model), key=lambda item: item[0]):
            digest.update(np.ascontiguousarray(array).tobytes())
        if names := self.result.model.naming.names:
            digest.update(repr(names).encode())
        return digest.hexdigest()

    @cached_property
    def history(self) -> History:
        return history_after(self.result)

    @property
    def n_added_columns(self) -> int:
        return self.result.facts.n_added_columns or 0

    @property
    def room(self) -> int:
        """How many more columns U may get."""
        return max(0, MOST_ADDED - self.n_added_columns)

    @property
    def memory(self) -> StageMemory:
        """The earlier model and the new one, and the search for directions."""
        model = self.result.model
        search = _SEARCH_BYTES_PER_FEATURE * model.n_features
        history = sum(array.nbytes for array in history_arrays(self.history).values())
        return StageMemory(held=2 * model_bytes(model) + history, work=max(search, 3 * history))

    def parameters(self, n_clusters: int | str | None, **given: Any) -> Parameters:
        """Those of the fit, as the graph and the tree need them. None is the count as it was."""
        model = self.result.model
        asked = self.result.asked
        n_in_use = model.partition.n_in_use
        if n_clusters is None:
            n_clusters = AUTO if asked.n_clusters == AUTO else n_in_use
        if n_clusters != AUTO and int(n_clusters) < n_in_use:
            raise InputError(
                f"`n_clusters={n_clusters}` is below the {n_in_use} clusters that "
                "an update keeps. Raise it, or `merge` some first."
            )
        has_tree = isinstance(model.fitted_partition, LandmarkTree)
        changes: dict[str, Any] = {
            "n_clusters": n_clusters,
            "affinity": (KnnAffinity if self.result.is_signed else AbsKnnAffinity).name,
            "n_landmarks": asked.n_landmarks if has_tree else AUTO,
            "n_neighbors": asked.n_neighbors if has_tree else AUTO,
            "max_rank": model.encoder.width + min(self.room, NEW_COLUMNS),
            "blend": AUTO,
            "fit_samples": AUTO,
            "n_eigenvectors": AUTO,
        }
        return replace(self.result.facts.parameters, **changes | given)

    @cached_property
    def lineage(self) -> Lineage:
        """A model with no landmarks of its own has its random sample in their place."""
        model = self.result.model
        partition = model.fitted_partition
        embedder = model.eigenmap.embedder
        mass = sum(self.result.total_sizes)
        if not (isinstance(partition, LandmarkTree) and isinstance(embedder, KnnEmbedder)):
            ids = model.partition.assign(model.eigenmap.place(model.sample)).labels
            rows = in_graph_dtype(model.unit_sample)
            masses = np.full(len(rows), mass / len(rows))
            return Lineage(rows, masses, masses, ids, model.n_clusters, is_even=False)
        rows = embedder.landmarks
        masses = (
            np.full(len(rows), mass / len(rows)) if embedder.masses is None else embedder.masses
        )
        original = masses if partition.original_masses is None else partition.original_masses
        ids = model.leaf_clusters[model.landmark_leaves]
        return Lineage(rows, masses, original, ids, model.n_clusters, bool(partition.is_even))

    def draft(self, seed: int) -> Draft:
        """The earlier model, as the start of a model with a tree."""
        model = self.result.model
        lineage = self.lineage
        return Draft(
            FeatureMap(
                model.prepare,
                model.steps,
                replace(model.encoder, paired=False),
                batches=model.batches,
                correction=model.correction,
            ),
            Landmarks(lineage.rows, lineage.masses, seed, self.result.is_signed),
            model.unit_sample,
            earlier=model,
            lineage=lineage,
        )


def update(job: FitJob, earlier: Earlier) -> Result:
    """U and the landmarks grow from the earlier ones, and steps 5 to 7 of `fit` follow.

    The solver does not run again. A new cluster needs a higher count, or an automatic one.
    """
    engine = job.survey.whole
    old = earlier.result.model
    seed = job.request.seed
    mu_v = job.asked.mu_v
    assert mu_v != AUTO
    rows = job.survey.rows
    assert rows is not None
    with engine.stage("columns"):
        find = partial(columns_to_add, old, rows, earlier.room, seed)
        columns = engine.remember("columns", lambda: {"U": find()})["U"]
        draft = grow(earlier.draft(seed), columns, mu_v)
        draft = with_landmarks_in_place(draft, earlier.history.totals)
        _warn_unless_like(job, earlier.result)
    job = replace(job, history=earlier.history)
    draft = with_batch_offsets(job, draft, "batches", has_new_columns=bool(columns.size))
    fitted = build(job, *_with_new_landmarks(job, draft, old.partition.n_in_use))
    fitted, labelling = add_rare_clusters(
        job, fitted, plan_labelling(job, fitted), mu_v, earlier.room
    )

    then = earlier.result.facts
    assert then.rank is not None
    used = replace(
        job.asked, max_rank=then.parameters.max_rank, n_clusters=fitted.model.partition.n_in_use
    )
    # A column that this input lacks still applies to the next one.
    sides = {key: it for key, it in (then.input.options or {}).items() if key in SIDE_OPTIONS}
    facts = replace(
        job.facts,
        input=replace(job.facts.input, options=sides | (job.facts.input.options or {})),
        parameters=used,
        rank=then.rank + fitted.draft.n_added_columns,
        converged=then.converged,
        iterations=then.iterations,
        choice="the fit made them, and this is an update of it",
        n_earlier_ids=old.n_clusters,
        n_updates=1 + (then.n_updates or 0),
        values=then.values,
        n_added_columns=earlier.n_added_columns + fitted.draft.n_added_columns,
    )
    return job.finish(labelling, fitted.graph, facts, fitted.sizes)


def _warn_unless_like(job: FitJob, earlier: Result) -> None:
    assert job.survey.rows is not None
    rows = job.survey.rows[subsample(np.arange(job.survey.rows.shape[0]), ROWS_JUDGED, 0)]
    model = earlier.model
    novelty = model.novelty_of(model.place(rows)) if model.novelty else np.zeros(0)
    likeness = Likeness.of(rows, novelty, far_limit(model, bool(job.batch_draw)), ROWS_JUDGED)
    likeness.warn_unless_like(earlier.facts.values, job.facts)


def _with_new_landmarks(job: FitJob, draft: Draft, n_old_clusters: int) -> tuple[Draft, np.ndarray]:
    """With cells of new samples that are about as heavy as the old, and those samples' features."""
    survey = job.survey
    asked = job.asked
    old = draft.landmarks
    affinity = settle(asked.affinity, asked, job.bounds.landmarks)
    most = affinity.n_landmarks
    with survey.landmark_pool.stage("landmarks"):
        size = affinity.n_summarised(job.bounds.rank)
        gathered = gather_features(survey, draft.feature_map, size, with_sines=False)
        features = nonzero_rows(gathered.features)
        masses = gathered.weights[gathered.features.any(axis=1)]
        masses *= survey.scan.n_usable / len(features)
        rows, row_masses = distinct(in_graph_dtype(features), masses)
        per_cell = np.clip((old.masses.sum() + masses.sum()) / most, 1, SAMPLES_PER_CELL)
        n_cells = min(most, int(np.ceil(len(rows) / per_cell)))
        cells, masses = cell_means(rows, row_masses, n_cells, old.signed, old.seed)
        joined = thinned(with_more(old, in_graph_dtype(cells), masses), most)
    # The usual number of neighbours depends on how many landmarks a cluster has.
    affinity = settle(asked.affinity, asked.filled(n_clusters=n_old_clusters), len(joined))
    assert isinstance(affinity, KnnAffinity)
    return replace(draft, landmarks=replace(joined, n_neighbors=affinity.n_neighbors)), features
