"""From a few answered landmarks to a name for every landmark.

Three classifiers vote, since each fails on other data:

- the tree, in which no two answered groups are joined, follows clusters of any shape;
- kernel ridge regression on the answers parts the names that share a group;
- linear discriminant analysis, fitted to the labels of those two, finds the directions that matter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array
from scipy.special import softmax

from gnrfm_scale.affinity.graph import ROUNDING, Landmarks
from gnrfm_scale.affinity.memory import FLOAT64_BYTES
from gnrfm_scale.affinity.neighbours import score_tiles
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.partition.groups import GROUPS_PER_CLUSTER, Groups, members, turns
from gnrfm_scale.partition.joining import join
from gnrfm_scale.partition.trial import SOME_EVENNESS
from gnrfm_scale.partition.walk import CHOICES, held_walk
from gnrfm_scale.spectral.nystrom import links
from gnrfm_scale.spectral.rows import unit_rows

#: A matrix between landmarks has at most this many rows and columns.
MOST_COMPARED = 2000
_MORE_DIFFUSION = 4
_RIDGE = 0.03
# This share of the covariance within the names is replaced by a sphere.
_SHRINKAGE = 0.3
# The discriminants are far too sure of themselves, so they are divided by this.
_TEMPERATURE = 3


@dataclass(frozen=True)
class Seeds:
    """The answered landmarks, ascending, and seeds × names: the share of each name among them."""

    nodes: np.ndarray
    shares: csr_array

    @classmethod
    def of(cls, nodes: np.ndarray, labels: np.ndarray, n_names: int) -> Self:
        """From each answer's landmark and the number of its name."""
        distinct, rows, counts = np.unique(nodes, return_inverse=True, return_counts=True)
        weights = (1 / counts[rows]).astype(np.float32)
        return cls(distinct, csr_array((weights, (rows, labels)), (len(distinct), n_names)))


def spread(
    landmarks: Landmarks, seeds: Seeds, is_open: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Landmarks × choices: the likeliest names, the best first, and their shares.

    `is_open` marks the landmarks that are to get a name. The others' rows mean nothing.
    """
    votes = _by_tree(landmarks, seeds) + _by_regression(landmarks, seeds)
    points = landmarks.geometry.points
    labels = _leading(votes)[0][:, 0]
    votes = votes + _by_discriminants(points, labels, is_open, votes.shape[1])
    labels, shares = _leading(votes)
    labels[seeds.nodes], shares[seeds.nodes] = _leading(seeds.shares)
    return labels, shares


def spreading_bytes(n_landmarks: int, width: int) -> int:
    """Beside the graph: the kernel and its solution, and copies of the landmarks' points."""
    return FLOAT64_BYTES * (4 * min(MOST_COMPARED, n_landmarks) ** 2 + 2 * n_landmarks * width)


def diffused(landmarks: Landmarks) -> np.ndarray:
    """Unit rows whose distances follow the graph more than the straight line."""
    points = landmarks.geometry.smooth
    for _ in range(_MORE_DIFFUSION):
        points = landmarks.walk @ points
    return unit_rows(points)


def chords(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The distances between unit rows, over √2."""
    return np.sqrt(np.maximum(1 - rows @ others.T, 0))


def _by_tree(landmarks: Landmarks, seeds: Seeds) -> csr_array:
    """Join groups until each part holds one answered group, and then walk."""
    # Groups of a few landmarks would only repeat what the walk does.
    n_parts = min(len(seeds.nodes) // 2, len(landmarks) // GROUPS_PER_CLUSTER**2)
    groups = Groups.found(landmarks, n_parts + 1)
    by_group = csr_array(members(groups.of[seeds.nodes], count=len(groups)).T @ seeds.shares)
    is_answered = np.diff(by_group.indptr) > 0
    count = int(is_answered.sum())
    parts = join(groups, SOME_EVENNESS, count=count, apart=is_answered).labels(count)
    labels, shares = _leading(csr_array(members(parts).T @ by_group))
    own = parts[groups.of]
    labels = labels[own]
    shares = shares[own]
    labels[seeds.nodes], shares[seeds.nodes] = _leading(seeds.shares)
    n_names = seeds.shares.shape[1]
    return links(*held_walk(landmarks, labels, shares, seeds.nodes, n_names), n_names)


def _by_regression(landmarks: Landmarks, seeds: Seeds) -> csr_array:
    """With an exponential kernel. Of very many seeds, every name gets its turn."""
    order = np.random.default_rng(landmarks.seed).permutation(len(seeds.nodes))
    labels = _leading(seeds.shares)[0][order, 0]
    used = order[np.argsort(turns(labels), kind="stable")[:MOST_COMPARED]]
    points = diffused(landmarks)
    known = points[seeds.nodes[used]]
    width = np.median(chords(subsample(points, MOST_COMPARED, landmarks.seed), known)) + ROUNDING
    targets = seeds.shares[used].toarray()
    mean = targets.mean(axis=0)
    kernel = np.exp(-chords(known, known) / width).astype(np.float64)
    kernel[np.diag_indices_from(kernel)] += _RIDGE
    weights = np.linalg.solve(kernel, targets - mean).astype(points.dtype)

    def scores(rows: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(-chords(rows, known) / width) @ weights + mean, 0)

    return links(*_best(scores, points, max(weights.shape)), len(mean))


def _by_discriminants(
    points: np.ndarray, labels: np.ndarray, is_open: np.ndarray, n_names: int
) -> csr_array:
    known = points[is_open]
    counts = np.bincount(labels[is_open], minlength=n_names) + ROUNDING
    means = (members(labels[is_open], count=n_names).T @ known) / counts[:, None]
    known -= means[labels[is_open]].astype(known.dtype)
    covariance = (known.T @ known).astype(np.float64) / len(known)
    sphere = (np.trace(covariance) / len(covariance) + ROUNDING) * np.eye(len(covariance))
    covariance += _SHRINKAGE * (sphere - covariance)
    directions = scipy.linalg.solve(covariance, means.T, assume_a="pos")
    offsets = np.log(counts) - np.einsum("ij,ji->i", means, directions) / 2

    def scores(rows: np.ndarray) -> np.ndarray:
        return softmax((rows @ directions + offsets) / _TEMPERATURE, axis=1)

    return links(*_best(scores, points, n_names), n_names)


def _best(
    scores: Callable[[np.ndarray], np.ndarray], points: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's highest scores and their columns. `scores` holds `width` values for a point."""
    found = []
    for rows in score_tiles(len(points), width):
        values = scores(points[rows])
        count = min(CHOICES, values.shape[1])
        best = np.argpartition(-values, count - 1, axis=1)[:, :count]
        found.append((best, np.take_along_axis(values, best, 1).astype(np.float32)))
    columns, values = map(np.concatenate, zip(*found, strict=True))
    return columns, values


def _leading(votes: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Rows × choices: the columns with most votes, the best first, and their shares."""
    entries = votes.tocoo()
    entries.sum_duplicates()
    order = np.lexsort((-entries.data, entries.row))
    ranks = turns(entries.row[order])
    kept = order[ranks < CHOICES]
    places = entries.row[kept], ranks[ranks < CHOICES]
    labels = np.zeros((votes.shape[0], CHOICES), np.int32)
    shares = np.zeros(labels.shape)
    labels[places] = entries.col[kept]
    shares[places] = entries.data[kept]
    return labels, shares / (shares.sum(axis=1, keepdims=True) + ROUNDING)
