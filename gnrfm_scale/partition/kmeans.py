"""k-means on the directions of the embedding: started on a sample, finished over all blocks."""

import warnings
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from threadpoolctl import ThreadpoolController

from gnrfm_scale.affinity.base import Eigenmap, Placement
from gnrfm_scale.affinity.graph import ROUNDING
from gnrfm_scale.engine.runner import Block, Engine, Rows, Sums
from gnrfm_scale.engine.sampling import Sample, legacy_seed
from gnrfm_scale.partition.base import Assignment, Partition, led_by
from gnrfm_scale.spectral.nystrom import links
from gnrfm_scale.spectral.rows import points_of, unit_rows

_SAMPLE_SIZE = 10_000
_STARTS = 10
_MOST_PASSES = 20
# The points have unit norm, so a shift this small moves only samples that sit on a border.
_SETTLED = 1e-3
_OUT_OF_REACH = 4.0


@dataclass(frozen=True)
class KMeansPartition(Partition):
    #: One for each leading column of the embedding that takes part.
    column_weights: np.ndarray
    #: n_clusters × len(column_weights).
    centres: np.ndarray

    @staticmethod
    def fit(
        engine: Engine, eigenmap: Eigenmap, embedding: Rows, n_clusters: int, seed: int
    ) -> "KMeansPartition":
        weights = eigenmap.column_weights(n_clusters)
        return KMeansPartition(weights, _centres(engine, embedding, weights, n_clusters, seed))

    @property
    def n_clusters(self) -> int:
        return len(self.centres)

    def assign(self, placement: Placement) -> Assignment:
        squares, placed = squares_to(self._fitted_points(placement), self.centres)
        labels = squares.argmin(axis=1)
        return assignment(squares, placed, labels, labels)

    def probabilities(self, placement: Placement) -> np.ndarray:
        squares, placed = squares_to(self._fitted_points(placement), self.centres)
        labels = squares.argmin(axis=1)
        return led_by(self._shares(squares, placed), labels)

    def points(self, placement: Placement) -> np.ndarray:
        return self._fitted_points(placement)

    def _fitted_points(self, placement: Placement) -> np.ndarray:
        return points_of(placement.embedding, self.column_weights)

    @staticmethod
    def _shares(squares: np.ndarray, placed: np.ndarray) -> np.ndarray:
        """By the distance to the power −4, as in fuzzy c-means with a fuzziness of 1.5."""
        return placed[:, None] / np.square(squares + ROUNDING)


def squares_to(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The squared distances of unit or zero rows, and which rows are not zero."""
    placed = np.any(points, axis=1)
    return np.maximum(_offsets(points, centres) + placed[:, None], 0), placed


def assignment(
    squares: np.ndarray, placed: np.ndarray, labels: np.ndarray, leaves: np.ndarray
) -> Assignment:
    """The confidence is 1 − (distance to the label's centre) / (to the nearest other one)."""
    rows = np.arange(len(squares))
    own = squares[rows, labels]
    squares[rows, labels] = np.inf
    second = squares.min(axis=1)
    ratio = np.divide(own, second, out=np.ones_like(own), where=second > own)
    confidence = ((1 - np.sqrt(ratio)) * placed).astype(np.float32)
    runner_up = np.where(np.isfinite(second), squares.argmin(axis=1), -1).astype(np.int32)
    return Assignment(labels.astype(np.int32), confidence, runner_up, leaves.astype(np.int32))


def start_sample(n_samples: int, n_clusters: int, seed: int) -> Sample:
    return Sample(n_samples, max(_SAMPLE_SIZE, 20 * n_clusters), seed, "k-means")


def partition_sample(
    embedding: np.ndarray, weights: np.ndarray, n_clusters: int, seed: int, starts: int = _STARTS
) -> KMeansPartition:
    """k-means in memory."""
    if embedding.any():
        embedding = embedding[np.any(embedding, axis=1)]
    points = points_of(embedding, weights)
    count = min(n_clusters, len(embedding))
    found = _evident_centres(points, count, seed)
    found = _best_of_starts(points, count, seed, starts) if found is None else found
    # A centre with no samples goes out of reach, where it lowers nobody's confidence.
    centres = np.full((n_clusters, len(weights)), _OUT_OF_REACH)
    used = np.unique(_offsets(points, found).argmin(axis=1))
    centres[: len(used)] = found[used]
    return KMeansPartition(weights, centres)


def _evident_centres(points: np.ndarray, count: int, seed: int) -> np.ndarray | None:
    """If one start of greedy k-means++ finds groups so far apart that no other would do better.

    It draws as scikit-learn's first start does, so that a seed numbers the clusters alike.
    """
    random = np.random.RandomState(legacy_seed(seed))
    size = len(points)
    labels = np.zeros(size, int)
    squares = np.full(size, np.inf)
    gap = np.inf
    drawn = np.array([random.choice(size, p=np.full(size, 1 / size))])
    for label in range(count):
        tried = squares_to(points, points[drawn])[0]
        best = np.minimum(tried, squares[:, None]).sum(axis=0).argmin()
        gap = min(gap, squares[drawn[best]])
        labels[tried[:, best] < squares] = label
        squares = np.minimum(tried[:, best], squares)
        marks = random.uniform(size=2 + int(np.log(count))) * squares.sum()
        drawn = np.minimum(np.searchsorted(np.cumsum(squares), marks), size - 1)
    sums, counts = _cluster_sums(points, labels, count)
    return sums / counts[:, None] if 4 * squares.max() < gap and counts.min() > 1 else None


def _best_of_starts(points: np.ndarray, count: int, seed: int, starts: int) -> np.ndarray:
    # Slow to import. It also loads the OpenMP library that is limited below.
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    # OpenMP adds partial sums in whatever order its threads finish.
    with _openmp().limit(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # empty clusters are reported later
        seeded = partial(KMeans, count, random_state=legacy_seed(seed))
        best = seeded(n_init=starts).fit(points)
        if points.shape[1] > count:
            # With many clusters random starts fall short. The first k columns give a better one.
            labels = seeded(n_init=starts).fit(unit_rows(points[:, :count])).labels_
            sums, counts = _cluster_sums(points, labels, count)
            guided = seeded(init=sums / np.maximum(counts, 1)[:, None], n_init=1).fit(points)
            best = min(best, guided, key=lambda run: run.inertia_)
    return best.cluster_centers_


def _centres(
    engine: Engine, embedding: Rows, weights: np.ndarray, n_clusters: int, seed: int
) -> np.ndarray:
    sample = start_sample(engine.source.n_samples, n_clusters, seed)

    def start() -> dict[str, np.ndarray]:
        rows = engine.take("k-means start", sample, embedding)
        return {"centres": partition_sample(rows, weights, n_clusters, seed).centres}

    def lloyd(label: str, centres: np.ndarray) -> dict[str, np.ndarray]:
        kernel = partial(_sum_by_cluster, embedding, KMeansPartition(weights, centres))
        sums = engine.sum(label, kernel, reads_input=embedding.reads_input)
        counts = sums["counts"][:, None]
        return {"centres": np.where(counts > 0, sums["points"] / np.maximum(counts, 1), centres)}

    centres = engine.remember("k-means-0", start)["centres"]
    for index in range(1, _MOST_PASSES + 1):
        previous = centres
        step = partial(lloyd, f"k-means {index}", previous)
        centres = engine.remember(f"k-means-{index}", step)["centres"]
        if np.linalg.norm(centres - previous, axis=1).max() < _SETTLED:
            break
    return centres


def _offsets(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Squared distances, less the points' own squared norms."""
    return np.square(centres).sum(axis=1) - 2 * (points @ centres.T)


def _sum_by_cluster(embedding: Rows, partition: KMeansPartition, block: Block) -> Sums:
    points = points_of(embedding.of(block), partition.column_weights)
    labels = _offsets(points, partition.centres).argmin(axis=1)
    sums, counts = _cluster_sums(points, labels, len(partition.centres))
    return {"points": sums, "counts": counts}


def _cluster_sums(
    points: np.ndarray, labels: np.ndarray, n_clusters: int
) -> tuple[np.ndarray, np.ndarray]:
    # A zero or skipped sample has no direction, and must not pull a centre.
    counted = np.any(points, axis=1).astype(np.float64)
    members = links(labels[:, None], counted[:, None], n_clusters)
    return members.T @ points, members.sum(axis=0)


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")
