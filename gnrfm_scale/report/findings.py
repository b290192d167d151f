"""What a result holds, from a store or a fitted estimator, gathered when first needed."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gnrfm_scale.errors import InputError
from gnrfm_scale.estimators.clustering import GNRFMClustering
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.pieces import Mapper
from gnrfm_scale.pipeline.cluster_table import cluster_ids
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.mapping import Places
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.result import Result, load_any
from gnrfm_scale.report.density import Density
from gnrfm_scale.report.tally import Tally, tally
from gnrfm_scale.spectral.rows import points_of

_LONGEST_CAPTION = 24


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
    location: Location | None
    #: None for the result of `predict`.
    fit: Result | None
    #: Where the work on every sample runs.
    mapper: Mapper = map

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

    @property
    def sizes(self) -> np.ndarray:
        return np.array(self.facts.cluster_sizes, np.int64)

    @property
    def ids(self) -> list[int]:
        return cluster_ids(self.facts, self.fit)

    def caption(self, label: int) -> str:
        """What a picture calls the cluster."""
        name = self.names[label] or str(label)
        return name if len(name) <= _LONGEST_CAPTION else name[: _LONGEST_CAPTION - 1] + "…"

    @cached_property
    def names(self) -> list[str]:
        """By id, with "" for a cluster that has none."""
        return self.facts.cluster_names or [""] * len(self.sizes)

    @cached_property
    def density(self) -> Density:
        return Density.of(Places(self._require_fit()), len(self.sizes), self.mapper)

    @cached_property
    def tally(self) -> Tally:
        return tally(self.columns, self.sizes, self.mapper)

    @cached_property
    def shown(self) -> SampleAffinity:
        model = self.model
        placement = model.eigenmap.place(model.sample)
        labels = model.partition.assign(placement).labels
        order = np.argsort(labels, kind="stable")
        affinity = np.array(model.eigenmap.embedder.affinity(model.sample[order]), np.float64)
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
        facts, columns, stored = load_any(location)
        return Findings(facts, columns, location, stored)
    else:
        raise InputError(
            f"Give a fitted GNRFMClustering or the path of a result, not a {type(result).__name__}."
        )
    return Findings(fit.facts, fit.columns, fit.location, fit)
