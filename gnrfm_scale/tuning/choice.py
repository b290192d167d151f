"""From the parameters as asked to the settings that the maths gets."""

import json
import logging
from dataclasses import asdict, dataclass, field, fields
from functools import partial
from typing import Self

import numpy as np

from gnrfm_scale.affinity.base import FEWEST_PER_CLUSTER, Affinity
from gnrfm_scale.affinity.landmarks import distinct, nonzero_rows
from gnrfm_scale.affinity.neighbours import tree_neighbors
from gnrfm_scale.affinity.registry import affinity_named, settle
from gnrfm_scale.affinity.svd import SVDAffinity
from gnrfm_scale.engine.runner import Block, Engine, Sums
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.parameters import AUTO, Parameters, given_or
from gnrfm_scale.partition.base import Request
from gnrfm_scale.solver.aalm import SolverSettings
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.spectrum import Spectrum
from gnrfm_scale.tuning.bounds import UpperBounds
from gnrfm_scale.tuning.geometry import Geometry
from gnrfm_scale.tuning.levels import N_LEVELS, Levels, Weights, step_level
from gnrfm_scale.tuning.search import Finding, Search

log = logging.getLogger("gnrfm_scale")

# For unit-norm samples. The residual is at most 2/β, so doubling meets tol = 1e-3 by iteration 8.
_FIRST_BETA = 16.0
_WEIGHTS = [item.name for item in fields(Weights)]


@dataclass(frozen=True)
class Settings:
    """All that is settled before the solver runs. Nothing here is "auto"."""

    geometry: Geometry
    solver: SolverSettings
    ridge: float
    affinity: Affinity
    reason: str

    def as_parameters(self) -> dict[str, object]:
        chosen = {"ridge": self.ridge, "affinity": self.affinity.name}
        return self.geometry.as_parameters() | asdict(self.solver) | asdict(self.affinity) | chosen


@dataclass(frozen=True)
class _Proposal:
    """Values for what was left on "auto"."""

    weights: Weights
    affinity: str
    reason: str
    #: Of the affinity's settings, those that the search chose.
    graph: dict[str, float] = field(default_factory=dict)

    def record(self) -> Record:
        values = asdict(self.weights) | {"affinity": self.affinity} | self.graph
        return {"values": np.array(json.dumps(values)), "reason": np.array(self.reason)}

    @classmethod
    def from_record(cls, record: Record, asked: Parameters) -> Self:
        values = json.loads(str(record["values"]))
        weights = Weights(**{name: values.pop(name) for name in _WEIGHTS})
        return cls(weights, values.pop("affinity", asked.affinity), str(record["reason"]), values)


def choose_solver(
    asked: Parameters, bounds: UpperBounds, prepare: Preparation, spectrum: Spectrum
) -> SolverSettings:
    """For the factorization alone, from the spectrum."""
    beta = _first_beta(asked, bounds, prepare, spectrum)
    return _solver_settings(asked, bounds, beta, _spectrum_weights(bounds, spectrum, beta))


def choose_settings(
    engine: Engine,
    asked: Parameters,
    bounds: UpperBounds,
    geometry: Geometry,
    prepare: Preparation,
    spectrum: Spectrum,
) -> Settings:
    """For clustering. It searches unless all that the search would find was given."""
    asked = asked.filled(**geometry.as_parameters())
    beta = _first_beta(asked, bounds, prepare, spectrum)
    if _needs_search(asked):
        search = partial(_search, engine, asked, bounds, prepare, spectrum, beta)
        with engine.stage("choice"):
            found = _Proposal.from_record(engine.remember("choice", search), asked)
        reason = found.reason
        if asked.affinity != AUTO:
            reason = f"it was given; for the rest, {reason}"
    else:
        reason = "it was given, as were the solver's weights"
        found = _Proposal(_spectrum_weights(bounds, spectrum, beta), asked.affinity, reason)
    log.info("affinity %s, metric %s: %s", found.affinity, geometry.metric, reason)
    return Settings(
        geometry=geometry,
        solver=_solver_settings(asked, bounds, beta, found.weights),
        ridge=given_or(asked.ridge, found.weights.ridge),
        affinity=settle(found.affinity, asked, bounds.landmarks, **found.graph),
        reason=reason,
    )


def request_of(asked: Parameters) -> Request:
    """The part of the parameters that the partition sees."""
    sizes: tuple[str, ...] = (asked.cluster_sizes,)
    if asked.cluster_sizes == AUTO:
        # An automatic count is that of clusters of any size. Even ones would slice the largest.
        sizes = ("any",) if asked.n_clusters == AUTO else ("even", "any")
    return Request(
        n_clusters=given_or(asked.n_clusters, None),
        sizes=sizes,
        least_size=given_or(asked.min_cluster_size, 0),
        n_eigenvectors=given_or(asked.n_eigenvectors, None),
        seed=asked.random_state,
    )


def _needs_search(asked: Parameters) -> bool:
    if asked.affinity == AUTO:
        return True
    names = *_WEIGHTS, *affinity_named(asked.affinity).searched
    return any(getattr(asked, name) == AUTO for name in names)


def _first_beta(
    asked: Parameters, bounds: UpperBounds, prepare: Preparation, spectrum: Spectrum
) -> float:
    typical_norm = 1.0 if prepare.normalize else np.sqrt(spectrum.energy / bounds.n_samples)
    return given_or(asked.beta, float(_FIRST_BETA / typical_norm))


def _spectrum_weights(bounds: UpperBounds, spectrum: Spectrum, beta: float) -> Weights:
    most_rank = min(bounds.rank, bounds.n_samples // FEWEST_PER_CLUSTER)
    level = step_level(spectrum.values, len(spectrum.vectors), 2, most_rank)
    return (level or Levels(spectrum.values, 2, bounds.rank).at(N_LEVELS // 2)).weights(beta)


def _solver_settings(
    asked: Parameters, bounds: UpperBounds, beta: float, found: Weights
) -> SolverSettings:
    return SolverSettings(
        mu_u=given_or(asked.mu_u, found.mu_u),
        mu_v=given_or(asked.mu_v, found.mu_v),
        max_rank=given_or(asked.max_rank, found.max_rank) or bounds.rank,
        init=asked.init,
        beta=beta,
        beta_schedule=asked.beta_schedule,
        tol=asked.tol,
        max_iter=asked.max_iter,
        inner_iter=asked.inner_iter,
        drop_columns=asked.drop_columns,
    )


def _search(
    engine: Engine,
    asked: Parameters,
    bounds: UpperBounds,
    prepare: Preparation,
    spectrum: Spectrum,
    beta: float,
) -> Record:
    n = engine.source.n_samples
    m = engine.source.n_features
    sample = Sample(n, bounds.searched, asked.random_state, "search")
    directions = spectrum.vectors[:, : bounds.rank].astype(prepare.dtype)
    parts = engine.sum("sample", partial(_coordinates, sample, prepare, directions))["rows"]
    affinity = bounds.affinity
    coordinates = nonzero_rows(np.concatenate(parts))
    unique, masses = distinct(coordinates)
    if asked.metric == "euclidean":
        level = Levels(spectrum.values, asked.n_clusters_or(2), bounds.rank).flat()
        count = asked.n_clusters_or(2)
        graph: dict[str, float] = {"n_neighbors": tree_neighbors(bounds.landmarks, count)}
        graph = graph if affinity.searched else {}
        found = Finding(level, True, count, "distances are not whitened", graph=graph)
    else:
        found = Search(unique, masses, spectrum.values, m, bounds, asked).run()
    if found.takes_svd:
        affinity = SVDAffinity
    elif asked.affinity == AUTO and not found.signed:
        affinity = affinity_named(str(affinity.unsigned))
    # Repeats count once, so data that is mostly repeats has few landmarks.
    repeats = 2 * len(unique) < len(coordinates) and asked.metric != "euclidean"
    count = min(len(unique), bounds.landmarks) if repeats else bounds.landmarks
    default = affinity.default(count, found.n_clusters)
    searched = {key: getattr(default, key) for key in affinity.searched} | found.graph
    # Recorded, so that a job resumed under another memory limit goes on with as many.
    most = affinity.default(bounds.landmarks, 2).n_landmarks
    if found.is_clear:  # then more than a random sample would need only cost time
        most = min(most, Affinity.usual_landmarks(found.n_clusters))
    searched = {"n_landmarks": most} | searched
    proposal = _Proposal(found.level.weights(beta), affinity.name, found.reason, searched)
    return proposal.record() | {"metric": np.array(asked.metric)}


def _coordinates(
    sample: Sample, prepare: Preparation, directions: np.ndarray, block: Block
) -> Sums:
    offsets = sample.positions(block.start, block.stop) - block.start
    return {"rows": [prepare.project(block.read()[offsets], directions)[0]] if len(offsets) else []}
