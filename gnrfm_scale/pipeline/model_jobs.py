"""Jobs that reuse a fitted model: labels for new samples, and for another number of clusters."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gnrfm_scale.affinity.base import Links, Placement
from gnrfm_scale.engine.runner import Block, Rows
from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.disk import check_disk
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.arrays.catalog import listing
from gnrfm_scale.io.readers.purpose import for_model, leaving_out
from gnrfm_scale.parameters import AUTO, RULES, Rule
from gnrfm_scale.partition.count import count_clusters
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.partition.kmeans import KMeansPartition
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.partition.naming import Naming
from gnrfm_scale.pipeline.batches import BatchDraw, with_batches
from gnrfm_scale.pipeline.context import (
    Destination,
    JobContext,
    Runtime,
    open_context,
    refuse_overlap,
)
from gnrfm_scale.pipeline.cuts import refuse_above
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.formats import input_attributes, model_bytes
from gnrfm_scale.pipeline.labelling import Labelling, placer_by, result_bytes
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.new_input import open_new_input
from gnrfm_scale.pipeline.planning import predict_memory, relabel_memory
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.stored import StoredSamples
from gnrfm_scale.pipeline.survey import checked_scan
from gnrfm_scale.solver.scan import refuse_missing
from gnrfm_scale.spectral.count import count_clusters as widest_eigengap
from gnrfm_scale.tuning.choice import request_of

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
    batch: Any = None,
) -> Result:
    """`thresholds` replace the result's. Without a destination `only` those columns are kept."""
    parameters = replace(fitted.facts.parameters, **thresholds)
    model = fitted.model
    output = destination.location if destination else None
    with _open_context(fitted, runtime, destination, data) as context:
        options = for_model(options, input_attributes(fitted.facts.input))
        options = options if output else leaving_out(options, "by_column")
        source = open_new_input(context, data, options, fitted, batch)
        draw = BatchDraw.of(source, parameters.random_state)
        if draw and model.encoder.paired:
            raise InputError(
                f"`affinity={parameters.affinity!r}` cannot take off batches' offsets."
            )
        plan = context.plan(source, predict_memory(source, model, "probabilities" in only, draw))
        if output:
            size = result_bytes(source.n_samples, model.eigenmap.n_eigenvectors)
            check_disk([("output", output, size)])
        engine = context.engine(source, plan, "predict")
        # A result in a store is begun only once the input is known to be fit for it.
        if output and (
            model.prepare.weighting or (missing == "raise" and source.dtype.kind == "f")
        ):
            checked_scan(engine, missing, fitted=model.prepare)
        facts = RunFacts.begin("prediction", source, parameters)
        kept = None if output else {*only, "outlier_score"}
        if draw:
            model = with_batches(model, draw, engine, model.reference, "batches")
        place = placer_by(model, source.batches)
        labelling = Labelling(
            engine, model, place, parameters, output, only=kept, fitted=fitted.facts
        )
        result = labelling.finish(facts)
        if missing == "raise" and not output:
            skipped = np.flatnonzero(np.isnan(result.columns["outlier_score"])).tolist()
            if skipped:  # The scan tells why.
                checked_scan(engine, missing, fitted=model.prepare)
            refuse_missing(source.name, len(skipped), min(skipped, default=None))
        return result


def run_relabelling(
    fitted: Result,
    n_clusters: int | str | None,
    thresholds: Mapping[str, Any],
    runtime: Runtime,
    destination: Destination | None = None,
) -> Result:
    """Label again from what the result holds. With None and no thresholds, that saves a copy."""
    model = fitted.model
    if n_clusters is None:
        return _labelled_again(fitted, fitted.facts, model, runtime, destination)
    count = _checked_count(n_clusters, fitted)
    facts = _asking(fitted, {**thresholds, "n_clusters": count}, is_free=n_clusters == AUTO)
    if not isinstance(model.partition, Editable):
        return _labelled_again(fitted, facts, None, runtime, destination)
    partition = model.partition.cut_at(count)
    naming = model.naming.recut(model.partition.clusters, partition.clusters)
    _warn_of_lost_names(model.naming, naming)
    model = replace(model, partition=partition, naming=naming)
    return _labelled_again(fitted, facts, model, runtime, destination)


def run_merge(
    fitted: Result, ids: Sequence[int], runtime: Runtime, destination: Destination | None = None
) -> Result:
    partition = editable(fitted).merged(ids)
    naming = fitted.model.naming.merged(list(map(int, ids)))
    model = replace(fitted.model, partition=partition, naming=naming)
    return edited(fitted, model, runtime, destination)


def run_split(
    fitted: Result,
    cluster: int,
    n_parts: int,
    runtime: Runtime,
    destination: Destination | None = None,
) -> Result:
    partition = editable(fitted)
    partition = partition.split(cluster, _PARTS.check("n_parts", n_parts), fitted.leaf_sizes)
    return edited(fitted, replace(fitted.model, partition=partition), runtime, destination)


def editable(fitted: Result) -> Editable:
    if not isinstance(partition := fitted.model.partition, Editable):
        raise InputError(
            "This model has no hierarchy to edit, since an earlier release fitted it. Refit it: "
            "cluster the input again."
        )
    return partition


def edited(
    fitted: Result, model: Model, runtime: Runtime, destination: Destination | None
) -> Result:
    """The result's samples, labelled by a model with other clusters or names."""
    is_free = fitted.asked.n_clusters == AUTO
    facts = _asking(fitted, {"n_clusters": model.partition.n_in_use}, is_free)
    return _labelled_again(fitted, facts, model, runtime, destination)


def _warn_of_lost_names(before: Naming, after: Naming) -> None:
    if lost := sorted({*before.names.values()} - {*after.names.values()}):
        doubt = f"This count changes some named clusters, which lose their names: {listing(lost)}."
        warnings.warn(doubt, DataWarning, stacklevel=2)


def _asking(fitted: Result, changes: dict[str, Any], is_free: bool) -> RunFacts:
    """Without its job, `cluster --resume` does not take the result for its own."""
    facts = fitted.facts
    asked = facts.asked and replace(facts.asked, **changes)
    if asked and is_free:
        asked = replace(asked, n_clusters=AUTO)
    return replace(facts, parameters=replace(facts.parameters, **changes), asked=asked, job=None)


def _labelled_again(
    fitted: Result,
    facts: RunFacts,
    edited: Model | None,
    runtime: Runtime,
    destination: Destination | None,
) -> Result:
    """With no `edited` model, k-means runs again on the result's embedding."""
    model = edited or fitted.model
    output = destination.location if destination else None
    by_values = fitted.clusters["by_values"].tolist() if "by" in fitted.columns else []
    source = StoredSamples(fitted.columns, by_values)
    parameters = facts.parameters
    with _open_context(fitted, runtime, destination) as context:
        if output:
            size = result_bytes(source.n_samples, model.eigenmap.n_eigenvectors)
            check_disk([("output", output, size + model_bytes(model))], "choose another output")
        plan = context.plan(source, relabel_memory(source, fitted))
        engine = context.engine(source, plan, "relabel")
        engine.timings.update(facts.seconds)
        if edited is None:
            embedding = Rows(partial(_embedding, source.width))
            count = parameters.n_clusters_or(1)
            with engine.stage("relabel"):
                partition = KMeansPartition.fit(
                    engine, model.eigenmap, embedding, count, parameters.random_state
                )
            model = replace(model, partition=partition)
        place = partial(_placed, source.width)
        labelling = Labelling(
            engine,
            model,
            place,
            parameters,
            output,
            fitted.summary,
            fitted.history,
            has_answers=True,
        )
        return labelling.finish(replace(facts, warnings=list(facts.warnings)))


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
    count = RULES["n_clusters"].check("n_clusters", n_clusters)
    model = fitted.model
    most = model.eigenmap.most_clusters
    if isinstance(model.partition, Editable):
        most = len(model.partition.clusters)
    if count != AUTO:
        refuse_above(most, count)
        return count
    if not isinstance(model.fitted_partition, LandmarkTree):
        return min(most, widest_eigengap(model.eigenmap.eigenvalues))
    request = request_of(fitted.facts.parameters)
    with single_threaded_blas():
        return min(most, count_clusters(model.landmarks(request.seed), request.least_size))


def _placed(width: int, block: Block) -> Placement:
    """A block of `StoredSamples`, whose embedding has this width."""
    scores, embedding, rest = np.split(block.read(), [2, 2 + width], axis=1)
    indices, weights = np.split(rest, 2, axis=1)
    links = Links(indices.astype(np.int32), weights.astype(np.float32)) if rest.size else None
    outlier_scores, novelty = scores.T.astype(np.float32)
    return Placement(
        embedding.astype(np.float32), links, outlier_scores=outlier_scores, novelty=novelty
    )


def _embedding(width: int, block: Block) -> np.ndarray:
    return _placed(width, block).embedding
