"""The search for a level, on a bounded sample. docs/method.md gives the reasoning."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.base import FEWEST_PER_CLUSTER
from gnrfm_scale.affinity.graph import Landmarks, in_graph_dtype
from gnrfm_scale.affinity.neighbours import TREE_NEIGHBORS, neighbors_for, tree_neighbors
from gnrfm_scale.affinity.svd import embed_dense
from gnrfm_scale.engine.plan import PLANNED_THREADS, StageMemory
from gnrfm_scale.engine.threads import each
from gnrfm_scale.parameters import AUTO, Parameters, given_or
from gnrfm_scale.partition.count import count_clusters
from gnrfm_scale.partition.quality import MARGIN, quality
from gnrfm_scale.partition.trial import SAMPLES_PER_CLUSTER, Trial, partitioning_bytes
from gnrfm_scale.spectral.count import CLEAR_EIGENGAP, gap_after
from gnrfm_scale.spectral.nystrom import walk_eigenpairs
from gnrfm_scale.spectral.rows import unit_rows
from gnrfm_scale.tuning.bounds import UpperBounds
from gnrfm_scale.tuning.levels import N_LEVELS, Level, Levels, step_level
from gnrfm_scale.tuning.own_graph import SpectralTrial, deepest_of_best

# Where x and −x are equally likely, half of all nearest neighbours by |cos| are negative.
_SYMMETRIC = 0.4
_SIGNS_TESTED = 500
# With fewer distinct samples a cluster, a trial says nothing.
_LEAST_PER_CLUSTER = 3
# This level whitens the dozen or so strongest directions, which suits most data.
_USUAL_LEVEL = 2
# Leaks below this are all alike: a few stray links.
_NO_LEAK = 0.003
# Any cut leaks less in fewer dimensions, so leaks are divided by this power of the rank.
_RANK_POWER = 1 / 3
# A level at which the clusters come apart entirely is worth more than its quality shows.
_CLEAN_POWER = 0.2
# Rank costs time on every sample. So it has a price of this power, for each tenfold by which the
# input exceeds ten times the trials' sample.
_PRICE_POWER = 0.2
# With no count, a step must leave the rank that this many clusters need. At a lower rank, clouds
# become arcs, and their chance gaps are counted.
_ASSUMED_CLUSTERS = 5


@dataclass(frozen=True)
class Finding:
    level: Level
    signed: bool
    n_clusters: int
    reason: str
    is_clear: bool = False
    takes_svd: bool = False
    #: Settings of the affinity, in place of its defaults.
    graph: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Search:
    """Tries levels on a sample. The values that the user gave override each level's own."""

    #: Distinct samples in principal coordinates.
    coordinates: np.ndarray
    masses: np.ndarray
    sigma: np.ndarray
    n_features: int
    bounds: UpperBounds
    asked: Parameters

    def run(self) -> Finding:
        """Take the spectrum's step if the clusters are clear there, or else the best level."""
        size = len(self.coordinates)
        k = self.asked.n_clusters_or(2)
        assumed = self.asked.n_clusters_or(_ASSUMED_CLUSTERS)
        # The spectrum of a few samples ends near their number, and that is no step.
        step = step_level(
            self.sigma, self.n_features, assumed, min(self.bounds.rank, size // FEWEST_PER_CLUSTER)
        )
        shallow = Levels(self.sigma, k, self.bounds.rank).at(1)
        signs = self._signs(step or shallow)
        signed = signs[0]
        if k == 1:
            return Finding(shallow, signed, k, "there is one cluster, so no search")
        if size < _LEAST_PER_CLUSTER * self._tried_count(k):
            reason = f"{size} distinct samples are too few to try {k} clusters on, so no search"
            return Finding(shallow, signed, k, reason)
        if step or len(signs) > 1 or self.asked.n_clusters == AUTO:
            signed, trial = self._first_trial(step or shallow, signs)
            k = self.asked.n_clusters_or(max(2, trial.count))
        if step is None:
            return self._among_levels(k, signed, {})
        if self.asked.n_clusters == AUTO and (finer := self._below_the_step(k, signed)):
            return finer
        at_step = _at_step(step, signed, k)
        if self.bounds.may_take_svd and self._svd_is_clear(step, signed, k):
            return replace(at_step, takes_svd=True)
        if trial.is_clear and (self.bounds.affinity.trial_graph or trial.leak < _NO_LEAK):
            return at_step
        return self._among_levels(k, signed, {step: trial} if trial.is_clear else {})

    def _first_trial(self, level: Level, signs: list[bool]) -> tuple[bool, Trial]:
        """Two blobs at ±x look like one line, so symmetric data is tried with a sign and without.

        The graph with a sign wins only if it is better by the margin.
        """
        trials = each(partial(self._trial, level, self.asked.n_clusters), signs)
        pairs = zip(signs, trials, strict=True)
        return max(pairs, key=lambda pair: pair[1].quality / (MARGIN if pair[0] else 1))

    def _below_the_step(self, k: int, signed: bool) -> Finding | None:
        """Look for more clusters, since the directions of small ones may lie below the step.

        The trial takes all directions, since the leading ones exaggerate slight groups.
        """
        flat = Levels(self.sigma, k, self.bounds.rank).flat()
        trial = self._trial(replace(flat, rank=self.coordinates.shape[1]), AUTO, signed)
        if trial.count <= k or not trial.is_clear:
            return None
        flat = Levels(self.sigma, trial.count, self.bounds.rank).flat()
        reason = "more clusters are clear with the directions below the spectrum's step"
        return Finding(flat, signed, trial.count, reason)

    def _among_levels(self, k: int, signed: bool, at_step: dict[Level, Trial]) -> Finding:
        """The best of the usual levels and of the step, if that has a trial."""
        spectrum = Levels(self.sigma, k, self.bounds.rank)
        levels = [spectrum.flat(), *map(spectrum.at, range(N_LEVELS))]
        if graph_of := self.bounds.affinity.trial_graph:
            return self._by_own_graph(graph_of, levels, k)
        trials = each(lambda level: self._trial(level, k, signed), levels)
        tried = at_step | dict(zip(levels, trials, strict=True))
        usual = next(iter(at_step), levels[_USUAL_LEVEL])
        flat_rank = self._rank(levels[0])
        merits = {level: self._merit(level, trial, flat_rank) for level, trial in tried.items()}
        merits[usual] *= MARGIN
        best = max(merits, key=merits.__getitem__)
        if best in at_step:
            return _at_step(best, signed, k)
        reason = f"the clusters are best at level {levels.index(best)} of 0 to {N_LEVELS}"
        return Finding(best, signed, k, reason)

    def _merit(self, level: Level, trial: Trial, flat_rank: int) -> float:
        """The trial's quality, on a scale that all levels share."""
        width = self._rank(level) / flat_rank
        cleanness = (trial.leak + _NO_LEAK) ** -_CLEAN_POWER
        tenfolds = max(0.0, np.log10(self.bounds.n_samples / self.bounds.searched) - 1)
        price = width ** (_PRICE_POWER * tenfolds)
        return quality(trial.merged, leak_factor=width**-_RANK_POWER) * cleanness / price

    def _by_own_graph(
        self, graph_of: Callable[[np.ndarray, int], csr_array], levels: list[Level], k: int
    ) -> Finding:
        count = self._tried_count(k)

        def attempt(level: Level) -> SpectralTrial:
            W = graph_of(self._weighted(level), self._n_neighbors(count))
            return SpectralTrial.of(W, count, self.asked.random_state)

        trials = each(attempt, levels)
        best = deepest_of_best(trials)
        reason = f"the level of rank {levels[best].rank} is cut best in its own graph"
        graph = {}
        if self.asked.n_landmarks == self.asked.n_neighbors == AUTO != self.asked.n_clusters:
            graph = trials[best].coarse_settings(len(self.coordinates), k)
        if graph:
            reason += ", which is coarse since few neighbours give lopsided clusters"
        return Finding(levels[best], signed=False, n_clusters=k, reason=reason, graph=graph)

    def _signs(self, level: Level) -> list[bool]:
        """The values of `signed` that are worth a trial."""
        if self.asked.affinity != AUTO and self.bounds.affinity.signed is not None:
            return [self.bounds.affinity.signed]
        rows = self._rows(level)
        stride = -(-len(rows) // _SIGNS_TESTED)
        cosines = rows[::stride] @ rows.T
        np.fill_diagonal(cosines[:, ::stride], 0)
        is_symmetric = np.mean(-cosines.min(axis=1) > cosines.max(axis=1)) >= _SYMMETRIC
        return [False, True] if is_symmetric else [True]

    def _svd_is_clear(self, level: Level, signed: bool, count: int) -> bool:
        """Algorithm 3 averages over all samples, which is best where it sees the clusters too."""
        values, _ = walk_eigenpairs(self._landmarks(level, signed, count).graph, count + 1)
        if gap_after(values, count) < CLEAR_EIGENGAP:
            return False
        _, values = embed_dense(self._rows(level), count + 1, exact=False)
        return gap_after(values, count) >= CLEAR_EIGENGAP

    def _trial(self, level: Level, count: int | str, signed: bool) -> Trial:
        if not isinstance(count, int):
            count = count_clusters(self._landmarks(level, signed, 2))
        count = self._tried_count(count)
        return Trial.best(self._landmarks(level, signed, count), count)

    def _tried_count(self, count: int) -> int:
        """A sample cannot show as many clusters as the whole input, so it is asked for fewer."""
        if self.bounds.searched == self.bounds.n_samples or self.asked.n_clusters == AUTO:
            return count
        return min(count, self.bounds.searched // SAMPLES_PER_CLUSTER)

    def _landmarks(self, level: Level, signed: bool, count: int) -> Landmarks:
        seed = self.asked.random_state
        return Landmarks(self._rows(level), self.masses, seed, signed, self._n_neighbors(count))

    def _n_neighbors(self, n_clusters: int) -> int:
        usual = tree_neighbors if self.bounds.affinity.by_tree else neighbors_for
        return given_or(self.asked.n_neighbors, usual(len(self.coordinates), n_clusters))

    def _rows(self, level: Level) -> np.ndarray:
        """What the rows of Ū would be if the solver returned the truncated SVD."""
        return in_graph_dtype(unit_rows(self._weighted(level)))

    def _rank(self, level: Level) -> int:
        return given_or(self.asked.max_rank, level.rank) or self.bounds.rank

    def _weighted(self, level: Level) -> np.ndarray:
        kept = self.coordinates[:, : self._rank(level)]
        ridge = level.ridge_root**2 if self.asked.ridge == AUTO else self.asked.ridge
        scale = 1 / np.sqrt(self.sigma[: kept.shape[1]] ** 2 + ridge)
        return kept * (scale / scale.max()).astype(kept.dtype)


def search_memory(asked: Parameters, bounds: UpperBounds, itemsize: int) -> StageMemory:
    trial = partitioning_bytes(
        bounds.searched, bounds.rank, given_or(asked.n_neighbors, TREE_NEIGHBORS)
    )
    coordinates = 2 * bounds.searched * bounds.rank * itemsize
    return StageMemory(work=PLANNED_THREADS * trial + coordinates, per_thread=trial)


def _at_step(level: Level, signed: bool, k: int) -> Finding:
    reason = f"the spectrum steps down after rank {level.rank}, and the clusters are clearest there"
    return Finding(level, signed, k, reason, is_clear=True)
