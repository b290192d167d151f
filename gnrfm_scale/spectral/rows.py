"""Rows as directions."""

import numpy as np

#: In float32, values that differ by less than this share may differ only by rounding.
FLOAT32_ROUNDING = 1e-5


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Zero rows stay zero."""
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return rows / np.where(norms > 0, norms, 1)[:, None]


def has_direction(rows: np.ndarray) -> np.ndarray:
    """Which of these unit or zero rows are not zero. `any` takes several times as long."""
    return np.einsum("ij,ij->i", rows, rows) > 0


def points_of(embedding: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The directions of the weighted leading columns."""
    return unit_rows(embedding[:, : len(weights)] * weights)
