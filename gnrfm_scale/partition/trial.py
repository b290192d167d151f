"""A given number of clusters of the groups, and how good they are, judged without labels."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.engine.threads import each
from gnrfm_scale.jit import compiled
from gnrfm_scale.parameters import AUTO
from gnrfm_scale.partition.count import evidence_of
from gnrfm_scale.partition.groups import Groups
from gnrfm_scale.partition.joining import join

# docs/method.md shows the plateau around each value.
# "even" tries a tree for each evenness, and keeps the cut with the highest merit:
# weight × the entropy of its sizes − ln(the links that it cuts + floor).
_EVENNESS = 0.4, 0.6, 0.8, 1.1, 1.5, 2.0, 2.8
_EVEN_WEIGHT, _EVEN_FLOOR = 4.0, 0.01
# With "any", a leaf moves only to a cluster that has this share of the links that its own has.
# Else a rare cluster would draw in strangers for the entropy's sake.
_LEAST_PULL = 0.5
# "auto" compares the two kinds by a like merit, in which the leak stands for a quarter of the cut:
# a corner of a thin background is cheap to cut, but leaks. About equal merits go to "even",
# the more so the clearer its clusters are: with many clusters, lumping some always cuts less.
_ENTROPY_WEIGHT, _LEAK_WEIGHT, _EVEN_BONUS = 0.75, 0.25, 0.09
# Of the mean size. A smaller cluster yields its place if large ones part cleanly.
_ISLAND = 0.1
#: Leaks below this are all alike: a few stray links.
NO_LEAK = 0.003
_CLEAR_LEAK = 0.15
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
        ends, count = np.repeat(labels, np.diff(W.indptr)), labels.max() + 1
        inside = np.bincount(ends, W.data * (ends == labels[W.indices]), count)
        volumes = np.bincount(ends, W.data, count) + 1e-30
        total = volumes.sum()
        found = 1 - inside.sum() / total, 1 - np.mean(inside / volumes), _entropy(volumes)
        return cls(*map(float, found))


@dataclass(frozen=True)
class Trial:
    groups: Groups
    #: Of each group.
    clusters: np.ndarray
    sizes: str

    @classmethod
    def of(cls, groups: Groups, count: int, sizes: str = AUTO, least_mass: float = 0.0) -> Self:
        if sizes == "even":
            return cls._even(groups, count, least_mass)
        free = cls._cut(groups, count, least_mass, 0.0)
        if sizes == "any":
            return free
        even, masses = cls._even(groups, count, least_mass), free.merged.masses
        if masses.min() < _ISLAND * masses.mean() and even.merged.leaks().max() < _CLEAR_LEAK:
            return even
        return even if even._appeal() + _EVEN_BONUS * even.clarity > free._appeal() else free

    @classmethod
    def over(cls, landmarks: Landmarks, count: int, sizes: str = AUTO) -> Self:
        return cls.of(Groups.found(landmarks, count), count, sizes)

    @classmethod
    def _even(cls, groups: Groups, count: int, least_mass: float) -> Self:
        tried = each(partial(cls._cut, groups, count, least_mass), _EVENNESS)
        return max(
            tried, key=lambda it: _EVEN_WEIGHT * it._entropy - np.log(it.cut.share + _EVEN_FLOOR)
        )

    @classmethod
    def _cut(cls, groups: Groups, count: int, least_mass: float, evenness: float) -> Self:
        B, whole = groups.links, groups.masses.sum()
        links = (
            B.indptr.astype(np.int64),
            B.indices.astype(np.int64),
            B.data / (B.data.sum() + 1e-30),
        )
        clusters = join(groups, evenness, least_mass, count).labels(count).astype(np.int64)
        rule = (_EVEN_WEIGHT, _EVEN_FLOOR, 0.0) if evenness else (1.0, NO_LEAK, _LEAST_PULL)
        _move(*links, groups.masses / whole, clusters, *rule, least_mass / whole)
        return cls(groups, clusters, "even" if evenness else "any")

    @cached_property
    def merged(self) -> Groups:
        return self.groups.merged(self.clusters)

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
        return float(np.minimum(1, self.merged.leaks()).mean())

    @property
    def clarity(self) -> float:
        return -np.log(self.leak + NO_LEAK)

    @property
    def is_clear(self) -> bool:
        """Any graph in few dimensions leaks little, so there must be evidence too."""
        it = self.merged
        evidence = evidence_of(it.masses, it.leaks(), it.slices(), it.counts, it.masses.sum())
        return bool(self.leak < _CLEAR_LEAK and evidence.sum() > 0)

    @property
    def _entropy(self) -> float:
        return _entropy(np.bincount(self.clusters, self.groups.masses))

    def _appeal(self) -> float:
        cheapness = -np.log(self.cut.share + NO_LEAK)
        apart = (1 - _LEAK_WEIGHT) * cheapness + _LEAK_WEIGHT * self.clarity
        return _ENTROPY_WEIGHT * self._entropy + apart


def _entropy(masses: np.ndarray) -> float:
    shares = masses[masses > 0] / masses.sum()
    return float(-shares @ np.log(shares))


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
    least_pull: float,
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
                if other != own and pull[other] >= least_pull * pull[own]:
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
