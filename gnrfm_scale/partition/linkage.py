"""Average linkage on a graph, and cuts of a tree in SciPy's linkage form."""

import heapq
from operator import truediv

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from gnrfm_scale.partition.leiden import between, renumbered

#: The density of the links between two groups, and a node of each.
Merge = tuple[float, int, int]


def average_linkage(B: csr_array, volumes: np.ndarray | None = None) -> list[Merge]:
    """Densest first. Density is the links between two groups over what chance would give them.

    It follows chains of nearest neighbours. Groups with no links join last, smallest first.
    """
    given = B.sum(axis=1) if volumes is None else volumes
    volume, total = (given + 1e-12).tolist(), float(given.sum())
    ends, weights, starts = B.indices.tolist(), B.data.tolist(), B.indptr.tolist()
    linked = [
        {ends[at]: weights[at] for at in range(starts[node], starts[node + 1]) if ends[at] != node}
        for node in range(B.shape[0])
    ]
    _make_symmetric(linked)
    merges: list[Merge] = []
    pieces: list[tuple[float, int]] = []
    open_ = dict.fromkeys(range(B.shape[0]))
    chain: list[int] = []
    while open_:
        chain = chain or [next(reversed(open_))]
        node, near = chain[-1], linked[chain[-1]]
        if not near:
            heapq.heappush(pieces, (volume[node], node))
            del open_[chain.pop()]
            continue
        other = max(
            zip(map(truediv, near.values(), map(volume.__getitem__, near)), near, strict=True)
        )[1]
        if other not in chain:  # only by a tie or by rounding is it further back than one step
            chain.append(other)
            continue
        del chain[chain.index(other) :], open_[other]
        merges.append((total * near.pop(other) / (volume[node] * volume[other]), node, other))
        volume[node] += volume[other]
        for end, weight in linked[other].items():
            if end != node:
                del linked[end][other]
                near[end] = linked[end][node] = near.get(end, 0.0) + weight
    merges.sort(key=lambda merge: -merge[0])
    while len(pieces) > 1:
        (size, node), (other_size, other) = heapq.heappop(pieces), heapq.heappop(pieces)
        merges.append((0.0, node, other))
        heapq.heappush(pieces, (size + other_size, node))
    return merges


def _make_symmetric(linked: list[dict[int, float]]) -> None:
    """Sparse products round the two directions differently, and may drop one."""
    for node, near in enumerate(linked):
        for end, weight in near.items():
            linked[end][node] = weight


def merged_to(merges: list[Merge], count: int) -> np.ndarray:
    """Each node's group once only `count` are left."""
    size = len(merges) + 1
    done = np.array([merge[1:] for merge in merges[: max(0, size - count)]], int).reshape(-1, 2)
    return _components(done, size)


def gaps(merges: list[Merge]) -> np.ndarray:
    """Entry k: how much denser the last merge that leaves k groups is than the next one."""
    densities = np.array([merge[0] for merge in reversed(merges)]) + 1e-9
    return np.r_[1, 1, densities[1:] / densities[:-1], 1]


def nested_linkage(B: csr_array, clusters: np.ndarray) -> np.ndarray:
    """SciPy's form of average linkage over B's nodes, with `clusters` as one of its cuts.

    A height is 1/(1 + density), adjusted as `scipy_form` says.
    """
    pairs = coo_array(B)
    inside = clusters[pairs.row] == clusters[pairs.col]
    # A faint link to the first node of its cluster keeps each cluster in one piece.
    nodes, first = np.arange(len(clusters)), np.unique(clusters, return_index=True)[1]
    rows, columns = np.r_[pairs.row[inside], nodes], np.r_[pairs.col[inside], first[clusters]]
    within = csr_array((np.r_[pairs.data[inside], np.full(len(nodes), 1e-9)], (rows, columns)))
    within.resize(B.shape)
    within = csr_array(within.maximum(within.T))
    lower = average_linkage(within, B.sum(axis=1) + 1e-9)[: len(nodes) - len(first)]
    upper = average_linkage(between(B, clusters))
    return scipy_form(lower, [(density, first[a], first[b]) for density, a, b in upper])


def cut(linkage: np.ndarray, count: int) -> np.ndarray:
    """Each leaf's cluster among `count`, numbered in the order of their first leaves."""
    n_leaves = len(linkage) + 1
    children = linkage[: max(0, n_leaves - count), :2].astype(int)
    parents = n_leaves + np.arange(children.size) // 2
    joined = _components(np.column_stack([children.ravel(), parents]), 2 * n_leaves)
    return renumbered(joined[:n_leaves])


def scipy_form(lower: list[Merge], upper: list[Merge]) -> np.ndarray:
    """The heights rise strictly. Those within clusters shrink to stay below those between them."""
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
