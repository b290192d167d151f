"""The search over levels and graphs, on a bounded sample. docs/method.md gives the reasoning."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.metrics import adjusted_rand_score

from gnrfm_scale.affinity.cosine import Graph
from gnrfm_scale.affinity.neighbours import BLEND, GraphSettings, neighbors_for
from gnrfm_scale.affinity.registry import affinity_named
from gnrfm_scale.affinity.svd import embed_dense
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.parameters import AUTO, Parameters, given_or
from gnrfm_scale.spectral.count import CLEAR_GAP, count_clusters, gap_after
from gnrfm_scale.spectral.rows import unit_rows
from gnrfm_scale.tuning.bounds import SEARCH_SAMPLES, UpperBounds, most_clusters, svd_is_cheap
from gnrfm_scale.tuning.levels import N_LEVELS, Level, smooth_levels, step_level
from gnrfm_scale.tuning.trial import between_clusters, normalized_cut, run_trial

# For clusters that are thin chains, such as views of a turning object.
_TIGHT_NEIGHBORS, _TIGHT_BLEND = 4, 0.02
_TIGHT_BELOW = 150  # landmarks per cluster; with more, ten neighbours are already local
_TIGHT_GAIN = 0.85
_AGREEMENT = 0.35  # adjusted Rand index
_SYMMETRIC = 0.4  # where x and −x are equally likely, half of all nearest neighbours are negative


@dataclass(frozen=True)
class Finding:
    level: Level
    graph: GraphSettings
    use_svd: bool
    reason: str


@dataclass(frozen=True)
class Search:
    """Each candidate takes on the values that the user gave before it is tried."""

    #: Distinct samples in principal coordinates.
    landmarks: np.ndarray
    sigma: np.ndarray
    n_samples: int
    n_features: int
    bounds: UpperBounds
    given: Parameters

    def run(self) -> Finding:
        k = None if self.given.n_clusters == AUTO else self.given.n_clusters
        most_rank = min(self.bounds.rank, len(self._sample) // 4)
        step = step_level(self.sigma, self.n_features, k or 2, most_rank)
        first = step or smooth_levels(self.sigma, k or 2, self.bounds.rank)[N_LEVELS // 2]
        rows = self._rows(self._sample, first)
        graph = self._graph(not _is_symmetric(rows), k or 2)
        if k == 1 or len(rows) <= max(k or 2, 3):
            return Finding(first, graph, False, "one cluster or too few samples, so no search")
        if step or not graph.signed or not k:
            count, values = self._probe(rows, graph, k)
            # One cluster short counts too: the sample may hold too few of a rare one.
            if step and max(gap_after(values, c) for c in (max(2, count - 1), count)) >= CLEAR_GAP:
                reason = (
                    f"the spectrum steps down after rank {step.rank} and the clusters are clear"
                )
                return Finding(step, graph, self._svd_serves(rows, step, count), reason)
            if not graph.signed:  # two blobs at ±x look like one line
                signed = self._graph(True, k or 2)
                other, other_values = self._probe(rows, signed, k)
                if gap_after(other_values, other) > 1.5 * gap_after(values, count):
                    count, graph = other, signed
            k = count
        return self._compare_levels(step, self._graph(graph.signed, k), k)

    def _compare_levels(self, step: Level | None, graph: GraphSettings, k: int) -> Finding:
        levels = smooth_levels(self.sigma, k, self.bounds.rank) + ([step] if step else [])
        trials = [
            run_trial(Graph(self._rows(self._sample, level), graph), k, self.given.random_state)
            for level in levels
        ]
        # If whitening overturns the clusters, the top directions were nuisance, such as lighting.
        if adjusted_rand_score(trials[0].labels, trials[N_LEVELS - 2].labels) < _AGREEMENT:
            best = int(np.argmin([trial.far_cut for trial in trials[:N_LEVELS]]))
            reason = (
                "the strongest directions look like nuisance, and {} separates the clusters best"
            )
        else:
            best = int(np.argmin([trial.relative_cut for trial in trials]))
            reason = "{} cuts the graph of neighbours most cleanly"
        tight = self._tightened(self._rows(self.landmarks, levels[best]), graph, k)
        reason = reason.format(f"rank {levels[best].rank}, of {len(levels)} settings tried,")
        if tight != graph:
            reason += "; fewer neighbours cut it better still"
        return Finding(levels[best], tight, False, reason)

    def _tightened(self, rows: np.ndarray, graph: GraphSettings, k: int) -> GraphSettings:
        """The tight graph, if its labels cut the usual graph clearly better than that one's own."""
        tight = self._obeying(replace(graph, n_neighbors=_TIGHT_NEIGHBORS, blend=_TIGHT_BLEND))
        applies = searches_graph(self.given) and len(rows) <= _TIGHT_BELOW * k
        if not applies or graph.n_neighbors <= tight.n_neighbors:
            return graph
        seed = self.given.random_state
        labels = run_trial(Graph(rows, tight), k, seed).labels
        usual = Graph(rows, graph)
        cut = normalized_cut(between_clusters(usual.near, labels, k))
        return tight if cut + 0.002 < _TIGHT_GAIN * run_trial(usual, k, seed).near_cut else graph

    def _svd_serves(self, rows: np.ndarray, level: Level, count: int) -> bool:
        """Algorithm 3 averages over all samples, which is best where it sees the clusters too."""
        given = self.given
        if (given.affinity, given.n_neighbors, given.blend) != (AUTO, AUTO, AUTO):
            return False
        rank = min(given_or(self.given.max_rank, level.rank) or self.bounds.rank, self.bounds.rank)
        if not svd_is_cheap(given, self.n_samples, rank, count):
            return False
        return gap_after(embed_dense(rows, count + 1, exact=False)[1], count) >= CLEAR_GAP

    def _probe(
        self, rows: np.ndarray, graph: GraphSettings, k: int | None
    ) -> tuple[int, np.ndarray]:
        values = Graph(rows, graph).eigenpairs((k or most_clusters(self.given, len(rows))) + 1)[0]
        return k or count_clusters(values), values

    @cached_property
    def _sample(self) -> np.ndarray:
        return subsample(self.landmarks, SEARCH_SAMPLES, self.given.random_state)

    def _rows(self, coordinates: np.ndarray, level: Level) -> np.ndarray:
        """What the rows of Ū would be if the solver returned the truncated SVD."""
        kept = coordinates[:, : given_or(self.given.max_rank, level.rank)]
        ridge = given_or(self.given.ridge, level.ridge_root**2)
        return unit_rows(kept / np.sqrt(self.sigma[: kept.shape[1]] ** 2 + ridge)).astype(
            np.float32
        )

    def _graph(self, signed: bool, k: int) -> GraphSettings:
        return self._obeying(GraphSettings(signed, neighbors_for(len(self._sample), k), BLEND))

    def _obeying(self, graph: GraphSettings) -> GraphSettings:
        fixed = None if self.given.affinity == AUTO else affinity_named(self.given.affinity).signed
        signed = graph.signed if fixed is None else fixed
        n_neighbors = given_or(self.given.n_neighbors, graph.n_neighbors)
        return GraphSettings(signed, n_neighbors, given_or(self.given.blend, graph.blend))


def searches_graph(asked: Parameters) -> bool:
    return asked.affinity == AUTO or bool(affinity_named(asked.affinity).searched)


def _is_symmetric(rows: np.ndarray) -> bool:
    stride = -(-len(rows) // 500)
    cosines = rows[::stride] @ rows.T
    np.fill_diagonal(cosines[:, ::stride], 0)
    return bool(np.mean(-cosines.min(axis=1) > cosines.max(axis=1)) >= _SYMMETRIC)
