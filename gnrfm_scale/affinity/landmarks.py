"""Telling equal samples apart from near ones, although their features differ by rounding."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from gnrfm_scale.errors import InputError
from gnrfm_scale.spectral.rows import FLOAT32_ROUNDING

# Rows are equal if their projections to this many dimensions differ only by rounding.
_SKETCH_SIZE = 6


class EqualRows:
    """Finds the landmark that a sample equals, through a few random projections."""

    def __init__(self, landmarks: np.ndarray) -> None:
        self.landmarks = landmarks
        width = landmarks.shape[1]
        directions = np.random.default_rng(0).standard_normal((width, _SKETCH_SIZE))
        typical = np.median(np.linalg.norm(landmarks, axis=1))
        self.projection = directions / (typical * np.sqrt(_SKETCH_SIZE))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.landmarks @ self.projection, balanced_tree=False, compact_nodes=False)

    def find(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows that equal a landmark, and those landmarks."""
        sketches = features @ self.projection
        _, nearest = self._tree.query(sketches, distance_upper_bound=FLOAT32_ROUNDING)
        rows = np.flatnonzero(nearest < len(self.landmarks))
        return rows, nearest[rows]

    def firsts(self) -> np.ndarray:
        """For each landmark, the first that equals it."""
        sketches = self._tree.data
        distances, _ = self._tree.query(sketches, k=2, distance_upper_bound=FLOAT32_ROUNDING)
        alone = distances[:, 1] > FLOAT32_ROUNDING
        first = np.arange(len(alone))
        for index in np.flatnonzero(~alone):
            if first[index] == index:
                equal = np.array(self._tree.query_ball_point(sketches[index], FLOAT32_ROUNDING))
                first[equal[equal > index]] = index
        return first


def nonzero_rows(features: np.ndarray) -> np.ndarray:
    """Leave out the rows of zero and skipped samples, and refuse if none is left."""
    if not features.any():
        raise InputError(
            "Nearly every sample is zero or skipped, and the landmarks missed the rest. Remove "
            "those samples, or raise `n_landmarks`."
        )
    placed = features.any(axis=1)
    return features if placed.all() else features[placed]


def distinct(
    features: np.ndarray, masses: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each row once, and how often it occurs. Repeats would fill each other's neighbours."""
    first, own = np.unique(EqualRows(features).firsts(), return_inverse=True)
    counts = np.bincount(own, masses).astype(np.float64)
    return features if len(first) == len(features) else features[first], counts
