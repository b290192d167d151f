"""An inverted file over unit rows, so that a sample meets only the landmarks near it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gnrfm_scale.affinity.neighbours import insert, similarity_for, strongest
from gnrfm_scale.jit import compiled
from gnrfm_scale.spectral.nystrom import links
from gnrfm_scale.spectral.rows import unit_rows

#: Up to this many rows, one matrix product with all of them is as fast.
EXACT_ROWS = 1500
PROBES = 5
QUERIES_PER_TILE = 4096
_ROUNDS = 4
_SCORES_PER_PRODUCT = 2**17


@dataclass(frozen=True)
class Index:
    """Rows in lists, one for each centroid. A query searches the lists of its nearest ones."""

    centroids: np.ndarray
    #: List i is members[starts[i]:starts[i + 1]], and `rows` are in that order.
    starts: np.ndarray
    members: np.ndarray
    rows: np.ndarray
    signed: bool

    @classmethod
    def over(cls, rows: np.ndarray, signed: bool, centroids: np.ndarray | None = None) -> Self:
        centroids = centroids_of(rows, signed) if centroids is None else centroids
        nearest = strongest(similarity_for(signed), rows, centroids, 1)[0][:, 0]
        members = np.argsort(nearest, kind="stable").astype(np.int32)
        starts = np.searchsorted(nearest[members], np.arange(len(centroids) + 1))
        return cls(centroids, starts, members, rows[members], signed)

    def search(
        self, queries: np.ndarray, count: int, probes: int = PROBES
    ) -> tuple[np.ndarray, np.ndarray]:
        """Indices and similarities, strongest first. Where the lists hold too few, −inf."""
        queries = np.ascontiguousarray(queries, self.rows.dtype)
        shape = len(queries), min(count, len(self.rows))
        indices, scores = np.zeros(shape, np.int32), np.full(shape, -np.inf, self.rows.dtype)
        for start in range(0, len(queries), QUERIES_PER_TILE):
            tile = slice(start, start + QUERIES_PER_TILE)
            lists = strongest(similarity_for(self.signed), queries[tile], self.centroids, probes)[0]
            # The nearest list goes first: it sets a bar that few of the later scores pass.
            for part in (lists[:, :1], lists[:, 1:]):
                found = indices[tile], scores[tile]
                _scan(queries[tile], part.copy(), self.rows, self.starts, self.signed, *found)
        return self.members[indices], scores


def centroids_of(rows: np.ndarray, signed: bool) -> np.ndarray:
    """A few rounds of k-means. Every centroid is the nearest one to some row."""
    count = 1 if len(rows) <= EXACT_ROWS else int(1.5 * np.sqrt(len(rows)))
    centroids = rows[np.arange(count) * len(rows) // count]
    for _ in range(_ROUNDS):
        nearest = strongest(similarity_for(signed), rows, centroids, 1)[0][:, 0]
        centroids = mean_directions(rows, nearest, centroids, signed)
    return centroids[np.unique(strongest(similarity_for(signed), rows, centroids, 1)[0])]


def mean_directions(
    rows: np.ndarray, nearest: np.ndarray, centres: np.ndarray, signed: bool
) -> np.ndarray:
    """Of each centre's rows, if it has any. Without a sign, rows first turn to their centre."""
    signs = np.ones(len(rows), rows.dtype) if signed else _signs(rows, nearest, centres)
    sums = links(nearest[:, None], signs[:, None], len(centres)).T @ rows
    kept = sums.any(axis=1)
    return unit_rows(sums[kept]) if kept.any() else centres


@compiled
def _signs(rows: np.ndarray, nearest: np.ndarray, centres: np.ndarray) -> np.ndarray:
    signs = np.empty(len(rows), rows.dtype)
    for i in range(len(rows)):
        product = 0.0
        for j in range(rows.shape[1]):
            product += rows[i, j] * centres[nearest[i], j]
        signs[i] = 1 if product >= 0 else -1
    return signs


@compiled
def _scan(
    queries: np.ndarray,
    lists: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
    signed: bool,
    indices: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Compare each list with all the queries that probe it, as matrix products."""
    ends = np.zeros(len(starts), np.int64)
    for probed in lists.ravel():
        ends[probed + 1] += 1
    for number in range(1, len(ends)):
        ends[number] += ends[number - 1]
    callers = np.empty(lists.size, np.int32)
    for query in range(len(lists)):
        for probed in lists[query]:
            callers[ends[probed]] = query
            ends[probed] += 1
    for number in range(len(starts) - 1):
        first, size = starts[number], starts[number + 1] - starts[number]
        if size == 0:
            continue
        step = 1 + _SCORES_PER_PRODUCT // size
        for start in range(ends[number - 1] if number else 0, ends[number], step):
            some = callers[start : min(start + step, ends[number])]
            gathered = np.empty((len(some), queries.shape[1]), queries.dtype)
            for i in range(len(some)):
                for j in range(queries.shape[1]):
                    gathered[i, j] = queries[some[i], j]
            products = np.dot(gathered, rows[first : first + size].T)
            for i in range(len(some)):
                row, best, where = products[i], scores[some[i]], indices[some[i]]
                bar, passing = best[-1], 0
                for j in range(size):
                    row[j] = row[j] if signed else abs(row[j])
                    passing += row[j] > bar
                for j in range(size if passing else 0):
                    if row[j] > bar:
                        insert(best, where, row[j], first + j)
                        bar = best[-1]
