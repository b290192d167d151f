"""What every way from a graph to labels provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gnrfm_scale.affinity.base import Eigenmap, Placement
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.runner import Engine, Rows
from gnrfm_scale.engine.storable import Storable


@dataclass(frozen=True)
class Partition(Storable, ABC):
    """It is stored as its `kind` and its fields, which lie beside the model's other arrays."""

    kind: ClassVar[str]

    @classmethod
    @abstractmethod
    def fit(
        cls, engine: Engine, eigenmap: Eigenmap, embedding: Rows, n_clusters: int, seed: int
    ) -> Self:
        """`embedding` is that of the engine's samples, for passes over them."""

    @classmethod
    @abstractmethod
    def memory(cls, n_eigenvectors: int) -> StageMemory:
        """Of `fit` and `assign`."""

    @property
    @abstractmethod
    def n_clusters(self) -> int: ...

    @abstractmethod
    def assign(self, placement: Placement) -> tuple[np.ndarray, np.ndarray]:
        """Labels as int32, and confidences from 0 to 1 as float32."""
