"""Agglomerative clustering of the groups: join the two with the strongest bond, again and again.

    bond = (share of the smaller one's links that go to the larger + attraction) / distance

The distance is 1 − cos between the two clusters' means after diffusion.
"""

from dataclasses import dataclass
from functools import cached_property
from heapq import heappop, heappush

import numpy as np

from gnrfm_scale.affinity.graph import TINY
from gnrfm_scale.jit import compiled
from gnrfm_scale.partition.groups import Groups, LinkArrays, link_arrays, plane_cut, renumbered
from gnrfm_scale.partition.linkage import Merge, children_of, roots

# This is enough to join clusters that have no links by their distance.
_ATTRACTION = 0.02
# A larger cluster gets more links by chance, so their share is divided by this power of its mass.
_CHANCE_POWER = 0.25
# A bond is multiplied by this if either cluster is too small, so that those join first.
_FIRST = 1e100
# While more clusters than this are left, only linked ones are compared, to save time.
_ALL_PAIRS = 1000


@dataclass(frozen=True)
class Joins:
    """A tree over the groups. Its nodes are numbered as in SciPy: the groups, then each join."""

    groups: Groups
    merges: list[Merge]
    #: For each join: its two nodes, and the weight of the links between them.
    children: np.ndarray
    between: np.ndarray

    def labels(self, count: int) -> np.ndarray:
        """Each group's cluster once `count` are left."""
        return renumbered(self.nodes(count))

    def nodes(self, count: int) -> np.ndarray:
        """The node that holds each group once `count` are left."""
        return roots(self.children, len(self.groups), count)

    def totals(self, of_groups: np.ndarray, of_joins: np.ndarray | float = 0.0) -> np.ndarray:
        """For each node, the sum of these values over the groups and the joins within it."""
        size = len(self.groups)
        totals = np.zeros((size + len(self.children), *of_groups.shape[1:]))
        totals[:size] = of_groups
        totals[size:] = of_joins
        for node, (left, right) in enumerate(self.children.tolist(), size):
            totals[node] += totals[left] + totals[right]
        return totals

    @cached_property
    def masses(self) -> np.ndarray:
        return self.totals(self.groups.masses)

    @cached_property
    def squares(self) -> np.ndarray:
        """For each node, the squared norm of the sum of its points."""
        return np.square(self.totals(self.groups.sums)).sum(axis=1)

    @cached_property
    def plane_cuts(self) -> np.ndarray:
        return plane_cut(self.masses, self.squares, self.totals(self.groups.lengths))

    @cached_property
    def leaks(self) -> np.ndarray:
        volumes = self.totals(self.groups.links.sum(axis=1))
        inside = self.totals(self.groups.links.diagonal(), 2 * self.between)
        return (volumes - inside) / (volumes + TINY) / self.plane_cuts


def join(
    groups: Groups,
    evenness: float = 0.0,
    least_size: float = 0.0,
    count: int = 1,
    zones: np.ndarray | None = None,
    apart: np.ndarray | None = None,
    attraction: float = _ATTRACTION,
) -> Joins:
    """Join groups of the same zone until `count` clusters are left, or one in each zone.

    With `evenness` above 0, small clusters join sooner. Those below `least_size` join first.
    `attraction` is a multiple of the share of all links that a random plane would cut.
    No two groups that `apart` marks end in one cluster.
    """
    size = len(groups)
    zones = np.zeros(size, np.int64) if zones is None else zones.astype(np.int64)
    apart = np.zeros(size, bool) if apart is None else apart.copy()
    square = np.square(groups.sums.sum(axis=0), dtype=np.float64).sum()
    whole_cut = plane_cut(groups.masses.sum(), square, groups.lengths.sum())
    pairs, bonds, between = _join(
        links=link_arrays(groups.links),
        masses=groups.masses.astype(np.float64),
        volumes=groups.links.sum(axis=1) + TINY,
        sizes=groups.sizes.astype(np.float64),
        sums=groups.smooth_sums.astype(np.float64),
        zones=zones,
        apart=apart,
        evenness=float(evenness),
        least_size=float(least_size),
        attraction=float(attraction * whole_cut),
        n_joins=max(0, size - max(count, len(np.unique(zones)), int(apart.sum()))),
    )
    merges = list(zip(bonds.tolist(), *pairs.T.tolist(), strict=True))
    return Joins(groups, merges, children_of(merges, size), between)


@compiled
def _join(
    links: LinkArrays,
    masses: np.ndarray,
    volumes: np.ndarray,
    sizes: np.ndarray,
    sums: np.ndarray,
    zones: np.ndarray,
    apart: np.ndarray,
    evenness: float,
    least_size: float,
    attraction: float,
    n_joins: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each join: a group of each cluster, their bond, and the weight of their links.

    A cluster's totals are kept under one of its groups, its owner, and are updated in place.
    """
    starts, ends, weights = links
    size, width = sums.shape
    whole = masses.sum()
    pairs = np.empty((n_joins, 2), np.int64)
    bonds, between = np.empty((2, n_joins))
    owner = np.arange(size)
    following = np.arange(size)  # The groups of a cluster form a circular list.
    directions = np.empty_like(sums)
    chance = np.zeros(size)
    size_factor = np.zeros(size)
    linked = np.zeros(size)
    near = np.empty(size, np.int64)

    def refresh(a: int) -> None:
        square = 0.0
        for j in range(width):
            square += sums[a, j] ** 2
        for j in range(width):
            directions[a, j] = sums[a, j] / (np.sqrt(square) + TINY)
        chance[a] = (masses[a] / whole) ** _CHANCE_POWER
        size_factor[a] = (masses[a] / whole) ** evenness

    def gather_links(a: int) -> int:
        """List the clusters that `a` links to in `near`, and add the weights up in `linked`."""
        count = 0
        group = a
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
        small, large = (a, b) if (masses[a], a) < (masses[b], b) else (b, a)
        distance = TINY
        for j in range(width):
            distance += (directions[a, j] - directions[b, j]) ** 2 / 2
        share = linked[b] / volumes[small] / chance[large] + attraction
        strength = share / (distance * size_factor[small] ** 2 * size_factor[large])
        return strength * (_FIRST if min(sizes[a], sizes[b]) < least_size else 1)

    for a in range(size):
        refresh(a)
    # The heap has each cluster's best bond, negated. A cluster looks for its best partner only
    # when it comes to the top, and again if either has changed since the step at which it looked.
    heap = [(-np.inf, a) for a in range(size)]
    partner = np.arange(size)
    looked = np.full(size, -1)
    changed = np.zeros(size, np.int64)
    step = 0
    all_pairs = size <= _ALL_PAIRS
    while step < n_joins:
        negated, a = heappop(heap)
        if owner[a] != a:
            continue
        if not all_pairs and (size - step <= _ALL_PAIRS or negated == 0):
            all_pairs = True
            heap = [(-np.inf, a) for a in range(size)]
            looked[:] = -1
            continue
        n_near = gather_links(a)
        b = partner[a]
        if looked[a] < changed[b] or owner[b] != b:
            best = 0.0
            partner[a] = a
            looked[a] = step
            for at in range(size if all_pairs else n_near):
                b = at if all_pairs else near[at]
                if owner[b] == b and b != a and zones[b] == zones[a] and not apart[a] & apart[b]:
                    strength = bond(a, b)
                    if strength > best:
                        best = strength
                        partner[a] = b
        else:
            pairs[step, 0] = a
            pairs[step, 1] = b
            bonds[step] = -negated
            between[step] = linked[b]
            masses[a] += masses[b]
            volumes[a] += volumes[b]
            sizes[a] += sizes[b]
            apart[a] |= apart[b]
            for j in range(width):
                sums[a, j] += sums[b, j]
            group = b
            while owner[group] == b:
                owner[group] = a
                group = following[group]
            following[a], following[b] = following[b], following[a]
            refresh(a)
            step += 1
            changed[a] = step
            looked[a] = -1
            best = np.inf
        heappush(heap, (-best, a))
        for at in range(n_near):
            linked[near[at]] = 0
    return pairs, bonds, between
