"""The whole fit: spectrum, factors, embedding, centres."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gnrfm_scale.affinity.representation import Encoder, make_encoder
from gnrfm_scale.engine.runner import Block, Engine, Rows, Sums
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.engine.subset import subset_of
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.deliver import Placement
from gnrfm_scale.pipeline.embedding import column_weights, find_embedding, landmark_sample
from gnrfm_scale.pipeline.factorize import factorize
from gnrfm_scale.pipeline.model import Embedder, Model, embed, outlier_scores
from gnrfm_scale.pipeline.needs import fitted_samples
from gnrfm_scale.pipeline.record import Attributes
from gnrfm_scale.solver.kernels import replay
from gnrfm_scale.solver.passes import StoredSteps
from gnrfm_scale.solver.prepare import Preparation, Scan
from gnrfm_scale.spectral.kmeans import partition_all


def fit(
    whole: Engine, parameters: Parameters, scanned: Scan, cache_bytes: int, record: Attributes
) -> tuple[Model, Placement]:
    """The model, and where every sample's embedding and outlier score come from."""
    engine = _fitting_engine(whole, parameters)
    solved = factorize(engine, parameters, scanned, cache_bytes, record)
    parameters, prepare, factors = solved.parameters, solved.prepare, solved.factors

    with engine.stage("affinity"):
        paired = parameters.affinity == "sparse"
        encoder = make_encoder(
            solved.spectrum, factors.U, factors.V_gram, parameters.ridge, paired, prepare.dtype
        )
        sample = landmark_sample(engine.source.n_samples, parameters)
        landmarks = engine.take("features", sample, Rows(_Encode(prepare, factors.steps, encoder)))
        found = find_embedding(
            engine, Rows.stored("features", "rows"), landmarks, parameters, record
        )
    parameters = found.parameters
    k, width = parameters.n_clusters, parameters.n_eigenvectors
    with engine.stage("embedding"):
        engine.sum("embedding", partial(_embed_block, found.embedder, width), reads_input=False)
    with engine.stage("k-means"):
        weights = column_weights(found.embedder, found.eigenvalues, k, width)
        embedding = Rows.stored("placed", "embedding")
        partition = partition_all(engine, embedding, weights, k, parameters.random_state)

    record["parameters"] = parameters.as_dict()
    model = Model(
        prepare=prepare,
        steps=factors.steps,
        encoder=encoder,
        embedder=found.embedder,
        eigenvalues=found.eigenvalues,
        n_eigenvectors=width,
        partition=partition,
        sample=found.sample,
    )
    if engine is whole:
        return model, Placement(partial(Block.load, name="placed"), reads_input=False)
    return model, Placement.by_model(model)


def _fitting_engine(whole: Engine, parameters: Parameters) -> Engine:
    n, size = whole.source.n_samples, fitted_samples(whole.source, parameters)
    if size == n:
        return whole
    with whole.stage("sample"):
        return subset_of(whole, Sample(n, size, parameters.random_state, "fit"))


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


def _embed_block(embedder: Embedder, width: int, block: Block) -> Sums:
    def compute() -> Record:
        features = block.load("features")
        embedding = embed(embedder, width, features["rows"])
        return {"embedding": embedding, "outlier_score": features["outlier_score"]}

    block.ensure("placed", compute)
    return {}
