"""What a job returns, in memory or from a store."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gnrfm_scale.affinity.registry import affinity_named
from gnrfm_scale.explain.summary import Summary
from gnrfm_scale.explain.totals import History
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.result import open_result, per_sample_arrays, read_model_arrays, whole_arrays
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.formats import read_facts, read_history, read_model, read_summary
from gnrfm_scale.pipeline.model import Model


@dataclass(frozen=True)
class Result:
    model: Model
    facts: RunFacts
    #: The per-sample arrays: NumPy's, or zarr's if they are in a store.
    columns: dict
    location: Location | None = None
    #: The hierarchy and what each cluster is, by their stored names. An old result may have none.
    clusters: dict[str, np.ndarray] = field(default_factory=dict)
    summary: Summary | None = None
    history: History | None = None

    @property
    def asked(self) -> Parameters:
        """The parameters as they were given, or failing that as they were used."""
        return self.facts.asked or self.facts.parameters

    @property
    def is_signed(self) -> bool:
        """False if the features of a sample and their negative are one."""
        affinity = affinity_named(self.facts.parameters.affinity)
        return bool(affinity.signed or self.model.encoder.radius)

    @property
    def leaf_sizes(self) -> np.ndarray:
        """Over all the samples that the model has seen, where it keeps their mass."""
        assert self.summary
        return self.model.leaf_masses if self._is_updated else self.summary.sizes

    @property
    def total_sizes(self) -> list[int]:
        """By cluster, over the fit and all updates. Earlier samples count through the landmarks."""
        partition = self.model.partition
        if not (self._is_updated and isinstance(partition, Editable)):
            return self.facts.cluster_sizes
        sizes = np.bincount(partition.clusters, self.leaf_sizes, partition.n_clusters)
        return sizes.round().astype(int).tolist()

    @property
    def _is_updated(self) -> bool:
        fitted = self.model.fitted_partition
        return isinstance(fitted, LandmarkTree) and fitted.original_masses is not None

    def why_undescribed(self, by_cluster: bool = True) -> str:
        """Why `clusters` or `columns` lacks something, and what to do about it."""
        if self.summary is None or not by_cluster:
            return "it was fitted by an earlier release, which kept none. Cluster the input again."
        most = len(self.summary.moments.counts)
        return (
            f"to bound the memory, the sums of its {self.model.n_features:,} features were kept "
            f"for at most {most:,} clusters. Use `relabel` for that many, or give fewer features."
        )

    @classmethod
    def load(cls, location: Location) -> Self:
        group = open_result(location)
        attributes = dict(group.attrs)
        arrays = read_model_arrays(location, group)
        clusters = whole_arrays(location, group)
        model = read_model(attributes, arrays, clusters.pop("eigenvalues"))
        summary = read_summary(arrays, clusters.get("linkage"))
        facts = read_facts(attributes)
        columns = per_sample_arrays(group)
        return cls(model, facts, columns, location, clusters, summary, read_history(arrays))


def load_any(location: Location) -> tuple[RunFacts, dict, dict[str, np.ndarray], Result | None]:
    """The facts, the arrays by sample and by cluster, and the fit, which predictions lack."""
    group = open_result(location)
    if "model" not in group:
        clusters = whole_arrays(location, group)
        return read_facts(group.attrs), per_sample_arrays(group), clusters, None
    fit = Result.load(location)
    return fit.facts, fit.columns, fit.clusters, fit
