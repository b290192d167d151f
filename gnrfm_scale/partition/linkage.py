"""Trees in SciPy's linkage form, and their cuts."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gnrfm_scale.partition.groups import renumbered

#: The strength of the bond between two clusters, and a leaf of each.
Merge = tuple[float, int, int]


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


def pruned(linkage: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The tree of these leaves alone, in their order."""
    number = (np.cumsum(kept) - 1).tolist()
    inner = _within(linkage, np.where(kept, 0, -1))
    return scipy_form([], [(bond, number[a], number[b]) for bond, a, b in inner])


def regrafted(linkage: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """A tree of which these clusters of leaves are a cut, and that is otherwise like this one."""
    owner, first, upper = clusters.copy(), list(range(len(clusters))), []
    for left, right, height, _ in linkage.tolist():
        a, b = first[int(left)], first[int(right)]
        first.append(a)
        if owner[a] != owner[b]:
            upper.append((1 / height - 1, a, b))
            owner[owner == owner[b]] = owner[a]
    return scipy_form(_within(linkage, clusters), upper)


def neighbours_in(linkage: np.ndarray, clusters: np.ndarray, count: int) -> dict[int, list[int]]:
    """For each cluster of leaves, the first `count` others that it is joined to."""
    found: dict[int, list[int]] = {cluster: [] for cluster in clusters.tolist()}
    # Of a branch, `count` + 1 clusters are enough: in a larger one, each has all its neighbours.
    nodes = [[cluster] for cluster in clusters.tolist()]
    for left, right in linkage[:, :2].astype(int).tolist():
        if nodes[left] == nodes[right]:
            nodes.append(nodes[left])
            continue
        for own, other in ((left, right), (right, left)):
            for cluster in nodes[own]:
                found[cluster] += nodes[other][: count - len(found[cluster])]
        nodes.append((nodes[left] + nodes[right])[: count + 1])
    return found


def _within(linkage: np.ndarray, clusters: np.ndarray) -> list[Merge]:
    """The merges that join leaves of one cluster. Those of cluster −1 have none."""
    nodes = [{it: leaf} if it >= 0 else {} for leaf, it in enumerate(clusters.tolist())]
    merges = []
    for left, right, height, _ in linkage.tolist():
        small, large = sorted((nodes[int(left)], nodes[int(right)]), key=len)
        merges += [(1 / height - 1, large[it], leaf) for it, leaf in small.items() if it in large]
        large.update(small)
        nodes.append(large)
    return merges


def _components(pairs: np.ndarray, size: int) -> np.ndarray:
    ends = pairs.astype(np.int32).T
    graph = csr_array((np.ones(len(pairs)), (ends[0], ends[1])), (size, size))
    return connected_components(graph, directed=False)[1]
