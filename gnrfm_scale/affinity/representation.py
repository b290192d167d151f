"""Z = X⁺UV = P·V, and the per-sample features that an affinity compares."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from gnrfm_scale.affinity.graph import in_graph_dtype
from gnrfm_scale.io.source import Raw
from gnrfm_scale.solver.prepare import Measured, Preparation
from gnrfm_scale.solver.scan import entries_per_sample
from gnrfm_scale.solver.spectrum import Spectrum
from gnrfm_scale.spectral.rows import unit_rows

#: The skinny SVD of Z keeps singular values above this share of the largest.
_SKINNY = 1e-4
#: Samples are compared outside the span of U in at most this many dimensions.
SKETCHED_FEATURES = 384


@dataclass(frozen=True)
class Encoder:
    """A sample's features: its row of Ū, or with `paired` its row of P and its column of V."""

    #: m × r. Either kind of row is linear in the sample, which is what places new samples.
    matrix: np.ndarray
    paired: bool
    #: Above 0, samples are compared by distance: see `lifted`.
    radius: float = 0.0
    #: All-zero samples get no features, although centring has given them a direction.
    skips_zeros: bool = False

    @property
    def width(self) -> int:
        return self.matrix.shape[1]

    def __call__(
        self, prepare: Preparation, raw: Raw, V: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Also what turns each sample's ‖e‖ into an angle: NaN for one with a missing value."""
        return self.from_products(raw, prepare.measure(raw, self.matrix), V)

    def from_products(
        self, raw: Raw, measured: Measured, V: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same, from the samples' products with `matrix`."""
        rows, norms, squares = measured
        if self.paired:
            assert V is not None
            rows = np.hstack([rows, V])
        elif self.radius:
            rows = in_graph_dtype(lifted(rows * np.nan_to_num(norms)[:, None], self.radius))
            rows[np.isnan(norms)] = 0
        else:
            rows = unit_rows(rows)
        if self.skips_zeros:
            rows[entries_per_sample(raw) == 0] = 0
        if self.radius:
            return rows, norms / self.radius
        return rows, np.where(np.isnan(norms), np.nan, 1 / np.sqrt(squares + 1e-300))

    def share_outside(self, basis: np.ndarray) -> float:
        """How much of `matrix` lies outside the span of these orthonormal columns."""
        outside = self.matrix - basis @ (basis.T @ self.matrix)
        return float(np.linalg.norm(outside) / np.linalg.norm(self.matrix))

    def widened(self, columns: np.ndarray) -> "Encoder":
        """With these orthonormal directions, which weigh as much as the heaviest of its own."""
        weight = np.linalg.norm(self.matrix, 2)
        return replace(self, matrix=np.hstack([self.matrix, weight * columns]))

    def padded(self, features: np.ndarray, count: int) -> np.ndarray:
        """The features after `count` directions are added, along which the samples are zero."""
        return np.insert(features, [self.width] * count, 0, axis=1) if count else features


def lifted(points: np.ndarray, radius: float) -> np.ndarray:
    """Unit rows whose cosines rank neighbours nearly as the points' distances do.

    That holds for points within about `radius` of the origin, which becomes one more coordinate.
    """
    return unit_rows(np.column_stack([points / radius, np.ones(len(points))]))


def whole_points(prepare: Preparation, encoder: Encoder, rows: Raw) -> np.ndarray:
    """Unit rows with all the features, and not only what U spans. Wide ones are sketched."""
    width = len(encoder.matrix)
    if width > SKETCHED_FEATURES:
        sketch = np.random.default_rng(0).standard_normal((width, SKETCHED_FEATURES), np.float32)
        sketch /= math.sqrt(SKETCHED_FEATURES)
    else:
        sketch = np.eye(width, dtype=np.float32)
    points, norms = prepare.project(rows, sketch)
    if encoder.radius:
        return lifted(points * norms[:, None], encoder.radius)
    return unit_rows(points)


def make_encoder(
    spectrum: Spectrum,
    U: np.ndarray,
    V_gram: np.ndarray,
    ridge: float,
    paired: bool,
    dtype: np.dtype,
) -> Encoder:
    """With P = Xᵀ(XXᵀ + ridge·I)⁻¹U."""
    weights = _weights(spectrum.values[:, None], spectrum.vectors.T @ U, V_gram, ridge, paired)
    return Encoder((spectrum.vectors @ weights).astype(dtype), paired)


def _weights(
    values: np.ndarray, coordinates: np.ndarray, V_gram: np.ndarray, ridge: float, paired: bool
) -> np.ndarray:
    """The encoder in the spectrum's basis, from U in that basis."""
    weights = coordinates / (values**2 + ridge)
    if not paired:
        # P = Ṽ·(σ·weights), and Ṽ has orthonormal columns.
        weights = weights @ skinny_svd_map(values * weights, V_gram)
        weights /= np.abs(weights).max()  # rows are normalised anyway; this keeps float32 in range
    return weights


def skinny_svd_map(P_root: np.ndarray, V_gram: np.ndarray) -> np.ndarray:
    """M with P·M = Û·Σ̂^½ (Algorithm 3), from VVᵀ and any matrix whose Gram is PᵀP."""
    squares, vectors = scipy.linalg.eigh(V_gram, driver="evd")
    V_root = vectors * np.sqrt(np.maximum(squares, 0))
    _, values, right = scipy.linalg.svd(P_root @ V_root, full_matrices=False)
    kept = values > _SKINNY * values[0]
    return V_root @ right[kept].T / np.sqrt(values[kept])
