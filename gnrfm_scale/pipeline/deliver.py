"""The last pass: label every sample, into a result store or into memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gnrfm_scale.engine.runner import Block, Engine, Sums
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.result import ResultWriter, open_result, read_model_arrays
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.record import Attributes, warn
from gnrfm_scale.spectral.kmeans import Partition


@dataclass(frozen=True)
class Placement:
    """Gives a block's `embedding` and `outlier_score`."""

    of: Callable[[Block], Record]
    reads_input: bool

    @classmethod
    def by_model(cls, model: Model) -> "Placement":
        return cls(partial(_place, model), reads_input=True)


@dataclass(frozen=True)
class Outcome:
    model: Model
    record: Attributes
    #: The per-sample arrays: NumPy's, or zarr's if they are in a store.
    columns: dict
    location: Location | None = None

    @classmethod
    def load(cls, location: Location) -> "Outcome":
        group = open_result(location)
        record: Attributes = dict(group.attrs)
        arrays = read_model_arrays(location, group)
        with reading(location):
            eigenvalues = np.asarray(group["eigenvalues"])
        model = Model.restore(record["model"], arrays, eigenvalues)
        columns = {name: array for name, array in group.arrays() if name != "eigenvalues"}
        return cls(model, record, columns, location)


def deliver(
    engine: Engine, model: Model, placement: Placement, record: Attributes, output: Location | None
) -> Outcome:
    source, plan = engine.source, engine.plan
    # Ids that live in this process stay here: a task would have to carry the whole source.
    own_ids = source.has_ids and not source.self_contained
    read_ids = source.read_ids if source.has_ids and not own_ids else None
    with engine.stage("labels"):
        engine.confirm_claim()
        layout = source.n_samples, plan.block_size, model.n_eigenvectors, source.has_ids
        writer = ResultWriter.begin(output, *layout) if output else None
        kernel = partial(_label_block, placement, model.partition, read_ids, writer)
        sums = engine.sum("labels", kernel, reads_input=placement.reads_input)
        if writer and own_ids:
            for start, stop in plan.bounds:
                writer.write(start, {"ids": source.read_ids(start, stop)})
        if writer and record["kind"] == "clustering":
            writer.write_model(model.eigenvalues, model.arrays())
    sizes = sums["sizes"]
    if record["kind"] == "clustering":
        record["model"] = model.describe()
        if not sizes.all():
            found = f"Only {np.count_nonzero(sizes)} of the {len(sizes)} clusters have samples"
            warn(record, f"{found}: the data has too few distinct directions. Lower n_clusters.")
    record.update(
        n_clusters=len(sizes),
        cluster_sizes=sizes.tolist(),
        n_skipped=source.n_samples - int(sizes.sum()),
        seconds=dict(engine.timings),
    )
    if writer:
        engine.confirm_claim()
        writer.finish(record)
        return Outcome(model, record, dict(writer.arrays), output)
    parts = sums["columns"]
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    if own_ids:
        columns["ids"] = source.read_ids(0, source.n_samples)
    return Outcome(model, record, columns)


def _place(model: Model, block: Block) -> Record:
    return model.place(block.read())


def _label_block(
    placement: Placement,
    partition: Partition,
    read_ids: Callable[[int, int], np.ndarray] | None,
    writer: ResultWriter | None,
    block: Block,
) -> Sums:
    columns = placement.of(block)
    labels, confidence = partition.assign(columns["embedding"])
    skipped = np.isnan(columns["outlier_score"])
    labels[skipped], confidence[skipped] = -1, np.nan
    columns |= {"labels": labels, "confidence": confidence}
    if read_ids:
        columns["ids"] = read_ids(block.start, block.stop)
    if writer:
        writer.write(block.start, columns)
    sizes = np.bincount(labels[~skipped], minlength=len(partition.centres))
    return {"sizes": sizes, "columns": [] if writer else [columns]}
