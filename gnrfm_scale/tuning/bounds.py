"""The most that the automatic choices can come to. Memory is planned from these."""

from dataclasses import dataclass, replace
from typing import Self

from gnrfm_scale.affinity.base import Affinity
from gnrfm_scale.affinity.registry import planned, settle
from gnrfm_scale.affinity.svd import DENSE_SAMPLES, SVDAffinity
from gnrfm_scale.errors import InputError
from gnrfm_scale.parameters import AUTO, PAPER, Parameters, given_or
from gnrfm_scale.partition.base import Partition
from gnrfm_scale.partition.registry import PARTITIONS

# The paper leaves Algorithm 3 at the size of its HAR data.
_PAPER_SPARSE_FROM = 10_000
_MOST_RANK = 300
_FEWEST_LANDMARKS = 3000
_FEWEST_SEARCHED, _SEARCHED_PER_CLUSTER, _MOST_SEARCHED = 3000, 20, 6000
# A partition that reads the embedding needs a column for each cluster that it might find.
_MOST_FROM_EIGENVALUES = 100
# Where labels do not come from the embedding, it stays this narrow however many clusters there are.
_USUAL_EIGENVECTORS = 64
# Wide data starts from fewer columns, since each m × K matrix is held several times over.
_WIDE_VALUES = 2**22
_LEAST_WIDE_RANK = 64
#: Passes that may follow the first labelling, each with the groups that the last one found.
MOST_ROUNDS = 2
# A pass keeps about this many of their values, and this many of them for each landmark.
_SCOUTED_VALUES, _SCOUTED_PER_LANDMARK = 2**23, 5
# Up to here the factors and the landmarks have seen nearly every sample.
_SCOUTED_FROM = 20_480


@dataclass(frozen=True)
class UpperBounds:
    #: The samples that the fit stands for: all, unless `fit_samples` is a number.
    n_samples: int
    rank: int
    #: Leading directions to find in wide data. A chosen max_rank, passed back, leaves it as it was.
    directions: int
    #: The samples that the search sees.
    searched: int
    #: The search may still take its unsigned form, which needs the same.
    affinity: type[Affinity]
    #: The input is so small that the search may take Algorithm 3's dense affinity instead.
    may_take_svd: bool
    landmarks: int
    eigenvectors: int

    @classmethod
    def of(cls, asked: Parameters, n_samples: int, n_features: int) -> Self:
        n = min(given_or(asked.fit_samples, None) or n_samples, n_samples)
        automatic = min(_MOST_RANK, max(_LEAST_WIDE_RANK, _WIDE_VALUES // n_features))
        rank = given_or(asked.max_rank, automatic) or n_features
        affinity, known = planned(asked), asked.n_clusters_or(1)
        searched = min(max(_FEWEST_SEARCHED, _SEARCHED_PER_CLUSTER * known), _MOST_SEARCHED)
        count = asked.n_clusters_or(most_clusters(asked, affinity, n))
        is_open = asked.affinity == asked.n_neighbors == asked.blend == AUTO and count <= n // 4
        is_open = is_open and not _unhonoured(asked, SVDAffinity)
        is_open = is_open and given_or(asked.n_eigenvectors, count) >= count
        return cls(
            n_samples=n,
            rank=min(rank, n, n_features),
            directions=max(rank, automatic),
            searched=min(searched, n),
            affinity=affinity,
            may_take_svd=is_open and n_samples <= DENSE_SAMPLES,
            landmarks=settle(affinity.name, asked, n).n_landmarks,
            eigenvectors=eigenvectors_for(asked, affinity, count),
        )

    def with_fewer_landmarks(self, asked: Parameters) -> Self | None:
        """For a memory limit that cannot hold these. None if they were given or are few already."""
        fewest = max(_FEWEST_LANDMARKS, 4 * asked.n_clusters_or(1))
        if asked.n_landmarks != AUTO or self.landmarks <= fewest:
            return None
        return replace(self, landmarks=max(fewest, 3 * self.landmarks // 4))

    def taking(self, affinity: Affinity) -> Self:
        """A checkpoint of an earlier release may hold another affinity than the planned one."""
        return replace(self, affinity=type(affinity))

    def scouted(self, n_samples: int, row_values: int) -> int:
        """The most unexplained samples that a pass keeps. 0 where there is no search for them."""
        if self.partition.reads_embedding or n_samples <= _SCOUTED_FROM:
            return 0
        by_size = max(_SCOUTED_VALUES // row_values, 64)
        return min(by_size, _SCOUTED_PER_LANDMARK * self.landmarks, n_samples // 2)

    @property
    def partition(self) -> type[Partition]:
        return PARTITIONS[self.affinity.partition]


def resolved(asked: Parameters, n_samples: int) -> Parameters:
    """With the affinity that "paper" stands for at this size."""
    if asked.affinity != PAPER:
        return asked
    asked = replace(asked, affinity="svd" if n_samples < _PAPER_SPARSE_FROM else "sparse")
    try:
        check_parameters(asked)
    except InputError as error:
        meaning = f"`affinity={PAPER!r}` means {asked.affinity!r} for {n_samples:,} samples"
        raise InputError(f"{meaning}, and {error}") from None
    return asked


def check_parameters(asked: Parameters) -> None:
    """Refuse those that the affinity or its partition cannot honour."""
    if asked.affinity == PAPER:  # checked once it is resolved
        return
    affinity, count = planned(asked), asked.n_clusters_or(1)
    if _reads_embedding(affinity) and given_or(asked.n_eigenvectors, count) < count:
        raise InputError(
            f"`n_eigenvectors={asked.n_eigenvectors}` is below `n_clusters={count}`. Raise "
            "`n_eigenvectors`."
        )
    for name in _unhonoured(asked, affinity):
        raise InputError(f"`affinity={affinity.name!r}` has no `{name}`. Leave that on 'auto'.")
    if asked.metric == "euclidean" and affinity.paired:
        raise InputError(f"`affinity={affinity.name!r}` cannot use `metric='euclidean'`.")


def _unhonoured(asked: Parameters, affinity: type[Affinity]) -> list[str]:
    """Given settings that belong to another partition than this affinity's."""
    others = (it for name, it in PARTITIONS.items() if name != affinity.partition)
    return [name for it in others for name in it.settings if getattr(asked, name) != AUTO]


def most_clusters(asked: Parameters, affinity: type[Affinity], n_landmarks: int) -> int:
    """The largest count that n_clusters="auto" considers."""
    most = max(2, n_landmarks // 4)
    if _reads_embedding(affinity):
        return min(given_or(asked.n_eigenvectors, _MOST_FROM_EIGENVALUES), most)
    return most


def eigenvectors_for(asked: Parameters, affinity: type[Affinity], n_clusters: int) -> int:
    usual = max(2 * n_clusters, n_clusters + 8)
    usual = usual if _reads_embedding(affinity) else min(usual, _USUAL_EIGENVECTORS)
    return given_or(asked.n_eigenvectors, usual)


def _reads_embedding(affinity: type[Affinity]) -> bool:
    return PARTITIONS[affinity.partition].reads_embedding
