"""Trees in SciPy's linkage form, and their cuts."""

import numpy as np

from gnrfm_scale.partition.groups import renumbered

#: The strength of the bond between two clusters, and a leaf of each.
Merge = tuple[float, int, int]

# The merges within clusters reach at most this share of the height of the first one between them.
_LOWER_HEIGHT = 0.9
# Heights that would tie or fall rise instead, by this much over the whole tree.
_LEAST_RISE = 0.01


def cut(linkage: np.ndarray, count: int) -> np.ndarray:
    """Each leaf's cluster among `count`, numbered in the order of their first leaves."""
    return renumbered(roots(linkage[:, :2].astype(int), len(linkage) + 1, count))


def roots(children: np.ndarray, n_leaves: int, count: int) -> np.ndarray:
    """The node that holds each leaf once the merges have left `count` clusters."""
    done = children[: max(0, n_leaves - count)].tolist()
    root = list(range(n_leaves + len(done)))
    for node, (left, right) in reversed(list(enumerate(done, n_leaves))):
        root[left] = root[right] = root[node]
    return np.array(root[:n_leaves])


def children_of(merges: list[Merge], n_leaves: int) -> np.ndarray:
    """The two nodes that each merge joins, numbered as SciPy does."""
    parent = list(range(n_leaves + len(merges)))

    def root(node: int) -> int:
        while parent[node] != node:
            parent[node] = node = parent[parent[node]]
        return node

    children = []
    for node, (_, *pair) in enumerate(merges, n_leaves):
        left, right = map(root, pair)
        parent[left] = parent[right] = node
        children.append((left, right))
    return np.array(children, int).reshape(-1, 2)


def scipy_form(lower: list[Merge], upper: list[Merge]) -> np.ndarray:
    """From the merges within clusters and those between them. A height is 1/(1 + bond)."""
    merges = lower + upper
    heights = 1 / (1 + np.array([bond for bond, _, _ in merges]))
    if lower and upper:
        within = heights[: len(lower)]
        within *= min(1, _LOWER_HEIGHT * heights[len(lower)] / within.max())
    n_leaves = len(merges) + 1
    children = np.sort(children_of(merges, n_leaves))
    sizes = [1] * n_leaves
    for step, (left, right) in enumerate(children.tolist()):
        previous = heights[step - 1] if step else 0
        heights[step] = max(heights[step], previous + _LEAST_RISE / n_leaves)
        sizes.append(sizes[left] + sizes[right])
    return np.column_stack([children, heights, sizes[n_leaves:]])


def pruned(linkage: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The tree of these leaves alone, in their order."""
    number = (np.cumsum(kept) - 1).tolist()
    inner = _within(linkage, np.where(kept, 0, -1))
    return scipy_form([], [(bond, number[a], number[b]) for bond, a, b in inner])


def subdivided(linkage: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """The tree with each leaf in parts, which join first. `origins` has each part's, ascending."""
    firsts = np.unique(origins, return_index=True)[1]
    merges = _within(linkage, np.zeros(len(firsts), int))
    strongest = max((bond for bond, _, _ in merges), default=1.0)
    later_parts = np.flatnonzero(np.diff(origins) == 0) + 1
    lower = [(strongest, part - 1, part) for part in later_parts.tolist()]
    return scipy_form(lower, [(bond, firsts[a], firsts[b]) for bond, a, b in merges])


def regrafted(linkage: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """A tree of which these clusters of leaves are a cut, and that is otherwise like this one."""
    owner = clusters.copy()
    first_leaf = list(range(len(clusters)))
    upper = []
    for left, right, height, _ in linkage.tolist():
        a, b = (first_leaf[int(node)] for node in (left, right))
        first_leaf.append(a)
        if owner[a] != owner[b]:
            upper.append((1 / height - 1, a, b))
            owner[owner == owner[b]] = owner[a]
    return scipy_form(_within(linkage, clusters), upper)


def neighbours_in(linkage: np.ndarray, clusters: np.ndarray) -> dict[int, int]:
    """For each cluster of leaves, one from the first branch that it is joined to."""
    found: dict[int, int] = {}
    first_clusters = clusters.tolist()
    for left, right in linkage[:, :2].astype(int).tolist():
        one = first_clusters[left]
        other = first_clusters[right]
        if one != other:
            found.setdefault(one, other)
            found.setdefault(other, one)
        first_clusters.append(one)
    return found


def _within(linkage: np.ndarray, clusters: np.ndarray) -> list[Merge]:
    """The merges that join leaves of one cluster. Leaves of cluster −1 are left out."""
    nodes = [{it: leaf} if it >= 0 else {} for leaf, it in enumerate(clusters.tolist())]
    merges = []
    for left, right, height, _ in linkage.tolist():
        small, large = sorted((nodes[int(left)], nodes[int(right)]), key=len)
        merges += [(1 / height - 1, large[it], leaf) for it, leaf in small.items() if it in large]
        large.update(small)
        nodes.append(large)
    return merges
