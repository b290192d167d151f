"""A given number of clusters of the groups, and how good they are, judged without labels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import entr

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.jit import compiled
from gnrfm_scale.parameters import AUTO
from gnrfm_scale.partition.count import evidence_of
from gnrfm_scale.partition.groups import Groups, members
from gnrfm_scale.partition.joining import join


@dataclass(frozen=True)
class _Sizes:
    """A cut's merit is weight × the entropy of its sizes − ln(the links that it cuts + floor)."""

    #: The linkage's evenness in each tree that is tried.
    starts: tuple[float, ...]
    weight: float
    #: Cuts that are cheaper than this count alike.
    floor: float


# At a weight of 1, twice the effective number of clusters is worth twice the cut. docs/method.md
# shows the plateau around each value.
_SIZES = {
    "any": _Sizes((0.0,), 1.0, 0.002),
    "even": _Sizes((0.4, 0.6, 0.8, 1.1, 1.5, 2.0, 2.8), 4.0, 0.01),
}
# "auto" compares the two by a like merit, in which the leak stands for a quarter of the cut: a
# corner of a thin background is cheap to cut, but leaks. About equal merits go to "even".
_ENTROPY_WEIGHT, _LEAK_WEIGHT, _EVEN_BONUS = 0.85, 0.25, 0.07
#: Leaks below this are all alike: a few stray links.
NO_LEAK = 0.003
_CLEAR_LEAK = 0.1
_MOST_SWEEPS = 20
# For each link: in the graph, in the walk and in Leiden's copies.
_LINK_BYTES = 130


@dataclass(frozen=True)
class Cut:
    #: The share of all links that leave their cluster, and the mean of each cluster's share.
    share: float
    normalized: float
    #: Of the clusters' sizes. It is ln k for even ones.
    entropy: float

    @classmethod
    def of(cls, W: csr_array, labels: np.ndarray) -> Self:
        H = members(labels)
        B = csr_array(H.T @ W @ H, dtype=np.float64)
        inside, volumes = B.diagonal(), B.sum(axis=1) + 1e-30
        total = volumes.sum()
        found = 1 - inside.sum() / total, 1 - np.mean(inside / volumes), entr(volumes / total).sum()
        return cls(*map(float, found))


@dataclass(frozen=True)
class Trial:
    groups: Groups
    #: Of each group.
    clusters: np.ndarray
    sizes: str

    @classmethod
    def of(cls, groups: Groups, count: int, sizes: str = AUTO, least_mass: float = 0.0) -> Self:
        kinds = _SIZES if sizes == AUTO else [sizes]
        tried = [cls._best(groups, count, kind, least_mass) for kind in kinds]
        return max(tried, key=cls._appeal)

    @classmethod
    def over(cls, landmarks: Landmarks, count: int, sizes: str = AUTO) -> Self:
        return cls.of(Groups.found(landmarks, count), count, sizes)

    @classmethod
    def _best(cls, groups: Groups, count: int, sizes: str, least_mass: float) -> Self:
        rule, B, whole, tried = _SIZES[sizes], groups.links, groups.masses.sum(), []
        links = B.indptr.astype(np.int64), B.indices.astype(np.int64), B.data / (B.sum() + 1e-30)
        for evenness in rule.starts:
            clusters = join(groups, evenness, least_mass, count).labels(count).astype(np.int64)
            shares = groups.masses / whole
            _move(*links, shares, clusters, rule.weight, rule.floor, least_mass / whole)
            tried.append(cls(groups, clusters, sizes))
        return max(tried, key=lambda it: it._merit(rule.weight, rule.floor))

    @property
    def count(self) -> int:
        return int(self.clusters.max()) + 1

    @property
    def labels(self) -> np.ndarray:
        """Of the landmarks."""
        return self.clusters[self.groups.of]

    @cached_property
    def cut(self) -> Cut:
        return Cut.of(self.groups.links, self.clusters)

    @cached_property
    def leak(self) -> float:
        """The clusters' mean: the links that leave one, over those that a slice would cut."""
        return float(np.minimum(1, self.groups.merged(self.clusters).leaks()).mean())

    @property
    def clarity(self) -> float:
        return -np.log(self.leak + NO_LEAK)

    @property
    def is_clear(self) -> bool:
        """Any graph in few dimensions leaks little, so there must be evidence too."""
        it = self.groups.merged(self.clusters)
        evidence = evidence_of(it.masses, it.leaks(), it.slices(), it.counts, it.masses.sum())
        return bool(self.leak < _CLEAR_LEAK and evidence.sum() > 0)

    def _merit(self, weight: float, floor: float) -> float:
        masses = np.bincount(self.clusters, self.groups.masses)
        return weight * entr(masses / masses.sum()).sum() - np.log(self.cut.share + floor)

    def _appeal(self) -> float:
        rest = 1 - _LEAK_WEIGHT
        merit = self._merit(_ENTROPY_WEIGHT / rest, _SIZES["any"].floor)
        return rest * merit + _LEAK_WEIGHT * self.clarity + _EVEN_BONUS * (self.sizes == "even")


def trial_bytes(n_landmarks: int, rank: int, n_neighbors: int) -> int:
    return n_landmarks * (4 * 4 * rank + _LINK_BYTES * 2 * min(n_neighbors, n_landmarks))


@compiled
def _move(
    starts: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    masses: np.ndarray,
    clusters: np.ndarray,
    weight: float,
    floor: float,
    least_mass: float,
) -> None:
    """Move one group at a time while that raises the merit. Links and masses add up to 1."""
    totals, pull = np.zeros((2, clusters.max() + 1))
    cut = floor
    for group in range(len(clusters)):
        totals[clusters[group]] += masses[group]
        for at in range(starts[group], starts[group + 1]):
            cut += weights[at] * (clusters[ends[at]] != clusters[group])
    for _ in range(_MOST_SWEEPS):
        moved = False
        for group in range(len(clusters)):
            own, mass = clusters[group], masses[group]
            rest = totals[own] - mass
            if rest < least_mass + 1e-12:
                continue
            for at in range(starts[group], starts[group + 1]):
                pull[clusters[ends[at]]] += weights[at] * (ends[at] != group)
            best, most = own, 1e-9
            leaving = totals[own] * np.log(totals[own]) - rest * np.log(rest)
            for at in range(starts[group], starts[group + 1]):
                other = clusters[ends[at]]
                if other != own:
                    before, after = totals[other], totals[other] + mass
                    entropy = leaving + before * np.log(before) - after * np.log(after)
                    gain = weight * entropy - np.log1p(2 * (pull[own] - pull[other]) / cut)
                    if gain > most:
                        best, most = other, gain
            if best != own:
                cut += 2 * (pull[own] - pull[best])
                clusters[group], totals[own], moved = best, rest, True
                totals[best] += mass
            for at in range(starts[group], starts[group + 1]):
                pull[clusters[ends[at]]] = 0
            pull[own] = 0
        if not moved:
            break
