"""The columns that an update adds to U, and where the earlier landmarks lie along them."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from gnrfm_scale.affinity.graph import TINY
from gnrfm_scale.affinity.rare import NEW_COLUMNS, columns_for
from gnrfm_scale.engine.subset import Samples
from gnrfm_scale.explain.totals import Totals
from gnrfm_scale.io.source import Raw
from gnrfm_scale.partition.groups import members
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.rare_clusters import unexplained_groups
from gnrfm_scale.pipeline.tree_route import Draft
from gnrfm_scale.solver.kernels import tiles
from gnrfm_scale.spectral.rows import FLOAT32_ROUNDING, unit_rows

# A new direction must hold more energy than noise does, and than this quantile of U's own.
_WEAK_DIRECTION = 0.25
# A few samples have strong directions by chance, so it must also hold the energy that U misses in
# this many samples, each taken at this quantile.
_LONE_SAMPLES = 3
_BADLY_EXPLAINED = 0.9
_POWER_STEPS = 2


def columns_to_add(model: Model, rows: Raw, room: int, seed: int) -> np.ndarray:
    """Orthonormal directions that the encoder lacks: strong ones, and those of small new groups."""
    strong = _strong_directions(model, rows, room, seed)
    if model.novelty is None:
        return strong
    groups = unexplained_groups(model, Samples(rows, None))
    known = np.hstack([model.encoder.matrix, strong])
    rare = columns_for((rows[group] for group in groups), model.prepare, known)
    return np.hstack([strong, rare])[:, : min(room, NEW_COLUMNS)]


def with_landmarks_in_place(draft: Draft, totals: Totals) -> Draft:
    """Each earlier landmark lies along the new columns as its cluster's mean does.

    Left at zero, they would be far from their own kind's new samples, which would take a new id.
    """
    feature_map = draft.feature_map
    prepare = feature_map.prepare
    moments = totals.weighted or totals.moments
    # The means of weighted counts were taken without the features' shift and scale.
    has_means = not (prepare.weighting and prepare.scale is not None)
    if not (draft.n_added_columns and draft.lineage and moments and has_means):
        return draft
    means = np.nan_to_num(moments.means()).astype(prepare.dtype)
    features = feature_map.encoder(replace(prepare, weighting=None), means)[0]
    new = slice(feature_map.encoder.width - draft.n_added_columns, feature_map.encoder.width)
    along_new = features[:, new] * (moments.counts > 0)[:, None]
    along_old = np.linalg.norm(np.delete(features, new, axis=1), axis=1)

    # The mean of a cluster's landmarks is the old part of its mean, on the landmarks' own scale.
    # In a subspace it is next to zero, and so the landmarks stay where they are.
    lineage = draft.lineage
    shares = lineage.masses / np.bincount(lineage.ids, lineage.masses)[lineage.ids]
    lengths = np.linalg.norm(members(lineage.ids, shares, len(means)).T @ lineage.rows, axis=1)
    rows = lineage.rows.copy()
    rows[:, new] = (along_new * (lengths / (along_old + TINY))[:, None])[lineage.ids]
    rows = unit_rows(rows)
    landmarks = replace(draft.landmarks, rows=rows)
    return replace(draft, landmarks=landmarks, lineage=replace(lineage, rows=rows))


def _strong_directions(model: Model, rows: Raw, room: int, seed: int) -> np.ndarray:
    """Outside the encoder, those along which the new samples vary much."""
    prepare = model.prepare
    basis = scipy.linalg.orth(model.encoder.matrix.astype(np.float64))
    m, rank = basis.shape
    count = min(room, NEW_COLUMNS, m - rank, rows.shape[0])
    if count <= 0:
        return basis[:, :0]

    def gram_times(matrix: np.ndarray) -> np.ndarray:
        image = np.zeros(matrix.shape)
        if prepare.keeps_sparse(rows):
            sparse = prepare.sparse_rows(rows)[0]
            sparse.add_transposed_times(sparse.times(matrix.astype(prepare.dtype)), image)
            return image
        parts = (prepare(rows[tile]) for tile in tiles(*rows.shape))
        return sum((X.T @ (X @ matrix.astype(X.dtype)) for X in parts), image)

    def outside(matrix: np.ndarray) -> np.ndarray:
        return np.linalg.qr(np.hstack([basis, matrix]))[0][:, rank:]

    Q = outside(np.random.default_rng(seed).standard_normal((m, min(2 * count, m - rank))))
    for _ in range(_POWER_STEPS):
        Q = outside(gram_times(Q))
    energies, mixes = np.linalg.eigh(Q.T @ gram_times(Q))
    coordinates, _, squares = prepare.measure(rows, basis)
    inside = np.linalg.eigvalsh(coordinates.T.astype(float) @ coordinates)
    usual, missed = np.quantile(
        squares - np.square(coordinates).sum(axis=1), [0.5, _BADLY_EXPLAINED]
    )
    # Where U explains every sample, the floor keeps rounding from passing for a direction.
    missed = max(missed, FLOAT32_ROUNDING * squares.mean())
    # The strongest direction of pure noise has this energy, by Marchenko and Pastur's law.
    noise = usual * (1 + np.sqrt(rows.shape[0] / (m - rank))) ** 2
    least = max(np.quantile(inside, _WEAK_DIRECTION), noise) + _LONE_SAMPLES * missed
    return Q @ mixes[:, np.flatnonzero(energies > least)[::-1][:count]]
