"""The last pass: label every sample, into a result store or into memory."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.affinity.knn import LINKS
from gnrfm_scale.affinity.novelty import Novelty
from gnrfm_scale.affinity.unexplained import Scout
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.runner import Block, Engine, Runs, Sums
from gnrfm_scale.explain.summary import Summariser, Summary
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.result import take
from gnrfm_scale.io.result_writer import ResultWriter
from gnrfm_scale.parameters import given_or, upgraded
from gnrfm_scale.partition.base import Assignment, Hierarchy, Partition
from gnrfm_scale.pipeline.attributes import Attributes, warn
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.result import Result

#: A sample's labels, leaf, confidence, outlier score and id, and their copies on the way out.
LABELLING_MEMORY = StageMemory(per_sample=512)
_NUMBERS = ("labels", "second_labels", "confidence", "outlier_score")


@dataclass(frozen=True)
class Placements:
    """Gives a block's placement and outlier scores."""

    of: Callable[[Block], tuple[Placement, np.ndarray]]

    @classmethod
    def by_model(cls, model: Model) -> "Placements":
        return cls(partial(_place, model))


def result_bytes(n_samples: int, n_eigenvectors: int) -> int:
    """The embedding, the links, the leaf, the novelty and the other numbers of each sample."""
    return n_samples * 4 * (n_eigenvectors + 2 * LINKS + 2 + len(_NUMBERS))


def label_samples(
    engine: Engine,
    model: Model,
    placements: Placements,
    attributes: Attributes,
    output: Location | None,
    summary: Summariser | Summary | None = None,
    only: Collection[str] | None = None,
) -> Result:
    """`summary` is an earlier one of the same samples, or what gathers one from the input.

    A result in memory has `only` these columns, among which may be "probabilities".
    """
    labelled = label_pass(engine, model, placements, attributes, output, summary, only)
    return labelled.finish(attributes)


def label_pass(
    engine: Engine,
    model: Model,
    placements: Placements,
    attributes: Attributes,
    output: Location | None,
    summary: Summariser | Summary | None = None,
    only: Collection[str] | None = None,
    scout: Scout | None = None,
) -> "Labelled":
    """The pass alone. A store is no result until it is finished, so another pass may follow."""
    source, plan, hierarchy = engine.source, engine.plan, model.hierarchy
    has_ids, asked = source.has_ids and only is None, upgraded(attributes["parameters"])
    # Ids that live in this process stay here: a task would have to carry the whole source.
    own_ids = has_ids and not source.self_contained
    names = [*_NUMBERS, *["leaves"] * bool(hierarchy), *["novelty"] * bool(model.novelty)]
    limits = asked["min_confidence"], asked["max_outlier_score"], _novelty_limit(model, asked)
    with engine.stage("labels"):
        engine.confirm_claim()
        writer = None
        if output:
            writer = ResultWriter.begin(
                output,
                names + ["ids"] * has_ids,
                n_samples=source.n_samples,
                block_size=plan.block_size,
                n_components=model.eigenmap.n_eigenvectors,
                n_links=model.eigenmap.embedder.n_links,
                spare_bytes=plan.spare,
            )
        kernel = _Label(
            placements,
            model.partition,
            model.novelty,
            *limits,
            source.read_ids if has_ids and not own_ids else None,
            writer,
            only or {*names, "embedding", "link_indices", "link_weights", "ids"},
            summary if isinstance(summary, Summariser) else None,
            np.sort(summary.candidates.positions, None) if isinstance(summary, Summary) else None,
            scout,
        )
        shards = Runs(writer.shard_blocks, partial(_write_shard, writer)) if writer else None
        sums = engine.sum("labels", kernel, runs=shards)
    return Labelled(engine, model, writer, summary, own_ids, sums)


def _write_shard(writer: ResultWriter, first_block: int, sums: Sums) -> Sums:
    writer.write_shard(first_block, sums["columns"])
    return sums | {"columns": []}


def _write_own_ids(writer: ResultWriter, engine: Engine) -> None:
    bounds = engine.plan.bounds
    for first in range(0, len(bounds), writer.shard_blocks):
        spans = bounds[first : first + writer.shard_blocks]
        blocks = [writer.encode({"ids": engine.source.read_ids(*span)}) for span in spans]
        writer.write_shard(first, blocks)


def _novelty_limit(model: Model, asked: dict[str, Any]) -> float | None:
    if asked["max_novelty"] is None:
        return None
    return given_or(asked["max_novelty"], model.known_novelty().limit())


@dataclass(frozen=True)
class Labelled:
    engine: Engine
    model: Model
    writer: ResultWriter | None
    summary: Summariser | Summary | None
    own_ids: bool
    sums: Sums

    def finish(self, attributes: Attributes) -> Result:
        engine, model, writer, sums = self.engine, self.model, self.writer, self.sums
        source, is_clustering = engine.source, attributes["kind"] == "clustering"
        with engine.stage("result"):
            if writer and self.own_ids:
                _write_own_ids(writer, engine)
            if writer:
                engine.confirm_claim()
                writer.publish()
            columns: dict[str, Any] = writer.arrays if writer else _joined(sums.pop("columns"))
            if self.own_ids and not writer:
                columns["ids"] = source.read_ids(0, source.n_samples)
            summary = self._summary(columns)
            clusters = _described(model.hierarchy, summary, columns, attributes)
            if writer:
                writer = writer.with_whole(clusters)
            if writer and is_clustering:
                writer = writer.with_whole({"eigenvalues": model.eigenmap.eigenvalues})
                summed = summary.record() if summary else {}
                writer.write_model([*model.arrays(), *summed.items()])
        sizes, filled = sums["sizes"], sums["sizes"] + sums["unassigned"]
        if is_clustering:
            attributes["model"] = model.describe()
            count = model.partition.n_in_use
            # A batch of an update need not reach every cluster.
            if np.count_nonzero(filled) < count and "n_earlier_ids" not in attributes:
                found = f"Only {np.count_nonzero(filled)} of the {count} clusters have samples"
                cause = "the data has too few distinct directions"
                warn(attributes, f"{found}: {cause}. Lower `n_clusters`.")
        if n_zero := sums["n_zero"]:
            warn(
                attributes,
                f"{n_zero:,} of the samples {'is' if n_zero == 1 else 'are'} all zero; the first "
                f"is sample {min(sums['first_zero'])} (counting from 0). Such a sample has no "
                "direction, so its label is arbitrary and its confidence 0. Remove such samples, "
                "or give a `min_confidence` above 0 to label them -1.",
            )
        attributes.update(
            n_clusters=model.partition.n_in_use,
            cluster_sizes=sizes.tolist(),
            n_skipped=source.n_samples - int(filled.sum()),
            n_unassigned=int(sums["unassigned"].sum()),
            seconds=dict(engine.timings),
        )
        if writer:
            engine.confirm_claim()
            writer.finish(attributes)
        output = writer.output if writer else None
        return Result(model, attributes, columns, output, clusters, summary)

    def _summary(self, columns: dict[str, Any]) -> Summary | None:
        if isinstance(self.summary, Summariser):
            return self.summary.finished(
                self.sums["summary"], self.engine.source, columns["leaves"]
            )
        if self.summary is None:
            return None
        judged = self.summary.candidates.judged(np.concatenate(self.sums["watched"]))
        return replace(self.summary, candidates=judged)


def _joined(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}


def _described(
    hierarchy: Hierarchy | None,
    summary: Summary | None,
    columns: dict[str, Any],
    attributes: Attributes,
) -> dict[str, np.ndarray]:
    """The hierarchy, and what each cluster is, with the ids and names that the input has."""
    if hierarchy is None:
        return {}
    found = {"linkage": hierarchy.linkage}
    if summary is None:
        return found
    found |= summary.describe(hierarchy)
    if "ids" in columns:
        found["exemplar_ids"] = take(columns["ids"], found["exemplars"])
    if "top_features" in found and (names := attributes["input"]["feature_names"]):
        found["top_feature_names"] = take(np.array(names, object), found["top_features"])
    return found


def _place(model: Model, block: Block) -> tuple[Placement, np.ndarray]:
    return model.place(block.read())


def _zero_samples(placement: Placement, skipped: np.ndarray, start: int) -> Sums:
    """A stored result has no features, and keeps the warning of its fit."""
    features = placement.features
    zero = np.flatnonzero([] if features is None else ~features.any(axis=1) & ~skipped)
    return {"n_zero": len(zero), "first_zero": (start + zero[:1]).tolist()}


@dataclass(frozen=True)
class _Label:
    placements: Placements
    partition: Partition
    novelty: Novelty | None
    min_confidence: float
    max_outlier_score: float | None
    max_novelty: float | None
    read_ids: Callable[[int, int], np.ndarray] | None
    writer: ResultWriter | None
    kept: Collection[str]
    summariser: Summariser | None
    #: The ascending positions of an earlier summary's candidates, whose confidence is wanted.
    watched: np.ndarray | None
    scout: Scout | None

    def __call__(self, block: Block) -> Sums:
        placement, scores = self.placements.of(block)
        assigned, skipped = self.partition.assign(placement), np.isnan(scores)
        novelty = placement.novelty
        if novelty is None:
            novelty = self.novelty(placement, assigned.leaves) if self.novelty else scores
            novelty = np.where(skipped, np.nan, novelty)
        unassigned = self._leave_out(assigned, scores, novelty, skipped)
        labels, count = assigned.labels, self.partition.n_clusters
        sums: Sums = {
            "sizes": np.bincount(labels[labels >= 0], minlength=count),
            "unassigned": np.bincount(unassigned, minlength=count),
            **_zero_samples(placement, skipped, block.start),
        }
        if self.summariser:
            raw = block.read()
            sums["summary"] = self.summariser(block.start, raw, placement, assigned, scores)
        if self.scout:
            sums["unexplained"] = self.scout(block.start, block.read(), novelty)
        if self.watched is not None:
            first, last = np.searchsorted(self.watched, [block.start, block.stop])
            rows = self.watched[first:last] - block.start
            sums["watched"] = [np.where(labels[rows] < 0, np.nan, assigned.confidence[rows])]
        columns = {
            **placement.record(),
            "outlier_score": scores,
            "novelty": novelty,
            "labels": labels,
            "second_labels": assigned.second,
            "leaves": assigned.leaves,
            "confidence": assigned.confidence,
        }
        if self.read_ids:
            columns["ids"] = self.read_ids(block.start, block.stop)
        if "probabilities" in self.kept:
            columns["probabilities"] = self.partition.probabilities(placement)
            columns["probabilities"][skipped] = np.nan
        columns = {name: values for name, values in columns.items() if name in self.kept}
        return sums | {"columns": [self.writer.encode(columns) if self.writer else columns]}

    def _leave_out(
        self, assigned: Assignment, scores: np.ndarray, novelty: np.ndarray, skipped: np.ndarray
    ) -> np.ndarray:
        """Label skipped, doubtful and outlying samples −1. Gives the last two's former labels."""
        assigned.labels[skipped] = assigned.second[skipped] = assigned.leaves[skipped] = -1
        assigned.confidence[skipped] = np.nan
        doubtful = assigned.confidence < self.min_confidence
        if self.max_outlier_score is not None:
            doubtful |= scores > self.max_outlier_score
        if self.max_novelty is not None:
            doubtful |= novelty > self.max_novelty
        former = assigned.labels[doubtful]
        assigned.labels[doubtful] = -1
        return former
