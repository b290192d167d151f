"""Merging and splitting clusters, so that all the others keep their ids."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.partition.base import Partition
from gnrfm_scale.partition.linkage import cut, pruned, regrafted


@dataclass(frozen=True, kw_only=True)
class Editable(Partition):
    """A partition whose clusters are sets of leaves. No edit moves a sample to another leaf."""

    #: The tree of the leaves as it was fitted, in SciPy's form.
    linkage: np.ndarray
    #: The number of clusters at which the tree is now cut.
    n_cut: int
    #: Each leaf's cluster, unless they are numbered as a cut of the tree numbers them.
    leaf_ids: np.ndarray | None = None
    #: How many ids have been given out. One that was merged away is never given out again.
    n_ids: int | None = None
    #: The tree of which the edited clusters are a cut.
    edited_linkage: np.ndarray | None = None

    @property
    def n_clusters(self) -> int:
        return self.n_ids or self.n_cut

    @property
    def n_in_use(self) -> int:
        return self.n_cut

    @property
    def tree(self) -> np.ndarray:
        return self.linkage if self.edited_linkage is None else self.edited_linkage

    @cached_property
    def clusters(self) -> np.ndarray:
        """Of each leaf."""
        return cut(self.tree, self.n_cut) if self.leaf_ids is None else self.leaf_ids

    def cut_at(self, count: int) -> Self:
        """At another count, the clusters are numbered anew."""
        if count == self.n_cut:
            return self
        return replace(self, n_cut=count, leaf_ids=None, n_ids=None)

    def merged(self, ids: Sequence[int]) -> Self:
        """Under the lowest of these ids."""
        if len(wanted := set(map(self.known, ids))) < 2:
            raise InputError(f"A merge takes two different clusters or more, not {list(ids)}.")
        clusters = np.where(np.isin(self.clusters, list(wanted)), min(wanted), self.clusters)
        return self._with(clusters, self.n_clusters)

    def split(self, cluster: int, n_parts: int, sizes: np.ndarray) -> Self:
        """At its highest branches. `sizes` are the leaves'; the largest part keeps the id."""
        own = self.clusters == self.known(cluster)
        if not 2 <= n_parts <= own.sum():
            raise InputError(
                f"Cluster {cluster} can be split into 2 parts or more, and holds at most "
                f"{own.sum()}, not {n_parts}. For finer parts, cluster again with a larger "
                "`n_eigenvectors`."
            )
        parts = cut(pruned(self.tree, own), n_parts)
        ranks = np.argsort(np.argsort(-np.bincount(parts, sizes[own]), kind="stable"))
        clusters = self.clusters.copy()
        clusters[own] = np.where(ranks == 0, cluster, self.n_clusters + ranks - 1)[parts]
        return self._with(clusters, self.n_clusters + n_parts - 1)

    def known(self, cluster: int) -> int:
        """Refuses an id that is not in use."""
        if not isinstance(cluster, int | np.integer) or cluster not in self.clusters:
            was = "was merged away" if cluster in range(self.n_clusters) else "does not exist"
            raise InputError(f"Cluster {cluster!r} {was}. Ids run from 0 to {self.n_clusters - 1}.")
        return int(cluster)

    def _with(self, clusters: np.ndarray, n_ids: int) -> Self:
        tree = regrafted(self.tree, clusters)
        count = len(np.unique(clusters))
        return replace(self, n_cut=count, leaf_ids=clusters, n_ids=n_ids, edited_linkage=tree)
