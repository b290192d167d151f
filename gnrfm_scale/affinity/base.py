"""What every affinity provides. Its fit is an `Eigenmap`, which places any sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.graph import Landmarks, in_graph_dtype
from gnrfm_scale.affinity.landmarks import distinct
from gnrfm_scale.affinity.memory import STRUCTURE_SAMPLES
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.runner import Engine, Rows
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.solver.held import Residual

# For random landmarks, accuracy is flat from 2,000 up. This many hold about 20 of a 0.5% cluster.
_FEWEST_LANDMARKS = 4000
MOST_RANDOM_LANDMARKS = 8000
_LANDMARKS_PER_CLUSTER = 80
#: Fewer samples or landmarks than this for each cluster cannot show the clusters.
FEWEST_PER_CLUSTER = 4


@dataclass(frozen=True)
class Links:
    """Each sample's nearest landmarks. Both arrays are samples × links."""

    indices: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Placement:
    """Where some samples lie in the landmarks' graph. An embedder fills in the first three."""

    embedding: np.ndarray
    #: Only the tree needs the links, and the mean cosine to the landmarks that they lead to.
    links: Links | None = None
    nearness: np.ndarray | None = None
    #: What the factors say of the samples, as `Encoded` has it.
    features: np.ndarray | None = None
    outlier_scores: np.ndarray | None = None
    sines: np.ndarray | None = None
    residual: Residual = Residual()
    #: Samples that come from a stored result bring their novelty, and have no features.
    novelty: np.ndarray | None = None


@dataclass(frozen=True)
class Embedder(ABC):
    """What an affinity keeps of its fit."""

    #: How many links it gives each sample.
    n_links: ClassVar[int] = 0

    @property
    def nbytes(self) -> int:
        return sum(np.asarray(getattr(self, item.name)).nbytes for item in fields(self))

    @abstractmethod
    def place(self, features: np.ndarray) -> Placement: ...

    @abstractmethod
    def affinity(self, features: np.ndarray) -> np.ndarray:
        """The dense W among a few samples, for pictures."""

    @abstractmethod
    def tile_bytes(self, itemsize: int) -> int:
        """What `place` holds, whatever the number of samples."""

    def column_weights(self, eigenvalues: np.ndarray, n_clusters: int) -> np.ndarray:
        """How much each leading column counts in k-means. The paper takes k of them."""
        return np.ones(n_clusters)


@dataclass(frozen=True)
class Eigenmap:
    """An affinity's fit: its leading eigenvalues, and its eigenvectors' value at any sample."""

    embedder: Embedder
    eigenvalues: np.ndarray
    #: The embedding's width. Zero columns fill it where the graph has too few eigenvectors.
    n_eigenvectors: int
    #: Connected components of the landmarks' graph. A stored model knows neither of these two.
    n_pieces: int = 1
    converged: bool = True

    @property
    def most_clusters(self) -> int:
        """That k-means can tell apart in the embedding."""
        return min(self.n_eigenvectors, len(self.eigenvalues))

    def place(self, features: np.ndarray) -> Placement:
        placement = self.embedder.place(features)
        found = placement.embedding[:, : self.n_eigenvectors]
        if found.shape[1] == self.n_eigenvectors:
            return replace(placement, embedding=np.ascontiguousarray(found, np.float32))
        embedding = np.zeros((len(features), self.n_eigenvectors), np.float32)
        embedding[:, : found.shape[1]] = found
        return replace(placement, embedding=embedding)

    def column_weights(self, n_clusters: int) -> np.ndarray:
        return self.embedder.column_weights(self.eigenvalues, n_clusters)[: self.n_eigenvectors]


@dataclass(frozen=True)
class Affinity(ABC):
    """An affinity with its settings, all settled. Each field is the parameter of that name."""

    name: ClassVar[str]
    #: A sample's features are its row of P and its column of V, and not its row of Ū.
    paired: ClassVar[bool] = False
    #: Its labels are a cut of a tree over the landmarks, and not k-means on eigenvectors.
    by_tree: ClassVar[bool] = False
    #: Its settings that the search chooses. The others keep their defaults.
    searched: ClassVar[tuple[str, ...]] = ()
    #: Whether the search's graphs must tell x from −x. None leaves that to the search.
    signed: ClassVar[bool | None] = None
    #: The name of its form for data in which x and −x are one.
    unsigned: ClassVar[str | None] = None
    #: Its W from rows r with Z = r·rᵀ and a number of neighbours, if the search is to judge that
    #: and not a graph of cosines.
    trial_graph: ClassVar[Callable[..., csr_array] | None] = None

    n_landmarks: int

    @classmethod
    def setting_names(cls) -> list[str]:
        return [item.name for item in fields(cls)]

    @classmethod
    def feature_width(cls, rank: int) -> int:
        return 2 * rank if cls.paired else rank

    @classmethod
    def usual_landmarks(cls, n_clusters: int) -> int:
        usual = min(
            max(_FEWEST_LANDMARKS, _LANDMARKS_PER_CLUSTER * n_clusters), MOST_RANDOM_LANDMARKS
        )
        return max(usual, FEWEST_PER_CLUSTER * n_clusters)

    @classmethod
    @abstractmethod
    def default(cls, n_landmarks: int, n_clusters: int) -> Self:
        """The settings for at most this many landmarks."""

    def n_summarised(self, rank: int) -> int:
        """The size of the random sample that the landmarks are made from."""
        return self.n_landmarks

    def summarise(self, features: np.ndarray, masses: np.ndarray, seed: int) -> Landmarks:
        """The landmarks, from that sample's features and masses."""
        return Landmarks(*distinct(features, masses), seed)

    @abstractmethod
    def memory(self, n_samples: int, rank: int, count: int, itemsize: int) -> StageMemory:
        """Of the graph's fit and of placing samples, for `count` eigenvectors."""


@dataclass(frozen=True)
class SpectralAffinity(Affinity):
    """An affinity whose labels come from k-means on its eigenvectors."""

    @abstractmethod
    def fit(self, landmarks: Landmarks, count: int) -> Eigenmap:
        """`count` eigenpairs from the landmarks' features."""

    def fit_all(self, samples: Landmarks, count: int) -> Eigenmap:
        """The same where every sample is a landmark, so that nothing refines the result."""
        return self.fit(samples, count)

    def refine(self, engine: Engine, features: Rows, start: Eigenmap, n_clusters: int) -> Eigenmap:
        """Improve the fit by passes over all samples, where the landmarks were only some."""
        return start

    def judged(self, landmarks: Landmarks) -> Landmarks:
        """Unit rows on whose neighbours to judge how many clusters there are."""
        rows, masses = distinct(subsample(landmarks.rows, STRUCTURE_SAMPLES, landmarks.seed))
        return Landmarks(in_graph_dtype(rows), masses, landmarks.seed, bool(self.signed))
