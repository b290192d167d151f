"""What the labelling pass does with one block."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.affinity.novelty import Novelty
from gnrfm_scale.affinity.unexplained import UnexplainedSampler
from gnrfm_scale.engine.runner import Block, Sums
from gnrfm_scale.explain.summary import Summariser
from gnrfm_scale.io.metadata import Categories
from gnrfm_scale.io.pieces import offsets_in
from gnrfm_scale.io.result_writer import ResultWriter
from gnrfm_scale.partition.base import Assignment, Partition
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.partition.naming import Naming
from gnrfm_scale.pipeline.likeness import Likeness
from gnrfm_scale.spectral.rows import has_direction

#: Gives a block's placement, with its outlier scores.
Placer = Callable[[Block], Placement]
#: The record in which a block keeps the rows that the first model explains badly.
UNEXPLAINED = "unexplained"


@dataclass(frozen=True)
class Thresholds:
    """A sample that misses one of these gets the label −1."""

    min_confidence: float
    max_outlier_score: float | None
    max_novelty: float | None

    def missed(self, confidence: np.ndarray, scores: np.ndarray, novelty: np.ndarray) -> np.ndarray:
        missed = confidence < self.min_confidence
        if self.max_outlier_score is not None:
            missed |= scores > self.max_outlier_score
        if self.max_novelty is not None:
            missed |= novelty > self.max_novelty
        return missed


@dataclass(frozen=True)
class LabelKernel:
    place: Placer
    partition: Partition
    novelty: Novelty | None
    #: The confidence is a cube root of several factors, of which the novelty is one.
    novelty_lowers_confidence: bool
    thresholds: Thresholds
    #: The names of the columns that the result gets.
    kept: Collection[str]
    #: For the columns that are copied from the input, such as its ids.
    readers: Mapping[str, Callable[[int, int], np.ndarray]]
    #: Its answered samples get their answers, whatever the votes and the thresholds say.
    answered: Naming
    writer: ResultWriter | None
    summariser: Summariser | None
    #: The ascending positions of an earlier summary's candidates, whose new labels are wanted.
    watched: np.ndarray | None
    sampler: UnexplainedSampler | None
    #: The values by which each cluster's samples are counted.
    by: Categories | None
    #: For new samples, the novelty from which one is far from the fit's.
    far: float | None

    def __call__(self, block: Block) -> Sums:
        placement = self.place(block)
        scores = placement.outlier_scores
        assert scores is not None
        skipped = np.isnan(scores)
        assigned = self.partition.assign(placement)
        novelty = placement.novelty
        if novelty is None:
            novelty = self.novelty(placement, assigned.leaves) if self.novelty else scores
            novelty = np.where(skipped, np.nan, novelty)
        if self.novelty_lowers_confidence:
            assigned.confidence[:] /= np.cbrt(np.maximum(novelty, 1))

        labels = assigned.labels
        labels[skipped] = assigned.second[skipped] = assigned.leaves[skipped] = -1
        assigned.confidence[skipped] = np.nan
        missed = self.thresholds.missed(assigned.confidence, scores, novelty)
        missed[self._give_answers(assigned, block)] = False
        unassigned = np.bincount(labels[missed], minlength=self.partition.n_clusters)
        labels[missed] = -1

        sums: Sums = {
            "sizes": np.bincount(labels[labels >= 0], minlength=self.partition.n_clusters),
            "unassigned": unassigned,
            "residual": placement.residual,
            **_zero_samples(placement, skipped, block.start),
        }
        if self.summariser:
            sums["summary"] = self.summariser(
                block.start, block.read(), placement, assigned, scores
            )
        if self.sampler:
            sums["unexplained"] = self.sampler(block.start, block.read(), novelty)
            block.store(UNEXPLAINED, {"rows": np.flatnonzero(novelty > self.sampler.limit)})
        if self.far is not None:
            sums["likeness"] = Likeness.of(block.read(), novelty, self.far)
        if self.watched is not None:
            rows = offsets_in(slice(block.start, block.stop), self.watched)
            sums["watched"] = [np.where(labels[rows] < 0, np.nan, assigned.confidence[rows])]
            sums["watched_leaves"] = [assigned.leaves[rows]]
            sums["leaf_sizes"] = np.bincount(assigned.leaves[~skipped], minlength=self._n_leaves)

        columns = {
            "embedding": placement.embedding,
            "outlier_score": scores,
            "novelty": novelty,
            "labels": labels,
            "second_labels": assigned.second,
            "leaves": assigned.leaves,
            "confidence": assigned.confidence,
        }
        if self.by:
            columns["by"] = self.by.read(block.start, block.stop)
            places = labels[labels >= 0], columns["by"][labels >= 0]
            shape = self.partition.n_clusters, len(self.by.values)
            sums["by"] = csr_array((np.ones(len(places[0]), np.int64), places), shape)
        if placement.links:
            columns["link_indices"] = placement.links.indices
            columns["link_weights"] = placement.links.weights
        for name, read in self.readers.items():
            columns[name] = read(block.start, block.stop)
        if "probabilities" in self.kept:
            columns["probabilities"] = self.partition.probabilities(placement)
            columns["probabilities"][skipped] = np.nan
        columns = {name: values for name, values in columns.items() if name in self.kept}
        return sums | {"columns": [self.writer.encode(columns) if self.writer else columns]}

    @property
    def _n_leaves(self) -> int:
        assert isinstance(self.partition, Editable)
        return len(self.partition.clusters)

    def _give_answers(self, assigned: Assignment, block: Block) -> np.ndarray:
        """Change the assignment in place, and return the block's answered rows."""
        first, last = np.searchsorted(self.answered.rows, [block.start, block.stop])
        rows = self.answered.rows[first:last] - block.start
        if len(rows):
            assert isinstance(self.partition, Editable)
            assigned.leaves[rows] = self.answered.leaves[first:last]
            answers = self.partition.clusters[assigned.leaves[rows]]
            overruled = rows[assigned.labels[rows] != answers]
            assigned.second[overruled] = assigned.labels[overruled]
            assigned.labels[rows] = answers
            assigned.confidence[rows] = 1
        return rows


def _zero_samples(placement: Placement, skipped: np.ndarray, start: int) -> Sums:
    """A stored result has no features, and keeps the warning of its fit."""
    features = placement.features
    zero = np.flatnonzero([] if features is None else ~has_direction(features) & ~skipped)
    return {"n_zero": len(zero), "first_zero": (start + zero[:1]).tolist()}
