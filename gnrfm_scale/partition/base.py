"""What every way from a graph to labels provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gnrfm_scale.affinity.base import Affinity, Eigenmap, Placement
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.runner import Engine, Rows
from gnrfm_scale.engine.storable import Storable
from gnrfm_scale.parameters import Parameters


@dataclass(frozen=True)
class Assignment:
    """One entry for each sample: int32, but for the confidence."""

    labels: np.ndarray
    #: From 0 to 1, as float32.
    confidence: np.ndarray
    #: The next best cluster; −1 if there is no other.
    second: np.ndarray
    #: The leaf of the partition's hierarchy.
    leaves: np.ndarray


@dataclass(frozen=True)
class Hierarchy:
    #: In SciPy's form. Every number of clusters is a cut of it.
    linkage: np.ndarray
    #: Of each leaf, among the partition's `points`.
    centres: np.ndarray
    #: False if a point and its negative are one.
    signed: bool
    #: Each leaf's cluster, and how many ids there are.
    clusters: np.ndarray
    n_clusters: int


@dataclass(frozen=True)
class Partition(Storable, ABC):
    """It is stored as its `kind` and its fields, which lie beside the model's other arrays."""

    kind: ClassVar[str]
    #: Its fit makes passes over all samples' embedding, which is then kept in scratch.
    reads_embedding: ClassVar[bool] = True
    #: The parameters that only it can honour.
    settings: ClassVar[tuple[str, ...]] = ()

    @classmethod
    @abstractmethod
    def count(cls, affinity: Affinity, landmarks: Landmarks, most: int, asked: Parameters) -> int:
        """How many clusters the landmarks show."""

    @classmethod
    @abstractmethod
    def fit(cls, engine: Engine, eigenmap: Eigenmap, embedding: Rows, asked: Parameters) -> Self:
        """`embedding` is that of the engine's samples, if it reads that. The count is settled."""

    @classmethod
    @abstractmethod
    def memory(cls, n_landmarks: int, rank: int, n_neighbors: int, count: int) -> StageMemory:
        """Of `fit` and `assign`, with `count` eigenvectors."""

    @property
    @abstractmethod
    def n_clusters(self) -> int:
        """How many ids there are."""

    @property
    def n_in_use(self) -> int:
        """Without those that were merged away."""
        return self.n_clusters

    def chosen(self) -> dict[str, object]:
        """Its values for the `settings` that it chooses."""
        return {}

    @abstractmethod
    def assign(self, placement: Placement) -> Assignment: ...

    @abstractmethod
    def probabilities(self, placement: Placement) -> np.ndarray:
        """Samples × clusters. A row adds up to 1, and is largest at the sample's label."""

    @abstractmethod
    def hierarchy(self, eigenmap: Eigenmap) -> Hierarchy | None: ...

    @abstractmethod
    def points(self, placement: Placement) -> np.ndarray:
        """The rows by which a sample is near its leaf's centre, or far from it."""

    @abstractmethod
    def relabelled(
        self, engine: Engine, eigenmap: Eigenmap, embedding: Rows, asked: Parameters
    ) -> Self:
        """With another number of clusters, from what a result holds."""

    @abstractmethod
    def most_clusters(self, eigenmap: Eigenmap) -> int:
        """That `relabelled` can give."""

    @abstractmethod
    def recount(self, eigenmap: Eigenmap, asked: Parameters) -> int:
        """As `count`, from what a result holds."""


def led_by(shares: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Scaled to add up to 1, in place. A cluster with more than the label falls just behind it."""
    shares[~shares.any(axis=1)] = 1
    own = np.arange(len(shares)), labels
    level = (shares[own] + shares.max(axis=1)) / 2
    np.minimum(shares, level[:, None], out=shares)
    shares[own] = level * (1 + 1e-5)
    shares /= shares.sum(axis=1, keepdims=True)
    return shares
