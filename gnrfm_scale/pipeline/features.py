"""From the factors to the features that the affinity compares, and the pass that gathers some."""

from dataclasses import dataclass, replace

import numpy as np

from gnrfm_scale.affinity.representation import Encoder, make_encoder
from gnrfm_scale.engine.runner import Block, Sums
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.io.source import Raw
from gnrfm_scale.pipeline.factorize import Solver
from gnrfm_scale.pipeline.model import FeatureMap
from gnrfm_scale.pipeline.survey import LandmarkRows, Survey
from gnrfm_scale.solver.aalm import Factors
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.spectrum import Spectrum
from gnrfm_scale.tuning.choice import Settings
from gnrfm_scale.tuning.geometry import ordinary
from gnrfm_scale.tuning.metric import FEW_FEATURES

# A far group widens the radius only while float32 still tells the near samples apart.
_REACH = 30
# If less than this share of the encoder lies outside the span of U, it hardly changes a cosine.
_NEGLIGIBLE = 0.01
_PICTURED_SAMPLES = 1500


def feature_map_of(survey: Survey, settings: Settings, solver: Solver) -> FeatureMap:
    with survey.sample.stage("features"):
        encoder = encoder_of(survey, settings, solver.prepare, solver.spectrum, solver.factors)
    return FeatureMap(solver.prepare, solver.factors.steps, encoder)


def encoder_of(
    survey: Survey, settings: Settings, prepare: Preparation, spectrum: Spectrum, factors: Factors
) -> Encoder:
    """A sample's features are its row of Ū in Algorithm 3, or its coordinates in the span of U."""
    U = factors.U
    paired = settings.affinity.paired
    if settings.geometry.metric == "euclidean":
        assert survey.rows is not None
        near = _radius(prepare, spectrum, ordinary(survey.rows))
        far = _radius(prepare, spectrum, ordinary(survey.rows, far_groups=True))
        # Distances keep their scale along every direction of U, however narrow.
        basis = np.linalg.qr(U[:, U.any(axis=0)])[0]
        encoder = Encoder(basis.astype(prepare.dtype), paired, radius=min(far, _REACH * near))
    else:
        encoder = make_encoder(spectrum, U, factors.V_gram, settings.ridge, paired, prepare.dtype)
    held = factors.steps.only_held
    if held and settings.affinity.by_tree and encoder.share_outside(held.basis) < _NEGLIGIBLE:
        # Without that part, labelling takes one product with each sample and not two.
        encoder = replace(encoder, matrix=held.basis @ (held.basis.T @ encoder.matrix))
    is_shifted = settings.geometry.center or encoder.radius > 0
    skips_zeros = is_shifted and len(U) > FEW_FEATURES and survey.rows is not None
    return replace(encoder, skips_zeros=skips_zeros)


def _radius(prepare: Preparation, spectrum: Spectrum, rows: Raw) -> float:
    _, norms, squares = prepare.measure(rows, spectrum.vectors[:, :1])
    return float((norms * np.sqrt(squares)).max(initial=0)) or 1.0


@dataclass(frozen=True)
class Gathered:
    """The samples that the landmarks are made from."""

    features: np.ndarray
    #: As `Encoded` has them, if they were asked for.
    sines: np.ndarray
    #: The samples' weights, or ones.
    weights: np.ndarray


def gather_features(
    survey: Survey, feature_map: FeatureMap, size: int, with_sines: bool
) -> Gathered:
    """Of at most `size` of the drawn rows. They come from scratch, or else from the input."""
    rows = survey.landmark_rows(size)
    kernel = _Gather(feature_map, rows, with_sines)
    sums = survey.landmark_pool.sum("features", kernel, reads_input=not rows.is_stored)
    features = np.concatenate(sums.pop("features"))
    features = feature_map.corrected(features, survey.batches_at(rows.positions))
    return Gathered(features, np.concatenate(sums["sines"]), survey.weights_at(rows.positions))


def pictured(features: np.ndarray, seed: int) -> np.ndarray:
    """The few samples that a model keeps for its pictures."""
    return subsample(features, _PICTURED_SAMPLES, seed)


@dataclass(frozen=True)
class _Gather:
    feature_map: FeatureMap
    rows: LandmarkRows
    with_sines: bool

    def __call__(self, block: Block) -> Sums:
        raw = self.rows.of(block, self.feature_map.n_features)
        if self.with_sines and raw.shape[0]:
            encoded = self.feature_map.encode(raw)
            return {"features": [encoded.features], "sines": [encoded.sines]}
        return {"features": [self.feature_map.features(raw)], "sines": [np.zeros(0)]}
