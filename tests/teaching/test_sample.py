import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gnrfm_scale import DataWarning, GNRFMClustering, GNRFMError
from gnrfm_scale.partition.questions import balanced_quotas

pytestmark = pytest.mark.filterwarnings("ignore:`n_clusters=")


@pytest.fixture(scope="module")
def uneven():
    """With ten samples to a landmark."""
    rng = np.random.default_rng(0)
    y = rng.permutation(np.repeat(range(4), [8000, 1500, 400, 100]))
    X = (rng.normal(size=(4, 24))[y] + 0.4 * rng.normal(size=(len(y), 24))).astype("f4")
    return GNRFMClustering(4, n_landmarks=1000).fit(X), y


def test_few_samples_reach_every_cluster_and_many_are_balanced(uneven):
    model, y = uneven
    assert sorted(y[model.sample(4)]) == [0, 1, 2, 3]
    assert_allclose(np.bincount(y[model.sample(400)]), [100] * 4, rtol=0.05)
    rows = model.sample(3500)
    assert_allclose(np.bincount(y[rows]), [1500, 1500, 400, 100], rtol=0.05)
    assert (np.diff(rows) > 0).all()


def test_a_few_samples_are_typical(uneven):
    model, _ = uneven
    assert np.median(model.novelty_[model.sample(30)]) < np.quantile(model.novelty_, 0.25)


@pytest.mark.parametrize("count", [30, 2000])
def test_the_draw_does_not_depend_on_the_blocks(uneven, tmp_path, monkeypatch, count):
    model, _ = uneven
    expected = model.sample(count)
    monkeypatch.setattr("gnrfm_scale.pipeline.stored_links._PIECE_SAMPLES", 700)
    monkeypatch.setattr(model, "block_size", 700)
    model.save(tmp_path / "result.zarr")
    assert_array_equal(GNRFMClustering.load(tmp_path / "result.zarr").sample(count), expected)


@pytest.mark.parametrize("jitter", [0, 1e-4])
@pytest.mark.parametrize("n_landmarks", ["auto", 100])
def test_copies_come_last(topics, jitter, n_landmarks):
    originals = np.r_[np.arange(300).repeat(4), np.zeros(200, int)]
    X = topics.X[originals] + jitter * np.random.default_rng(0).normal(size=(1400, 32))
    model = GNRFMClustering(6, affinity="knn", n_landmarks=n_landmarks).fit(X)
    for count in (30, 250):
        assert len(set(originals[model.sample(count)])) == count
    with pytest.warns(DataWarning, match="near-copies"):
        rows = model.sample(500)
    assert len(set(rows)) == 500 and len(set(originals[rows])) > 280


def test_a_taught_model_asks_where_the_names_meet():
    rng = np.random.default_rng(0)
    along = rng.uniform(-1, 1, 1000)
    X = np.vstack([np.c_[np.ones(1000), along], np.c_[-np.ones(1000), along]])
    X = np.c_[X, 0.05 * rng.normal(size=(2000, 8))]
    names = np.where(X[:, 0] < 0, "far", np.where(X[:, 1] < 0, "low", "high"))
    model = GNRFMClustering(2, affinity="knn", metric="euclidean").fit(X)
    first = model.sample(20)
    second = model.teach(first, names[first]).sample(10)
    is_at_border = (X[:, 0] > 0) & (np.abs(X[:, 1]) < 0.3)
    assert is_at_border[second].mean() > 0.6 > 2 * is_at_border[first].mean()


@pytest.mark.parametrize(("count", "cause"), [(0, "n"), (2.5, "n"), (901, "Only 900 samples")])
def test_a_bad_count_is_refused(pairs, count, cause):
    with pytest.raises(GNRFMError, match=cause):
        pairs.sample(count)


def test_a_memory_limit_that_is_too_low_is_refused(pairs, monkeypatch):
    monkeypatch.setattr(pairs, "memory_limit", "200MB")
    with pytest.raises(GNRFMError, match="Raise the memory limit"):
        pairs.sample(30)


@given(st.integers(0, 10_000), st.floats(0, 1))
def test_quotas_add_up_within_their_bounds(seed, share):
    rng = np.random.default_rng(seed)
    most = rng.integers(20, size=40)
    least = np.minimum(most, rng.integers(2, size=40))
    leaves = rng.integers(12, size=40)
    total = int(least.sum() + share * (most - least).sum())
    quotas = balanced_quotas(total, [leaves // 3, leaves], least, most)
    assert quotas.sum() == total and (least <= quotas).all() and (quotas <= most).all()
