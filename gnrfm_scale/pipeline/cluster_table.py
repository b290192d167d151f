"""One table of a result's clusters."""

from typing import Any

import numpy as np

from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.result import Result


def cluster_ids(facts: RunFacts, fit: Result | None) -> list[int]:
    """The ids, less those that were merged away. `fit` is None for predictions.

    Predictions cannot tell such an id from an empty cluster, and then leave out both.
    """
    if facts.n_clusters == len(facts.cluster_sizes):
        return list(range(facts.n_clusters))
    if fit and isinstance(fit.model.partition, Editable):
        return np.unique(fit.model.partition.clusters).tolist()
    return np.flatnonzero(facts.cluster_sizes).tolist()


def cluster_table(facts: RunFacts, fit: Result | None) -> dict[str, list[Any]]:
    """Its columns, as far as the result describes its clusters."""
    ids = cluster_ids(facts, fit)
    names = facts.cluster_names or [""] * len(facts.cluster_sizes)
    sizes = [facts.cluster_sizes[it] for it in ids]
    total = sum(sizes) or 1
    table: dict[str, list[Any]] = {
        "id": ids,
        "name": [names[it] or None for it in ids],
        "size": sizes,
        "share": [size / total for size in sizes],
    }
    arrays = fit.clusters if fit else {}

    def rows(name: str, shown: str) -> list[list[Any]]:
        """The table `shown`, or else `name`, without the places at which `name` is padded."""
        values = arrays.get(shown, arrays[name])
        return [values[it][arrays[name][it] >= 0].tolist() for it in ids]

    if "top_words" in arrays:
        table["top_words"] = [list(filter(None, arrays["top_words"][it].tolist())) for it in ids]
    elif "top_features" in arrays:
        table["top_features"] = rows("top_features", "top_feature_names")
    if "exemplars" in arrays:
        table["exemplars"] = rows("exemplars", "exemplar_ids")
    return table
