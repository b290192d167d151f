"""One table of a result's clusters."""

import re
from typing import Any

import numpy as np

from gnrfm_scale.explain.changes import changes_of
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


def cluster_table(
    facts: RunFacts, arrays: dict[str, np.ndarray], fit: Result | None
) -> dict[str, list[Any]]:
    """Its columns, as far as the result's `arrays` describe its clusters."""
    ids = cluster_ids(facts, fit)
    names = facts.cluster_names or [""] * len(facts.cluster_sizes)
    added = np.array(facts.cluster_sizes)[ids]
    before = np.array(facts.earlier_sizes)[ids] if facts.earlier_sizes else 0 * added
    table: dict[str, list[Any]] = {
        "id": ids,
        "name": [names[it] or None for it in ids],
        "size": (before + added).tolist(),
        "share": _shares(before + added),
    }
    if "top_words" in arrays:
        table["top_words"] = _filled(arrays["top_words"][ids])
    elif "top_features" in arrays:
        table["top_features"] = _filled(
            arrays.get("top_feature_names", arrays["top_features"])[ids]
        )
    if "exemplars" in arrays:
        table["exemplars"] = _filled(arrays.get("exemplar_ids", arrays["exemplars"])[ids])
    if facts.earlier_sizes:
        table["added"] = added.tolist()
        table["share_before"] = _shares(before)
        table["share_now"] = _shares(added)
        table["change"] = [it or None for it in changes_of(before, added).tolist()]
    if "counts_by" in arrays:
        column = (facts.input.options or {})["by_column"]
        table |= {f"{column}={value}": it[ids].tolist() for value, it in counts_by(arrays).items()}
    return table


def counts_by(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each value of the column to count by, in order, with its count in every cluster."""
    counts = dict(zip(arrays["by_values"].tolist(), arrays["counts_by"].T, strict=True))
    return {value: counts[value] for value in sorted(counts, key=_in_order)}


def _shares(sizes: np.ndarray) -> list[float]:
    return (sizes / max(1, sizes.sum())).tolist()


def _filled(padded: np.ndarray) -> list[list[Any]]:
    """The rows without their padding, which is −1 among numbers and "" among texts."""
    return [[it for it in row if it not in (-1, "")] for row in padded.tolist()]


def _in_order(value: str) -> list[Any]:
    """So that week 9 comes before week 10."""
    parts = re.split(r"([0-9]{1,18})", value)
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]
