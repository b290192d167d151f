"""The linkage: join the two clusters with the strongest bond, again and again."""

from dataclasses import dataclass

import numpy as np

from gnrfm_scale.jit import compiled
from gnrfm_scale.partition.groups import Groups, renumbered, slice_share
from gnrfm_scale.partition.linkage import Merge

# Enough to join clusters that have no links by their distance.
_ATTRACTION = 0.02
# Among more clusters than this, only linked ones are compared.
_ALL_PAIRS = 1000


@dataclass(frozen=True)
class Joins:
    """In their order. Nodes are numbered as SciPy does: the groups, then each join."""

    merges: list[Merge]
    #: The two nodes of each join.
    children: np.ndarray
    #: Of each node: as `Groups` has them,
    masses: np.ndarray
    lengths: np.ndarray
    counts: np.ndarray
    sizes: np.ndarray
    #: the share of its links that leave it, and the squared norm of its points' sum.
    outflows: np.ndarray
    squares: np.ndarray

    @property
    def slices(self) -> np.ndarray:
        return slice_share(self.masses, self.squares, self.lengths)

    def nodes(self, count: int) -> np.ndarray:
        """Those that are the clusters, in a whole tree, once `count` are left."""
        done = max(0, len(self.merges) + 1 - count)
        return np.setdiff1d(np.arange(len(self.merges) + 1 + done), self.children[:done])

    def labels(self, count: int) -> np.ndarray:
        """Of the groups."""
        size = len(self.masses) - len(self.merges)
        owners = list(range(len(self.masses)))
        done = self.children[: max(0, size - count)].tolist()
        for step, (left, right) in reversed(list(enumerate(done))):
            owners[left] = owners[right] = owners[size + step]
        return renumbered(np.array(owners[:size]))


def join(
    groups: Groups,
    evenness: float = 0.0,
    least_size: float = 0.0,
    count: int = 1,
    zones: np.ndarray | None = None,
    apart: np.ndarray | None = None,
    attraction: float = _ATTRACTION,
) -> Joins:
    """Until `count` clusters are left, or one in each zone.

    With `evenness` above 0, small clusters join sooner. Those below `least_size` join first.
    Clusters attract without links too, as if by `attraction` times the links that a slice cuts.
    No two groups that `apart` marks end in one cluster.
    """
    size, B = len(groups), groups.links
    zones = np.zeros(size, np.int64) if zones is None else zones.astype(np.int64)
    apart = np.zeros(size, bool) if apart is None else apart.copy()
    n_joins = max(0, size - max(count, len(np.unique(zones)), int(apart.sum())))
    pairs, bonds = np.empty((n_joins, 2), np.int64), np.empty(n_joins)
    nodes = np.empty((size + n_joins, 6))
    volumes = B.sum(axis=1) + 1e-30
    totals = np.column_stack(
        [groups.masses, volumes, B.diagonal(), groups.lengths, groups.counts, groups.sizes]
    )
    squares = np.square(groups.sums.sum(axis=0), dtype=np.float64).sum()
    faint = attraction * slice_share(groups.masses.sum(), squares, groups.lengths.sum())
    _join(
        (B.indptr.astype(np.int64), B.indices.astype(np.int64), B.data),
        (totals, groups.sums.astype(np.float64), groups.smooth_sums.astype(np.float64)),
        (float(evenness), float(least_size), float(faint)),
        zones,
        apart,
        pairs,
        bonds,
        nodes,
    )
    node, children = list(range(size)), pairs.copy()
    for step, (kept, gone) in enumerate(pairs.tolist()):
        children[step], node[kept] = (node[kept], node[gone]), size + step
    merges = list(zip(bonds.tolist(), *pairs.T.tolist(), strict=True))
    return Joins(merges, children, *nodes.T)


@compiled
def _join(
    links: tuple[np.ndarray, np.ndarray, np.ndarray],
    sums: tuple[np.ndarray, np.ndarray, np.ndarray],
    rule: tuple[float, float, float],
    zones: np.ndarray,
    apart: np.ndarray,
    pairs: np.ndarray,
    bonds: np.ndarray,
    nodes: np.ndarray,
) -> None:
    """Each cluster keeps its best partner, and looks again only once that one has changed."""
    (starts, ends, weights), (totals, plain, smooth) = links, sums
    evenness, least_size, faint = rule
    size, whole = len(zones), totals[:, 0].sum()
    # A cluster goes by one of its groups. The others follow it in a ring.
    owner, following = np.arange(size), np.arange(size)
    directions, traits = np.empty_like(smooth), np.empty((size, 2))
    best, partner = np.full(size, np.inf), np.full(size, -1)
    changed, looked = np.zeros(size, np.int64), np.full(size, -1)
    linked, near = np.zeros(size), np.empty(size, np.int64)

    # A knockout tournament of the best bonds: node i has the winner of nodes 2i and 2i + 1.
    winners = np.empty(2 * size, np.int64)

    def play(node: int) -> None:
        a, b = winners[2 * node], winners[2 * node + 1]
        winners[node] = a if best[a] > best[b] or (best[a] == best[b] and a < b) else b

    def describe(a: int, node: int) -> None:
        mass, volume, inside = totals[a, :3]
        square = norm = 0.0
        for j in range(plain.shape[1]):
            square += plain[a, j] ** 2
            norm += smooth[a, j] ** 2
        for j in range(plain.shape[1]):
            directions[a, j] = smooth[a, j] / (np.sqrt(norm) + 1e-300)
        nodes[node, 0] = mass
        for j in range(1, 4):
            nodes[node, j] = totals[a, j + 2]
        nodes[node, 4] = (volume - inside - 1e-30) / volume
        nodes[node, 5] = square
        traits[a, 0], traits[a, 1] = (mass / whole) ** 0.25, (mass / whole) ** evenness

    def gather(a: int) -> int:
        count, group = 0, a
        while True:
            for at in range(starts[group], starts[group + 1]):
                other = owner[ends[at]]
                if other != a and weights[at] > 0:
                    near[count] = other
                    count += linked[other] == 0
                    linked[other] += weights[at]
            group = following[group]
            if group == a:
                return count

    def bond(a: int, b: int) -> float:
        low, high = (a, b) if (totals[a, 0], a) < (totals[b, 0], b) else (b, a)
        distance = 1e-30
        for j in range(directions.shape[1]):
            distance += (directions[a, j] - directions[b, j]) ** 2 / 2
        # A larger cluster gets more of the links by chance, hence the fourth root of its mass.
        share = linked[b] / totals[low, 1] / traits[high, 0] + faint
        sizes = traits[low, 1] ** 2 * traits[high, 1]
        is_too_small = min(totals[a, 5], totals[b, 5]) < least_size
        return share / (distance * sizes) * (1e100 if is_too_small else 1)

    for a in range(size):
        describe(a, a)
        winners[size + a] = a
    step, all_pairs, is_stale = 0, False, True
    while step < len(pairs):
        for node in range(size - 1 if is_stale else 0, 0, -1):
            play(node)
        a, is_stale = winners[1], False
        if not all_pairs and (size - step <= _ALL_PAIRS or best[a] <= 0):
            all_pairs = is_stale = True
            for a in range(size):
                best[a], looked[a] = (np.inf if owner[a] == a else -1.0), -1
            continue
        b, count = partner[a] % size, gather(a)
        if looked[a] < changed[b] or owner[b] != b:
            best[a], partner[a], looked[a] = 0.0, a, step
            for at in range(size if all_pairs else count):
                b = at if all_pairs else near[at]
                if owner[b] == b and b != a and zones[b] == zones[a] and not apart[a] & apart[b]:
                    strength = bond(a, b)
                    if strength > best[a] or partner[a] == a:
                        best[a], partner[a] = strength + 1e-300, b
        else:
            pairs[step, 0], pairs[step, 1], bonds[step] = a, b, best[a]
            for j in range(totals.shape[1]):
                totals[a, j] += totals[b, j]
            totals[a, 2] += 2 * linked[b]
            apart[a] |= apart[b]
            for j in range(plain.shape[1]):
                plain[a, j] += plain[b, j]
                smooth[a, j] += smooth[b, j]
            group = b
            while owner[group] == b:
                owner[group], group = a, following[group]
            following[a], following[b] = following[b], following[a]
            describe(a, size + step)
            step += 1
            best[a], best[b], changed[a], looked[a] = np.inf, -1.0, step, -1
        for at in range(count):
            linked[near[at]] = 0
        for player in (a, b):
            node = (size + player) // 2
            while node:
                play(node)
                node //= 2
