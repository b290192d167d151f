"""The whole fit: spectrum, factors, embedding, partition."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np

from gnrfm_scale.affinity.base import Eigenmap, Placement
from gnrfm_scale.affinity.landmarks import require_some
from gnrfm_scale.affinity.representation import Encoder, make_encoder
from gnrfm_scale.engine.runner import Block, Engine, Rows, Sums
from gnrfm_scale.engine.sampling import Sample, subsample
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.engine.subset import subset_of
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.partition.registry import DEFAULT_PARTITION
from gnrfm_scale.pipeline.attributes import Attributes
from gnrfm_scale.pipeline.embedding import fit_graph, landmark_sample
from gnrfm_scale.pipeline.factorize import factorize, prepare_samples
from gnrfm_scale.pipeline.labelling import Placements
from gnrfm_scale.pipeline.model import Model, outlier_scores
from gnrfm_scale.solver.kernels import replay
from gnrfm_scale.solver.passes import StoredSteps
from gnrfm_scale.solver.prepare import Preparation, Scan
from gnrfm_scale.solver.spectrum import find_spectrum
from gnrfm_scale.tuning.bounds import UpperBounds
from gnrfm_scale.tuning.choice import choose

log = logging.getLogger("gnrfm_scale")

_PICTURE_SAMPLES = 1500


def fit(
    whole: Engine,
    asked: Parameters,
    bounds: UpperBounds,
    scanned: Scan,
    cache_bytes: int,
    attributes: Attributes,
) -> tuple[Model, Placements]:
    """The model, and where every sample's placement and outlier score come from."""
    seed = asked.random_state
    engine = _fitting_engine(whole, bounds.n_samples, seed)
    prepare, center = prepare_samples(engine.source, asked, scanned, attributes)
    with engine.stage("spectrum"):
        spectrum = find_spectrum(engine, prepare, bounds.directions, seed)
    with engine.stage("choice"):
        choice = choose(engine, asked, bounds, prepare, spectrum)
    affinity, used = choice.affinity, asked.filled(center=center, **choice.as_parameters())
    log.info("affinity %s: %s", affinity.name, choice.reason)
    factors = factorize(engine, prepare, spectrum, choice.solver, bounds, cache_bytes, attributes)

    with engine.stage("affinity"):
        encoder = make_encoder(
            spectrum, factors.U, factors.V_gram, choice.ridge, affinity.paired, prepare.dtype
        )
        sample = landmark_sample(engine.source.n_samples, affinity, seed)
        landmarks = engine.take("features", sample, Rows(_Encode(prepare, factors.steps, encoder)))
        features = Rows.stored("features", "rows")
        graph = fit_graph(engine, features, landmarks, affinity, asked, attributes)
        shown = subsample(require_some(landmarks), _PICTURE_SAMPLES, seed)
        del landmarks
    eigenmap, n_clusters = graph.eigenmap, graph.n_clusters
    used = used.filled(n_clusters=n_clusters, n_eigenvectors=eigenmap.n_eigenvectors)
    with engine.stage("embedding"):
        engine.sum("embedding", partial(_place_block, eigenmap), reads_input=False)
    with engine.stage(DEFAULT_PARTITION.kind):
        embedding = Rows.stored("placed", "embedding")
        partition = DEFAULT_PARTITION.fit(engine, eigenmap, embedding, n_clusters, seed)

    attributes.update(choice=choice.reason, parameters=used.as_dict())
    model = Model(prepare, factors.steps, encoder, eigenmap, partition, shown)
    if engine is whole:
        return model, Placements(_load_placement, reads_input=False)
    return model, Placements.by_model(model)


def _fitting_engine(whole: Engine, size: int, seed: int) -> Engine:
    if size == whole.source.n_samples:
        return whole
    with whole.stage("sample"):
        return subset_of(whole, Sample(whole.source.n_samples, size, seed, "fit"))


@dataclass(frozen=True)
class _Encode:
    """Store a block's features and outlier scores."""

    prepare: Preparation
    steps: StoredSteps
    encoder: Encoder

    def __call__(self, block: Block) -> np.ndarray:
        return block.ensure("features", partial(self._compute, block))["rows"]

    def _compute(self, block: Block) -> Record:
        X, norms = self.prepare.with_norms(block.read())
        # The last pass kept the norms of E but not V.
        kept = None if self.encoder.paired else block.find(f"errors-{self.steps.count}")
        V, errors = (None, kept["norms"]) if kept else replay(X, self.steps)[1:]
        return {"rows": self.encoder(X, V), "outlier_score": outlier_scores(errors, norms)}


def _place_block(eigenmap: Eigenmap, block: Block) -> Sums:
    def compute() -> Record:
        features = block.load("features")
        placement = eigenmap.place(features["rows"])
        return placement.record() | {"outlier_score": features["outlier_score"]}

    block.ensure("placed", compute)
    return {}


def _load_placement(block: Block) -> tuple[Placement, np.ndarray]:
    record = block.load("placed")
    return Placement.from_record(record), record["outlier_score"]
