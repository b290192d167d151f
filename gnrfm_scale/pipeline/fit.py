"""The whole fit: spectrum, factors, embedding, partition."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from gnrfm_scale.affinity.base import Affinity, Eigenmap, Placement
from gnrfm_scale.affinity.landmarks import require_some
from gnrfm_scale.affinity.novelty import Novelty, explained, is_stray
from gnrfm_scale.affinity.rare import NEW_COLUMNS
from gnrfm_scale.affinity.representation import Encoder, whole_points
from gnrfm_scale.engine.runner import Block, Engine, Kernel, Rows, Sums
from gnrfm_scale.engine.sampling import Sample, subsample
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.engine.subset import stacked
from gnrfm_scale.io.source import Raw
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.partition.base import Partition
from gnrfm_scale.partition.growth import Lineage
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.partition.registry import PARTITIONS
from gnrfm_scale.pipeline.attributes import Attributes
from gnrfm_scale.pipeline.embedding import GraphFit, fit_graph, landmark_sample
from gnrfm_scale.pipeline.encoders import Encoders
from gnrfm_scale.pipeline.factorize import factorize, prepare_samples, spectrum_of
from gnrfm_scale.pipeline.labelling import Placements
from gnrfm_scale.pipeline.model import Model, outlier_scores
from gnrfm_scale.pipeline.survey import Survey
from gnrfm_scale.solver.aalm import BlockErrors, Factors
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.scan import entries_per_sample
from gnrfm_scale.solver.steps import Steps
from gnrfm_scale.tuning.bounds import MOST_ROUNDS, UpperBounds
from gnrfm_scale.tuning.choice import choose, with_stored_metric

log = logging.getLogger("gnrfm_scale")

_PICTURE_SAMPLES = 1500
# Novelty is measured against so many, where there are no links. They travel with every pass.
_ANCHORS = 1000
# The samples that the clusters' spreads are measured on.
_MEASURED, _MEASURED_PER_CLUSTER = 4000, 30
# The samples on which near-copies are told from tight clusters.
_COPIES_JUDGED = 4000


@dataclass(frozen=True)
class Fitted:
    """A model, and what it takes to fit its tree again on other landmarks."""

    asked: Parameters
    #: With all that was chosen before the graph.
    used: Parameters
    affinity: Affinity
    model: Model
    graph: GraphFit
    #: Where every sample's placement and outlier score come from.
    placements: Placements
    #: Of a random sample.
    sampled_novelty: np.ndarray
    #: Samples of the groups that were added since the first fit, and their columns of U.
    members: Raw | None = None
    n_added: int = 0
    most_added: int = MOST_ROUNDS * NEW_COLUMNS
    #: In an update: the model that it starts from, and its landmarks in today's features.
    earlier: Model | None = None
    lineage: Lineage | None = None

    @property
    def parameters(self) -> Parameters:
        partition = self.model.partition
        used = replace(self.used, n_clusters=partition.n_in_use) if self.lineage else self.used
        return _counted(used, self.graph).filled(**partition.chosen())

    def on(self, base: Model, graph: GraphFit, survey: Survey, engine: Engine) -> Self:
        """With this graph in the model, and its partition."""
        if lineage := self.lineage:
            with engine.stage(self.affinity.partition):
                grow = partial(LandmarkTree.after, lineage, graph.eigenmap, self.asked)
                record = engine.remember("partition", lambda: grow().record())
            partition: Partition = LandmarkTree.from_record(record)
        else:
            partition = _partition(engine, self.affinity, graph, self.used)
        graph = graph.without_landmarks()
        model = replace(base, eigenmap=graph.eigenmap, partition=partition)
        model, sampled = _with_novelty(model, self.affinity, survey, self.members, self.earlier)
        return replace(self, model=model, graph=graph, sampled_novelty=sampled)


def fit(
    survey: Survey, asked: Parameters, bounds: UpperBounds, cache_bytes: int, attributes: Attributes
) -> Fitted:
    seed = asked.random_state
    begun = with_stored_metric(survey.engine, asked)
    prepare, geometry = prepare_samples(survey, begun, attributes)
    used = asked.filled(**geometry.as_parameters())
    spectrum = spectrum_of(survey, prepare, bounds, seed)
    with survey.engine.stage("choice"):
        choice = choose(survey.engine, used, bounds, prepare, spectrum)
    affinity, used = choice.affinity, used.filled(**choice.as_parameters())
    log.info("affinity %s, metric %s: %s", affinity.name, geometry.metric, choice.reason)
    encoders = Encoders.of(survey, prepare, geometry, spectrum, choice)
    kind = PARTITIONS[affinity.partition]

    is_scouted = bounds.taking(affinity).scouted(survey.whole.source.n_samples, 1) > 0
    sample = landmark_sample(bounds.n_samples, affinity, choice.solver.max_rank, seed)

    def gather(factors: Factors) -> Kernel:
        errors = BlockErrors(prepare, factors.steps, factors.kept_errors)
        scored = errors if bounds.n_samples == survey.whole.source.n_samples else None
        scored = None if survey.covers_all and survey.engine is not survey.whole else scored
        encoder = encoders.main(factors)
        return Encode(
            prepare, factors.steps, encoder, scored, sample, kind.reads_embedding, is_scouted
        )

    solved = factorize(
        survey, prepare, spectrum, choice.solver, bounds, cache_bytes, attributes, gather
    )
    engine, factors = solved.engine, solved.factors
    with engine.stage("affinity"):
        encoder, sums = encoders.main(factors), solved.gathered()
        sampled = np.concatenate(sums.pop("rows"))
        if is_scouted:  # what U cannot explain gets landmarks later, and only if it forms groups
            sampled[is_stray(1 - explained(np.concatenate(sums.pop("residuals"))))] = 0
        features = Rows.stored("features", "rows")
        masses = survey.masses(sample) * survey.whole.source.n_samples / len(sampled)
        raw_sample = None
        if survey.rows is not None and not kind.reads_embedding:
            raw_sample = partial(_raw_sample, prepare, encoder, survey.rows)
        graph = fit_graph(
            engine, features, sampled, masses, affinity, asked, attributes, raw_sample
        )
        shown = subsample(require_some(sampled), _PICTURE_SAMPLES, seed)
        del sampled
    partition, graph = _partition(engine, affinity, graph, used), graph.without_landmarks()
    attributes["choice"] = choice.reason
    model = Model(prepare, factors.steps, encoder, graph.eigenmap, partition, shown)
    model, novelty = _with_novelty(model, affinity, survey)
    placements = Placements(partial(_place_by_model, model, solved.errors))
    if engine is survey.whole and kind.reads_embedding:
        placements = Placements(_load_placement)
    return Fitted(asked, used, affinity, model, graph, placements, novelty)


def _raw_sample(prepare: Preparation, encoder: Encoder, raw: Raw) -> tuple[np.ndarray, np.ndarray]:
    raw = raw[subsample(np.flatnonzero(entries_per_sample(raw) >= 0), _COPIES_JUDGED, 0)]
    return encoder(prepare, raw)[0], whole_points(prepare, encoder, raw)


def _counted(used: Parameters, graph: GraphFit) -> Parameters:
    return used.filled(n_clusters=graph.n_clusters, n_eigenvectors=graph.eigenmap.n_eigenvectors)


def _partition(engine: Engine, affinity: Affinity, graph: GraphFit, used: Parameters) -> Partition:
    kind, embedding = PARTITIONS[affinity.partition], Rows.stored("placed", "embedding")
    if kind.reads_embedding:
        with engine.stage("embedding"):
            engine.sum("embedding", partial(_place_block, graph.eigenmap), reads_input=False)
    elif used.n_clusters == AUTO:
        # The count is that of clusters of any size, and even ones would slice the largest.
        used = used.filled(cluster_sizes="any")
    with engine.stage(affinity.partition):
        return kind.fit(engine, graph.eigenmap, embedding, _counted(used, graph))


def _with_novelty(
    model: Model,
    affinity: Affinity,
    survey: Survey,
    members: Raw | None = None,
    earlier: Model | None = None,
) -> tuple[Model, np.ndarray]:
    """Measured on a random sample and on the rare `members`. Also the sample's novelty."""
    hierarchy = model.hierarchy
    if survey.rows is None or hierarchy is None:  # a job that was begun in format 1
        return model, np.zeros(0)
    filled = entries_per_sample(survey.rows)
    usable = np.flatnonzero(filled >= min(1, filled.max()))
    size = max(_MEASURED, _MEASURED_PER_CLUSTER * model.n_clusters)
    rows = survey.rows[subsample(usable, size, 0)]
    anchors = None if model.eigenmap.embedder.n_links else subsample(model.sample, _ANCHORS, 0)
    with survey.engine.stage("novelty"):
        placement = model.place(rows if members is None else stacked([rows, members]))[0]
        leaves = model.partition.assign(placement).leaves
        novelty = Novelty.unmeasured(anchors, bool(affinity.signed))
        clusters = hierarchy.clusters
        novelty = novelty.measured(placement, leaves, clusters, rows.shape[0])
        if earlier and earlier.novelty and (then := earlier.hierarchy):
            novelty = novelty.carried_on(earlier.novelty, then.clusters, clusters, clusters[leaves])
    return replace(model, novelty=novelty), novelty(placement, leaves)[: rows.shape[0]]


@dataclass(frozen=True)
class Encode:
    """Gather the features that the landmarks are made from, and perhaps store a block's."""

    prepare: Preparation
    steps: Steps
    encoder: Encoder
    #: For a block of the whole input, whose outlier scores are stored too.
    errors: BlockErrors | None
    sample: Sample
    stores: bool
    with_residuals: bool

    def __call__(self, block: Block) -> Sums:
        raw, paired = block.read(), self.encoder.paired
        chosen = self.sample.positions(block.start, block.stop) - block.start
        if not self.stores:
            raw = raw[chosen]
            rows, units = self.encoder(self.prepare, raw)
            is_wanted = self.with_residuals and len(chosen)
            residuals = units * self.steps.solve(self.prepare, raw).errors if is_wanted else []
            return {"rows": [rows], "residuals": [residuals]}
        V = self.steps.solve(self.prepare, raw, with_V=True).V if paired else None
        rows, units = self.encoder(self.prepare, raw, V)
        scores = outlier_scores(self.errors(block), units) if self.errors else np.zeros(0)
        block.store("features", {"rows": rows, "outlier_score": scores, "units": units})
        return {"rows": [rows[chosen]]}


def _place_block(eigenmap: Eigenmap, block: Block) -> Sums:
    def compute() -> Record:
        features = block.load("features")
        placement = eigenmap.place(features["rows"])
        return placement.record() | {"outlier_score": features["outlier_score"]}

    block.ensure("placed", compute)
    return {}


def _place_by_model(
    model: Model, errors: BlockErrors, block: Block
) -> tuple[Placement, np.ndarray]:
    return model.place(block.read(), None if model.encoder.paired else errors(block))


def _load_placement(block: Block) -> tuple[Placement, np.ndarray]:
    record, features = block.load("placed"), block.load("features")
    residuals = record["outlier_score"] * features.get("units", 1)  # format 2 kept none
    placement = replace(Placement.from_record(record), features=features["rows"])
    return replace(placement, residuals=residuals), record["outlier_score"]
