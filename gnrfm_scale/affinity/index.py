"""An inverted file over unit rows, so that a sample meets only the landmarks near it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from gnrfm_scale.affinity.neighbours import similarity_for
from gnrfm_scale.affinity.panels import PANEL, packed
from gnrfm_scale.affinity.panels import scan as plain_scan
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.engine.threads import each, even_shares
from gnrfm_scale.jit import compiled, frozen
from gnrfm_scale.spectral.nystrom import links
from gnrfm_scale.spectral.rows import FLOAT32_ROUNDING, unit_rows

log = logging.getLogger("gnrfm_scale")

# Up to this many rows, a single list is as fast. More rows get 1.5·√rows lists.
_ONE_LIST_ROWS = 1500
_LISTS_PER_ROOT = 1.5
_KMEANS_ROUNDS = 4
# A row gets a list of its own if its similarity to its centroid is under this share of the median
# one. That adds at most one list for every 10.
_UNCOVERED = 0.6
_LISTS_PER_ADDED = 10
#: The lists that a query usually searches.
PROBES = 4
# The probes double until at most 1% of 1,000 tested queries find none of their 6 nearest rows.
_MOST_PROBES = 64
_MISSED = 0.01
_TESTED = 1000
_NEAR_ENOUGH = 6
# A query searches on if its weakest find is under this share of the median one.
_ENOUGH = 0.9
_QUERIES_PER_TILE = 8192


@dataclass(frozen=True)
class Index:
    """Rows in lists, one for each centroid. A query searches the lists of its nearest ones."""

    centroids: np.ndarray
    #: List i is members[starts[i]:starts[i + 1]], and `panels` has their rows.
    starts: np.ndarray
    members: np.ndarray
    panels: np.ndarray
    signed: bool

    @classmethod
    def over(cls, rows: np.ndarray, signed: bool, centroids: np.ndarray | None = None) -> Self:
        centroids = centroids_of(rows, signed) if centroids is None else centroids
        nearest = _nearest(rows, centroids, signed)[0][:, 0]
        members = np.argsort(nearest, kind="stable").astype(np.int32)
        starts = np.searchsorted(nearest[members], np.arange(len(centroids) + 1))
        return cls(centroids, starts, members, packed(rows[members], starts), signed)

    def search(
        self, queries: np.ndarray, count: int, probes: int = PROBES, enough: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """Indices and similarities, strongest first. Where the lists hold too few, −inf.

        A query whose weakest find is `enough` after the usual probes looks no further.
        """
        queries = np.ascontiguousarray(queries, self.panels.dtype)
        indices, scores = _none_found(queries, min(count, len(self.members)))
        first = min(probes, PROBES) if enough < np.inf else probes

        def search_tile(tile: slice) -> None:
            some = queries[tile]
            found = indices[tile], scores[tile]
            lists = _nearest(some, self.centroids, self.signed, first)[0]
            # The nearest list goes first: it sets a bar that few of the later scores pass.
            self._scan(some, lists[:, :1], *found)
            self._scan(some, lists[:, 1:], *found)
            if first < probes:
                rest = np.flatnonzero(scores[tile, -1] < enough)
                again = indices[tile][rest], scores[tile][rest]
                more = _nearest(some[rest], self.centroids, self.signed, probes)[0]
                # Ties may now fall otherwise, so the first of these need not be the old lists.
                is_old = (more[:, :, None] == lists[rest, None]).any(axis=2)
                order = np.argsort(is_old, axis=1, kind="stable")[:, : -lists.shape[1]]
                self._scan(some[rest], np.take_along_axis(more, order, axis=1), *again)
                indices[tile][rest], scores[tile][rest] = again

        each(search_tile, even_shares(len(queries), _QUERIES_PER_TILE))
        return self.members[indices], scores

    def effort_for(self, queries: np.ndarray, count: int) -> tuple[int, float]:
        """`probes` and `enough`, so that nearly all such queries find one of their few nearest.

        Thousands of small clusters with no order among them need more than most data.
        """
        tested = subsample(queries, _TESTED, 0)
        bar = self.search(tested, _NEAR_ENOUGH, len(self.centroids))[1][:, -1] - FLOAT32_ROUNDING
        found = self.search(tested, count)[1]
        missed = found[:, 0] < bar
        # The queries that missed must search on, and so must any that fare far worse than most.
        above_missed = found[missed, -1].max(initial=-1) + FLOAT32_ROUNDING
        enough = max(above_missed, _ENOUGH * np.median(found[:, -1]))
        probes = PROBES
        while probes < _MOST_PROBES and missed.mean() > _MISSED:
            probes *= 2
            missed = self.search(tested, 1, probes)[1][:, 0] < bar
        return probes, float(enough)

    def _scan(self, queries: np.ndarray, lists: np.ndarray, *found: np.ndarray) -> None:
        """Improve the indices and scores in `found` from each query's lists, in place."""
        scan = scan_for(queries.dtype)
        scan(frozen(queries), lists.copy(), frozen(self.panels), self.starts, self.signed, *found)


def centroids_of(rows: np.ndarray, signed: bool) -> np.ndarray:
    """A few rounds of k-means. Every centroid is the nearest one to some row."""
    count = 1 if len(rows) <= _ONE_LIST_ROWS else int(_LISTS_PER_ROOT * np.sqrt(len(rows)))
    centroids = rows[np.arange(count) * len(rows) // count]
    for _ in range(_KMEANS_ROUNDS):
        nearest = _nearest(rows, centroids, signed)[0][:, 0]
        centroids = mean_directions(rows, nearest, centroids, signed)
    return covering(rows, centroids, signed)


def covering(rows: np.ndarray, centroids: np.ndarray, signed: bool) -> np.ndarray:
    """Add a centroid for a rare cluster that is near none, whose queries would probe at random."""
    fits = _nearest(rows, centroids, signed)[1][:, 0]
    bar = _UNCOVERED * np.median(fits)
    for _ in range(len(centroids) // _LISTS_PER_ADDED):
        if fits.min() >= bar:
            break
        centroids = np.vstack([centroids, rows[fits.argmin()]])
        fits = np.maximum(fits, similarity_for(signed)(rows, centroids[-1:])[:, 0])
    return centroids[np.unique(_nearest(rows, centroids, signed)[0])]


def _nearest(
    queries: np.ndarray, rows: np.ndarray, signed: bool, count: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Search an index that has all the rows in one list."""
    starts = np.array([0, len(rows)])
    panels = packed(rows.astype(queries.dtype, copy=False), starts)
    index = Index(rows[:1], starts, np.arange(len(rows)), panels, signed)
    found = _none_found(queries, min(count, len(rows)))
    index._scan(queries, np.zeros((len(queries), 1), np.int32), *found)
    return found


@cache
def scan_for(dtype: np.dtype) -> Callable[..., None]:
    """The vector loops rest on numba's internals, so they must first agree with the plain ones."""
    rows = unit_rows(np.random.default_rng(0).standard_normal((PANEL + 3, 5)).astype(dtype))
    starts = np.array([0, len(rows)])
    lists = np.zeros((len(rows), 1), np.int32)
    arguments = frozen(rows), lists, frozen(packed(rows, starts)), starts, False
    expected = _none_found(rows, 2)
    found = _none_found(rows, 2)
    plain_scan(*arguments, *expected)
    try:
        from gnrfm_scale.affinity.vector_scan import scan

        scan(*arguments, *found)
        if np.allclose(found, expected):
            return scan
        cause = "other results"
    except Exception as error:
        cause = type(error).__name__
    log.warning("The search runs slowly, since numba cannot compile its loops here (%s).", cause)
    return plain_scan


def _none_found(queries: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    shape = len(queries), count
    return np.zeros(shape, np.int32), np.full(shape, -np.inf, queries.dtype)


def mean_directions(
    rows: np.ndarray,
    nearest: np.ndarray,
    centres: np.ndarray,
    signed: bool,
    masses: np.ndarray | None = None,
) -> np.ndarray:
    """One for each centre that has rows. Without a sign, rows first turn to their centre."""
    weights = np.ones(len(rows), rows.dtype) if signed else _signs(rows, nearest, centres)
    if masses is not None:
        weights *= masses
    sums = links(nearest[:, None], weights[:, None], len(centres)).T @ rows
    sums = np.where(sums.any(axis=1)[:, None], sums, centres)  # Rows may cancel.
    return unit_rows(sums[np.unique(nearest)])


@compiled
def _signs(rows: np.ndarray, nearest: np.ndarray, centres: np.ndarray) -> np.ndarray:
    signs = np.empty(len(rows), rows.dtype)
    for i in range(len(rows)):
        product = 0.0
        for j in range(rows.shape[1]):
            product += rows[i, j] * centres[nearest[i], j]
        signs[i] = 1 if product >= 0 else -1
    return signs
