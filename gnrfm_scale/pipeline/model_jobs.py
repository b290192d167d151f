"""Jobs that reuse a fitted model: labels for new samples, and for another number of clusters."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gnrfm_scale.affinity.base import Links, Placement
from gnrfm_scale.engine.plan import MemoryEstimate
from gnrfm_scale.engine.runner import Block, Engine, Rows
from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.disk import check_disk
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.purpose import for_model
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import AUTO, RULES, Parameters, Rule, upgraded
from gnrfm_scale.partition.base import Partition
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.pipeline.attributes import Attributes, new_attributes
from gnrfm_scale.pipeline.context import (
    Destination,
    JobContext,
    Runtime,
    open_context,
    refuse_overlap,
)
from gnrfm_scale.pipeline.cuts import refuse_above
from gnrfm_scale.pipeline.labelling import Placements, label_samples, result_bytes
from gnrfm_scale.pipeline.planning import predict_memory
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.stored import StoredSamples
from gnrfm_scale.pipeline.survey import checked_scan
from gnrfm_scale.solver.scan import refuse_missing

_PARTS = Rule("the parts of a split", int, least=2)


def run_prediction(
    fitted: Result,
    data: Any,
    missing: str,
    thresholds: Mapping[str, Any],
    options: ReadOptions,
    runtime: Runtime,
    destination: Destination | None = None,
    only: Collection[str] = (),
) -> Result:
    """`thresholds` replace the result's. Without a destination `only` those columns are kept."""
    parameters = fitted.attributes["parameters"] | _checked(thresholds)
    model, output = fitted.model, destination.location if destination else None
    with _open_context(fitted, runtime, destination, data) as context:
        source = context.open(data, for_model(options, fitted.attributes["input"]))
        check_features(source, fitted.attributes, "GNRFMClustering")
        plan = context.plan(source, predict_memory(source, model, "probabilities" in only))
        if output:
            size = result_bytes(source.n_samples, model.eigenmap.n_eigenvectors)
            check_disk([("output", output, size)])
        engine = context.engine(source, plan, "predict")
        # A result in a store is begun only once the input is known to be fit for it.
        if output and (
            model.prepare.weighting or (missing == "raise" and source.dtype.kind == "f")
        ):
            checked_scan(engine, missing, fitted=model.prepare)
        attributes = new_attributes("prediction", source) | {"parameters": parameters}
        placements, kept = Placements.by_model(model), None if output else {*only, "outlier_score"}
        result = label_samples(engine, model, placements, attributes, output, only=kept)
        if missing == "raise" and not output:
            skipped = np.flatnonzero(np.isnan(result.columns["outlier_score"])).tolist()
            if skipped:  # The scan tells why.
                checked_scan(engine, missing, fitted=model.prepare)
            refuse_missing(source.name, len(skipped), min(skipped, default=None))
        return result


def check_features(source: Source, attributes: Attributes, who: str) -> None:
    seen = attributes["input"]
    if source.n_features != seen["n_features"]:
        raise InputError(
            f"X has {source.n_features} features, but {who} is expecting {seen['n_features']} "
            "features as input. Give the columns that it was fitted on."
        )
    for position, (now, then) in enumerate(
        zip(source.feature_names or (), seen["feature_names"] or (), strict=False)
    ):
        if now != then:
            raise InputError(
                f"The feature names should match those that were passed during fit, but feature "
                f"{position} is {now!r} and was {then!r}. Give the same columns in the same order."
            )


def run_relabelling(
    fitted: Result,
    n_clusters: int | str | None,
    thresholds: Mapping[str, Any],
    runtime: Runtime,
    destination: Destination | None = None,
) -> Result:
    """Label again from what the result holds. With None and no thresholds, that saves a copy."""
    count = None if n_clusters is None else _checked_count(n_clusters, fitted)
    if n_clusters is None:
        return _labelled_again(fitted, fitted.attributes, None, runtime, destination)
    attributes = _asking(fitted, _checked(thresholds) | {"n_clusters": count}, n_clusters == AUTO)

    def relabelled(engine: Engine, embedding: Rows) -> Partition:
        eigenmap = fitted.model.eigenmap
        return fitted.model.partition.relabelled(engine, eigenmap, embedding, _used(attributes))

    return _labelled_again(fitted, attributes, relabelled, runtime, destination)


def run_merge(
    fitted: Result, ids: Sequence[int], runtime: Runtime, destination: Destination | None = None
) -> Result:
    return _edited(fitted, _editable(fitted).merged(ids), runtime, destination)


def run_split(
    fitted: Result,
    cluster: int,
    n_parts: int,
    runtime: Runtime,
    destination: Destination | None = None,
) -> Result:
    partition, n_parts = _editable(fitted), _PARTS.check("n_parts", n_parts)
    return _edited(
        fitted, partition.split(cluster, n_parts, fitted.leaf_sizes), runtime, destination
    )


def _editable(fitted: Result) -> Editable:
    if not isinstance(partition := fitted.model.partition, Editable):
        raise InputError(
            "This model has no hierarchy to edit, since an earlier release fitted it. Refit it: "
            "cluster the input again."
        )
    return partition


def _edited(
    fitted: Result, partition: Partition, runtime: Runtime, destination: Destination | None
) -> Result:
    is_free = fitted.asked["n_clusters"] == AUTO
    attributes = _asking(fitted, {"n_clusters": partition.n_in_use}, is_free)
    return _labelled_again(fitted, attributes, lambda *_: partition, runtime, destination)


def _asking(fitted: Result, changes: dict[str, Any], is_free: bool) -> Attributes:
    """Without its job, `cluster --resume` does not take the result for its own."""
    attributes = {key: value for key, value in fitted.attributes.items() if key != "job"}
    attributes["parameters"] = attributes["parameters"] | changes
    if "job" in fitted.attributes or "asked" in attributes:
        attributes["asked"] = fitted.asked | changes | ({"n_clusters": AUTO} if is_free else {})
    return attributes


def _labelled_again(
    fitted: Result,
    attributes: Attributes,
    partition_for: Callable[[Engine, Rows], Partition] | None,
    runtime: Runtime,
    destination: Destination | None,
) -> Result:
    model, output = fitted.model, destination.location if destination else None
    source = StoredSamples(fitted.columns)
    attributes = {**attributes, "warnings": list(attributes["warnings"])}
    held = 2 * fitted.summary.nbytes if fitted.summary else 0  # with the means, or an encoded copy
    with _open_context(fitted, runtime, destination) as context:
        if output:
            size = result_bytes(source.n_samples, model.eigenmap.n_eigenvectors)
            size += model.nbytes
            check_disk([("output", output, size)], "choose another output")
        estimate = MemoryEstimate(
            per_sample=8 * 8 * source.n_features,  # the rows as read, and k-means's float64 copies
            per_task=0,
            shared=held,
            client=predict_memory(source, model).client + held,
        )
        engine = context.engine(source, context.plan(source, estimate), "relabel")
        engine.timings.update(attributes["seconds"])
        if partition_for:
            with engine.stage("relabel"):
                partition = partition_for(engine, Rows(partial(_embedding, source.width)))
            model = replace(model, partition=partition)
        placements = Placements(partial(_placed, source.width))
        return label_samples(engine, model, placements, attributes, output, fitted.summary)


def _used(attributes: Attributes) -> Parameters:
    """As the partition needs them. A count above the fit's sizes is no contradiction here."""
    unsized: dict[str, Any] = {"n_landmarks": AUTO, "fit_samples": AUTO}
    return Parameters(**upgraded(attributes["parameters"]) | unsized)


def _checked(thresholds: Mapping[str, Any]) -> dict[str, Any]:
    return {name: RULES[name].check(name, value) for name, value in thresholds.items()}


@contextmanager
def _open_context(
    fitted: Result, runtime: Runtime, destination: Destination | None, data: Any = None
) -> Iterator[JobContext]:
    output = destination.location if destination else None
    refuse_overlap(output, str(fitted.location))
    with open_context(runtime, output, data=data) as context:
        if destination:
            destination.existing()
        yield context


def _checked_count(n_clusters: int | str, fitted: Result) -> int:
    count, model = RULES["n_clusters"].check("n_clusters", n_clusters), fitted.model
    if count == AUTO:
        with single_threaded_blas():
            return model.partition.recount(model.eigenmap, _used(fitted.attributes))
    refuse_above(model.partition.most_clusters(model.eigenmap), count)
    return count


def _placed(width: int, block: Block) -> tuple[Placement, np.ndarray]:
    scores, embedding, rest = np.split(block.read(), [2, 2 + width], axis=1)
    indices, weights = np.split(rest, 2, axis=1)
    links = Links(indices.astype(np.int32), weights.astype(np.float32)) if rest.size else None
    outlier_scores, novelty = scores.T.astype(np.float32)
    return Placement(embedding.astype(np.float32), links, novelty=novelty), outlier_scores


def _embedding(width: int, block: Block) -> np.ndarray:
    return _placed(width, block)[0].embedding
