"""Jobs that reuse a fitted model: labels for new samples, and for another number of clusters."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.engine.plan import MemoryEstimate
from gnrfm_scale.engine.runner import Block, Rows
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.disk import check_disk
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.fitted import for_model
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import AUTO, RULES
from gnrfm_scale.pipeline.attributes import Attributes, new_attributes
from gnrfm_scale.pipeline.context import (
    Destination,
    JobContext,
    Runtime,
    open_context,
    refuse_overlap,
)
from gnrfm_scale.pipeline.labelling import Placements, label_samples, result_bytes
from gnrfm_scale.pipeline.resources import predict_memory
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.survey import checked_scan
from gnrfm_scale.solver.scan import refuse_missing
from gnrfm_scale.spectral.count import count_clusters


def run_prediction(
    fitted: Result,
    data: Any,
    missing: str,
    options: ReadOptions,
    runtime: Runtime,
    destination: Destination | None = None,
) -> Result:
    model, output = fitted.model, destination.location if destination else None
    with _open_context(fitted, runtime, destination, data) as context:
        source = context.open(data, for_model(options, fitted.attributes["input"]))
        check_features(source, fitted.attributes, "GNRFMClustering")
        plan = context.plan(source, predict_memory(source, model))
        if output:
            size = result_bytes(source.n_samples, model.eigenmap.n_eigenvectors)
            check_disk([("output", output, size)])
        engine = context.engine(source, plan, "predict")
        # A result in a store is begun only once the input is known to be fit for it.
        if output and (
            model.prepare.weighting or (missing == "raise" and source.dtype.kind == "f")
        ):
            scanned = checked_scan(engine, missing)[0]
            if model.prepare.weighting and scanned.has_negative:
                raise model.prepare.weighting.refusal()
        attributes = new_attributes("prediction", source) | {
            "parameters": fitted.attributes["parameters"]
        }
        result = label_samples(engine, model, Placements.by_model(model), attributes, output)
        if missing == "raise" and not output:
            skipped = np.flatnonzero(np.isnan(result.columns["outlier_score"])).tolist()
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
    runtime: Runtime,
    destination: Destination | None = None,
) -> Result:
    """Partition again from the stored embedding. With None the labels stay, which saves a copy."""
    model, output = fitted.model, destination.location if destination else None
    source = _Placed(fitted.columns)
    attributes = {**fitted.attributes, "warnings": list(fitted.attributes["warnings"])}
    count = None if n_clusters is None else _checked_count(n_clusters, fitted)
    with _open_context(fitted, runtime, destination) as context:
        estimate = MemoryEstimate(
            per_sample=8 * 8 * source.n_features,  # the rows as read, and k-means's float64 copies
            per_task=0,
            client=predict_memory(source, model).client,
        )
        engine = context.engine(source, context.plan(source, estimate), "relabel")
        engine.timings.update(attributes["seconds"])
        if count is not None:
            parameters = attributes["parameters"] = {
                **attributes["parameters"],
                "n_clusters": count,
            }
            attributes.pop("job", None)  # `cluster --resume` must not take this for its own result
            with engine.stage("relabel"):
                seed, rows = parameters["random_state"], Rows(_embedding)
                partition = model.partition.fit(engine, model.eigenmap, rows, count, seed)
            model = replace(model, partition=partition)
        return label_samples(
            engine, model, Placements(_placed, reads_input=True), attributes, output
        )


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
        return count_clusters(model.eigenmap.eigenvalues)
    most = min(model.eigenmap.n_eigenvectors, len(model.eigenmap.eigenvalues))
    if count > most:
        raise InputError(
            f"This result holds {most} eigenvectors, so it gives at most {most} clusters, not "
            f"{count}. Cluster again with a larger `n_eigenvectors`."
        )
    return count


class _Placed(Source):
    """A result's embedding, with the outlier score as one more column."""

    dtype = np.dtype(np.float32)
    name = "the result"

    def __init__(self, columns: dict[str, Any]) -> None:
        self.columns = columns
        self.n_samples, width = columns["embedding"].shape
        self.n_features = width + 1
        self.has_ids = "ids" in columns
        self.in_memory = isinstance(columns["embedding"], np.ndarray)

    def read(self, start: int, stop: int) -> np.ndarray:
        with reading(self.name):
            parts = [self.columns[name][start:stop] for name in ("embedding", "outlier_score")]
        return np.column_stack(parts)

    def read_ids(self, start: int, stop: int) -> np.ndarray:
        return self.columns["ids"][start:stop]


def _placed(block: Block) -> tuple[Placement, np.ndarray]:
    rows = block.read()
    return Placement(rows[:, :-1]), rows[:, -1]


def _embedding(block: Block) -> np.ndarray:
    return _placed(block)[0].embedding
