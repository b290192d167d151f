"""The rows of an inverted file, laid out in panels of features × `PANEL` rows."""

import numpy as np

PANEL = 32


def packed(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each list rows[starts[i]:starts[i + 1]] begins a new panel, and zeros fill its last."""
    sizes = np.diff(starts)
    room = -(-sizes // PANEL) * PANEL
    slots = np.arange(len(rows)) + np.repeat(np.cumsum(room) - room - starts[:-1], sizes)
    panels = np.zeros((room.sum() // PANEL, rows.shape[1], PANEL), rows.dtype)
    panels[slots // PANEL, :, slots % PANEL] = rows
    return panels


def scan(
    queries: np.ndarray,
    lists: np.ndarray,
    panels: np.ndarray,
    starts: np.ndarray,
    signed: bool,
    indices: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Compare each list with all the queries that probe it, and keep their best, in place.

    `lists` has the lists that each query probes. This is the plain form of `vector_scan.scan`.
    """
    sizes = np.diff(starts).tolist()
    first_panels = np.cumsum([0] + [-(-size // PANEL) for size in sizes])
    for number in np.unique(lists):
        probing = np.flatnonzero((lists == number).any(axis=1))
        own_queries = queries[probing]
        for offset in range(0, sizes[number], PANEL):
            size = min(PANEL, sizes[number] - offset)
            products = own_queries @ panels[first_panels[number] + offset // PANEL, :, :size]
            positions = np.broadcast_to(starts[number] + offset + np.arange(size), products.shape)
            all_scores = np.hstack([scores[probing], products if signed else np.abs(products)])
            all_indices = np.hstack([indices[probing], positions])
            best = np.argsort(-all_scores, axis=1, kind="stable")[:, : scores.shape[1]]
            scores[probing] = np.take_along_axis(all_scores, best, axis=1)
            indices[probing] = np.take_along_axis(all_indices, best, axis=1)
