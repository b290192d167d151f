"""Near-copies among the landmarks, which are then taken as exact copies are."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.affinity.index import Index
from gnrfm_scale.affinity.landmarks import distinct
from gnrfm_scale.affinity.neighbours import similarity_for, strongest
from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.spectral.nystrom import links

# Near-copies lie within this 1 − cos, and within this share of the usual one between neighbours.
_NEAR = 0.01
_NEAR_SHARE = 0.05
# The usual distance is this quantile, since copies may be most of the samples.
_USUAL = 0.75
# Some copies may lie a little beyond that limit, so other samples begin at this multiple of it.
_BEYOND = 4
# Copies lie amid other samples if the nearest is within this many usual distances, and within
# half the median distance to all. Background fails the second test.
_AMID = 1.5
_MEASURED_LANDMARKS = 500

#: Gives some samples' features, and the same samples as unit rows of the input itself.
RawSample = Callable[[], tuple[np.ndarray, np.ndarray]]


def without_near_copies(landmarks: Landmarks, raw_sample: RawSample) -> Landmarks:
    """Each large set of near-copies amid other samples becomes one landmark, with the mass of all.

    Else the copies would link only to each other, and pass for a cluster.
    """
    firsts = firsts_of_near_copies(landmarks, more_than=landmarks.n_neighbors)
    tight = np.flatnonzero(np.bincount(firsts) > 1)
    if not len(tight):
        return landmarks
    copied = tight[_are_copied(landmarks.rows[tight], *raw_sample(), landmarks.signed)]
    if not len(copied):
        return landmarks
    targets = np.where(np.isin(firsts, copied), firsts, np.arange(len(landmarks)))
    kept, targets = np.unique(targets, return_inverse=True)
    masses = np.bincount(targets, landmarks.masses)
    return replace(landmarks, rows=landmarks.rows[kept], masses=masses)


def with_more(old: Landmarks, rows: np.ndarray, masses: np.ndarray) -> Landmarks:
    """With these rows after its own. A near-copy of one of its own only adds to that one's mass.

    Else samples that come again would fill each other's lists of neighbours.
    """
    rows = rows.astype(old.rows.dtype)
    nearest, cosines = (it[:, 0] for it in Index.over(old.rows, old.signed).search(rows, 1))
    some = subsample(old.rows, _MEASURED_LANDMARKS, old.seed)
    # Each finds itself first.
    usual = 1 - strongest(similarity_for(old.signed), some, old.rows, 2)[1][:, -1]
    is_copy = 1 - cosines < min(_NEAR, _NEAR_SHARE * np.quantile(usual, _USUAL))
    old_masses = old.masses + np.bincount(nearest[is_copy], masses[is_copy], len(old))
    joined = np.vstack([old.rows, rows[~is_copy]]), np.r_[old_masses, masses[~is_copy]]
    rows, masses = distinct(*joined)
    return replace(old, rows=rows, masses=masses)


def firsts_of_near_copies(landmarks: Landmarks, more_than: int = 1) -> np.ndarray:
    """For each landmark, the first of its tight set if that has more than so many; else itself."""
    if len(landmarks) <= 2 * landmarks.n_neighbors:
        return np.arange(len(landmarks))
    neighbours, cosines = landmarks.nearest
    limit = _NEAR_SHARE * np.quantile(1 - cosines[:, landmarks.n_neighbors - 1], _USUAL)
    # The comparison leaves out the other links, which would count even with a weight of zero.
    short = links(neighbours.copy(), (1 - cosines < limit).astype(np.float32), len(landmarks)) > 0
    sets = connected_components(short, directed=False)[1]
    _, firsts, counts = np.unique(sets, return_index=True, return_counts=True)
    # Short links also form chains, whose ends lie far apart.
    to_first = 1 - np.abs(np.einsum("ij,ij->i", landmarks.rows, landmarks.rows[firsts[sets]]))
    is_compact = np.bincount(sets, to_first) < limit * counts
    is_tight = is_compact & (counts > more_than)
    return np.where(is_tight[sets], firsts[sets], np.arange(len(landmarks)))


def _are_copied(
    rows: np.ndarray, features: np.ndarray, points: np.ndarray, signed: bool
) -> np.ndarray:
    """Judge each row on the input itself. In the few directions of U, a clear cluster looks like
    copies, and copies that have a column of U to themselves look like a clear cluster."""
    similarity = similarity_for(signed)
    usual = np.quantile(1 - strongest(similarity, points, points, 1, own=True)[1], _USUAL)
    limit = min(_NEAR, _NEAR_SHARE * usual)
    found = []
    for sample in strongest(similarity, rows, features.astype(rows.dtype), 1)[0][:, 0]:
        distances = 1 - similarity(points[sample, None], points)[0]
        has_copies = np.count_nonzero(distances < limit) > 1
        others = distances[distances > _BEYOND * limit]
        reach = min(_AMID * usual, np.median(others) / 2) if len(others) else 0
        found.append(has_copies and (others < reach).any())
    return np.array(found)
