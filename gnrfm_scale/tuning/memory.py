"""What the search holds, and the most that the affinity and the partition may hold."""

from functools import reduce

from gnrfm_scale.affinity.neighbours import TREE_NEIGHBORS
from gnrfm_scale.affinity.rare import NEW_COLUMNS
from gnrfm_scale.affinity.registry import settle
from gnrfm_scale.affinity.svd import SVDAffinity
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.threads import CLIENT_THREADS
from gnrfm_scale.parameters import Parameters, given_or
from gnrfm_scale.partition.trial import trial_bytes
from gnrfm_scale.solver.memory import RowSize
from gnrfm_scale.tuning.bounds import MOST_ROUNDS, SKETCHED_FEATURES, UpperBounds


def search_memory(asked: Parameters, bounds: UpperBounds, itemsize: int) -> StageMemory:
    trial = trial_bytes(bounds.searched, bounds.rank, given_or(asked.n_neighbors, TREE_NEIGHBORS))
    coordinates = 2 * bounds.searched * bounds.rank * itemsize
    return StageMemory(work=CLIENT_THREADS * trial + coordinates)


def affinity_memory(asked: Parameters, bounds: UpperBounds, itemsize: int) -> StageMemory:
    n, names = bounds.n_samples, [bounds.affinity.name] + [SVDAffinity.name] * bounds.may_take_svd
    each = (
        settle(it, asked, bounds.landmarks).memory(n, bounds.rank, bounds.eigenvectors, itemsize)
        for it in names
    )
    return reduce(StageMemory.larger, each)


def partition_memory(asked: Parameters, bounds: UpperBounds) -> StageMemory:
    n_neighbors = given_or(asked.n_neighbors, TREE_NEIGHBORS)
    return bounds.partition.memory(bounds.landmarks, bounds.rank, n_neighbors, bounds.eigenvectors)


def discovery_memory(bounds: UpperBounds, n_samples: int, row: RowSize) -> StageMemory:
    """The unexplained samples, as they add up; then their points, their graph and new columns."""
    kept = bounds.scouted(n_samples, row.n_values)
    rows, points = kept * row.as_read, kept * min(row.n_features, SKETCHED_FEATURES) * row.itemsize
    columns = 8 * 4 * MOST_ROUNDS * NEW_COLUMNS * row.n_features * bool(kept)
    return StageMemory(work=2 * rows + max(4 * points, columns), arguments=2 * rows)
