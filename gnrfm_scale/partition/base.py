"""What every way from a graph to labels provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gnrfm_scale.affinity.base import Affinity, Eigenmap, Placement
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.runner import Engine, Rows
from gnrfm_scale.engine.storable import Storable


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
class Partition(Storable, ABC):
    """It is stored as its `kind` and its fields, which lie beside the model's other arrays."""

    kind: ClassVar[str]
    #: Its fit makes passes over all samples' embedding, which is then kept in scratch.
    reads_embedding: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def count(cls, affinity: Affinity, landmarks: np.ndarray, most: int, seed: int) -> int:
        """How many clusters the landmarks show."""

    @classmethod
    @abstractmethod
    def fit(
        cls, engine: Engine, eigenmap: Eigenmap, embedding: Rows, n_clusters: int, seed: int
    ) -> Self:
        """`embedding` is that of the engine's samples, if the partition reads it."""

    @classmethod
    @abstractmethod
    def memory(cls, n_landmarks: int, rank: int, n_neighbors: int, count: int) -> StageMemory:
        """Of `fit` and `assign`, with `count` eigenvectors."""

    @property
    @abstractmethod
    def n_clusters(self) -> int: ...

    @abstractmethod
    def assign(self, placement: Placement) -> Assignment: ...

    @abstractmethod
    def relabelled(
        self, engine: Engine, eigenmap: Eigenmap, embedding: Rows, n_clusters: int, seed: int
    ) -> Self:
        """With another number of clusters, from what a result holds."""

    @abstractmethod
    def most_clusters(self, eigenmap: Eigenmap) -> int:
        """That `relabelled` can give."""

    @abstractmethod
    def recount(self, eigenmap: Eigenmap, seed: int) -> int:
        """As `count`, from what a result holds."""
