"""The last pass: label every sample, into a result store or into memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.affinity.knn import LINKS
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.runner import Block, Engine, Sums
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.result import ResultWriter
from gnrfm_scale.partition.base import Partition
from gnrfm_scale.pipeline.attributes import Attributes, warn
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.result import Result

#: A sample's label, confidence, outlier score and id, and their copies on the way out.
LABELLING_MEMORY = StageMemory(per_sample=512)


@dataclass(frozen=True)
class Placements:
    """Gives a block's placement and outlier scores."""

    of: Callable[[Block], tuple[Placement, np.ndarray]]
    reads_input: bool

    @classmethod
    def by_model(cls, model: Model) -> "Placements":
        return cls(partial(_place, model), reads_input=True)


def result_bytes(n_samples: int, n_eigenvectors: int) -> int:
    """The embedding, the links, the label, the confidence and the outlier score."""
    return n_samples * 4 * (n_eigenvectors + 2 * LINKS + 3)


def label_samples(
    engine: Engine,
    model: Model,
    placements: Placements,
    attributes: Attributes,
    output: Location | None,
) -> Result:
    source, plan = engine.source, engine.plan
    # Ids that live in this process stay here: a task would have to carry the whole source.
    own_ids = source.has_ids and not source.self_contained
    read_ids = source.read_ids if source.has_ids and not own_ids else None
    with engine.stage("labels"):
        engine.confirm_claim()
        width, n_links = model.eigenmap.n_eigenvectors, model.eigenmap.embedder.n_links
        layout = source.n_samples, plan.block_size, width, source.has_ids, n_links
        writer = ResultWriter.begin(output, *layout) if output else None
        kernel = partial(_label_block, placements, model.partition, read_ids, writer)
        sums = engine.sum("labels", kernel, reads_input=placements.reads_input)
        if writer and own_ids:
            for start, stop in plan.bounds:
                writer.write(start, {"ids": source.read_ids(start, stop)})
        if writer and attributes["kind"] == "clustering":
            writer.write_model(model.eigenmap.eigenvalues, model.arrays())
    sizes = sums["sizes"]
    if attributes["kind"] == "clustering":
        attributes["model"] = model.describe()
        if not sizes.all():
            found = f"Only {np.count_nonzero(sizes)} of the {len(sizes)} clusters have samples"
            cause = "the data has too few distinct directions"
            warn(attributes, f"{found}: {cause}. Lower `n_clusters`.")
    attributes.update(
        n_clusters=len(sizes),
        cluster_sizes=sizes.tolist(),
        n_skipped=source.n_samples - int(sizes.sum()),
        seconds=dict(engine.timings),
    )
    if writer:
        engine.confirm_claim()
        writer.finish(attributes)
        return Result(model, attributes, dict(writer.arrays), output)
    parts = sums["columns"]
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    if own_ids:
        columns["ids"] = source.read_ids(0, source.n_samples)
    return Result(model, attributes, columns)


def _place(model: Model, block: Block) -> tuple[Placement, np.ndarray]:
    return model.place(block.read())


def _label_block(
    placements: Placements,
    partition: Partition,
    read_ids: Callable[[int, int], np.ndarray] | None,
    writer: ResultWriter | None,
    block: Block,
) -> Sums:
    placement, scores = placements.of(block)
    assigned = partition.assign(placement)
    labels, confidence = assigned.labels, assigned.confidence
    skipped = np.isnan(scores)
    labels[skipped], confidence[skipped] = -1, np.nan
    columns = {
        **placement.record(),
        "outlier_score": scores,
        "labels": labels,
        "confidence": confidence,
    }
    if read_ids:
        columns["ids"] = read_ids(block.start, block.stop)
    if writer:
        writer.write(block.start, columns)
    sizes = np.bincount(labels[~skipped], minlength=partition.n_clusters)
    return {"sizes": sizes, "columns": [] if writer else [columns]}
