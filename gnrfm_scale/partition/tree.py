"""k-means's clusters with a hierarchy through them: leaves within each, and merges above."""

import heapq
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.cluster.hierarchy import linkage

from gnrfm_scale.affinity.base import Eigenmap, Placement
from gnrfm_scale.affinity.graph import ROUNDING
from gnrfm_scale.affinity.memory import FLOAT64_BYTES
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.jit import compiled
from gnrfm_scale.partition.base import Assignment, Hierarchy, led_by
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.partition.groups import members
from gnrfm_scale.partition.kmeans import KMeansPartition, assignment, squares_to
from gnrfm_scale.partition.linkage import Merge, cut, scipy_form
from gnrfm_scale.spectral.rows import points_of

# Of the power iteration, and then of 2-means, when a group is halved.
_HALVING_STEPS = 12


@dataclass(frozen=True)
class KMeansTree(Editable, KMeansPartition):
    """A sample takes the nearest fitted centre, and within that cluster the nearest leaf."""

    #: As `column_weights`, for the leaves, which take more of the embedding.
    leaf_weights: np.ndarray
    leaf_centres: np.ndarray
    #: In the sample that the leaves were found on.
    leaf_sizes: np.ndarray

    @classmethod
    def over(cls, flat: KMeansPartition, eigenmap: Eigenmap, embedding: np.ndarray) -> Self:
        """Halve whichever group gains most by it, until there is a leaf for each eigenvector."""
        embedding = embedding[np.any(embedding, axis=1)]
        weights = _leaf_weights(eigenmap)
        labels = flat.assign(Placement(embedding)).labels
        points = points_of(embedding, weights)
        groups = [np.flatnonzero(labels == label) for label in range(flat.n_clusters)]
        centres = [points[rows].mean(axis=0) if len(rows) else 0 * weights for rows in groups]
        upper = _merges(np.array(centres), np.array([len(rows) for rows in groups]))
        lower, owners = _split(points, groups, centres, eigenmap.most_clusters)
        order = np.argsort(owners, kind="stable")
        leaf = np.argsort(order).tolist()
        lower = [(bond, leaf[a], leaf[b]) for bond, a, b in reversed(lower)]
        upper = [(bond, leaf[a], leaf[b]) for bond, a, b in upper]
        return cls(
            column_weights=flat.column_weights,
            centres=flat.centres,
            leaf_weights=weights,
            leaf_centres=np.array(centres)[order],
            leaf_sizes=np.array([len(rows) for rows in groups])[order],
            linkage=scipy_form(lower, upper),
            n_cut=flat.n_clusters,
        )

    @staticmethod
    def memory(n_eigenvectors: int) -> StageMemory:
        # The embedding, its weighted and unit rows, the leaves' points, and two sets of distances.
        return StageMemory(per_sample=6 * FLOAT64_BYTES * n_eigenvectors)

    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self.tree, self.leaf_centres, True, self.clusters, self.n_clusters)

    def points(self, placement: Placement) -> np.ndarray:
        return points_of(placement.embedding, self.leaf_weights)

    def assign(self, placement: Placement) -> Assignment:
        squares, placed, leaves = self._measured(placement)
        return assignment(squares, placed, self.clusters[leaves], leaves)

    def probabilities(self, placement: Placement) -> np.ndarray:
        squares, placed, leaves = self._measured(placement)
        return led_by(self._shares(squares, placed), self.clusters[leaves])

    @cached_property
    def _starts(self) -> np.ndarray:
        """Each fitted cluster's first leaf, and the end of the last."""
        return np.searchsorted(cut(self.linkage, len(self.centres)), range(len(self.centres) + 1))

    @cached_property
    def _cut_centres(self) -> np.ndarray:
        sizes = self.leaf_sizes + ROUNDING
        shares = sizes / np.bincount(self.clusters, sizes)[self.clusters]
        return members(self.clusters, shares, self.n_clusters).T @ self.leaf_centres

    def _measured(self, placement: Placement) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Squared distances to the clusters; which samples have a direction; and their leaves.

        A merged cluster is as near as its nearest part.
        """
        squares, placed = squares_to(self._fitted_points(placement), self.centres)
        points = self.points(placement)
        leaves = np.empty(len(squares), np.int32)
        _nearest_leaves(points, squares.argmin(axis=1), self._starts, self.leaf_centres, leaves)
        by_centre = self.clusters[self._starts[:-1]]
        if (np.repeat(by_centre, np.diff(self._starts)) != self.clusters).any():
            squares = squares_to(points, self._cut_centres)[0]
            squares[:, np.setdiff1d(range(self.n_clusters), self.clusters)] = np.inf
        elif not np.array_equal(by_centre, range(self.n_clusters)):
            parts = squares
            squares = np.full((len(squares), self.n_clusters), np.inf)
            np.minimum.at(squares.T, by_centre, parts.T)
        return squares, placed, leaves


def _leaf_weights(eigenmap: Eigenmap) -> np.ndarray:
    """The cheaper an eigenvector's cut, the more it counts, so the clearest splits come first."""
    values = np.clip(eigenmap.eigenvalues[: eigenmap.n_eigenvectors].astype(np.float64), 0, 1)
    costs = 1 - values
    return values / np.sqrt(costs + 0.05 * costs.max() + ROUNDING)


def _bond(distance: float) -> float:
    """The bond of a merge whose height is half this distance."""
    return 2 / max(distance, ROUNDING) - 1


def _merges(centres: np.ndarray, sizes: np.ndarray) -> list[Merge]:
    """Average linkage of the clusters. Empty ones join first."""
    centres = np.where(sizes[:, None] > 0, centres, centres[sizes.argmax()])
    merges = []
    member = list(range(len(centres)))
    for left, right, distance, _ in linkage(centres, "average") if len(centres) > 1 else ():
        merges.append((_bond(distance), member[int(left)], member[int(right)]))
        member.append(member[int(left)])
    return merges


def _split(
    points: np.ndarray, groups: list[np.ndarray], centres: list[np.ndarray], count: int
) -> tuple[list[Merge], list[int]]:
    """Extend `groups` and `centres` to `count`. Gives the splits, and each group's cluster."""
    owners = list(range(len(groups)))
    splits = []
    waiting: list[tuple[float, int, np.ndarray]] = []
    fresh = list(owners)
    while len(groups) < count:
        for group in fresh:
            gain, side = _halves(points[groups[group]])
            heapq.heappush(waiting, (-gain, group, side))
        _, group, side = heapq.heappop(waiting)
        rows = groups[group]
        fresh = [group, len(groups)]
        groups[group] = rows[~side]
        groups.append(rows[side])
        centres.append(centres[group])  # a group that cannot be halved gets an empty twin
        for half in fresh if side.any() else ():
            centres[half] = points[groups[half]].mean(axis=0)
        owners.append(owners[group])
        distance = float(np.linalg.norm(centres[group] - centres[-1]))
        splits.append((_bond(distance), group, len(groups) - 1))
    return splits, owners


def _halves(points: np.ndarray) -> tuple[float, np.ndarray]:
    """2-means from the best cut across the first principal axis: its gain, and one side."""
    n = len(points)
    side = np.zeros(len(points), bool)
    if n < 2 or (points == points[0]).all():
        return 0.0, side
    centred = points - points.mean(axis=0)
    axis = centred[np.einsum("ij,ij->i", centred, centred).argmax()]
    for _ in range(_HALVING_STEPS):
        axis = (centred @ (axis / (np.linalg.norm(axis) or 1))) @ centred
    along = centred @ axis
    order = np.argsort(along, kind="stable")
    sizes = np.arange(1, n)
    side[order[1 + np.argmax(np.cumsum(along[order])[:-1] ** 2 / (sizes * (n - sizes))) :]] = True
    for _ in range(_HALVING_STEPS):
        one = centred[side].mean(axis=0)
        other = centred[~side].mean(axis=0)
        moved = centred @ (one - other) > (one @ one - other @ other) / 2
        if (moved == side).all() or moved.all() or not moved.any():
            break
        side = moved
    return float(np.square(one - other).sum() * side.sum() * (~side).sum() / n), side


@compiled
def _nearest_leaves(
    points: np.ndarray, fitted: np.ndarray, starts: np.ndarray, centres: np.ndarray, out: np.ndarray
) -> None:
    for i in range(len(points)):
        out[i] = starts[fitted[i]]
        least = np.inf
        for leaf in range(starts[fitted[i]], starts[fitted[i] + 1]):
            square = 0.0
            for j in range(points.shape[1]):
                square += (points[i, j] - centres[leaf, j]) ** 2
            if square < least:
                out[i] = leaf
                least = square
