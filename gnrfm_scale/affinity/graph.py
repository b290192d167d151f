"""The graph of nearest neighbours among unit rows."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csr_array, diags_array

from gnrfm_scale.affinity.index import Index
from gnrfm_scale.affinity.neighbours import (
    APPROXIMATE_FROM,
    NEIGHBORS,
    approximate_among,
    similarity_for,
)
from gnrfm_scale.spectral.nystrom import links
from gnrfm_scale.spectral.rows import unit_rows

# From here an inverted file finds the neighbours, until pynndescent takes over.
_INDEXED_FROM = 6000
_PROBES = 20
_NARROW = 32
_ONE_SIDED = 0.05
# Differences of density below this 1 − cos lie within thin clusters, and are no background.
_FINE_SCALE = 0.03
_DIFFUSION_STEPS = 3
_SKETCH = 64
# A mass counts within this factor of the median one. Beyond, a few landmarks would hide the rest.
_MASS_RANGE = 32


_Value = TypeVar("_Value")


class _cached(cached_property[_Value]):
    """Python 3.11 has one lock for all instances, so threads would build their graphs in turn."""

    def __init__(self, func: Callable[[Any], _Value]) -> None:
        super().__init__(func)
        self.lock = nullcontext()


@dataclass(frozen=True)
class Landmarks:
    """The nodes of an affinity's graph. The rest of this class is for unit rows."""

    rows: np.ndarray
    #: How many samples each stands for.
    masses: np.ndarray
    seed: int
    #: False if a row and its negative are one.
    signed: bool = False
    n_neighbors: int = NEIGHBORS

    def __len__(self) -> int:
        return len(self.rows)

    @_cached
    def groups(self) -> dict[int, Any]:
        """Those that the partition has found so far, by the number that it asked for."""
        return {}

    @_cached
    def bounded_masses(self) -> np.ndarray:
        return bounded(self.masses)

    @_cached
    def nearest(self) -> tuple[np.ndarray, np.ndarray]:
        """The others that each links to, and their cosines."""
        return nearest_among(self.rows, self.signed, 2 * self.n_neighbors, self.seed)

    @_cached
    def plain_graph(self) -> csr_array:
        """A link that crosses a change of density counts for less, or background would tie all
        clusters together."""
        indices, cosines = self.nearest
        indices = indices.copy()  # SciPy may sort them in place
        weights = local_weights(cosines, self.n_neighbors)
        if is_spatial(self.rows):
            # In few dimensions those are the links that only one end has. In many, most links are.
            directed = links(indices, weights, len(self))
            return (directed * directed.T).sqrt() + _ONE_SIDED * (directed + directed.T) * 0.5
        radii = _FINE_SCALE + np.minimum(1 - cosines[:, : self.n_neighbors], 2).mean(axis=1)
        weights *= np.minimum(1, radii[indices] / radii[:, None])
        directed = links(indices, weights, len(self))
        return (directed + directed.T) * 0.5

    @_cached
    def graph(self) -> csr_array:
        """A link weighs the geometric mean of its ends' masses, and at most twice the smaller, or
        a heavy neighbour would outweigh all the links within a rare cluster."""
        W, masses = self.plain_graph, self.bounded_masses / self.bounded_masses.mean()
        ends = np.repeat(masses, np.diff(W.indptr)), masses[W.indices]
        weights = W.data * np.minimum(np.sqrt(ends[0] * ends[1]), 2 * np.minimum(*ends))
        return csr_array((weights.astype(W.dtype), W.indices.copy(), W.indptr), W.shape)

    @_cached
    def walk(self) -> csr_array:
        """A random walk's step."""
        degrees = np.maximum(self.graph.sum(axis=1), 1e-30)
        return csr_array(diags_array(1 / degrees) @ self.graph, dtype=self.rows.dtype)

    @_cached
    def geometry(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Unit points whose means say where landmarks lie; the same after diffusion, which
        averages noise away; and each point's mean 1 − cos along its links."""
        points = self.rows if self.signed else _unsigned(self.rows)
        smooth = self.walk @ points
        lengths = np.maximum(1 - np.einsum("ij,ij->i", points, smooth, dtype=np.float64), 0)
        for _ in range(_DIFFUSION_STEPS - 1):
            smooth = self.walk @ smooth
        return points, unit_rows(smooth), lengths


def bounded(masses: np.ndarray) -> np.ndarray:
    """How much each counts in a link, a mean or a share."""
    median = np.median(masses)
    return np.clip(masses, median / _MASS_RANGE, median * _MASS_RANGE)


def _unsigned(rows: np.ndarray) -> np.ndarray:
    """A random sketch of x·xᵀ, which is the same for −x."""
    one, other = np.random.default_rng(0).standard_normal((2, rows.shape[1], _SKETCH))
    return unit_rows((rows @ one.astype(rows.dtype)) * (rows @ other.astype(rows.dtype)))


def is_spatial(rows: np.ndarray) -> bool:
    """Three coordinates at most, and the one that `lifted` adds."""
    return rows.shape[1] <= 4


def directed_graph(rows: np.ndarray, signed: bool, n_neighbors: int, seed: int) -> csr_array:
    """Each row links to twice `n_neighbors` others, with weights that sum to 1."""
    indices, similarities = nearest_among(rows, signed, 2 * n_neighbors, seed)
    return links(indices, local_weights(similarities, n_neighbors), len(rows))


def nearest_among(
    rows: np.ndarray, signed: bool, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's nearest others, and their similarities."""
    size, count = len(rows), min(count, len(rows) - 1)
    if size >= APPROXIMATE_FROM:
        return approximate_among(similarity_for(signed), rows, count, seed)
    index = Index.over(rows, signed, None if size >= _INDEXED_FROM else rows[:1])
    probes = max(_PROBES, len(index.centroids) // 10) + count // 16
    indices, similarities = index.search(rows, count + 1, probes)
    # Each finds itself, and mostly first.
    own = (indices == np.arange(size)[:, None]).argmax(axis=1)
    others = np.arange(count) + (np.arange(count) >= own[:, None])
    return np.take_along_axis(indices, others, 1), np.take_along_axis(similarities, others, 1)


def local_weights(similarities: np.ndarray, n_neighbors: int) -> np.ndarray:
    """Weights that sum to 1 and fall by e⁻⁴ over the first n_neighbors, at any local scale."""
    gaps = np.minimum(np.maximum(similarities[:, :1], -1) - similarities, 2)
    # float64 rows may be close enough to need a finer floor.
    floor = 1e-7 if gaps.dtype == np.float32 else 1e-14
    weights = np.exp(-np.minimum(4 * gaps / (gaps[:, : n_neighbors + 1][:, -1:] + floor), 30))
    weights[:, 1:] *= similarities[:, 1:] > -np.inf
    return weights / weights.sum(axis=1, keepdims=True)


def graph_rows(rows: np.ndarray) -> np.ndarray:
    """float32, unless the rows are so narrow that neighbours may differ only beyond its digits."""
    return rows if rows.shape[1] <= _NARROW else rows.astype(np.float32, copy=False)


def fourth_power(cosines: np.ndarray) -> np.ndarray:
    """In place. The floor keeps it out of the subnormal range, where arithmetic is slow."""
    np.maximum(cosines, 1e-4, out=cosines)
    cosines *= cosines
    cosines *= cosines
    return cosines
