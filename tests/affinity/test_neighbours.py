import sys
from types import SimpleNamespace

import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import subspace_angles
from sklearn.neighbors import NearestNeighbors

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.affinity import neighbours
from gnrfm_scale.affinity.landmarks import distinct
from gnrfm_scale.spectral.rows import unit_rows
from gnrfm_scale.synthetic import Subspaces


@given(size=st.integers(2, 900), count=st.integers(1, 60), own=st.booleans())
def test_exact_search_equals_a_full_sort_even_with_ties(size, count, own):
    rows = np.random.default_rng(size).integers(-3, 4, (size, 4)).astype(float)
    scores = rows @ rows.T
    if own:
        np.fill_diagonal(scores, -np.inf)
    indices, weights = neighbours.strongest(neighbours.cosines, rows, rows, count, own)
    assert_array_equal(weights, -np.sort(-scores, axis=1)[:, : min(count, size - own)])
    assert_array_equal(np.take_along_axis(scores, indices, axis=1), weights)
    assert all(len(set(found)) == len(found) for found in indices)


def brute_force_index(rows, *, metric, n_neighbors, **_):
    distances, indices = NearestNeighbors(metric=metric).fit(rows).kneighbors(rows, n_neighbors)
    return SimpleNamespace(neighbor_graph=(indices, distances))


# pynndescent compiles for over a minute, so the usual run puts an exact index in its place.
@pytest.mark.parametrize("real", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_index_takes_over_and_finds_neighbours_of_either_sign(monkeypatch, real):
    if not real:
        stand_in = SimpleNamespace(NNDescent=brute_force_index)
        monkeypatch.setitem(sys.modules, "pynndescent", stand_in)
    rows = unit_rows(Subspaces([200] * 3, 20).draw().X)
    exact = neighbours.strongest_among(neighbours.magnitudes, rows, 6, seed=0)[0]
    monkeypatch.setattr(neighbours, "APPROXIMATE_FROM", 600)
    monkeypatch.delattr(neighbours, "strongest")
    near = neighbours.strongest_among(neighbours.magnitudes, rows, 6, seed=0)[0]
    assert (exact[:, :, None] == near[:, None, :]).any(axis=2).mean() > 0.97


def test_copies_that_differ_by_rounding_become_one_row_with_their_mass():
    rows = unit_rows(np.random.default_rng(0).standard_normal((50, 9)))
    kept, masses = distinct(np.vstack([rows, rows * (1 + 1e-7), rows[:10]]))
    assert_array_equal(kept, rows)
    assert masses.tolist() == [3] * 10 + [2] * 40


@pytest.mark.parametrize("n_per_class", [50, 200])
@pytest.mark.parametrize("affinity", ["cosine", "abs-cosine"])
def test_cosine_affinities_equal_their_dense_form(affinity, n_per_class):
    X = Subspaces([n_per_class] * 3, 30, noise=0.1, corrupted=1, seed=1).draw().X
    fitted = GNRFMClustering(3, affinity=affinity, n_neighbors=5, blend=0.2).fit(X)
    embedder = fitted._result.model.eigenmap.embedder
    S = embedder.landmarks @ embedder.landmarks.T
    S = S if affinity == "cosine" else np.abs(S)
    np.fill_diagonal(S, -1)
    ranked = -np.sort(-S, axis=1)
    near = np.exp(-4 * (ranked[:, [0]] - S) / (ranked[:, [0]] - ranked[:, [5]]))
    near *= ranked[:, [9]] <= S
    near /= near.sum(axis=1, keepdims=True)
    far = np.maximum(S, 0) ** 4
    W = (near + near.T) / 2 + 0.2 * far / np.sqrt(np.outer(far.sum(axis=1), far.sum(axis=1)))
    assert_allclose(embedder.affinity(embedder.landmarks), W, atol=1e-3)
    values, vectors = dense.walk_eigenpairs(W, 3)
    assert_allclose(fitted.eigenvalues_[:3], values, atol=1e-4)
    assert subspace_angles(embedder.vectors[:, :3], vectors).max() < 0.02
