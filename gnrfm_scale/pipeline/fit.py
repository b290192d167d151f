"""The whole fit: spectrum, factors, embedding, partition."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnrfm_scale.affinity.base import Eigenmap, Placement
from gnrfm_scale.affinity.landmarks import require_some
from gnrfm_scale.affinity.representation import Encoder
from gnrfm_scale.engine.runner import Block, Kernel, Rows, Sums
from gnrfm_scale.engine.sampling import Sample, subsample
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.partition.registry import PARTITIONS
from gnrfm_scale.pipeline.attributes import Attributes
from gnrfm_scale.pipeline.embedding import fit_graph, landmark_sample
from gnrfm_scale.pipeline.encoders import Encoders
from gnrfm_scale.pipeline.factorize import factorize, prepare_samples, spectrum_of
from gnrfm_scale.pipeline.labelling import Placements
from gnrfm_scale.pipeline.model import Model, outlier_scores
from gnrfm_scale.pipeline.survey import Survey
from gnrfm_scale.solver.aalm import BlockErrors, Factors
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.steps import Steps
from gnrfm_scale.tuning.bounds import UpperBounds
from gnrfm_scale.tuning.choice import choose

log = logging.getLogger("gnrfm_scale")

_PICTURE_SAMPLES = 1500


def fit(
    survey: Survey, asked: Parameters, bounds: UpperBounds, cache_bytes: int, attributes: Attributes
) -> tuple[Model, Placements]:
    """The model, and where every sample's placement and outlier score come from."""
    seed = asked.random_state
    prepare, geometry = prepare_samples(survey, asked, attributes)
    used = asked.filled(**geometry.as_parameters())
    spectrum = spectrum_of(survey, prepare, bounds, seed)
    with survey.engine.stage("choice"):
        choice = choose(survey.engine, used, bounds, prepare, spectrum)
    affinity, used = choice.affinity, used.filled(**choice.as_parameters())
    log.info("affinity %s, metric %s: %s", affinity.name, geometry.metric, choice.reason)
    encoders = Encoders.of(survey, prepare, geometry, spectrum, choice)
    kind = PARTITIONS[affinity.partition]

    def gather(factors: Factors) -> Kernel:
        errors = BlockErrors(prepare, factors.steps, factors.kept_errors)
        scored = errors if bounds.n_samples == survey.whole.source.n_samples else None
        scored = None if survey.covers_all and survey.engine is not survey.whole else scored
        sample = landmark_sample(bounds.n_samples, affinity, choice.solver.max_rank, seed)
        encoder = encoders.main(factors)
        return _Encode(prepare, factors.steps, encoder, scored, sample, kind.reads_embedding)

    solved = factorize(
        survey, prepare, spectrum, choice.solver, bounds, cache_bytes, attributes, gather
    )
    engine, factors = solved.engine, solved.factors
    with engine.stage("affinity"):
        encoder, sampled = encoders.main(factors), np.concatenate(solved.gathered().pop("rows"))
        features = Rows.stored("features", "rows")
        mass = survey.whole.source.n_samples * survey.whole.source.stands_for
        graph = fit_graph(engine, features, sampled, mass, affinity, asked, attributes)
        shown = subsample(require_some(sampled), _PICTURE_SAMPLES, seed)
        del sampled
    eigenmap, n_clusters = graph.eigenmap, graph.n_clusters
    used = used.filled(n_clusters=n_clusters, n_eigenvectors=eigenmap.n_eigenvectors)
    if kind.reads_embedding:
        with engine.stage("embedding"):
            engine.sum("embedding", partial(_place_block, eigenmap), reads_input=False)
    with engine.stage(affinity.partition):
        partition = kind.fit(engine, eigenmap, Rows.stored("placed", "embedding"), used)
    used = used.filled(**partition.chosen())
    for name, value in partition.chosen().items():
        log.info("%s: %s", name.replace("_", " "), value)

    attributes.update(choice=choice.reason, parameters=used.as_dict())
    model = Model(prepare, factors.steps, encoder, replace(eigenmap, fitted=None), partition, shown)
    if engine is survey.whole and kind.reads_embedding:
        return model, Placements(_load_placement)
    return model, Placements(partial(_place_by_model, model, solved.errors))


@dataclass(frozen=True)
class _Encode:
    """Gather the features that the landmarks are made from, and perhaps store a block's."""

    prepare: Preparation
    steps: Steps
    encoder: Encoder
    #: For a block of the whole input, whose outlier scores are stored too.
    errors: BlockErrors | None
    sample: Sample
    stores: bool

    def __call__(self, block: Block) -> Sums:
        raw, paired = block.read(), self.encoder.paired
        chosen = self.sample.positions(block.start, block.stop) - block.start
        if not self.stores:
            return {"rows": [self.encoder(self.prepare, raw[chosen])[0]]}
        V = self.steps.solve(self.prepare, raw, with_V=True).V if paired else None
        rows, norms = self.encoder(self.prepare, raw, V)
        scores = outlier_scores(self.errors(block), norms) if self.errors else np.zeros(0)
        block.store("features", {"rows": rows, "outlier_score": scores})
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
    record = block.load("placed")
    return Placement.from_record(record), record["outlier_score"]
