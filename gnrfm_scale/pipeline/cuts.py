"""A stored result's labels at other numbers of clusters, read lazily from its leaves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import reading
from gnrfm_scale.partition.linkage import cut


@dataclass(frozen=True)
class CutLabels:
    """Sliced like the result's labels. A sample that has the label −1 there keeps it."""

    labels: Any
    leaves: Any
    #: Of each leaf.
    clusters: np.ndarray

    dtype = np.dtype(np.int32)
    basename = "leaves"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.labels.shape

    def __getitem__(self, rows: slice) -> np.ndarray:
        found = self.clusters[self.leaves[rows]]
        return np.where(self.labels[rows] < 0, -1, found).astype(self.dtype)


def labels_at(group: Any, count: int) -> CutLabels:
    if "linkage" not in group:
        raise InputError(
            "This result holds no hierarchy, since an earlier release fitted it. Run `relabel` for "
            "each count, or cluster the input again."
        )
    with reading("the result's linkage"):
        linkage = group["linkage"][...]
    refuse_above(len(linkage) + 1, count)
    return CutLabels(group["labels"], group["leaves"], cut(linkage, count))


def refuse_above(most: int, count: int) -> None:
    if count > most:
        raise InputError(
            f"This result holds at most {most} clusters, not {count}. Cluster again with a larger "
            "`n_eigenvectors`."
        )
