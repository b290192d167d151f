"""The partition of a taught model: the fitted leaves, divided where the names differ in them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gnrfm_scale.affinity.base import Links, Placement
from gnrfm_scale.affinity.knn import links_among
from gnrfm_scale.partition.base import Assignment, Hierarchy
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.partition.votes import Votes


@dataclass(frozen=True)
class TaughtTree(Editable):
    """A sample stays in its fitted leaf, and its nearest landmarks vote on the part of that leaf.

    So a leaf that the answers have not divided keeps exactly its samples.
    """

    #: The partition before any answer.
    fitted: Editable
    #: For each leaf: the fitted leaf that it is part of, ascending, and the id that it was taught.
    origins: np.ndarray
    taught_ids: np.ndarray
    #: Landmarks × choices: the leaves that each votes for, its own first, and their shares.
    vote_leaves: np.ndarray
    vote_shares: np.ndarray
    #: The landmarks, among the fitted partition's `points`, if the affinity gives no links.
    anchors: np.ndarray | None = None

    @property
    def landmark_leaves(self) -> np.ndarray:
        return self.vote_leaves[:, 0]

    @property
    def first_parts(self) -> np.ndarray:
        """For each fitted leaf, the first of the leaves that it has become."""
        return np.unique(self.origins, return_index=True)[1]

    def assign(self, placement: Placement) -> Assignment:
        return self._votes.assign(*self._links_and_ranges(placement))

    def probabilities(self, placement: Placement) -> np.ndarray:
        return self._votes.probabilities(*self._links_and_ranges(placement))

    def points(self, placement: Placement) -> np.ndarray:
        return self.fitted.points(placement)

    def hierarchy(self, fitted: Hierarchy) -> Hierarchy:
        """Each part of a fitted leaf has that leaf's centre."""
        centres = fitted.centres[self.origins]
        return Hierarchy(self.tree, centres, fitted.signed, self.clusters, self.n_clusters)

    @cached_property
    def _votes(self) -> Votes:
        return Votes(
            leaves=self.vote_leaves,
            shares=self.vote_shares,
            fitted=np.unique(self.taught_ids, return_inverse=True)[1],
            clusters=self.clusters,
            n_clusters=self.n_clusters,
            linkage=self.tree,
            reliability=np.ones(len(self.vote_leaves), np.float32),
        )

    def _links_and_ranges(self, placement: Placement) -> tuple[Links, np.ndarray]:
        """Each sample's links, and the range of the leaves that it may take."""
        edges = np.r_[self.first_parts, len(self.origins)]
        origins = self.fitted.assign(placement).leaves
        links = links_in(placement, self.fitted, self.anchors)
        return links, np.column_stack([edges[origins], edges[origins + 1]])


def links_in(placement: Placement, fitted: Editable, anchors: np.ndarray | None) -> Links:
    """The samples' own links, or else those to the anchors."""
    if anchors is None:
        assert placement.links
        return placement.links
    placed = replace(placement, embedding=np.nan_to_num(placement.embedding))
    return links_among(fitted.points(placed), anchors)
