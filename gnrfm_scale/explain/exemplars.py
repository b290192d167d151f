"""Each leaf's most typical samples, from which those of any cluster are chosen."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gnrfm_scale.jit import compiled, frozen
from gnrfm_scale.partition.groups import members, turns

EXEMPLARS = 10
#: For a candidate's position, cost, spread, confidence and mark.
CANDIDATE_BYTES = 8 + 4 * 4
# Two samples are copies if their marks differ by less than this, which allows for rounding.
_COPY_TOLERANCE = 2e-6
# This keeps the cost finite where the confidence is 0, between two clusters.
_LEAST_CONFIDENCE = 0.01


@dataclass(frozen=True)
class Candidates:
    """The samples of each leaf that may become exemplars. `+` merges those of two blocks.

    Each array is leaves × EXEMPLARS, lowest cost first. A sample's cost is its spread over its
    squared confidence. The earlier sample wins a tie, so the block size does not matter.
    """

    #: −1 where a leaf has too few samples.
    positions: np.ndarray
    costs: np.ndarray
    #: The squared distance from the leaf's centre, with the part that the model does not explain.
    spreads: np.ndarray
    #: NaN for a sample that has no label.
    confidence: np.ndarray
    #: The pictures of each leaf's first few candidates, if the samples are images.
    pictures: np.ndarray | None = None
    #: The hashes of `marks_of`. Among copies of a sample, only the first is a candidate.
    marks: np.ndarray | None = None
    #: The leaf that each has now, if that may be a part of the leaf that it was gathered in.
    leaves: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        start: int,
        leaves: np.ndarray,
        n_leaves: int,
        spreads: np.ndarray,
        confidence: np.ndarray,
        marks: np.ndarray,
    ) -> Self:
        """The candidates of a block that begins at `start`. Samples of leaf −1 are left out."""
        costs = np.full((n_leaves, EXEMPLARS), np.inf, np.float32)
        rows = np.full(costs.shape, -1, np.int64)
        _keep_lowest(leaves, _cost(spreads, confidence).astype(np.float32), marks, costs, rows)
        positions = np.where(rows < 0, -1, start + rows)
        kept_marks = np.where(rows < 0, np.nan, marks[rows])
        return cls(positions, costs, spreads[rows], confidence[rows], marks=kept_marks)

    def __add__(self, later: "Candidates") -> "Candidates":
        assert self.marks is not None and later.marks is not None
        is_copy = np.zeros(later.marks.shape, bool)
        for marks in self.marks.T:
            is_copy |= np.abs(later.marks - marks[:, None]) < _COPY_TOLERANCE
        later = replace(later, costs=np.where(is_copy, np.float32(np.inf), later.costs))
        order = np.argsort(np.hstack([self.costs, later.costs]), axis=1, kind="stable")
        leaves = np.arange(len(order))[:, None]
        merged = {}
        for name in ("positions", "costs", "spreads", "confidence", "marks"):
            both = np.hstack([getattr(self, name), getattr(later, name)])
            merged[name] = both[leaves, order[:, :EXEMPLARS]]
        if self.pictures is not None and later.pictures is not None:
            depth = self.pictures.shape[1]
            slots = order[:, :depth]
            pictures = np.empty_like(self.pictures)
            for side, first in ((self.pictures, 0), (later.pictures, EXEMPLARS)):
                taken = (first <= slots) & (slots < first + EXEMPLARS)
                pictures[taken] = side[np.nonzero(taken)[0], slots[taken] - first]
            merged["pictures"] = pictures
        return Candidates(**merged)

    def labelled_again(self, confidence: np.ndarray, leaves: np.ndarray) -> Self:
        """With their confidence and their leaves after an edit, given in order of position."""
        present = self.positions >= 0
        ranks = np.argsort(np.argsort(self.positions[present]))
        new_confidence = np.full(self.positions.shape, np.nan, np.float32)
        new_confidence[present] = confidence[ranks]
        new_leaves = np.zeros(self.positions.shape, np.int32)
        new_leaves[present] = leaves[ranks]
        return replace(self, confidence=new_confidence, leaves=new_leaves)

    def best(
        self, clusters: np.ndarray, n_clusters: int, offsets: np.ndarray, depth: int = EXEMPLARS
    ) -> np.ndarray:
        """Clusters × EXEMPLARS: flat indices of candidates, the most typical first, and then −1.

        For each leaf, `clusters` has its cluster and `offsets` its squared distance from that
        cluster's centre. Only the first `depth` candidates of a leaf take part.
        """
        usable = (self.positions >= 0) & ~np.isnan(self.confidence)
        usable[:, depth:] = False
        slots = np.flatnonzero(usable)
        leaves = slots // EXEMPLARS if self.leaves is None else self.leaves.flat[slots]
        costs = _cost(self.spreads.flat[slots] + offsets[leaves], self.confidence.flat[slots])
        order = np.lexsort((self.positions.flat[slots], costs, clusters[leaves]))
        slots = slots[order]
        slot_clusters = clusters[leaves[order]]
        ranks = turns(slot_clusters)
        chosen = np.full((n_clusters, EXEMPLARS), -1, np.int64)
        kept = ranks < EXEMPLARS
        chosen[slot_clusters[kept], ranks[kept]] = slots[kept]
        return chosen


def marks_of(features: np.ndarray) -> np.ndarray:
    """A hash of each sample: a random projection, which only its copies are likely to share."""
    direction = np.random.default_rng(0).standard_normal(features.shape[1], np.float32)
    norms = np.sqrt(np.einsum("ij,ij->i", features, features))
    return (features @ direction / (norms + 1e-30)).astype(np.float32)


def spreads_of(
    points: np.ndarray, leaves: np.ndarray, centres: np.ndarray, signed: bool, scores: np.ndarray
) -> np.ndarray:
    """Each sample's squared distance from its leaf's centre.

    Its outlier score counts as one more coordinate, which is mapped below 1 as the others are.
    """
    squares = np.zeros(len(points), np.float32)
    _squared_distances(frozen(points), leaves, frozen(centres), signed, squares)
    return squares + np.square(1 - 1 / (1 + scores), dtype=np.float32)


def offsets_of(
    centres: np.ndarray, sizes: np.ndarray, clusters: np.ndarray, signed: bool
) -> np.ndarray:
    """Each leaf's squared distance from the mean of its cluster's samples."""
    turned, means = cluster_centres(centres, sizes, clusters, signed)
    return np.square(turned - means[clusters]).sum(axis=1)


def cluster_centres(
    centres: np.ndarray, sizes: np.ndarray, clusters: np.ndarray, signed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The leaves' centres, with the signs under which they add up, and each cluster's mean."""
    centres = centres.astype(np.float64)
    if not signed:
        # A centre's sign is arbitrary, so each is turned towards its cluster's largest leaf.
        by_size = np.argsort(sizes, kind="stable")
        largest = np.zeros(clusters.max() + 1, np.int64)
        largest[clusters[by_size]] = by_size
        centres[np.einsum("ij,ij->i", centres, centres[largest[clusters]]) < 0] *= -1
    shares = sizes / np.maximum(np.bincount(clusters, sizes), 1)[clusters]
    return centres, members(clusters, shares).T @ centres


def _cost(spreads: np.ndarray, confidence: np.ndarray) -> np.ndarray:
    return spreads / np.square(confidence + _LEAST_CONFIDENCE)


@compiled
def _squared_distances(
    points: np.ndarray, leaves: np.ndarray, centres: np.ndarray, signed: bool, out: np.ndarray
) -> None:
    for i in range(len(points)):
        if leaves[i] >= 0:
            point, centre = points[i], centres[leaves[i]]
            near = far = points.dtype.type(0)
            for j in range(len(point)):
                near += (point[j] - centre[j]) * (point[j] - centre[j])
                far += (point[j] + centre[j]) * (point[j] + centre[j])
            out[i] = near if signed else min(near, far)


@compiled
def _keep_lowest(
    leaves: np.ndarray, costs: np.ndarray, marks: np.ndarray, kept: np.ndarray, rows: np.ndarray
) -> None:
    for i in range(len(leaves)):
        leaf = leaves[i]
        at = kept.shape[1] - 1
        if leaf >= 0 and costs[i] < kept[leaf, at]:
            is_copy = False
            for row in rows[leaf]:
                is_copy |= row >= 0 and abs(marks[row] - marks[i]) < _COPY_TOLERANCE
            if is_copy:
                continue
            while at > 0 and costs[i] < kept[leaf, at - 1]:
                kept[leaf, at], rows[leaf, at] = kept[leaf, at - 1], rows[leaf, at - 1]
                at -= 1
            kept[leaf, at], rows[leaf, at] = costs[i], i
