"""The graph of nearest neighbours among unit rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from gnrfm_scale.affinity.index import Index
from gnrfm_scale.affinity.neighbours import (
    APPROXIMATE_FROM,
    NEIGHBORS,
    approximate_among,
    similarity_for,
)
from gnrfm_scale.engine.threads import cached
from gnrfm_scale.spectral.nystrom import links
from gnrfm_scale.spectral.rows import unit_rows

#: This is added to a divisor that may be zero.
TINY = 1e-30
#: A share or a distance below this is only rounding.
ROUNDING = 1e-12
#: It takes this many near samples to show a group. Fewer may lie close together by chance.
FEWEST_IN_GROUP = 5
#: The width of a random projection that stands in for wider rows.
SKETCH_WIDTH = 64
# From this many rows an inverted file finds the neighbours, until pynndescent takes over. A row
# probes a tenth of its lists, at least 20, and one more for every 16 neighbours.
_INDEXED_FROM = 6000
_LISTS_PER_PROBE = 10
_FEWEST_PROBES = 20
_NEIGHBOURS_PER_PROBE = 16
# Rows of up to this width keep float64.
_NARROW = 32
# Rows of up to this width are three coordinates at most, and the one that `lifted` adds.
_SPATIAL = 4
# Among such rows, a link that only one end has counts this much.
_ONE_SIDED = 0.05
# Differences of density below this 1 − cos lie within thin clusters, and are no background.
_FINE_SCALE = 0.03
# The weights of a row's links fall by e⁻⁴ over the first `n_neighbors`, and by e⁻³⁰ at most.
_DECAY = 4
_MOST_DECAY = 30
_DIFFUSION_STEPS = 3
# A mass counts within this factor of the median one. Beyond, a few landmarks would hide the rest.
_MASS_RANGE = 32


class Positions(NamedTuple):
    """Where the landmarks lie, in a form that can be averaged over a cluster."""

    #: Unit rows. Without a sign, x and −x have the same point.
    points: np.ndarray
    #: The points after diffusion on the graph, which averages noise away.
    smooth: np.ndarray
    #: Each point's mean 1 − cos along its links.
    lengths: np.ndarray


@dataclass(frozen=True)
class Landmarks:
    """The nodes of an affinity's graph. Its properties need unit rows."""

    rows: np.ndarray
    #: How many samples each stands for.
    masses: np.ndarray
    seed: int
    #: False if a row and its negative are one.
    signed: bool = False
    n_neighbors: int = NEIGHBORS

    def __len__(self) -> int:
        return len(self.rows)

    @cached
    def groups(self) -> dict[int, Any]:
        """The groups that the partition has found so far, by the number that it asked for."""
        return {}

    @cached
    def bounded_masses(self) -> np.ndarray:
        return bounded(self.masses)

    @cached
    def nearest(self) -> tuple[np.ndarray, np.ndarray]:
        """The landmarks that each links to, and their cosines."""
        return nearest_among(self.rows, self.signed, 2 * self.n_neighbors, self.seed)

    @cached
    def plain_graph(self) -> csr_array:
        """The graph without masses. A link that crosses a change of density counts for less, or
        background would tie all clusters together."""
        indices, cosines = self.nearest
        indices = indices.copy()  # SciPy may sort them in place.
        weights = local_weights(cosines, self.n_neighbors)
        if self.rows.shape[1] <= _SPATIAL:
            # In few dimensions those are the links that only one end has. In many, most links are.
            directed = links(indices, weights, len(self))
            return (directed * directed.T).sqrt() + _ONE_SIDED * symmetrised(directed)
        radii = _FINE_SCALE + np.minimum(1 - cosines[:, : self.n_neighbors], 2).mean(axis=1)
        weights *= np.minimum(1, radii[indices] / radii[:, None])
        return symmetrised(links(indices, weights, len(self)))

    @cached
    def graph(self) -> csr_array:
        """A link weighs the geometric mean of its ends' masses, and at most twice the smaller, or
        a heavy neighbour would outweigh all the links within a rare cluster."""
        W = self.plain_graph
        masses = self.bounded_masses / self.bounded_masses.mean()
        ends = np.repeat(masses, np.diff(W.indptr)), masses[W.indices]
        weights = W.data * np.minimum(np.sqrt(ends[0] * ends[1]), 2 * np.minimum(*ends))
        return csr_array((weights.astype(W.dtype), W.indices.copy(), W.indptr), W.shape)

    @cached
    def walk(self) -> csr_array:
        """The transition matrix of a random walk."""
        degrees = np.maximum(self.graph.sum(axis=1), TINY)
        return csr_array(diags_array(1 / degrees) @ self.graph, dtype=self.rows.dtype)

    @cached
    def geometry(self) -> Positions:
        points = self.rows if self.signed else _unsigned(self.rows)
        smooth = self.walk @ points
        lengths = np.maximum(1 - np.einsum("ij,ij->i", points, smooth, dtype=np.float64), 0)
        for _ in range(_DIFFUSION_STEPS - 1):
            smooth = self.walk @ smooth
        return Positions(points, unit_rows(smooth), lengths)


def bounded(masses: np.ndarray) -> np.ndarray:
    """How much each landmark counts in a link, a mean or a share."""
    median = np.median(masses)
    return np.clip(masses, median / _MASS_RANGE, median * _MASS_RANGE)


def _unsigned(rows: np.ndarray) -> np.ndarray:
    """A random sketch of x·xᵀ, which is the same for −x."""
    one, other = np.random.default_rng(0).standard_normal((2, rows.shape[1], SKETCH_WIDTH))
    return unit_rows((rows @ one.astype(rows.dtype)) * (rows @ other.astype(rows.dtype)))


def symmetrised(directed: csr_array) -> csr_array:
    return (directed + directed.T) * 0.5  # SciPy's division would turn float32 into float64.


def nearest_among(
    rows: np.ndarray, signed: bool, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's nearest others, and their similarities."""
    size = len(rows)
    count = min(count, size - 1)
    if size >= APPROXIMATE_FROM:
        return approximate_among(similarity_for(signed), rows, count, seed)
    index = Index.over(rows, signed, None if size >= _INDEXED_FROM else rows[:1])
    probes = max(_FEWEST_PROBES, len(index.centroids) // _LISTS_PER_PROBE)
    probes += count // _NEIGHBOURS_PER_PROBE
    indices, similarities = index.search(rows, count + 1, probes)
    # Each row finds itself, though not always first, and that find is left out.
    own = (indices == np.arange(size)[:, None]).argmax(axis=1)
    others = np.arange(count) + (np.arange(count) >= own[:, None])
    return np.take_along_axis(indices, others, 1), np.take_along_axis(similarities, others, 1)


def local_weights(similarities: np.ndarray, n_neighbors: int) -> np.ndarray:
    """Weights that sum to 1 in each row, and fall alike at any local scale."""
    gaps = np.minimum(np.maximum(similarities[:, :1], -1) - similarities, 2)
    # float64 rows may be close enough to need a finer floor.
    floor = 1e-7 if gaps.dtype == np.float32 else 1e-14
    scales = gaps[:, : n_neighbors + 1][:, -1:] + floor
    weights = np.exp(-np.minimum(_DECAY * gaps / scales, _MOST_DECAY))
    weights[:, 1:] *= similarities[:, 1:] > -np.inf
    return weights / weights.sum(axis=1, keepdims=True)


def in_graph_dtype(rows: np.ndarray) -> np.ndarray:
    """float32, unless the rows are so narrow that neighbours may differ only beyond its digits."""
    return rows if rows.shape[1] <= _NARROW else rows.astype(np.float32, copy=False)
