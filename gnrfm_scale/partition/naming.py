"""The names that the user has given to clusters, and the answers that taught them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np


def _none() -> np.ndarray:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Naming:
    """An answer is kept as its sample's leaf, so it follows that leaf through every edit."""

    #: By id. No two clusters have the same name.
    names: Mapping[int, str] = field(default_factory=dict)
    #: The ids of the clusters that were named as a whole, and not by answers.
    whole: np.ndarray = field(default_factory=_none)
    #: The answered samples' ascending positions, and their leaves.
    rows: np.ndarray = field(default_factory=_none)
    leaves: np.ndarray = field(default_factory=_none)

    def by_id(self, n_ids: int) -> list[str] | None:
        """With "" for a cluster that has no name, or None if none has one."""
        return [self.names.get(it, "") for it in range(n_ids)] if self.names else None

    def answers(self, clusters: np.ndarray) -> dict[int, str]:
        """Each answered sample's name, if its cluster still has one. `clusters` are the leaves'."""
        pairs = zip(self.rows.tolist(), clusters[self.leaves].tolist(), strict=True)
        return {row: self.names[cluster] for row, cluster in pairs if cluster in self.names}

    def renamed(self, given: Mapping[int, str]) -> Self:
        """An empty name takes a cluster's name away."""
        names = {cluster: name for cluster, name in sorted({**self.names, **given}.items()) if name}
        newly_named = names.keys() - self.names.keys()
        return self._with(names, {*self.whole.tolist(), *newly_named})

    def merged(self, ids: Collection[int]) -> Self:
        """The merged cluster has the name of the lowest id that had one."""
        named = sorted(self.names.keys() & ids)
        if not named:
            return self
        names = {cluster: name for cluster, name in self.names.items() if cluster not in ids}
        names[min(ids)] = self.names[named[0]]
        whole = set(self.whole.tolist())
        # The answers alone would not hold on to a part that had none.
        if any(cluster in whole or cluster not in named for cluster in ids):
            whole.add(min(ids))
        return self._with(dict(sorted(names.items())), whole)

    def recut(self, before: np.ndarray, after: np.ndarray) -> Self:
        """From each leaf's cluster in two cuts. A cluster that is in both keeps its name."""
        old, new = np.unique([before, after], axis=1)
        is_same = (np.bincount(old)[old] == 1) & (np.bincount(new)[new] == 1)
        moved = dict(zip(old[is_same].tolist(), new[is_same].tolist(), strict=True))
        names = {moved[cluster]: name for cluster, name in self.names.items() if cluster in moved}
        whole = {moved[cluster] for cluster in self.whole.tolist() if cluster in moved}
        return self._with(dict(sorted(names.items())), whole)

    def for_other_samples(self) -> Self:
        """After an update the answered samples are gone, and each cluster stands for its name."""
        return type(self)()._with(dict(self.names), set(self.names))

    def _with(self, names: dict[int, str], whole: set[int]) -> Self:
        return replace(self, names=names, whole=np.array(sorted(whole & names.keys()), np.int64))
