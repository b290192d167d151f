"""What a result holds, from a store or a fitted estimator, gathered when first needed."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gnrfm_scale.engine.heap import release_freed_memory
from gnrfm_scale.errors import InputError
from gnrfm_scale.estimators.clustering import GNRFMClustering
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.pieces import Mapper
from gnrfm_scale.partition.base import Hierarchy
from gnrfm_scale.pipeline.cluster_table import cluster_ids
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.mapping import Places
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.result import Result, load_any
from gnrfm_scale.report.scatter import Scatter
from gnrfm_scale.report.tally import Tally, tally
from gnrfm_scale.spectral.rows import points_of

# A rare cluster has less than this share of the mean size.
_RARE_SHARE = 0.1


@dataclass(frozen=True)
class SampleAffinity:
    """The model's bounded random sample, sorted by cluster."""

    labels: np.ndarray
    #: Their directions in the embedding.
    points: np.ndarray
    #: The diagonal is zero, since a sample's likeness to itself says nothing.
    affinity: np.ndarray


@dataclass(frozen=True)
class Findings:
    facts: RunFacts
    columns: dict[str, Any]
    #: The arrays that describe the clusters.
    arrays: dict[str, np.ndarray]
    location: Location | None
    #: None for the result of `predict`.
    fit: Result | None
    #: Where the work on every sample runs.
    mapper: Mapper = map
    n_local_workers: int = 0

    @property
    def model(self) -> Model:
        return self._require_fit().model

    def described(self, name: str) -> np.ndarray:
        """One of the arrays that describe the clusters, such as their means."""
        fit = self._require_fit()
        if name not in fit.clusters:
            raise InputError(f"This result has no `{name}_`: {fit.why_undescribed()}")
        return fit.clusters[name]

    @property
    def by_votes(self) -> bool:
        """The labels come from landmarks' votes, and not from k-means on eigenvectors."""
        return "link_indices" in self.columns

    @property
    def grid(self) -> list[int] | None:
        """The shape of the image whose pixels the samples are."""
        shape = self.facts.input.grid_shape
        return shape if shape and len(shape) > 1 else None

    def largest(self, count: int) -> list[int]:
        """The labels of the largest clusters that have samples, ascending."""
        order = np.argsort(-self.sizes, kind="stable")[:count]
        return sorted(order[self.sizes[order] > 0].tolist())

    @property
    def iterations(self) -> list[dict[str, Any]]:
        return self._require_fit().facts.iterations or []

    @cached_property
    def sizes(self) -> np.ndarray:
        """By id, over the result's own samples."""
        return np.array(self.facts.cluster_sizes, np.int64)

    @cached_property
    def earlier_sizes(self) -> np.ndarray:
        """By id, over the samples that the model had seen before an update."""
        return np.array(self.facts.earlier_sizes or 0 * self.sizes, np.int64)

    @cached_property
    def total_sizes(self) -> np.ndarray:
        return self.sizes + self.earlier_sizes

    @property
    def by_column(self) -> str | None:
        """The name of the column that the samples were counted by."""
        options = self.facts.input.options or {}
        return options["by_column"] if "counts_by" in self.arrays else None

    @property
    def ids(self) -> list[int]:
        return cluster_ids(self.facts, self.fit)

    @cached_property
    def names(self) -> list[str]:
        """By id, with "" for a cluster that has none."""
        return self.facts.cluster_names or [""] * len(self.sizes)

    @cached_property
    def scatter(self) -> Scatter:
        places = Places(self._require_fit())
        landmark_labels = self.model.landmark_clusters if self.facts.earlier_sizes else None
        return Scatter.of(places, self.sizes, landmark_labels, self.mapper)

    @cached_property
    def hierarchy(self) -> Hierarchy | None:
        return self.fit.model.hierarchy if self.fit else None

    @cached_property
    def is_rare(self) -> np.ndarray:
        """By id."""
        sizes = self.total_sizes
        mean = sizes.sum() / max(1, np.count_nonzero(sizes))
        return (sizes > 0) & (sizes < _RARE_SHARE * mean)

    @cached_property
    def tally(self) -> Tally:
        return tally(self.columns, self.sizes, self.mapper)

    @property
    def shown(self) -> SampleAffinity:
        """It is large and needed once, so it is not kept."""
        model = self.model
        placement = model.eigenmap.place(model.sample)
        release_freed_memory()
        labels = model.partition.assign(placement).labels
        release_freed_memory()
        order = np.argsort(labels, kind="stable")
        affinity = model.eigenmap.embedder.affinity(model.sample[order])
        np.fill_diagonal(affinity, 0)
        weights = model.eigenmap.column_weights(model.partition.n_in_use)
        return SampleAffinity(
            labels[order], points_of(placement.embedding[order], weights), affinity
        )

    def _require_fit(self) -> Result:
        if self.fit is None:
            raise InputError(
                f"{self.location} holds predictions, and this picture shows a fit. Give the result "
                "of `cluster` instead."
            )
        return self.fit


#: A page gathers its findings once and hands them to every plot.
ResultLike = GNRFMClustering | str | os.PathLike[str] | Findings


def findings_of(result: ResultLike, storage_options: Mapping[str, Any] | None = None) -> Findings:
    if isinstance(result, Findings):
        return result
    if isinstance(result, GNRFMClustering):
        if not hasattr(result, "_result"):
            raise InputError("This GNRFMClustering is not fitted yet. Call fit first.")
        fit = result._result
    elif isinstance(result, str | os.PathLike):
        location = Location.of(result, storage_options)
        facts, columns, arrays, stored = load_any(location)
        return Findings(facts, columns, arrays, location, stored)
    else:
        raise InputError(
            f"Give a fitted GNRFMClustering or the path of a result, not a {type(result).__name__}."
        )
    return Findings(fit.facts, fit.columns, fit.clusters, fit.location, fit)
