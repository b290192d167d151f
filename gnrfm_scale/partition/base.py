"""What every way from a graph to labels provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.spectral.rows import FLOAT32_ROUNDING


@dataclass(frozen=True)
class Request:
    """What a partition has to give. A value of None is left to the data."""

    n_clusters: int | None
    #: The values of `cluster_sizes` whose candidates are tried. The first wins a tie.
    sizes: tuple[str, ...]
    #: The fewest samples that a cluster may have.
    least_size: float
    n_eigenvectors: int | None
    seed: int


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
class Partition(ABC):
    """It labels samples that are placed in the landmarks' graph."""

    @property
    @abstractmethod
    def n_clusters(self) -> int:
        """How many ids there are."""

    @property
    def n_in_use(self) -> int:
        """How many clusters there are, without the ids that were merged away."""
        return self.n_clusters

    @abstractmethod
    def assign(self, placement: Placement) -> Assignment: ...

    @abstractmethod
    def probabilities(self, placement: Placement) -> np.ndarray:
        """Samples × clusters. A row adds up to 1, and is largest at the sample's label."""

    @abstractmethod
    def points(self, placement: Placement) -> np.ndarray:
        """The rows by which a sample is near its leaf's centre, or far from it."""


def led_by(shares: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Scale each row to add up to 1, in place, and make the label's share its largest."""
    shares[~shares.any(axis=1)] = 1
    own = np.arange(len(shares)), labels
    level = (shares[own] + shares.max(axis=1)) / 2
    np.minimum(shares, level[:, None], out=shares)
    shares[own] = level * (1 + FLOAT32_ROUNDING)
    shares /= shares.sum(axis=1, keepdims=True)
    return shares
