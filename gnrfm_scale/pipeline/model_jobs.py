"""Jobs that reuse a fitted model: labels for new samples, and for another number of clusters."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gnrfm_scale.engine.plan import Needs
from gnrfm_scale.engine.runner import Block, Rows
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.engine.workspace import check_disk
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import AUTO, RULES
from gnrfm_scale.pipeline.cluster_job import checked_scan
from gnrfm_scale.pipeline.deliver import Outcome, Placement, deliver
from gnrfm_scale.pipeline.embedding import column_weights
from gnrfm_scale.pipeline.needs import predict_needs
from gnrfm_scale.pipeline.record import Attributes, new_record
from gnrfm_scale.pipeline.site import Destination, Runtime, Site, open_site, refuse_overlap
from gnrfm_scale.spectral.count import count_clusters
from gnrfm_scale.spectral.kmeans import partition_all


def run_prediction(
    fitted: Outcome,
    data: Any,
    missing: str,
    options: ReadOptions,
    runtime: Runtime,
    destination: Destination | None = None,
) -> Outcome:
    model, output = fitted.model, destination.location if destination else None
    with _open_site(fitted, runtime, destination, data) as site:
        source = site.open(data, options)
        check_features(source, fitted.record, "GNRFMClustering")
        plan = site.plan(source, predict_needs(source, model))
        if output:
            check_disk([("output", output, source.n_samples * 4 * (model.n_eigenvectors + 3))])
        engine = site.engine(source, plan, "predict")
        checked_scan(engine, missing)
        record = new_record("prediction", source) | {"parameters": fitted.record["parameters"]}
        return deliver(engine, model, Placement.by_model(model), record, output)


def check_features(source: Source, record: Attributes, who: str) -> None:
    seen = record["input"]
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
    fitted: Outcome,
    n_clusters: int | str | None,
    runtime: Runtime,
    destination: Destination | None = None,
) -> Outcome:
    """k-means again on the stored embedding. With None the labels stay, which saves a copy."""
    model, output = fitted.model, destination.location if destination else None
    source = _Placed(fitted.columns)
    record = {**fitted.record, "warnings": list(fitted.record["warnings"])}
    count = None if n_clusters is None else _checked_count(n_clusters, fitted)
    with _open_site(fitted, runtime, destination) as site:
        needs = Needs(
            per_sample=64 * source.n_features,
            per_task=0,
            client=predict_needs(source, model).client,
        )
        engine = site.engine(source, site.plan(source, needs), "relabel")
        engine.timings.update(record["seconds"])
        if count is not None:
            parameters = record["parameters"] = {**record["parameters"], "n_clusters": count}
            record.pop("job", None)  # `cluster --resume` must not take this for its own result
            with engine.stage("relabel"):
                weights = column_weights(
                    model.embedder, model.eigenvalues, count, model.n_eigenvectors
                )
                seed = parameters["random_state"]
                partition = partition_all(engine, Rows(_embedding), weights, count, seed)
            model = replace(model, partition=partition)
        return deliver(engine, model, Placement(_placed, reads_input=True), record, output)


@contextmanager
def _open_site(
    fitted: Outcome, runtime: Runtime, destination: Destination | None, data: Any = None
) -> Iterator[Site]:
    output = destination.location if destination else None
    refuse_overlap(output, str(fitted.location))
    with open_site(runtime, output, data=data) as site:
        if destination:
            destination.existing()
        yield site


def _checked_count(n_clusters: int | str, fitted: Outcome) -> int:
    count, model = RULES["n_clusters"].check("n_clusters", n_clusters), fitted.model
    if count == AUTO:
        return count_clusters(model.eigenvalues)
    most = min(model.n_eigenvectors, len(model.eigenvalues))
    if count > most:
        raise InputError(
            f"This result holds {most} eigenvectors, so it gives at most {most} clusters, not "
            f"{count}. Cluster again with a larger n_eigenvectors."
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


def _placed(block: Block) -> Record:
    rows = block.read()
    return {"embedding": rows[:, :-1], "outlier_score": rows[:, -1]}


def _embedding(block: Block) -> np.ndarray:
    return _placed(block)["embedding"]
