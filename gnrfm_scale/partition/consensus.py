"""One partition from several weighted ones: k-means on their indicators."""

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from gnrfm_scale.affinity.neighbours import insert_ranked
from gnrfm_scale.jit import compiled
from gnrfm_scale.partition.leiden import members

_LEAST_WEIGHT = 0.02
# Fewer often stop at the partitions that merely agree best among themselves.
_STARTS, _STARTED_CLUSTERS = 16, 800
_ROUNDS = 8


def consensus(
    partitions: list[np.ndarray], weights: np.ndarray, masses: np.ndarray | None = None
) -> np.ndarray:
    """All have the same number of clusters, and so has the result. The heaviest are its starts."""
    order = np.argsort(-weights, kind="stable")
    order = order[weights[order] > _LEAST_WEIGHT * weights.max()]
    # Nodes on which all partitions agree move as one.
    table = np.column_stack([partitions[index] for index in order])
    atoms, atom_of = np.unique(table, axis=0, return_inverse=True)
    sizes = np.bincount(atom_of.ravel(), masses)
    # Agreeing in a small cluster says more than agreeing in a large one.
    columns = [
        members(labels, weight**0.5 / np.bincount(labels, sizes)[labels] ** 0.25)
        for labels, weight in zip(atoms.T, weights[order], strict=True)
    ]
    H = hstack(columns, format="csr")
    starts = np.clip(_STARTED_CLUSTERS // (atoms.max() + 1), 3, _STARTS)
    runs = [_lloyd(H, sizes, start) for start in atoms.T[:starts]]
    return min(runs, key=lambda run: run[0])[1][atom_of.ravel()]


def _lloyd(H: csr_array, sizes: np.ndarray, labels: np.ndarray) -> tuple[float, np.ndarray]:
    count = labels.max() + 1
    for rounds_left in reversed(range(_ROUNDS)):
        totals = np.bincount(labels, sizes)
        centres = diags_array(1 / totals) @ members(labels, sizes).T @ H
        norms = (centres * centres).sum(axis=1)
        closeness = csr_array(H @ centres.T)
        closeness.data = 2 * closeness.data - norms[closeness.indices]
        nearest = largest_entries(closeness, 1)[0][:, 0]
        all_used = np.bincount(nearest, minlength=count).all()
        if np.array_equal(nearest, labels) or not all_used or not rounds_left:
            break
        labels = nearest
    return -float(norms @ totals), labels


def largest_entries(A: csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns and values of each row's largest stored entries. Zeros fill short rows."""
    columns, values = np.zeros((A.shape[0], count), np.int32), np.full((A.shape[0], count), -np.inf)
    arrays = A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data.astype(np.float64)
    _select(*arrays, columns, values)
    return columns, np.where(np.isinf(values), 0, values)


@compiled
def _select(
    starts: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    for row in range(len(values)):
        for at in range(starts[row], starts[row + 1]):
            if data[at] > values[row, -1]:
                insert_ranked(values[row], columns[row], data[at], indices[at])
