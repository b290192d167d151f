"""A bounded draw of the samples on the map, in which every cluster shows."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from gnrfm_scale.io.pieces import Mapper, pieces_of
from gnrfm_scale.pipeline.mapping import Places
from gnrfm_scale.report.tally import read_rows

_USUAL_POINTS = 40_000
# A small cluster gets about this many points, or all of its samples.
_FEWEST_POINTS = 20
_MIDDLE_CANDIDATES = 100


@dataclass(frozen=True)
class Scatter:
    #: Points × 2, sorted by label.
    points: np.ndarray
    #: −1 for a sample that fails a threshold.
    labels: np.ndarray
    #: How many of the points are the result's samples. The others are landmarks.
    n_samples: int

    @classmethod
    def of(
        cls, places: Places, sizes: np.ndarray, landmark_labels: np.ndarray | None, mapper: Mapper
    ) -> Self:
        """With `landmark_labels`, the landmarks are added, to stand for earlier samples."""
        usual = _USUAL_POINTS / places.shape[0]
        # The last chance is for the label −1.
        chances = np.append(np.maximum(usual, _FEWEST_POINTS / np.maximum(sizes, 1)), usual)
        parts = list(mapper(partial(_drawn, places, chances), pieces_of(places.columns["labels"])))
        n_samples = sum(len(points) for points, _ in parts)
        if landmark_labels is not None:
            parts.append((places.landmarks, landmark_labels))
        points, labels = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(labels, kind="stable")
        return cls(points[order], labels[order], n_samples)

    def middles(self, groups: np.ndarray) -> dict[int, np.ndarray]:
        """A point amid each group that has any. `groups` has the group of each label."""
        is_labelled = self.labels >= 0
        own = groups[self.labels[is_labelled]]
        order = np.argsort(own, kind="stable")
        present, starts = np.unique(own[order], return_index=True)
        parts = np.split(self.points[is_labelled][order], starts)[1:]
        return dict(zip(present.tolist(), map(middle_of, parts), strict=True))


def middle_of(points: np.ndarray) -> np.ndarray:
    """The point with most others near it. The median of two parts may lie in neither."""
    some = points[:: 1 + len(points) // _MIDDLE_CANDIDATES]
    distances = np.linalg.norm(some[:, None] - some, axis=2)
    return some[np.sqrt(distances).sum(axis=1).argmin()]


def _drawn(places: Places, chances: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """The places and labels of some of these samples. `chances` is by label."""
    labels = read_rows(places.columns["labels"], rows)
    points = places[rows]
    is_drawn = np.random.default_rng(rows.start).random(len(labels)) < chances[labels]
    is_drawn &= ~np.isnan(points[:, 0])
    return points[is_drawn], labels[is_drawn]
