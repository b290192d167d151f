"""Groups of high modularity, by the Leiden algorithm, and sums over groups."""

import numpy as np
from graspologic_native import leiden_csr
from scipy.sparse import csr_array

from gnrfm_scale.jit import compiled
from gnrfm_scale.spectral.nystrom import links

_MOST_TRIES = 8
_MOST_SWEEPS = 10


def leiden(W: csr_array, resolution: float, seed: int) -> np.ndarray:
    groups = np.arange(W.shape[0]) + W.shape[0]  # a node with no links stays alone
    if W.nnz:
        arrays = W.indptr.astype(np.int64), W.indices.astype(np.int32), W.data.astype(np.float64)
        _, found = leiden_csr(*arrays, W.shape[0], resolution=resolution, seed=seed % 2**64)
        groups[list(found)] = list(found.values())
    return renumbered(groups)


def groups_of(W: csr_array, at_least: int, seed: int) -> np.ndarray:
    """The resolution rises until there are that many groups. If it never does, each node is one."""
    resolution = max(1.0, at_least / 20)
    for _ in range(_MOST_TRIES if at_least < W.shape[0] else 0):
        groups = leiden(W, resolution, seed)
        if (count := groups.max() + 1) >= at_least:
            return groups
        resolution *= max(1.5, (1.1 * at_least / count) ** 1.7)
    return np.arange(W.shape[0])


def renumbered(labels: np.ndarray) -> np.ndarray:
    """From 0, in the order in which they first appear."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def members(labels: np.ndarray, weights: np.ndarray | None = None, count: int = 0) -> csr_array:
    """Nodes × groups, with each node's weight under its group."""
    weights = np.ones(len(labels), np.float32) if weights is None else weights
    return links(labels[:, None], weights[:, None], count or labels.max() + 1)


def between(W: csr_array, groups: np.ndarray) -> csr_array:
    H = members(groups)
    return csr_array(H.T @ W @ H, dtype=np.float64)


def smoothed(W: csr_array, labels: np.ndarray) -> np.ndarray:
    """Each node moves to the cluster that it is linked to most. No cluster loses its last node."""
    labels = labels.astype(np.int64)
    arrays = W.indptr.astype(np.int64), W.indices.astype(np.int64), W.data.astype(np.float32)
    _move(*arrays, labels, np.bincount(labels))
    return labels


@compiled
def _move(
    starts: np.ndarray, ends: np.ndarray, weights: np.ndarray, labels: np.ndarray, sizes: np.ndarray
) -> None:
    pull = np.zeros(len(sizes))
    for _ in range(_MOST_SWEEPS):
        moved = False
        for node in range(len(labels)):
            own = best = labels[node]
            for link in range(starts[node], starts[node + 1]):
                pull[labels[ends[link]]] += weights[link]
            for link in range(starts[node], starts[node + 1]):
                if pull[labels[ends[link]]] > pull[best]:
                    best = labels[ends[link]]
            for link in range(starts[node], starts[node + 1]):
                pull[labels[ends[link]]] = 0
            if best != own and sizes[own] > 1:
                labels[node], moved = best, True
                sizes[own] -= 1
                sizes[best] += 1
        if not moved:
            break
