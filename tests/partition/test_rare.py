import itertools

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from gnrfm_scale import DataWarning, GNRFMClustering
from gnrfm_scale.affinity.unexplained import UnexplainedSampler
from gnrfm_scale.pipeline import fit_job, rare_clusters

pytestmark = pytest.mark.filterwarnings("error::gnrfm_scale.DataWarning")
SMALL = {"n_landmarks": 600, "block_size": 20_000}


def blobs(sizes, background=0, noise=0.4):
    rng = np.random.default_rng(0)
    centres = np.vstack([rng.standard_normal((len(sizes), 48)), np.zeros(48)])
    y = rng.permutation(np.repeat([*range(len(sizes)), -1], [*sizes, background]))
    spread = np.where(y < 0, 1, noise)[:, None]
    return (centres[y] + spread * rng.standard_normal((len(y), 48))).astype(np.float32), y


def fitted_with_reads(estimator, X):
    """The fitted estimator, and how often it computed the input."""
    calls = itertools.count()

    def load():
        next(calls)
        return X

    estimator.fit(da.from_delayed(dask.delayed(load)(), X.shape, X.dtype))
    return estimator, next(calls)


@pytest.fixture(scope="module")
def rare():
    X, y = blobs([25_000] * 5 + [15, 20], background=2000)
    return X, y, GNRFMClustering("auto", max_novelty="auto", **SMALL).fit(X)


def test_rare_clusters_get_columns_and_labels_and_the_background_neither(rare):
    X, y, fitted = rare
    assert fitted.n_clusters_ == 7 and fitted.rank_ > fitted.history_[-1]["rank"]
    for kind in (5, 6):
        label = np.bincount(fitted.labels_[y == kind] + 1).argmax() - 1
        assert np.mean(y[fitted.labels_ == label] == kind) > 0.9
    assert np.mean(fitted.labels_[y < 0] < 0) > 0.99 > 0.001 > np.mean(fitted.labels_[y >= 0] < 0)
    assert fitted.outlier_score_[y >= 5].mean() < 0.5
    assert_array_equal(fitted.predict(X[:5000]), fitted.labels_[:5000])


def test_the_parameters_repeat_a_fit_that_found_rare_clusters(rare):
    X, _, fitted = rare
    again = GNRFMClustering(**fitted.params_, block_size=SMALL["block_size"]).fit(X)
    assert_array_equal(again.labels_, fitted.labels_)


@pytest.mark.filterwarnings("ignore::gnrfm_scale.DataWarning")
def test_the_parameters_repeat_a_fit_whose_rounds_chose_different_sizes():
    rng, sizes = np.random.default_rng(1), (8000 / np.arange(1, 121)).astype(int)
    y = rng.permutation(np.repeat(range(len(sizes)), sizes))
    X = (rng.normal(size=(len(sizes), 128))[y] + 0.7 * rng.normal(size=(len(y), 128))).astype("f4")
    fitted = GNRFMClustering(len(sizes), n_landmarks=1500).fit(X)
    assert_array_equal(GNRFMClustering(**fitted.params_).fit(X).labels_, fitted.labels_)


def test_a_stopped_job_resumes_on_a_cluster_to_the_same_labels(rare, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    X, _, fitted = rare
    job = GNRFMClustering("auto", max_novelty="auto", output=tmp_path / "out.zarr", **SMALL)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(fit_job.FitJob, "finish", stop)
        job.fit(X)
    monkeypatch.delattr(rare_clusters, "groups_among")  # The stopped job has searched already.
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=False, **loopback) as cluster, Client(cluster):
        job.set_params(resume=True).fit(X)
    assert_array_equal(zarr.open_group(job.output)["labels"][:], fitted.labels_)


def test_landmarks_whose_samples_move_along_new_columns_leave_no_empty_cluster():
    rng, sizes = np.random.default_rng(1), [4000] * 6 + [100] * 100
    y = rng.permutation(np.repeat(range(len(sizes)), sizes))
    X = (rng.normal(size=(len(sizes), 128))[y] + 0.7 * rng.normal(size=(len(y), 128))).astype("f4")
    fitted = GNRFMClustering("auto", max_rank=50, n_landmarks=2400).fit(X)
    assert fitted.rank_ > 50
    assert fitted.n_clusters_ == len(np.unique(fitted.labels_)) == len(sizes)


def test_data_with_nothing_rare_is_read_twice():
    X = blobs([6000] * 5, background=3000)[0]
    assert fitted_with_reads(GNRFMClustering(5, n_landmarks=600), X)[1] == 2


def test_the_draw_is_the_same_for_any_blocks_in_any_order():
    rows, sampler = (
        np.arange(900.0)[:, None],
        UnexplainedSampler(limit=0.5, share=0.5, most=40, most_entries=40, seed=(0, 1)),
    )
    novelty = rows[:, 0] % 2
    a, b, c = (
        sampler(at, rows[at:to], novelty[at:to]) for at, to in [(0, 7), (7, 500), (500, 900)]
    )
    whole = sampler(0, rows, novelty).sorted()
    assert whole.count == 450 and whole.rows.shape == (40, 1) and (whole.rows % 2).all()
    for parts in (a + b + c, c + (b + a)):
        assert_array_equal(parts.sorted().rows, whole.rows)


@pytest.mark.parametrize("affinity", ["knn", "svd", "sparse", "cosine"])
def test_novelty_is_in_units_of_the_clusters_own_spread(affinity):
    rng, y = np.random.default_rng(0), np.arange(600) % 2
    X = np.eye(2, 30)[y] + np.array([0.01, 0.05])[y, None] * rng.standard_normal((600, 30))
    fitted = GNRFMClustering(2, affinity=affinity).fit(X)
    assert_allclose([np.median(fitted.novelty_[y == it]) for it in (0, 1)], 1, atol=0.25)
    assert_allclose(fitted.score_samples(X), -fitted.novelty_, rtol=1e-3)
    tight, loose = -fitted.score_samples(np.eye(2, 30) + 0.3 * np.eye(30)[9])
    assert tight > 2.5 * loose


def test_far_points_in_a_plane_are_novel():
    X = np.random.default_rng(0).standard_normal((900, 2)) + 10 * np.eye(3, 2)[np.arange(900) % 3]
    fitted = GNRFMClustering(3, max_novelty="auto").fit(X)
    assert fitted.predict([[40, 0], [-20, -20], [0, 0]]).tolist()[:2] == [-1, -1]
    assert np.mean(fitted.labels_ < 0) < 0.03


def test_a_novel_sample_has_less_confidence_and_keeps_it_when_relabelled():
    X = blobs([200] * 3)[0]
    X[0] = X[1] + 1.5 * np.random.default_rng(1).standard_normal(48)
    fitted = GNRFMClustering(3, affinity="knn").fit(X)
    assert fitted.labels_[0] == fitted.labels_[1] and fitted.novelty_[0] > 2
    assert fitted.confidence_[0] < 0.85 * np.median(fitted.confidence_)
    assert_array_equal(fitted.relabel(3).confidence_, fitted.confidence_)


def test_the_commands_carry_novelty_and_its_limit(command, tmp_path):
    X, y = blobs([150] * 3, background=20)
    data, result, cut, new = (tmp_path / it for it in ("X.npy", "a.zarr", "b.zarr", "c.zarr"))
    np.save(data, X)
    assert command("cluster", data, result, "--n-clusters=3")[1]["n_unassigned"] == 0
    command("relabel", result, cut, "--n-clusters=3", "--max-novelty=auto")
    command("predict", result, data, new, "--max-novelty=1.8", "--export", tmp_path / "c.csv")
    for labels in (zarr.open_group(it)["labels"][:] for it in (cut, new)):
        assert adjusted_rand_score(y, labels) > 0.98 and (labels[y < 0] == -1).all()
    table = np.genfromtxt(tmp_path / "c.csv", delimiter=",", names=True)
    assert_allclose(table["novelty"], zarr.open_group(cut)["novelty"][:], rtol=1e-3)


@pytest.mark.parametrize(("count", "harm"), [(3, "joins distinct"), (7, "cuts a tight")])
def test_a_count_that_forces_the_clusters_is_told(count, harm):
    with pytest.warns(DataWarning, match=f"{harm}.*suggests 5 clusters"):
        GNRFMClustering(count).fit(blobs([120] * 5)[0])


@pytest.mark.filterwarnings("ignore::gnrfm_scale.DataWarning")
@pytest.mark.parametrize(("count", "reads"), [(5, 2), (7, 3)])
def test_only_groups_that_make_a_cluster_cost_another_read(count, reads):
    X = blobs([25_000] * 5 + [15, 20])[0]
    sizes = "even" if count == 5 else "any"
    estimator = GNRFMClustering(count, cluster_sizes=sizes, n_landmarks=600, block_size=len(X))
    assert fitted_with_reads(estimator, X)[1] == reads
