import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gnrfm_scale import GNRFM
from gnrfm_scale.pipeline import planning
from gnrfm_scale.solver import spectrum
from gnrfm_scale.solver.kernels import replay
from gnrfm_scale.synthetic import Subspaces

SETTINGS = {key: value for key, value in dense.PAPER.items() if key != "normalize"}


def noisy(n_per_class, n_features, seed=0):
    """Full rank with distinct singular values, so that the SVD start is unique up to signs."""
    X = Subspaces([n_per_class] * 3, n_features, dimension=2, seed=seed).draw().X
    return X + 0.02 * np.random.default_rng(seed).standard_normal(X.shape)


def assert_same_iterates(X, block_size, **changes):
    settings = SETTINGS | {"mu_u": 0.3, "mu_v": 2.0} | changes
    expected = dense.alm(X.T, **settings)
    fitted = GNRFM(normalize=False, block_size=block_size, **settings).fit(X)
    steps = fitted._factored.steps
    assert fitted.n_iter_ == len(expected)
    for t, (entry, wanted) in enumerate(zip(fitted.history_, expected, strict=True), start=1):
        state, V, errors = replay(X, steps[:t])
        U = steps[t - 1].U
        signs = np.sign((U * wanted.U).sum(axis=0))
        Y = -entry["beta"] * state.c[:, None] * state.G
        close = {"rtol": 0, "atol": 1e-9}
        assert_allclose(U * signs, wanted.U, **close)
        assert_allclose((V * signs).T, wanted.V, **close)
        assert_allclose(state.E.T, wanted.E, **close)
        assert_allclose(errors, np.linalg.norm(wanted.E, axis=0), **close)
        # Y enters every update as Y/β, and β multiplies the rounding of both versions.
        assert_allclose(Y.T / entry["beta"], wanted.Y / wanted.beta, **close)
        assert_allclose(entry["residual"], wanted.residual, **close)
        assert_allclose(entry["beta"], wanted.beta, rtol=1e-9)
        assert entry["rank"] == wanted.U.shape[1]
    return fitted


@given(
    n_per_class=st.integers(3, 20),
    n_features=st.integers(6, 40),
    block_size=st.integers(1, 70),
    init=st.sampled_from(["scaled", "orthonormal"]),
    beta_schedule=st.sampled_from(["geometric", "adaptive"]),
    max_rank=st.sampled_from([None, 4, 9]),
    seed=st.integers(0, 100),
)
def test_every_iterate_equals_algorithm_2(n_per_class, n_features, block_size, seed, **settings):
    assert_same_iterates(noisy(n_per_class, n_features, seed), block_size, **settings)


def test_blocks_of_several_tiles():
    assert_same_iterates(noisy(400, 300), 1000, max_rank=12, mu_u=2.0, mu_v=20.0)


@pytest.mark.parametrize("beta_schedule", ["geometric", "adaptive"])
@pytest.mark.parametrize("inner_iter", [5, "converge"])
def test_every_iterate_equals_algorithm_1(inner_iter, beta_schedule):
    assert_same_iterates(noisy(12, 20), 25, inner_iter=inner_iter, beta_schedule=beta_schedule)


def test_range_finder_is_exact_at_full_width(monkeypatch):
    monkeypatch.setattr(spectrum, "GRAM_FEATURES", 10)
    assert_same_iterates(noisy(8, 60), 7)


def test_a_zero_column_stays_zero_so_dropping_it_changes_nothing():
    X, settings = noisy(15, 30), dense.PAPER | {"mu_u": 0.5, "mu_v": 2.0}
    kept = GNRFM(drop_columns=False, **settings).fit(X)
    dropped = GNRFM(**settings).fit(X)
    alive = np.array([step.U.any(axis=0) for step in kept._factored.steps])
    assert alive.shape[1] == 30
    assert not alive[-2].all()
    assert (alive[1:] <= alive[:-1]).all()
    assert [entry["rank"] for entry in kept.history_] == [e["rank"] for e in dropped.history_]
    assert_allclose(kept.components_[alive[-1]], dropped.components_, atol=1e-9)
    assert_allclose(kept.transform(X)[:, alive[-1]], dropped.transform(X), atol=1e-9)
    assert not kept.transform(X)[:, ~alive[-2]].any()


@pytest.mark.parametrize("beta_schedule", ["geometric", "adaptive"])
def test_replaying_gives_the_bits_of_cached_state(monkeypatch, beta_schedule):
    X = noisy(300, 200).astype(np.float32)
    estimator = GNRFM(max_rank=20, block_size=800, beta_schedule=beta_schedule)
    cached = estimator.fit(X).components_
    monkeypatch.setattr(planning, "_STATE_SHARE", 0)
    monkeypatch.setattr(planning, "_STATE_ALWAYS_ALLOWED", 0)
    assert_array_equal(estimator.fit(X).components_, cached)


def test_float32_stays_close_to_float64():
    X, estimator = noisy(40, 30), GNRFM(mu_u=0.5, mu_v=2.0, **dense.PAPER)
    wide = estimator.fit(X).decompose(X)[0].compute()
    narrow = estimator.fit(X.astype(np.float32)).decompose(X)[0].compute()
    assert narrow.dtype == np.float32
    assert_allclose(narrow, wide, atol=1e-3)
