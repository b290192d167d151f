"""All that it takes to label a sample, as plain arrays."""

from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from gnrfm_scale.affinity.base import Eigenmap, Placement
from gnrfm_scale.affinity.correction import Correction
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.knn import landmarks_of
from gnrfm_scale.affinity.novelty import Novelty
from gnrfm_scale.affinity.representation import Encoder
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.source import Raw
from gnrfm_scale.partition.base import Hierarchy, Partition
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.partition.naming import Naming
from gnrfm_scale.partition.taught_tree import TaughtTree
from gnrfm_scale.partition.tree import KMeansTree
from gnrfm_scale.solver.held import Residual
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.steps import Steps
from gnrfm_scale.spectral.rows import FLOAT32_ROUNDING, unit_rows


@dataclass(frozen=True)
class Encoded:
    """Some samples, as the factors see them."""

    #: The rows that the affinity compares.
    features: np.ndarray
    #: Each sample's ‖e‖, and NaN for one with a missing value.
    outlier_scores: np.ndarray
    #: The factor that turns an outlier score into the sine of an angle.
    units: np.ndarray
    #: The sine of the angle by which the factors miss each sample.
    sines: np.ndarray
    residual: Residual

    @classmethod
    def of(
        cls, features: np.ndarray, units: np.ndarray, errors: np.ndarray, residual: Residual
    ) -> Self:
        scores = np.where(np.isnan(units), np.nan, errors).astype(np.float32)
        return cls(features, scores, units, errors * units, residual)


@dataclass(frozen=True)
class FeatureMap:
    """From raw samples to their features, their V and their E."""

    prepare: Preparation
    steps: Steps
    encoder: Encoder
    _: KW_ONLY
    #: The batches that it has offsets for. During a job the input's come first, in its own order.
    batches: tuple[str, ...] = ()
    correction: Correction | None = None

    @property
    def n_features(self) -> int:
        return len(self.encoder.matrix)

    def features(self, raw: Raw, batches: np.ndarray | None = None) -> np.ndarray:
        """As `encode` gives them, without the work for E. With `batches` they are corrected."""
        V = self.steps.solve(self.prepare, raw, with_V=True).V if self.encoder.paired else None
        return self.corrected(self.encoder(self.prepare, raw, V)[0], batches)

    def corrected(self, features: np.ndarray, batches: np.ndarray | None) -> np.ndarray:
        """Without the offsets of these samples' batches, if they have any. It works in place."""
        if batches is not None:
            assert self.correction
            self.correction.take_off(features, batches)
        return features

    def encode(self, raw: Raw, errors: np.ndarray | None = None) -> Encoded:
        """Pass the samples' ‖e‖ as `errors` if the solver has kept it."""
        held = self.steps.only_held
        if held and self._from_coordinates is not None:
            Z, norms, squares = self.prepare.measure(raw, held.basis)
            products = Z @ self._from_coordinates
            features, units = self.encoder.from_products(raw, (products, norms, squares))
            solved = held.run(self.prepare, raw, measured=(Z, norms, squares))[0]
        elif errors is not None and not self.encoder.paired:
            features, units = self.encoder(self.prepare, raw)
            return Encoded.of(features, units, errors, Residual())
        else:
            solved = self.steps.solve(self.prepare, raw, with_V=self.encoder.paired)
            features, units = self.encoder(self.prepare, raw, solved.V)
        return Encoded.of(features, units, solved.errors, solved.residual)

    @cached_property
    def _from_coordinates(self) -> np.ndarray | None:
        """The encoder as a map of coordinates in the span of U, if it lies in that span.

        The solver needs those coordinates too, so one product with the input then serves both.
        """
        held = self.steps.only_held
        if held is None or self.encoder.paired:
            return None
        if self.encoder.share_outside(held.basis) > FLOAT32_ROUNDING:
            return None
        return held.basis.T @ self.encoder.matrix

    def completed(self, eigenmap: Eigenmap, partition: Partition, sample: np.ndarray) -> "Model":
        own = {item.name: getattr(self, item.name) for item in fields(FeatureMap)}
        return Model(**own, eigenmap=eigenmap, partition=partition, sample=sample)


@dataclass(frozen=True)
class Model(FeatureMap):
    eigenmap: Eigenmap
    partition: Partition
    #: The features of a bounded random sample, for pictures.
    sample: np.ndarray
    #: Some older models have none.
    novelty: Novelty | None = None
    naming: Naming = field(default_factory=Naming)

    @property
    def n_clusters(self) -> int:
        return self.partition.n_clusters

    @property
    def unit_sample(self) -> np.ndarray:
        """`sample` as unit rows, without any columns of V."""
        return unit_rows(self.sample[:, : self.encoder.width + bool(self.encoder.radius)])

    @property
    def reference(self) -> np.ndarray:
        """Unit rows that stand for all the samples that it has seen."""
        return self.landmarks().rows if self.eigenmap.embedder.n_links else self.unit_sample

    @property
    def fitted_partition(self) -> Partition:
        """The partition as it was before any answer."""
        return self.partition.fitted if isinstance(self.partition, TaughtTree) else self.partition

    @property
    def leaf_clusters(self) -> np.ndarray:
        """Only a model with a hierarchy has these."""
        assert isinstance(self.partition, Editable)
        return self.partition.clusters

    @property
    def landmark_leaves(self) -> np.ndarray:
        """Only a model with a tree over its landmarks has these."""
        assert isinstance(self.partition, LandmarkTree | TaughtTree)
        return self.partition.landmark_leaves

    @property
    def landmark_clusters(self) -> np.ndarray | None:
        """None for a model without a tree over its landmarks."""
        if not isinstance(self.partition, LandmarkTree | TaughtTree):
            return None
        return self.leaf_clusters[self.landmark_leaves]

    @property
    def leaf_masses(self) -> np.ndarray:
        """The samples that each leaf's landmarks stand for."""
        return np.bincount(self.landmark_leaves, self.landmarks().masses, len(self.leaf_clusters))

    @property
    def hierarchy(self) -> Hierarchy | None:
        """None for plain k-means."""
        fitted = self.fitted_partition
        if isinstance(fitted, LandmarkTree):
            hierarchy = fitted.hierarchy(self.landmarks())
        elif isinstance(fitted, KMeansTree):
            hierarchy = fitted.hierarchy()
        else:
            return None
        if isinstance(self.partition, TaughtTree):
            return self.partition.hierarchy(hierarchy)
        return hierarchy

    def landmarks(self, seed: int = 0) -> Landmarks:
        """Only a model with a tree over its landmarks has these."""
        return landmarks_of(self.eigenmap, seed)

    def known_novelty(self) -> Novelty:
        if self.novelty is None:
            raise InputError(
                "This model has no novelty: it was fitted by an earlier release, which measured "
                "none. Cluster the input again."
            )
        return self.novelty

    def place(
        self, raw: Raw, batches: np.ndarray | None = None, errors: np.ndarray | None = None
    ) -> Placement:
        """Where any samples lie among the landmarks. `errors` are as for `encode`."""
        encoded = self.encode(raw, errors)
        features = self.corrected(encoded.features, batches)
        return replace(
            self.eigenmap.place(features),
            features=features,
            outlier_scores=encoded.outlier_scores,
            sines=encoded.sines,
            residual=encoded.residual,
        )

    def novelty_of(self, placement: Placement) -> np.ndarray:
        return self.known_novelty()(placement, self.partition.assign(placement).leaves)


@dataclass(frozen=True)
class Graph:
    """The fit of the landmarks' graph, which comes before their partition."""

    eigenmap: Eigenmap
    n_clusters: int
    #: Another count if the landmarks leave no doubt of it, and else the same.
    n_suggested: int
