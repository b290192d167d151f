"""Batches' offsets are taken off in a fit, a prediction and an update."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import csr_array
from sklearn.metrics import adjusted_rand_score

from gnrfm_scale import DataWarning, GNRFMClustering, GNRFMError
from gnrfm_scale.metrics import score

COMMON = [0, 1, 2, 3]
CENTRES = np.random.default_rng(0).normal(size=(6, 40))


def draw(kinds, each=300, shift=1.0, seed=1):
    """`kinds` has those of each batch. A batch has a shift, and a smaller one for each kind."""
    rng = np.random.default_rng(seed)
    batch = rng.permutation(np.repeat(range(len(kinds)), each))
    y = np.array([rng.choice(kinds[it]) for it in batch])
    offsets = shift * rng.normal(size=(len(kinds), 1, 40)) + 0.2 * rng.normal(
        size=(len(kinds), 6, 40)
    )
    X = CENTRES[y] + offsets[batch, y] + 0.5 * rng.normal(size=(len(y), 40))
    return X.astype("f4"), y, np.array([f"donor {seed}.{it}" for it in batch])


@pytest.fixture(scope="module")
def data():
    return draw([COMMON, COMMON, [*COMMON, 4]])


@pytest.fixture(scope="module")
def model(data):
    return GNRFMClustering("auto").fit(data[0], batch=data[2])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_kinds_are_found_and_not_the_batches(data, model):
    X, y, batch = data
    assert GNRFMClustering("auto").fit(X).n_clusters_ > 10
    assert model.n_clusters_ == 5 and score(y, model.labels_).accuracy == 1
    assert_array_equal(model.predict(X[::9], batch=batch[::9]), model.labels_[::9])
    for cluster, mean in enumerate(model.cluster_means_):
        assert mean == pytest.approx(X[model.labels_ == cluster].mean(axis=0), abs=1e-4)


@pytest.mark.parametrize(
    ("kinds", "each", "shift"),
    [
        ([[0], [1], [0, 1], [2]], 200, 0.4),
        ([[0, 1, 2], [2, 3, 4], [4, 5, 0]], 300, 0.7),
        ([[*COMMON, 4], [*COMMON, 5]], 400, 0.7),
        ([COMMON] * 200, 25, 1.0),
    ],
)
def test_batches_may_be_many_and_hold_different_kinds(kinds, each, shift):
    X, y, batch = draw(kinds, each, shift)
    assert adjusted_rand_score(y, GNRFMClustering("auto").fit_predict(X, batch=batch)) > 0.98


@pytest.mark.parametrize(
    "parameters", [{"metric": "euclidean"}, {"fit_samples": 500}, {"block_size": 128}]
)
def test_other_routes_and_weights_keep_each_sample_with_its_batch(data, parameters):
    X, y, batch = data
    weights = np.arange(len(y)) % 4
    model = GNRFMClustering(5, **parameters).fit(X, sample_weight=weights, batch=batch)
    assert score(y, model.labels_).accuracy > 0.99


def test_unseen_batches_get_offsets_from_their_own_samples(data, model):
    model.save("model.zarr")
    loaded = GNRFMClustering.load("model.zarr")
    ids = np.array([model.labels_[data[1] == kind][0] for kind in range(5)])
    X, y, batch = draw([COMMON, [1, 2, 3, 4]], seed=2)
    assert (loaded.predict(X, batch=batch) == ids[y]).mean() > 0.99
    one = batch == batch[0]
    with pytest.warns(DataWarning, match="one new batch"):
        assert (loaded.predict(X[one]) == ids[y[one]]).mean() > 0.99

    X, y, batch = draw([COMMON, [*COMMON, 5]], seed=3)
    loaded.partial_fit(X, batch=batch)
    assert loaded.n_clusters_ == 6 and (loaded.labels_ == np.r_[ids, 5][y]).mean() > 0.99
    assert (loaded.predict(data[0], batch=data[2]) == model.labels_).mean() > 0.99


def test_a_known_batch_makes_no_clusters_when_its_shift_gets_a_column():
    X, _, batch = draw([COMMON] * 12, 200, shift=0.6)
    model = GNRFMClustering("auto", max_rank=5).fit(X[::2], batch=batch[::2])
    later = np.flatnonzero(batch == batch[0])[:100]
    before = model.predict(X[later], batch=batch[later])
    model.partial_fit(X[later], batch=batch[later])
    assert model.rank_ > 5 and model.n_clusters_ == 4
    assert_array_equal(model.labels_, before)


def test_a_model_of_one_batch_takes_in_another():
    X, y, _ = draw([COMMON])
    model = GNRFMClustering("auto").fit(X)
    ids = np.array([model.labels_[y == kind][0] for kind in COMMON])
    X, y, batch = draw([COMMON], seed=2)
    assert_array_equal(model.predict(X, batch=batch), ids[y])
    assert_array_equal(model.partial_fit(X, batch=batch).labels_, ids[y])


def test_a_batch_of_a_few_samples_is_not_corrected(data, model):
    X = data[0][:5]
    with pytest.warns(DataWarning, match="one new batch"):
        uncorrected = model.score_samples(X)
    placement = model._result.model.place(X)
    assert -uncorrected == pytest.approx(model._result.model.novelty_of(placement), rel=1e-4)


def test_a_rare_kind_is_found_and_a_small_batch_is_not_taken_for_one():
    X, y, batch = draw([COMMON] * 4, 6000, shift=0.5)
    small = draw([COMMON], 120, shift=0.8, seed=2)
    rare = draw([[4]], 30, shift=0, seed=3)
    X, y = np.vstack([X, small[0], rare[0]]), np.r_[y, small[1], rare[1]]
    batch = np.r_[batch, small[2], batch[:30]]
    model = GNRFMClustering("auto", n_landmarks=2000).fit(X, batch=batch)
    assert model.n_clusters_ == 5 and score(y, model.labels_).accuracy > 0.999


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.jsonl", "t.h5ad", "t.npz", "parts"])
def test_a_column_gives_the_batches_in_any_format_and_applies_again(data, model, command, name):
    X, _, batch = data
    week = np.arange(len(X)) % 11 + 1
    table = pd.DataFrame(X, columns=[f"f{it}" for it in range(40)]).assign(donor=batch, week=week)
    writers = {
        "t.csv": lambda: table.to_csv(name, index=False),
        "t.parquet": lambda: table.astype({"donor": "category"}).to_parquet(name),
        "t.jsonl": lambda: table.to_json(name, orient="records", lines=True),
        "t.h5ad": lambda: anndata.AnnData(X, table[["donor", "week"]].rename(str)).write(name),
        "t.npz": lambda: np.savez(name, X=X, donor=batch, week=week),
    }
    if name == "parts":
        table[:400].to_parquet("part-0.parquet")
        table[400:].to_parquet("part-1.parquet")
        name = "part-*.parquet"
    else:
        writers[name]()
    flags = "--batch-column=donor", "--by=week"
    summary = command("cluster", name, "fit.zarr", "--n-clusters=auto", *flags)[1]
    assert (summary["n_features"], summary["warnings"]) == (40, [])
    assert command("convert", name, "converted.zarr", *flags)[0] == 0
    for job in (["predict", name], ["update", name], ["predict", "converted.zarr"]):
        done = command(job[0], "fit.zarr", job[1], "new.zarr", "--overwrite", "--export=new.csv")
        assert done[1]["warnings"] == []
        labels = pd.read_csv("new.csv").label
        assert adjusted_rand_score(labels, model.labels_) > 0.99
    command("export", "fit.zarr", "clusters.csv", "--clusters")
    counts = pd.read_csv("clusters.csv").filter(like="week=")
    assert list(counts) == [f"week={it}" for it in range(1, 12)]
    assert_array_equal(counts, pd.crosstab(labels, week))


def test_a_job_with_other_batches_is_another_job(data):
    X, _, batch = data
    model = GNRFMClustering(5, output="fit.zarr", resume=True).fit(X, batch=batch)
    assert model.fit(X, batch=batch).n_clusters_ == 5
    with pytest.raises(GNRFMError, match="Cannot resume"):
        model.fit(X, batch=batch[::-1])


@pytest.mark.parametrize(
    ("batch", "cause"),
    [
        (["a"] * 7 + [None] + ["b"] * 892, "row 8 of .* is missing"),
        (np.where(np.arange(900) == 3, np.nan, 1), "sample 3"),
        (np.arange(900) % 800, "look like ids"),
        ([1, 2], "900 samples, but `batch` has 2"),
        (np.ones((900, 2)), "shape"),
        ("donor", "does not apply to an array"),
    ],
)
def test_bad_batches_are_refused(data, batch, cause):
    with pytest.raises(GNRFMError, match=cause):
        GNRFMClustering(5).fit(data[0], batch=batch)


def test_a_missing_batch_in_text_and_an_affinity_without_a_tree_are_refused(data, command):
    X, _, batch = data
    table = pd.DataFrame(X[:, :4], columns=list("abcd")).assign(donor=["NA", *batch[1:]])
    table.to_csv("t.csv", index=False)
    summary = command("cluster", "t.csv", "fit.zarr", "--n-clusters=5", "--batch-column=donor")[1]
    assert "row 1 of" in summary["message"]
    with pytest.raises(GNRFMError, match="cannot take off"):
        GNRFMClustering(5, affinity="svd").fit(X, batch=batch)


def test_real_cells_mix_across_their_batches(real_data):
    lines = real_data("batches/cell_lines")
    labels = GNRFMClustering(2).fit_predict(lines["X"], batch=lines["batch"])
    assert score(lines["y"], labels).accuracy > 0.99
    kang = real_data("batches/kang_stimulated")
    X = csr_array((kang["data"], kang["indices"], kang["indptr"]), kang["shape"])
    labels = GNRFMClustering("auto").fit_predict(X, batch=kang["batch"])
    assert (pd.crosstab(labels, kang["batch"], normalize="index") > 0.05).all(axis=None)
