"""The last pass: label every sample, into a result store or into memory."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.affinity.knn import LINKS
from gnrfm_scale.affinity.memory import FLOAT32_BYTES
from gnrfm_scale.affinity.unexplained import UnexplainedSampler
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.runner import Block, Engine, Runs, Sums
from gnrfm_scale.engine.threads import cached
from gnrfm_scale.explain.summary import Summariser, Summary
from gnrfm_scale.explain.texts import shown_texts
from gnrfm_scale.explain.totals import History
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.metadata import Categories
from gnrfm_scale.io.result_writer import ResultWriter
from gnrfm_scale.parameters import Parameters, given_or
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.partition.naming import Naming
from gnrfm_scale.pipeline.description import describe, shares_of, with_earlier_counts
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.formats import attributes_of, history_arrays, model_arrays, summary_arrays
from gnrfm_scale.pipeline.label_kernel import LabelKernel, Placer, Thresholds
from gnrfm_scale.pipeline.likeness import far_limit
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.solver.held import Residual
from gnrfm_scale.solver.passes import ErrorNorms

#: A sample's labels, leaf, confidence, outlier score and id, and their copies on the way out.
LABELLING_MEMORY = StageMemory(per_sample=512)
_NUMBERS = ("labels", "second_labels", "confidence", "outlier_score")


def result_bytes(n_samples: int, n_eigenvectors: int) -> int:
    """The embedding, the links, the leaf, the novelty and the other numbers of each sample."""
    return n_samples * FLOAT32_BYTES * (n_eigenvectors + 2 * LINKS + 2 + len(_NUMBERS))


def placer_by(model: Model, batches: Categories | None, kept: ErrorNorms | None = None) -> Placer:
    """`kept` is where the solver left the samples' ‖e‖, which saves finding it again."""
    return partial(_place, model, batches, kept)


def _place(
    model: Model, batches: Categories | None, kept: ErrorNorms | None, block: Block
) -> Placement:
    codes = batches.read(block.start, block.stop) if batches else None
    return model.place(block.read(), codes, kept.find(block) if kept else None)


@dataclass(frozen=True)
class Labelling:
    """The pass runs when its `sums` are first needed.

    A store is no result until `finish`, so another labelling may still take this one's place.
    """

    engine: Engine
    model: Model
    place: Placer
    #: Only their thresholds count.
    parameters: Parameters
    #: None keeps the result in memory.
    output: Location | None
    #: An earlier summary of the same samples, or what gathers one from the input.
    summary: Summariser | Summary | None = None
    history: History | None = None
    #: A result in memory may keep only these columns, among which may be "probabilities".
    only: Collection[str] | None = None
    sampler: UnexplainedSampler | None = None
    #: The samples are those that the model's answers are about.
    has_answers: bool = False
    #: For new samples: the fit's facts, whose data they should look like.
    fitted: RunFacts | None = None

    @cached
    def sums(self) -> Sums:
        # A threshold that the model cannot honour is refused before the output is touched.
        thresholds = self._thresholds()
        with self.engine.stage("labels"):
            self.engine.confirm_claim()
            writer = self._writer
            shards = Runs(writer.shard_blocks, partial(_write_shard, writer)) if writer else None
            return self.engine.sum("labels", self._kernel(thresholds), runs=shards)

    def residual(self) -> Residual:
        return self.sums["residual"]

    def finish(self, facts: RunFacts) -> Result:
        sums = self.sums
        writer = self._writer
        with self.engine.stage("result"):
            columns = self._published(writer) if writer else self._joined(sums.pop("columns"))
            summary = self._finished_summary(columns)
            history = self.history
            clusters = describe(self.model, summary, history, columns, facts.input.feature_names)
            shares = shares_of(history, self.model) if history else None
            clusters |= self._counts_by(shares)
            if writer:
                writer = writer.with_whole(clusters)
            if writer and facts.kind == "clustering":
                writer = writer.with_whole({"eigenvalues": self.model.eigenmap.eigenvalues})
                described = summary_arrays(summary) | history_arrays(history)
                writer.write_model([*model_arrays(self.model), *described.items()])
        self._warn(facts)
        if history and shares is not None:
            earlier_sizes = (shares @ history.sizes).round().astype(int)
            facts = replace(facts, earlier_sizes=earlier_sizes.tolist())
        n_unassigned = int(sums["unassigned"].sum())
        facts = replace(
            facts,
            n_clusters=self.model.partition.n_in_use,
            cluster_sizes=sums["sizes"].tolist(),
            cluster_names=self.model.naming.by_id(self.model.n_clusters),
            n_skipped=self.engine.source.n_samples - int(sums["sizes"].sum()) - n_unassigned,
            n_unassigned=n_unassigned,
            seconds=dict(self.engine.timings),
        )
        if writer:
            self.engine.confirm_claim()
            writer.finish(attributes_of(facts, self.model))
        return Result(self.model, facts, columns, self.output, clusters, summary, history)

    @property
    def _names(self) -> list[str]:
        """Of the columns that have one value for each sample."""
        names = list(_NUMBERS)
        if isinstance(self.model.partition, Editable):
            names.append("leaves")
        if self.model.novelty:
            names.append("novelty")
        if self.engine.source.by:
            names.append("by")
        return [*names, *self._readers]

    @property
    def _readers(self) -> dict[str, Callable[[int, int], np.ndarray]]:
        """Of the columns that are copied from the input."""
        source = self.engine.source
        readers: dict[str, Callable[[int, int], np.ndarray]] = {}
        if source.has_ids and self.only is None:
            readers["ids"] = source.read_ids
        if source.has_texts and self.only is None:
            readers["texts"] = partial(shown_texts, source)
        return readers

    @property
    def _client_copies(self) -> bool:
        """Ids that live in this process stay here: a task would have to carry the whole source."""
        return bool(self._readers) and not self.engine.source.self_contained

    def _copied(self, start: int, stop: int) -> dict[str, np.ndarray]:
        return {name: read(start, stop) for name, read in self._readers.items()}

    @cached
    def _writer(self) -> ResultWriter | None:
        if self.output is None:
            return None
        return ResultWriter.begin(
            self.output,
            self._names,
            n_samples=self.engine.source.n_samples,
            block_size=self.engine.plan.block_size,
            n_components=self.model.eigenmap.n_eigenvectors,
            n_links=self.model.eigenmap.embedder.n_links,
            spare_bytes=self.engine.plan.spare,
        )

    def _thresholds(self) -> Thresholds:
        given = self.parameters
        max_novelty = None
        if given.max_novelty is not None:
            max_novelty = given_or(given.max_novelty, self.model.known_novelty().limit())
        return Thresholds(given.min_confidence, given.max_outlier_score, max_novelty)

    def _kernel(self, thresholds: Thresholds) -> LabelKernel:
        summary = self.summary
        watched = summary.candidates.positions if isinstance(summary, Summary) else None
        fitted = self.model.fitted_partition
        has_factors = isinstance(fitted, LandmarkTree) and fitted.reliability is not None
        return LabelKernel(
            place=self.place,
            partition=self.model.partition,
            novelty=self.model.novelty,
            novelty_lowers_confidence=has_factors and self.model.novelty is not None,
            thresholds=thresholds,
            kept=self.only or {*self._names, "embedding", "link_indices", "link_weights"},
            readers={} if self._client_copies else self._readers,
            answered=self.model.naming if self.has_answers else Naming(),
            writer=self._writer,
            summariser=summary if isinstance(summary, Summariser) else None,
            watched=None if watched is None else np.sort(watched, axis=None),
            sampler=self.sampler,
            by=self.engine.source.by,
            far=far_limit(self.model, bool(self.engine.source.batches)) if self.fitted else None,
        )

    def _published(self, writer: ResultWriter) -> dict[str, Any]:
        bounds = self.engine.plan.bounds
        for first in range(0, len(bounds), writer.shard_blocks) if self._client_copies else ():
            spans = bounds[first : first + writer.shard_blocks]
            blocks = [writer.encode(self._copied(*span)) for span in spans]
            writer.write_shard(first, blocks)
        self.engine.confirm_claim()
        writer.publish()
        return writer.arrays

    def _joined(self, parts: list[dict[str, np.ndarray]]) -> dict[str, Any]:
        columns = {name: np.concatenate([it.pop(name) for it in parts]) for name in list(parts[0])}
        if self._client_copies:
            columns |= self._copied(0, self.engine.source.n_samples)
        return columns

    def _finished_summary(self, columns: dict[str, Any]) -> Summary | None:
        summary = self.summary
        if isinstance(summary, Summariser):
            return summary.finished(self.sums["summary"], self.engine.source, columns["leaves"])
        if summary is None:
            return None
        watched = (np.concatenate(self.sums[it]) for it in ("watched", "watched_leaves"))
        candidates = summary.candidates.labelled_again(*watched)
        return replace(summary, candidates=candidates, sizes=self.sums["leaf_sizes"])

    def _counts_by(self, shares: csr_array | None) -> dict[str, np.ndarray]:
        """Each cluster's samples by the values of a column. `shares` are those of the history."""
        by = self.engine.source.by
        values = list(by.values) if by else []
        counts = self.sums["by"].toarray() if by else np.zeros((self.model.n_clusters, 0), np.int64)
        if self.history and shares is not None:
            counts, values = with_earlier_counts(counts, values, self.history, shares)
        if not values:
            return {}
        return {"counts_by": counts, "by_values": np.array(values, np.dtypes.StringDType())}

    def _warn(self, facts: RunFacts) -> None:
        sums = self.sums
        if self.fitted:
            sums["likeness"].warn_unless_like(self.fitted.values, facts)
        count = self.model.partition.n_in_use
        n_filled = np.count_nonzero(sums["sizes"] + sums["unassigned"])
        # New samples, in a prediction or an update, need not reach every cluster.
        if facts.kind == "clustering" and facts.n_earlier_ids is None and n_filled < count:
            facts.warn(
                f"Only {n_filled} of the {count} clusters have samples: the data has too few "
                "distinct directions for so many, or the others are a few landmarks that win no "
                "sample's vote. `relabel` gives a lower count."
            )
        if n_zero := sums["n_zero"]:
            facts.warn(
                f"{n_zero:,} of the samples {'is' if n_zero == 1 else 'are'} all zero; the first "
                f"is sample {min(sums['first_zero'])} (counting from 0). Such a sample has no "
                "direction, so its label is arbitrary and its confidence 0. Remove such samples, "
                "or give a `min_confidence` above 0 to label them -1."
            )


def _write_shard(writer: ResultWriter, first_block: int, sums: Sums) -> Sums:
    writer.write_shard(first_block, sums["columns"])
    return sums | {"columns": []}
