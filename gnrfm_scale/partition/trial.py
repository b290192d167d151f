"""Candidate partitions of the groups into a given number of clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.memory import FLOAT32_BYTES
from gnrfm_scale.engine.threads import each
from gnrfm_scale.partition.balance import balanced
from gnrfm_scale.partition.groups import Groups, renumbered
from gnrfm_scale.partition.joining import join
from gnrfm_scale.partition.quality import quality

SOME_EVENNESS = 0.4
#: For each value of `cluster_sizes`, the evenness of the trees that it tries. The first wins a tie.
EVENNESS = {"even": (1.5,), "any": (SOME_EVENNESS, 0.0)}
#: A sample of the input shows clusters only if it has about this many rows of each.
SAMPLES_PER_CLUSTER = 10
_CLEAR_LEAK = 0.15
# A link is held in the graph, in the walk and in Leiden's copies.
_LINK_BYTES = 130
_ROW_COPIES = 4


@dataclass(frozen=True)
class Trial:
    groups: Groups
    #: Each group's cluster.
    clusters: np.ndarray
    #: The `cluster_sizes` that allows it.
    sizes: str

    @classmethod
    def candidates(
        cls,
        groups: Groups,
        count: int,
        sizes: Sequence[str] = tuple(EVENNESS),
        least_size: float = 0.0,
    ) -> list[Self]:
        """The cut of each tree that `sizes` allows, without repeats."""

        def cut(tree: tuple[str, float]) -> Trial:
            kind, evenness = tree
            clusters = join(groups, evenness, least_size, count).labels(count)
            if kind == "even":
                clusters = balanced(groups, clusters, least_size)
            return cls(groups, renumbered(clusters), kind)

        distinct: dict[bytes, Self] = {}
        for trial in each(cut, [(kind, it) for kind in sizes for it in EVENNESS[kind]]):
            distinct.setdefault(trial.clusters.tobytes(), trial)
        return list(distinct.values())

    @classmethod
    def best(cls, landmarks: Landmarks, count: int) -> Self:
        tried = cls.candidates(Groups.found(landmarks, count), count)
        return max(tried, key=lambda it: it.quality)

    @cached_property
    def merged(self) -> Groups:
        return self.groups.merged(self.clusters)

    @property
    def count(self) -> int:
        return int(self.clusters.max()) + 1

    @cached_property
    def quality(self) -> float:
        return quality(self.merged)

    @cached_property
    def leak(self) -> float:
        """The mean of the clusters' leaks."""
        return float(np.minimum(1, self.merged.leaks()).mean())

    @property
    def is_clear(self) -> bool:
        return self.leak < _CLEAR_LEAK


def partitioning_bytes(n_landmarks: int, rank: int, n_neighbors: int) -> int:
    """The memory that one thread needs to build a graph of landmarks and partition it."""
    n_links = 2 * min(n_neighbors, n_landmarks)
    return n_landmarks * (_ROW_COPIES * FLOAT32_BYTES * rank + _LINK_BYTES * n_links)
