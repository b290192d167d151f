"""What the labelling pass gathers by leaf, so that any cut is described without the input."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.base import Placement
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.engine.scratch import Record
from gnrfm_scale.explain.exemplars import (
    CANDIDATE_BYTES,
    EXEMPLARS,
    Candidates,
    marks_of,
    offsets_of,
    spreads_of,
)
from gnrfm_scale.explain.moments import GroupSums, most_groups, usual_groups
from gnrfm_scale.explain.pictures import look_like_pictures, pixels_of
from gnrfm_scale.explain.texts import Texts
from gnrfm_scale.explain.totals import Totals
from gnrfm_scale.io.source import Raw, Source, as_dense
from gnrfm_scale.partition.base import Assignment, Hierarchy, Partition
from gnrfm_scale.partition.groups import members
from gnrfm_scale.partition.linkage import cut
from gnrfm_scale.solver.prepare import Preparation

_PICTURE_BYTES = 6 * 2**20


@dataclass(frozen=True)
class Summary:
    """The sizes, sums and exemplar candidates of all leaves. `+` merges those of two blocks."""

    #: The samples in each leaf.
    sizes: np.ndarray
    #: By leaf; or, where that would take too much memory, by the groups of a coarser cut.
    moments: GroupSums
    candidates: Candidates
    #: Each leaf's group in the moments.
    groups: np.ndarray
    #: The moments of the values that were clustered, if those are weighted counts.
    weighted: GroupSums | None = None
    texts: Texts | None = None
    #: After teaching: for each leaf, the fitted leaf that it is part of. The candidates and the
    #: texts stay by fitted leaf.
    origins: np.ndarray | None = None

    def __add__(self, later: "Summary") -> "Summary":
        moments = self.moments + later.moments
        candidates = self.candidates + later.candidates
        weighted = self.weighted and later.weighted and self.weighted + later.weighted
        return Summary(self.sizes + later.sizes, moments, candidates, self.groups, weighted)

    def divided(self, parents: np.ndarray, origins: np.ndarray) -> Self:
        """For parts of the fitted leaves, whose sizes the next labelling pass will count.

        `parents` has, for each part, a present leaf with the same origin.
        """
        return replace(self, groups=self.groups[parents], origins=origins)

    def exemplars(self, hierarchy: Hierarchy) -> Record:
        slots = self._best(hierarchy, EXEMPLARS)
        found = {"exemplars": np.where(slots < 0, -1, self.candidates.positions.flat[slots])}
        if self.texts:
            found["exemplar_texts"] = self.texts.of_candidates(slots)
        return found

    def totals(self, hierarchy: Hierarchy) -> Totals:
        """By cluster. They have moments only if the sums are fine enough for that.

        A part of a fitted leaf is taken to have the mean and the words of that whole leaf.
        """
        clusters = hierarchy.clusters
        held = csr_array(members(clusters, self.sizes, hierarchy.n_clusters).T)
        totals = Totals(None, None, None)
        by_group = clusters[np.unique(self.groups, return_index=True)[1]]
        if self.origins is not None or (by_group[self.groups] == clusters).all():
            shares = held @ members(self.groups) / np.maximum(self.moments.counts, 1)
            totals = Totals(self.moments, self.weighted, None).grouped(csr_array(shares))
        if self.texts is None:
            return totals
        by_origin = held if self.origins is None else held @ members(self.origins)
        weights = csr_array(by_origin / np.maximum(self.texts.n_drawn, 1))
        return replace(totals, texts=self.texts.grouped(weights))

    def pictured(self, hierarchy: Hierarchy) -> list[np.ndarray]:
        """For each cluster, the pictures of its most typical samples among those that have one."""
        pictures = self.candidates.pictures
        if pictures is None:
            return []
        best = self._best(hierarchy, pictures.shape[1])
        return [pictures[np.divmod(slots[slots >= 0], EXEMPLARS)] for slots in best]

    def _best(self, hierarchy: Hierarchy, depth: int) -> np.ndarray:
        clusters = hierarchy.clusters
        offsets = offsets_of(hierarchy.centres, self.sizes, clusters, hierarchy.signed)
        return self.candidates.best(clusters, hierarchy.n_clusters, offsets, depth)


@dataclass(frozen=True)
class Summariser:
    """Gives a block's `Summary`."""

    prepare: Preparation
    partition: Partition
    hierarchy: Hierarchy
    #: Each leaf's group in the moments.
    groups: np.ndarray
    #: The features that make a sample's picture, and whether that is only a guess.
    pixels: np.ndarray | None
    guessed: bool
    most_pictures: int

    @classmethod
    def of(
        cls,
        source: Source,
        prepare: Preparation,
        partition: Partition,
        hierarchy: Hierarchy,
        asked: int | None,
    ) -> Self:
        """`asked` is the number of clusters, if it was given."""
        groups = cut(hierarchy.linkage, most_groups(asked, source.n_features))
        return cls(
            prepare,
            partition,
            hierarchy,
            groups,
            pixels=_pixels(source),
            guessed=not source.sample_shape,
            most_pictures=_picture_budget(source, asked)[0],
        )

    def __call__(
        self, start: int, raw: Raw, placement: Placement, assigned: Assignment, scores: np.ndarray
    ) -> Summary:
        leaves = assigned.leaves
        n_leaves = len(self.groups)
        points = self.partition.points(placement)
        spreads = spreads_of(points, leaves, self.hierarchy.centres, self.hierarchy.signed, scores)
        marks = marks_of(points if placement.features is None else placement.features)
        candidates = Candidates.of(start, leaves, n_leaves, spreads, assigned.confidence, marks)
        rows = np.maximum(candidates.positions - start, -1)
        unlabelled = (rows < 0) | (assigned.labels[rows] < 0)
        candidates = replace(
            candidates,
            spreads=np.where(rows < 0, np.nan, candidates.spreads),
            confidence=np.where(unlabelled, np.nan, candidates.confidence),
            pictures=self._pictures(raw, rows),
        )
        groups = np.where(leaves < 0, -1, self.groups[leaves])
        n_groups = self.groups.max() + 1
        weighted = None
        if self.prepare.weighting:
            weighted = GroupSums.of(self.prepare.unshifted(raw), groups, n_groups)
        sizes = np.bincount(leaves[leaves >= 0], minlength=n_leaves)
        return Summary(
            sizes, GroupSums.of(raw, groups, n_groups), candidates, self.groups, weighted
        )

    def finished(self, summary: Summary, source: Source, leaves: Any) -> Summary:
        """Add the samples' texts, and drop guessed pictures that do not look like pictures."""
        if source.has_texts:
            texts = Texts.of(source, leaves, summary.sizes, summary.candidates.positions)
            summary = replace(summary, texts=texts)
        candidates = summary.candidates
        pictures = summary.candidates.pictures
        if pictures is None or not self.guessed:
            return summary
        if look_like_pictures(pictures[candidates.positions[:, : pictures.shape[1]] >= 0]):
            return summary
        return replace(summary, candidates=replace(candidates, pictures=None))

    def _pictures(self, raw: Raw, rows: np.ndarray) -> np.ndarray | None:
        if self.pixels is None:
            return None
        dtype = _picture_type(raw.dtype)
        rows = rows[:, : self.most_pictures // len(rows)]
        present = rows[rows >= 0]
        if not rows.size or (self.guessed and (as_dense(raw[present[:1]]) < 0).any()):
            return None
        pictures = np.zeros((*rows.shape, *self.pixels.shape), dtype)
        chosen = raw[present]
        if self.pixels.size < raw.shape[1] or (np.diff(self.pixels.ravel()) < 0).any():
            chosen = chosen[:, self.pixels.ravel()]
        with np.errstate(over="ignore"):
            pictures[rows >= 0] = as_dense(chosen).reshape(-1, *self.pixels.shape)
        return pictures


def summary_memory(
    source: Source, asked: int | None, n_leaves: int, width: int, is_weighted: bool
) -> StageMemory:
    """What a summary of at most `n_leaves` holds, if their centres have `width` columns."""
    m = source.n_features
    candidates = n_leaves * EXEMPLARS
    centres = 8 * n_leaves * width
    sums = 8 * m * (min(n_leaves, most_groups(asked, m)) + 2) * (1 + is_weighted)
    n_pictures, picture = _picture_budget(source, asked)
    one_sum = sums + candidates * CANDIDATE_BYTES + min(candidates, n_pictures) * picture
    # The client holds the summary, the means and their encoded copies; then the leaves' offsets.
    return StageMemory(work=3 * one_sum + 3 * centres, arguments=centres, one_sum=one_sum)


def _picture_budget(source: Source, asked: int | None) -> tuple[int, int]:
    """The most pictures that are kept, and the bytes of each."""
    if (pixels := _pixels(source)) is None:
        return 0, 0
    size = pixels.size * _picture_type(source.dtype).itemsize
    return min(_PICTURE_BYTES // size, EXEMPLARS * usual_groups(asked, source.n_features)), size


def _pixels(source: Source) -> np.ndarray | None:
    """A pixel of a cube is no image, however many bands it has."""
    if source.grid_shape and not source.sample_shape:
        return None
    return pixels_of(source.n_features, source.sample_shape)


def _picture_type(dtype: np.dtype) -> np.dtype:
    return dtype.newbyteorder("=") if dtype.kind in "iu" else np.dtype(np.float32)
