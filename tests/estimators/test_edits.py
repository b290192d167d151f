"""Merges and splits hold wherever the model goes, and so does the map."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.neighbors import NearestNeighbors

from gnrfm_scale import GNRFMClustering, report
from gnrfm_scale.errors import InputError
from gnrfm_scale.partition.linkage import neighbours_in
from gnrfm_scale.pipeline import mapping

RNG = np.random.default_rng(0)
KINDS = np.repeat(np.arange(5), 50)
X = RNG.normal(size=(5, 30))[KINDS] + 0.3 * RNG.normal(size=(250, 30))


@pytest.fixture(scope="module", params=["knn", "cosine"])
def fitted(request):
    return GNRFMClustering(5, affinity=request.param).fit(X)


def test_a_merge_leaves_the_others_alone(fitted, tmp_path):
    merged, expected = fitted.merge([3, 1]), np.where(fitted.labels_ == 3, 1, fitted.labels_)
    assert (merged.n_clusters_, fitted.n_clusters_) == (4, 5)
    assert_array_equal(merged.labels_, expected)
    assert_array_equal(merged.predict_proba(X).argmax(axis=1), expected)
    assert_allclose(merged.cluster_means_[1], X[expected == 1].mean(axis=0), atol=1e-6)
    assert len(merged.exemplars_[3]) == 0
    merged.save(tmp_path / "merged.zarr")
    loaded = GNRFMClustering.load(tmp_path / "merged.zarr")
    assert_array_equal(loaded.predict(X), expected)
    assert [it.get_text() for it in report.plot_tree(loaded).get_xticklabels()] == list("0124")
    assert_array_equal(loaded.partial_fit(X[::3] + 0.01).predict(X), expected)
    assert len(set(zip(expected, merged.relabel(3).labels_, strict=True))) == 4


def test_a_split_gives_new_ids_and_undoes_a_merge(fitted):
    split = fitted.merge([0, 4]).split(0)
    assert set(split.labels_) == {0, 1, 2, 3, 5}
    assert len(set(zip(split.labels_, fitted.labels_, strict=True))) == 5
    assert_array_equal(split.predict(X), split.labels_)


def test_a_split_within_a_fitted_cluster_outlives_an_update():
    fitted = GNRFMClustering(3, affinity="knn").fit(X)
    largest = np.bincount(fitted.labels_).argmax()
    split, others = fitted.split(largest, 3), fitted.labels_ != largest
    labels = split.labels_
    assert_array_equal(labels[others], fitted.labels_[others])
    assert set(labels[~others]) == {largest, 3, 4}
    assert np.bincount(labels[~others]).argmax() == largest
    assert np.mean(split.partial_fit(X[::3] + 0.01).predict(X) == labels) > 0.95


def test_bad_edits_name_their_fault(fitted):
    for edit, message in [
        (lambda: fitted.merge([2, 2]), "two different"),
        (lambda: fitted.merge([0, 5]), "does not exist"),
        (lambda: fitted.merge([0, -1]), "does not exist"),
        (lambda: fitted.merge([0, 1]).split(1), "merged away"),
        (lambda: fitted.split(0, 1), "n_parts"),
        (lambda: fitted.split(0, 999), "at most"),
    ]:
        with pytest.raises(InputError, match=message):
            edit()


def test_the_commands(fitted, command, tmp_path):
    first, merged, split = (tmp_path / f"{name}.zarr" for name in ("first", "merged", "split"))
    fitted.save(first)
    assert command("merge", first, merged, 4, 2)[1]["merged_into"] == 2
    assert command("split", merged, split, 2)[1]["new_clusters"] == [5]
    assert_array_equal(GNRFMClustering.load(split).labels_, fitted.merge([2, 4]).split(2).labels_)
    assert command("merge", first, first, 0, 1, "--overwrite")[0] == 2


def test_neighbours_come_in_the_order_of_the_tree():
    linkage = np.array([[0, 1, 1, 2], [2, 3, 2, 2], [5, 4, 3, 3], [6, 7, 4, 5]], float)
    found = neighbours_in(linkage, np.array([7, 7, 1, 2, 3]))
    assert found == {7: 3, 3: 7, 1: 2, 2: 1}


def test_the_map_keeps_neighbours_together_in_every_format(fitted, command, tmp_path):
    places = fitted.map()
    near = NearestNeighbors(n_neighbors=5).fit(places).kneighbors()[1]
    assert np.mean(KINDS[near] == KINDS[:, None]) > 0.98
    fitted.save(result := tmp_path / "result.zarr")
    stored = GNRFMClustering.load(result).map()
    for index in (5, -1, (5, 1), (slice(3, 9), 0)):
        np.testing.assert_allclose(stored[index], places[index], rtol=1e-5)
    for name in ("map.npy", "map.csv", "map.parquet"):
        assert command("map", result, tmp_path / name)[0] == 0
    assert_array_equal(np.load(tmp_path / "map.npy"), places)
    for table in (pd.read_csv(tmp_path / "map.csv"), pd.read_parquet(tmp_path / "map.parquet")):
        assert_allclose(table[["x", "y"]], places, rtol=1e-6)
        assert_array_equal(table[["id", "label"]].T, [np.arange(250), fitted.labels_])
    assert command("map", result, tmp_path / "map.npy")[0] == 2
    assert command("map", result, tmp_path / "map.png")[0] == 2
    assert command("map", result, tmp_path / "small.npy", "--memory-limit", "1MB")[0] == 3


def test_landmarks_beyond_those_of_tsne_lie_with_their_cluster(fitted, monkeypatch):
    sizes = []
    laid_out = mapping.laid_out
    monkeypatch.setattr(mapping, "USUAL_LANDMARKS", 40)
    monkeypatch.setattr(
        mapping, "laid_out", lambda it, seed: sizes.append(len(it)) or laid_out(it, seed)
    )
    near = NearestNeighbors(n_neighbors=5).fit(fitted.map()).kneighbors()[1]
    assert sizes == [40] and np.mean(KINDS[near] == KINDS[:, None]) > 0.98


def test_a_skipped_sample_has_no_place():
    gappy = np.where(np.arange(60)[:, None] == 7, np.nan, X[20:80])
    places = GNRFMClustering(2, missing="skip").fit(gappy).map()
    assert np.flatnonzero(np.isnan(places).any(axis=1)).tolist() == [7]
