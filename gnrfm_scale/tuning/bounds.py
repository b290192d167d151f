"""The most that the automatic choices can come to. Memory is planned from these."""

from dataclasses import dataclass, replace
from typing import Self

from gnrfm_scale.affinity.base import FEWEST_PER_CLUSTER, Affinity
from gnrfm_scale.affinity.knn import rows_to_draw
from gnrfm_scale.affinity.registry import planned, settle
from gnrfm_scale.affinity.svd import DENSE_SAMPLES
from gnrfm_scale.errors import InputError
from gnrfm_scale.parameters import AUTO, PAPER, Parameters, given_or

# The paper leaves Algorithm 3 at the size of its HAR data.
_PAPER_SPARSE_FROM = 10_000
_MOST_RANK = 300
_FEWEST_LANDMARKS = 3000
# The search for the level tries this many samples.
_SEARCHED = 3000
# k-means needs an eigenvector for each cluster that it might find.
_MOST_FROM_EIGENVALUES = 100
# Where labels do not come from the embedding, it stays this narrow however many clusters there are.
_USUAL_EIGENVECTORS = 64
# Wide data starts from fewer columns, since each m × K matrix is held several times over.
_WIDE_VALUES = 2**22
_LEAST_WIDE_RANK = 64
#: How often the model may grow by rare clusters.
MOST_ROUNDS = 2
# Of the badly explained samples, a pass keeps about this many values, and at most this many
# samples for each landmark.
_UNEXPLAINED_VALUES = 2**23
_UNEXPLAINED_PER_LANDMARK = 5
# Up to here the factors and the landmarks have seen nearly every sample.
_RARE_SEARCH_FROM = 20_480
# Only the tree can honour these.
_TREE_PARAMETERS = ("cluster_sizes", "min_cluster_size")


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
    #: The rows that the first read draws for the landmarks. The paper's route draws none.
    drawn: int
    eigenvectors: int

    @classmethod
    def of(cls, asked: Parameters, n_samples: int, n_features: int) -> Self:
        n = min(given_or(asked.fit_samples, None) or n_samples, n_samples)
        automatic = min(_MOST_RANK, max(_LEAST_WIDE_RANK, _WIDE_VALUES // n_features))
        rank = given_or(asked.max_rank, automatic) or n_features
        affinity = planned(asked)
        given_eigenvectors = given_or(asked.n_eigenvectors, None)
        if affinity.by_tree:
            count = asked.n_clusters_or(n)
            eigenvectors = given_eigenvectors or tree_eigenvectors(count)
        else:
            count = asked.n_clusters_or(most_from_eigenvalues(given_eigenvectors, n))
            eigenvectors = given_eigenvectors or usual_eigenvectors(count)
        graph_parameters = ("affinity", "n_neighbors", "blend", *_TREE_PARAMETERS)
        svd_is_allowed = all(getattr(asked, name) == AUTO for name in graph_parameters)
        svd_is_enough = count <= (given_eigenvectors or count)
        svd_is_enough &= FEWEST_PER_CLUSTER * asked.n_clusters_or(2) <= n
        landmarks = settle(affinity.name, asked, n).n_landmarks
        return cls(
            n_samples=n,
            rank=min(rank, n, n_features),
            directions=max(rank, automatic),
            searched=min(_SEARCHED, n),
            affinity=affinity,
            may_take_svd=svd_is_allowed and svd_is_enough and n_samples <= DENSE_SAMPLES,
            landmarks=landmarks,
            drawn=rows_to_draw(landmarks) if affinity.by_tree else 0,
            eigenvectors=eigenvectors,
        )

    def with_fewer_landmarks(self, asked: Parameters) -> Self | None:
        """For a memory limit that cannot hold these. None if they were given or are few already."""
        fewest = max(_FEWEST_LANDMARKS, FEWEST_PER_CLUSTER * asked.n_clusters_or(1))
        if asked.n_landmarks != AUTO or self.landmarks <= fewest:
            return None
        return replace(self, landmarks=max(fewest, 3 * self.landmarks // 4))

    def most_unexplained(self, n_samples: int, row_values: int) -> int:
        """How many badly explained samples a pass keeps. 0 where there is no search for them."""
        if not self.affinity.by_tree or n_samples <= _RARE_SEARCH_FROM:
            return 0
        by_size = _UNEXPLAINED_VALUES // row_values
        return min(by_size, _UNEXPLAINED_PER_LANDMARK * self.landmarks, n_samples)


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
    """Refuse those that contradict each other, or that the affinity cannot honour."""
    count = asked.n_clusters_or(1)
    for name in ("n_landmarks", "fit_samples"):
        _require_one_for_each(asked, name, count)
    if asked.affinity == PAPER:  # The rest is checked once this is resolved.
        return
    affinity = planned(asked)
    if not affinity.by_tree:
        _require_one_for_each(asked, "n_eigenvectors", count)
        for name in _TREE_PARAMETERS:
            if getattr(asked, name) != AUTO:
                raise InputError(
                    f"`affinity={affinity.name!r}` has no `{name}`. Leave that on 'auto'."
                )
    if asked.metric == "euclidean" and affinity.paired:
        raise InputError(f"`affinity={affinity.name!r}` cannot use `metric='euclidean'`.")


def _require_one_for_each(asked: Parameters, name: str, count: int) -> None:
    value = getattr(asked, name)
    if isinstance(value, int) and value < count:
        raise InputError(f"`{name}={value}` is below `n_clusters={count}`. Raise `{name}`.")


def most_from_eigenvalues(n_eigenvectors: int | None, n_landmarks: int) -> int:
    """The largest count among which the widest eigengap is sought."""
    return min(n_eigenvectors or _MOST_FROM_EIGENVALUES, max(2, n_landmarks - 1))


def usual_eigenvectors(n_clusters: int) -> int:
    return max(2 * n_clusters, n_clusters + 8)


def tree_eigenvectors(n_clusters: int) -> int:
    return min(usual_eigenvectors(n_clusters), _USUAL_EIGENVECTORS)
