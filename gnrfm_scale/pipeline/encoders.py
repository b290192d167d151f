"""From the factors to the features that the affinity compares."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gnrfm_scale.affinity.representation import Encoder, make_encoder
from gnrfm_scale.io.source import Raw
from gnrfm_scale.pipeline.survey import Survey
from gnrfm_scale.solver.aalm import Factors
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.spectrum import Spectrum
from gnrfm_scale.tuning.choice import Choice
from gnrfm_scale.tuning.geometry import Geometry, ordinary
from gnrfm_scale.tuning.metric import FEW_FEATURES

# A far group widens the radius only while float32 still tells the near samples apart.
_REACH = 30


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
            near, far = (
                _radius(prepare, spectrum, ordinary(survey.rows, it)) for it in (False, True)
            )
            radius = min(far, _REACH * near)
        is_moved = geometry.center or radius > 0
        skips_zeros = is_moved and len(spectrum.vectors) > FEW_FEATURES and not survey.format_1
        return cls(
            spectrum, choice.ridge, choice.affinity.paired, prepare.dtype, radius, skips_zeros
        )

    def main(self, factors: Factors) -> Encoder:
        if self.radius:
            # Distances keep their scale along every direction of U, however narrow.
            basis = np.linalg.qr(factors.U[:, factors.U.any(axis=0)])[0]
            encoder = Encoder(basis.astype(self.dtype), self.paired)
        else:
            parts = self.spectrum, factors.U, factors.V_gram, self.ridge, self.paired, self.dtype
            encoder = make_encoder(*parts)
        return replace(encoder, radius=self.radius, skips_zeros=self.skips_zeros)


def _radius(prepare: Preparation, spectrum: Spectrum, rows: Raw) -> float:
    _, norms, squares = prepare.measure(rows, spectrum.vectors[:, :1])
    return float((norms * np.sqrt(squares)).max(initial=0)) or 1.0
