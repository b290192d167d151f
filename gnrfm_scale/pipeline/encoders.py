"""From the factors to the features that the affinity compares, and to its other views."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gnrfm_scale.affinity.representation import Encoder, make_encoder, views_of
from gnrfm_scale.pipeline.survey import Survey
from gnrfm_scale.solver.aalm import Factors
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.spectrum import Spectrum
from gnrfm_scale.tuning.choice import Choice
from gnrfm_scale.tuning.geometry import Geometry, ordinary
from gnrfm_scale.tuning.levels import Levels
from gnrfm_scale.tuning.metric import FEW_FEATURES


@dataclass(frozen=True)
class Encoders:
    spectrum: Spectrum
    ridge: float
    paired: bool
    dtype: np.dtype
    #: As an `Encoder` has them.
    radius: float
    skips_zeros: bool

    @classmethod
    def of(
        cls,
        survey: Survey,
        prepare: Preparation,
        geometry: Geometry,
        spectrum: Spectrum,
        choice: Choice,
    ) -> Self:
        radius = 0.0
        if geometry.metric == "euclidean":
            assert survey.rows is not None
            _, norms, squares = prepare.measure(ordinary(survey.rows), spectrum.vectors[:, :1])
            radius = float((norms * np.sqrt(squares)).max(initial=0)) or 1.0
        is_moved = geometry.center or radius > 0
        skips_zeros = is_moved and len(spectrum.vectors) > FEW_FEATURES and not survey.format_1
        return cls(
            spectrum, choice.ridge, choice.affinity.paired, prepare.dtype, radius, skips_zeros
        )

    def main(self, factors: Factors) -> Encoder:
        encoder = make_encoder(
            self.spectrum, factors.U, factors.V_gram, self.ridge, self.paired, self.dtype
        )
        # Distances keep their scale, which is that of the radius.
        matrix = (
            encoder.matrix / np.linalg.norm(encoder.matrix, 2) if self.radius else encoder.matrix
        )
        return replace(encoder, matrix=matrix, radius=self.radius, skips_zeros=self.skips_zeros)

    def views(self, factors: Factors, n_clusters: int) -> tuple[np.ndarray, ...]:
        """With more and with less whitening than the main one. Distance has no such views."""
        if self.radius:
            return ()
        levels = Levels(self.spectrum.values, n_clusters, factors.U.shape[1]).around(self.ridge)
        others = [(level.ridge_root**2, level.rank) for level in levels]
        return views_of(self.spectrum, factors.U, factors.V_gram, self.ridge, others)
