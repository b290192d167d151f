"""What each cluster holds, in a form that adds up over updates."""

from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.graph import ROUNDING
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.explain.moments import GroupSums
from gnrfm_scale.explain.texts import Texts
from gnrfm_scale.partition.groups import members

Part = TypeVar("Part", GroupSums, Texts)


@dataclass(frozen=True)
class Totals:
    """Each part has a row for each cluster. `+` adds those of earlier samples."""

    moments: GroupSums | None
    #: The moments of the values that were clustered, if those are weighted counts.
    weighted: GroupSums | None
    texts: Texts | None

    def __add__(self, earlier: "Totals") -> "Totals":
        """Earlier words still describe samples with no texts, but earlier means alone do not."""
        return Totals(
            _sum(self.moments, earlier.moments),
            _sum(self.weighted, earlier.weighted),
            _sum(self.texts, earlier.texts) or earlier.texts,
        )

    def grouped(self, shares: csr_array) -> "Totals":
        """`shares` is clusters × rows: how much of each row here goes to each cluster."""
        return Totals(
            self.moments and self.moments.grouped(shares),
            self.weighted and self.weighted.grouped(shares),
            self.texts and self.texts.grouped(shares),
        )

    def describe(self) -> Record:
        """The means, top features and top words, as far as they are known."""
        found = {}
        if self.moments:
            # Features are ranked by the values that were clustered, but the means are the input's.
            features, scores = (self.weighted or self.moments).top_features()
            found["cluster_means"] = self.moments.means()
            found["top_features"] = features
            found["top_feature_scores"] = scores
        if self.texts:
            found["top_words"] = self.texts.top_words()
        return found


def _sum(part: Part | None, earlier: Part | None) -> Part | None:
    return part + earlier if part and earlier else part


@dataclass(frozen=True)
class History:
    """The samples that a model saw before a result's own, by the cluster that each had then."""

    totals: Totals
    #: The samples that had a label.
    sizes: np.ndarray
    #: Clusters × EXEMPLARS, padded with "".
    exemplar_ids: np.ndarray
    exemplar_texts: np.ndarray
    #: Clusters × values, and those values of the column to count by.
    counts_by: np.ndarray
    by_values: np.ndarray
    #: For each of the model's leaves, the cluster that it was part of then; or −1.
    rows: np.ndarray

    def on(self, clusters: np.ndarray) -> Self:
        """For a grown model whose leaves have these clusters."""
        return replace(self, rows=np.where(clusters < len(self.sizes), clusters, -1))

    def shares(self, clusters: np.ndarray, n_clusters: int, masses: np.ndarray) -> csr_array:
        """Clusters × rows, from each leaf's cluster and mass. Only a split divides a row."""
        known = self.rows >= 0
        rows = self.rows[known]
        masses = masses[known] + ROUNDING
        by_leaf = members(rows, masses / np.bincount(rows, masses)[rows], len(self.sizes))
        return csr_array(members(clusters[known], count=n_clusters).T @ by_leaf)
