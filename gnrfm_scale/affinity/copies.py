"""Near-copies among the landmarks, which are then taken as exact copies are."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.index import Index
from gnrfm_scale.spectral.nystrom import links

# Near-copies lie within this share of the usual 1 − cos between nearest neighbours.
_NEAR_SHARE = 0.05
# A set that lies this many times further from the rest than neighbours do is a tight cluster.
_APART = 1.5


def without_near_copies(landmarks: Landmarks) -> Landmarks:
    """Each large set of near-copies amid ordinary landmarks becomes one, with the mass of all.

    Else the copies would link only to each other, and pass for a cluster.
    """
    n_neighbors = landmarks.n_neighbors
    if len(landmarks) <= 2 * n_neighbors:
        return landmarks
    firsts = _first_copies(landmarks)
    kept, counts = np.unique(firsts, return_counts=True)
    copied = kept[counts > 1]
    if not len(copied):
        return landmarks

    # The search finds each row itself too.
    index = Index.over(landmarks.rows[kept], landmarks.signed)
    reaches = 1 - index.search(landmarks.rows[copied], n_neighbors + 1)[1][:, -1]
    usual_reach = np.median(1 - landmarks.nearest[1][:, n_neighbors - 1])
    is_merged = np.isin(firsts, copied[reaches < _APART * usual_reach])
    if not is_merged.any():
        return landmarks
    targets = np.where(is_merged, firsts, np.arange(len(landmarks)))
    kept, targets = np.unique(targets, return_inverse=True)
    masses = np.bincount(targets, landmarks.masses)
    return replace(landmarks, rows=landmarks.rows[kept], masses=masses)


def _first_copies(landmarks: Landmarks) -> np.ndarray:
    """For each landmark, the first of its set if that fills a list of neighbours; else itself."""
    neighbours, cosines = landmarks.nearest
    limit = _NEAR_SHARE * np.median(1 - cosines[:, 0])
    # The comparison leaves out the other links, which would count even with a weight of zero.
    short = links(neighbours.copy(), (1 - cosines < limit).astype(np.float32), len(landmarks)) > 0
    sets = connected_components(short, directed=False)[1]
    _, firsts, counts = np.unique(sets, return_index=True, return_counts=True)
    # Short links also form chains, whose ends lie far apart.
    to_first = 1 - np.abs(np.einsum("ij,ij->i", landmarks.rows, landmarks.rows[firsts[sets]]))
    is_compact = np.bincount(sets, to_first) < limit * counts
    are_copies = is_compact & (counts > landmarks.n_neighbors)
    return np.where(are_copies[sets], firsts[sets], np.arange(len(landmarks)))
