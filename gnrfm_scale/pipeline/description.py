"""What a result says of each cluster, from its own samples and from those of earlier updates."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.explain.exemplars import EXEMPLARS
from gnrfm_scale.explain.summary import Summary
from gnrfm_scale.explain.totals import History, Totals
from gnrfm_scale.io.ids import as_text
from gnrfm_scale.io.result import take
from gnrfm_scale.partition.base import Hierarchy
from gnrfm_scale.partition.groups import turns
from gnrfm_scale.partition.naming import Naming
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.spectral.rows import FLOAT32_ROUNDING

_TEXT = np.dtypes.StringDType()


def describe(
    model: Model,
    summary: Summary | None,
    history: History | None,
    columns: dict[str, Any],
    feature_names: list[str] | None,
) -> Record:
    """The hierarchy and what each cluster is, by their stored names."""
    hierarchy = model.hierarchy
    if hierarchy is None:
        return {}
    found = {"linkage": hierarchy.linkage}
    if summary is None:
        return found
    found |= summary.exemplars(hierarchy)
    _add_answered_exemplars(found, columns, model.naming, hierarchy)
    if "ids" in columns:
        found["exemplar_ids"] = take(columns["ids"], found["exemplars"])
    if history:
        _add_earlier_exemplars(found, history, shares_of(history, model))
    found |= totals_of(model, hierarchy, summary, history).describe()
    if "top_features" in found and feature_names:
        found["top_feature_names"] = take(np.array(feature_names, object), found["top_features"])
    return found


def totals_of(
    model: Model, hierarchy: Hierarchy | None, summary: Summary | None, history: History | None
) -> Totals:
    """By cluster, over all the samples that the model has seen."""
    totals = summary.totals(hierarchy) if summary and hierarchy else Totals(None, None, None)
    if history:
        totals += history.totals.grouped(shares_of(history, model))
    return totals


def shares_of(history: History, model: Model) -> csr_array:
    """The model's clusters × the history's."""
    return history.shares(model.leaf_clusters, model.n_clusters, model.leaf_masses)


def with_earlier_counts(
    counts: np.ndarray, values: list[str], history: History, shares: csr_array
) -> tuple[np.ndarray, list[str]]:
    """Clusters × values, with the history's added, and the values: the given ones first."""
    earlier = history.by_values.tolist()
    numbers = {value: number for number, value in enumerate(dict.fromkeys([*values, *earlier]))}
    total = np.pad(counts, [(0, 0), (0, len(numbers) - len(values))])
    total[:, [numbers[it] for it in earlier]] += (shares @ history.counts_by).round().astype(int)
    return total, list(numbers)


def history_after(result: Result) -> History:
    """All that the result knows of its clusters, as the history of an update."""
    facts = result.facts
    arrays = result.clusters
    count = result.model.n_clusters
    nothing = np.full((count, EXEMPLARS), "", _TEXT)
    ids = arrays.get("exemplar_ids", nothing).astype(_TEXT)
    if "exemplars" in arrays and "ids" not in result.columns:
        # A position means nothing without its input, which the next result no longer describes.
        is_own = arrays["exemplars"] >= 0
        where = f" in input {1 + (facts.n_updates or 0)}"
        ids[is_own] = np.strings.add(as_text(arrays["exemplars"][is_own]), where)
    return History(
        totals=totals_of(result.model, result.model.hierarchy, result.summary, result.history),
        sizes=np.add(facts.cluster_sizes, facts.earlier_sizes or 0),
        exemplar_ids=ids,
        exemplar_texts=arrays.get("exemplar_texts", nothing),
        counts_by=arrays.get("counts_by", np.zeros((count, 0), np.int64)),
        by_values=arrays.get("by_values", np.zeros(0, _TEXT)),
        rows=np.zeros(0, np.int64),
    )


def _add_answered_exemplars(
    found: Record, columns: dict[str, Any], naming: Naming, hierarchy: Hierarchy
) -> None:
    """A small taught cluster may hold no candidate. Its answered samples then stand for it."""
    owners = hierarchy.clusters[naming.leaves]
    places = turns(owners)
    used = (found["exemplars"][owners, 0] < 0) & (places < EXEMPLARS)
    slots = owners[used], places[used]
    found["exemplars"][slots] = naming.rows[used]
    if "exemplar_texts" in found and "texts" in columns:
        found["exemplar_texts"][slots] = take(columns["texts"], naming.rows[used])


def _add_earlier_exemplars(found: Record, history: History, shares: csr_array) -> None:
    """They fill the free places of the ids and the texts. `exemplars` stays this input's alone."""
    is_own = found["exemplars"] >= 0
    positions = np.where(is_own, as_text(found["exemplars"]), "").astype(_TEXT)
    ids = found.setdefault("exemplar_ids", positions)
    has_texts = "exemplar_texts" in found or history.totals.texts is not None
    texts = found.get("exemplar_texts", np.full(ids.shape, "", _TEXT))
    filled = is_own.sum(axis=1)
    entries = shares.tocoo()
    # After a split it is not known which part an earlier exemplar belongs to.
    is_whole = entries.data > 1 - FLOAT32_ROUNDING
    for cluster, row in zip(entries.row[is_whole], entries.col[is_whole], strict=True):
        pairs = zip(history.exemplar_ids[row], history.exemplar_texts[row], strict=True)
        for earlier_id, text in pairs:
            if filled[cluster] < EXEMPLARS and earlier_id not in ("", *ids[cluster]):
                ids[cluster, filled[cluster]] = earlier_id
                texts[cluster, filled[cluster]] = text
                filled[cluster] += 1
    if has_texts:
        found["exemplar_texts"] = texts
