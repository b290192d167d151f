"""Trees in SciPy's linkage form, and their cuts."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gnrfm_scale.partition.groups import renumbered

#: The strength of the bond between two clusters, and a leaf of each.
Merge = tuple[float, int, int]


def merged_to(merges: list[Merge], n_leaves: int, count: int) -> np.ndarray:
    """Each leaf's cluster once only `count` are left."""
    done = [merge[1:] for merge in merges[: max(0, n_leaves - count)]]
    return _components(np.array(done, int).reshape(-1, 2), n_leaves)


def cut(linkage: np.ndarray, count: int) -> np.ndarray:
    """Each leaf's cluster among `count`, numbered in the order of their first leaves."""
    n_leaves = len(linkage) + 1
    children = linkage[: max(0, n_leaves - count), :2].astype(int)
    parents = n_leaves + np.arange(children.size) // 2
    joined = _components(np.column_stack([children.ravel(), parents]), 2 * n_leaves)
    return renumbered(joined[:n_leaves])


def scipy_form(lower: list[Merge], upper: list[Merge]) -> np.ndarray:
    """A height is 1/(1 + bond), and they rise strictly. Those within clusters shrink to stay below
    those between them."""
    merges = lower + upper
    heights = 1 / (1 + np.array([merge[0] for merge in merges]))
    if lower and upper:
        heights[: len(lower)] *= min(1, 0.9 * heights[len(lower)] / heights[: len(lower)].max())
    n_leaves, height = len(merges) + 1, 0.0
    parent, sizes = list(range(n_leaves)), [1] * n_leaves

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = node = parent[parent[node]]
        return node

    linkage = np.empty((len(merges), 4))
    for row, own, (_, *pair) in zip(linkage, heights, merges, strict=True):
        left, right = sorted(map(root, pair))
        height = max(own, height + 0.01 / n_leaves)
        parent[left] = parent[right] = len(parent)
        parent.append(len(parent))
        sizes.append(sizes[left] + sizes[right])
        row[:] = left, right, height, sizes[-1]
    return linkage


def _components(pairs: np.ndarray, size: int) -> np.ndarray:
    ends = pairs.astype(np.int32).T
    graph = csr_array((np.ones(len(pairs)), (ends[0], ends[1])), (size, size))
    return connected_components(graph, directed=False)[1]
