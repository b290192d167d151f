"""`partial_fit` and `update`: old clusters keep their ids, and new kinds get new ones."""

import copy
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from jobs import assert_same_bits, columns_of, launcher  # noqa: F401
from numpy.testing import assert_array_equal
from processes import Trap

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.errors import InputError
from gnrfm_scale.metrics import score
from gnrfm_scale.pipeline.update import MOST_ADDED

CENTRES = np.random.default_rng(0).normal(size=(6, 60))


def batch(kinds, each=60, seed=0):
    y = np.repeat(kinds, each)
    return CENTRES[y] + 0.3 * np.random.default_rng(seed).normal(size=(len(y), 60)), y


@pytest.fixture(scope="module")
def first():
    return GNRFMClustering(4, affinity="knn").fit(batch(range(4))[0])


@pytest.fixture
def model(first):
    return copy.deepcopy(first)


@pytest.mark.parametrize("affinity", ["auto", "knn", "svd", "cosine"])
@pytest.mark.parametrize("count", [6, "auto"])
def test_old_ids_stay_and_new_kinds_get_new_ones(affinity, count):
    (X, _), (later, y) = batch(range(4)), batch(range(6), seed=1)
    model = GNRFMClustering(4, affinity=affinity).partial_fit(X)
    before = model.labels_
    model.set_params(n_clusters=count).partial_fit(later)
    assert model.n_clusters_ == 6 and score(y, model.labels_).accuracy == 1
    assert_array_equal(model.predict(X), before)
    assert set(model.labels_[y >= 4]) == {4, 5}


def test_without_a_higher_count_no_cluster_is_added(model):
    assert model.partial_fit(batch(range(6), seed=1)[0]).n_clusters_ == 4
    with pytest.raises(InputError, match="below the 4 clusters"):
        model.set_params(n_clusters=3).partial_fit(batch([0])[0])


def test_a_batch_may_be_one_sample(model, first):
    X = batch(range(4))[0]
    assert model.set_params(n_clusters="auto").partial_fit(X[:1] + 0.01).n_clusters_ == 4
    assert model.labels_.tolist() == [first.labels_[0]]
    assert_array_equal(model.predict(X), first.labels_)


def test_many_batches_find_what_one_does_in_a_model_of_bounded_size():
    model = GNRFMClustering("auto", affinity="knn", n_landmarks=150).fit(batch(range(4))[0])
    for seed in range(1, 7):
        model.partial_fit(batch(range(6), 15, seed)[0])
        assert len(model._result.model.landmarks()) <= 150
    X, y = batch(range(6), seed=9)
    assert score(y, model.predict(X)).accuracy == 1


def test_updates_stop_adding_columns_to_U():
    """Each batch brings forty new directions, and the features have room for them all."""
    rng = np.random.default_rng(0)

    def new_kinds():
        return np.repeat(rng.normal(size=(40, 300)), 10, axis=0) + 0.1 * rng.normal(size=(400, 300))

    model = GNRFMClustering("auto", affinity="knn").fit(new_kinds())
    first_rank = model.rank_
    added = [model.partial_fit(new_kinds()).rank_ - first_rank for _ in range(5)]
    assert 0 < added[0] < added[1] < added[-2] == added[-1] == MOST_ADDED


def test_a_refused_batch_leaves_the_estimator_as_it_was(model, first):
    X = batch(range(4))[0]
    with pytest.raises(InputError, match="expecting 60"):
        model.partial_fit(X[:, :59])
    with pytest.raises(InputError, match="NaN"):
        model.partial_fit(np.where(np.arange(240)[:, None] == 7, np.nan, X))
    assert_array_equal(model.labels_, first.labels_)


def test_the_command_names_the_changes_and_resumes(first, command, launcher, tmp_path):  # noqa: F811
    old, new, out = tmp_path / "old.zarr", tmp_path / "new.npy", tmp_path / "out.zarr"
    first.save(old)
    np.save(new, batch([1, 4], seed=1)[0])
    files = {path: path.read_bytes() for path in old.rglob("*") if path.is_file()}
    code, summary, _ = command("update", old, new, tmp_path / "whole.zarr", "--n-clusters", 5)
    assert code == 0
    assert summary["grown_clusters"] == [first.labels_[60]] and summary["new_clusters"] == [4]

    arguments = "update", old, new, out, "--n-clusters", 5, "--resume"
    assert launcher.command(*arguments, trap=Trap("/labels$")).wait() == -signal.SIGKILL
    code, _, log = command(*arguments)
    assert code == 0 and "resuming" in log
    assert_same_bits(columns_of(out), columns_of(tmp_path / "whole.zarr"))
    assert command("update", old, new, old, "--overwrite")[0] == 2
    assert files == {path: path.read_bytes() for path in old.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("archive", "name"),
    [("format-2", it) for it in ("blobs", "places", "counts", "svd")] + [("format-3", "blobs")],
)
def test_a_stored_model_is_updated_edited_and_mapped(archive, name, tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "stored" / f"{archive}.zip", tmp_path)
    model, X = GNRFMClustering.load(tmp_path / f"{name}.zarr"), np.load(tmp_path / f"{name}.npy")
    labels = np.asarray(model.labels_)
    assert_array_equal(model.merge([0, 2]).labels_, np.where(labels == 2, 0, labels))
    assert np.isfinite(np.asarray(model.map())).all()
    assert np.mean(model.partial_fit(X[::2]).predict(X) == labels) > 0.95


def test_a_model_of_format_1_is_updated_and_mapped_but_not_edited(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "stored" / "format-1.zip", tmp_path)
    model = GNRFMClustering.load(tmp_path / "sparse.zarr")
    with pytest.raises(InputError, match="Refit"):
        model.merge([0, 1])
    assert model.map().shape == (len(model.labels_), 2)
    X, count = np.random.default_rng(0).normal(size=(5, model.n_features_in_)), model.n_clusters_
    assert model.partial_fit(X).n_clusters_ == count


def noisy(kinds, seed):
    """Kinds that a model sees only as noise until U has a column for them."""
    return CENTRES[kinds] + 0.9 * np.random.default_rng(seed).normal(size=(len(kinds), 60))


@pytest.fixture(scope="module")
def automatic():
    return GNRFMClustering("auto").fit(noisy(np.arange(800) % 4, 0))


def test_a_dozen_samples_of_a_new_kind_get_a_cluster_and_one_column(automatic):
    model = copy.deepcopy(automatic).partial_fit(noisy([*np.arange(2000) % 4, *[4] * 12], 1))
    assert np.flatnonzero(model.labels_ == 4).tolist() == list(range(2000, 2012))
    assert (model.n_clusters_, model.rank_) == (5, automatic.rank_ + 1)


def test_a_kind_keeps_its_id_when_U_gains_its_column(automatic, monkeypatch):
    model = copy.deepcopy(automatic)
    with monkeypatch.context() as patch:
        patch.setattr("gnrfm_scale.pipeline.update.MOST_ADDED", 0)
        model.set_params(n_clusters=5).partial_fit(noisy([4] * 100, 1))
    assert model.rank_ == automatic.rank_ and np.mean(model.labels_ == 4) > 0.5
    model.set_params(n_clusters="auto").partial_fit(noisy([4] * 200, 2))
    assert model.rank_ > automatic.rank_ and model.n_clusters_ == 5
    assert np.mean(model.labels_ == 4) > 0.98


def test_neither_repeats_nor_weights_make_clusters(automatic):
    model = copy.deepcopy(automatic)
    X = noisy(np.arange(300) % 4, 1)
    for jitter in (0, 0, 1e-4, -1e-4, 2e-4):
        model.partial_fit(X + jitter)
    model.partial_fit(noisy(np.arange(300) % 4, 2), sample_weight=[1e4] * 5 + [1] * 295)
    assert (model.n_clusters_, model.rank_) == (4, automatic.rank_)
