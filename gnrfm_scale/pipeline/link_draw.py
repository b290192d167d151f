"""A pass over a result's links that draws a given number of samples from each landmark."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from gnrfm_scale.engine.sampling import random_numbers
from gnrfm_scale.io.pieces import Mapper, offsets_in
from gnrfm_scale.partition.groups import turns
from gnrfm_scale.pipeline.stored_links import StoredLinks, nearest_of

#: For a drawn sample's position, landmark, key and mark, and their copies while they are merged.
DRAWN_BYTES = 768
# A sample's weights on the landmarks are projected to this many numbers.
_MARK_WIDTH = 6
# Two samples of a landmark are near-copies if their marks lie within this distance.
_COPY_DISTANCE = 0.01
# In units of that distance, landmarks lie so far apart that a k-d tree parts them first.
_APART = 1000.0


@dataclass(frozen=True)
class Drawn:
    positions: np.ndarray
    nodes: np.ndarray
    #: A landmark gives its samples of the lowest keys.
    keys: np.ndarray
    #: Rows that lie close together for near-copies. They have no columns if copies are wanted.
    marks: np.ndarray

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        arrays = zip(*((it.positions, it.nodes, it.keys, it.marks) for it in parts), strict=True)
        return cls(*map(np.concatenate, arrays))

    def __getitem__(self, kept: np.ndarray) -> Self:
        return type(self)(self.positions[kept], self.nodes[kept], self.keys[kept], self.marks[kept])

    def within(self, quotas: np.ndarray) -> Self:
        """Each landmark's first samples by key, without near-copies."""
        drawn = self[np.lexsort((self.positions, self.keys))]
        if self.marks.size and quotas.max() > 1:
            drawn = drawn[_unlike(drawn.nodes, drawn.marks)]
        return drawn.first(quotas)

    def first(self, quotas: np.ndarray) -> Self:
        return self[turns(self.nodes) < quotas[self.nodes]]


def _unlike(nodes: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """The ascending indices of the samples that are no near-copy of an earlier one."""
    points = np.column_stack([_APART * nodes, marks / _COPY_DISTANCE])
    # One sample is kept of each cell of a grid, or many copies would make too many pairs.
    factors = np.random.default_rng(0).integers(2**63, size=points.shape[1])
    cells = np.floor(points).astype(np.int64) @ factors
    kept = np.sort(np.unique(cells, return_index=True)[1])
    pairs = KDTree(points[kept], balanced_tree=False).query_pairs(1, output_type="ndarray")
    return np.delete(kept, pairs.max(axis=1))


@dataclass(frozen=True)
class LinkDraw:
    stored: StoredLinks
    mapper: Mapper
    #: For each landmark, the first of its near-copies.
    firsts: np.ndarray
    #: The ascending positions of samples that are not drawn.
    taken: np.ndarray
    seed: int

    def counts(self) -> np.ndarray:
        """How many samples each landmark can give."""
        count = partial(_count, self.stored, self.taken, len(self.firsts))
        return sum(self.mapper(count, self.stored.pieces), np.zeros(len(self.firsts), np.int64))

    def run(
        self,
        quotas: np.ndarray,
        rates: np.ndarray,
        is_typical: bool = False,
        with_copies: bool = False,
    ) -> Drawn:
        """Random samples, or the least novel ones. A landmark with many copies may fall short.

        `rates` has the share of each landmark's samples that are looked at.
        """
        piece = _Piece(
            stored=self.stored,
            firsts=self.firsts,
            taken=self.taken,
            seed=self.seed,
            quotas=quotas,
            rates=np.where(quotas > 0, rates, 0),
            is_typical=is_typical,
            with_copies=with_copies,
        )
        parts: list[Drawn] = []
        for part in self.mapper(piece, self.stored.pieces):
            parts.append(part)
            if sum(len(it.positions) for it in parts) > 2 * quotas.sum():
                parts = [Drawn.joined(parts).within(quotas)]
        return Drawn.joined(parts).within(quotas)


def _count(stored: StoredLinks, taken: np.ndarray, n_landmarks: int, rows: slice) -> np.ndarray:
    nodes = np.delete(nearest_of(stored.links(rows)), offsets_in(rows, taken))
    return np.bincount(nodes[nodes >= 0], minlength=n_landmarks)


@dataclass(frozen=True)
class _Piece:
    stored: StoredLinks
    firsts: np.ndarray
    taken: np.ndarray
    seed: int
    quotas: np.ndarray
    rates: np.ndarray
    is_typical: bool
    with_copies: bool

    def __call__(self, rows: slice) -> Drawn:
        links = self.stored.links(rows)
        nodes = nearest_of(links)
        nodes[offsets_in(rows, self.taken)] = -1
        random = random_numbers([self.seed, *b"sample"], rows.start, len(nodes))
        offsets = np.flatnonzero((nodes >= 0) & (random < self.rates[nodes]))
        names = [it for it in ("novelty", "outlier_score") if it in self.stored.columns]
        scores = np.column_stack([self.stored.read(name, rows)[offsets] for name in names])
        keys = scores[:, 0] if self.is_typical else random[offsets]

        shape = len(self.quotas), _MARK_WIDTH
        projection = np.random.default_rng(0).normal(0, _MARK_WIDTH**-0.5, shape)[self.firsts]
        marks = np.einsum("ij,ijk->ik", links.weights[offsets], projection[links.indices[offsets]])
        # The samples of a cluster with few landmarks all have like weights, but not like scores.
        marks = np.hstack([marks, 2 * np.log(np.nan_to_num(scores) + _COPY_DISTANCE)])
        marks = marks[:, :0] if self.with_copies else marks
        drawn = Drawn(rows.start + offsets, nodes[offsets], keys, marks.astype(np.float32))
        return drawn.within(self.quotas)
