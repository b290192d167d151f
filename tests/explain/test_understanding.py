"""The hierarchy, exemplars, soft membership, means and top features, as a user meets them."""

import zipfile
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage
from scipy.sparse import csr_array

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.errors import InputError
from gnrfm_scale.explain import moments
from gnrfm_scale.metrics import score
from gnrfm_scale.synthetic import Subspaces

RNG = np.random.default_rng(0)
TRUTH = np.repeat(np.arange(4), 80)
# Cluster c is high in feature c. The last feature is constant.
BLOBS = np.c_[4 * np.eye(4, 11)[TRUTH] + RNG.normal(size=(320, 11)), np.full(320, 0.1)]
FRAME = pd.DataFrame(BLOBS, index=[f"row{i}" for i in range(320)]).add_prefix("band")

each_partition = pytest.mark.parametrize("affinity", ["knn", "cosine"])


@cache
def fitted(affinity):
    return GNRFMClustering(4, affinity=affinity, block_size=90).fit(FRAME)


def lies_within(finer, coarser):
    return len(set(zip(finer, coarser, strict=True))) == len(set(finer))


def means_of(X, labels):
    return np.array([X[labels == label].mean(axis=0) for label in range(labels.max() + 1)])


@each_partition
def test_every_count_is_a_cut_of_the_linkage(affinity):
    model = fitted(affinity)
    assert is_valid_linkage(model.linkage_) and is_monotonic(model.linkage_)
    assert len(model.linkage_) + 1 >= model.embedding_.shape[1]
    cuts = [model.relabel(9).relabel(count) for count in (1, 2, 4, 5, 12)]
    assert_array_equal(cuts[2].labels_, model.labels_)
    assert_array_equal(cuts[2].confidence_, model.confidence_)
    assert_array_equal(cuts[2].exemplars_, model.exemplars_)
    for coarser, finer in pairwise(cuts):
        assert lies_within(finer.labels_, coarser.labels_)
    for other in cuts:
        scipys = fcluster(model.linkage_, other.n_clusters_, "maxclust")[model.leaves_]
        assert lies_within(scipys, other.labels_) and lies_within(other.labels_, scipys)
        assert_allclose(other.cluster_means_, means_of(BLOBS, other.labels_), atol=1e-12)
        for label, positions in enumerate(other.exemplars_):
            assert set(other.labels_[positions]) == {label}


@pytest.mark.parametrize("affinity", ["svd", "sparse", "abs-cosine"])
def test_the_first_splits_part_the_subspaces_that_the_fit_merged(affinity):
    draw = Subspaces([70] * 5, 40, dimension=3).draw()
    other = GNRFMClustering(3, affinity=affinity).fit(draw.X).relabel(5)
    assert score(draw.labels, other.labels_).accuracy > 0.98


@each_partition
def test_exemplars_are_central_and_confident_on_any_block_size(affinity):
    model = fitted(affinity)
    distances = np.linalg.norm(BLOBS - model.cluster_means_[model.labels_], axis=1)
    chosen = np.concatenate(model.exemplars_)
    assert len(set(chosen)) == 40
    assert distances[chosen].mean() < 0.95 * distances.mean()
    assert model.confidence_[chosen].mean() > model.confidence_.mean()
    other = GNRFMClustering(4, affinity=affinity, block_size=37).fit(FRAME)
    assert set(map(tuple, other.exemplars_)) == set(map(tuple, model.exemplars_))


@each_partition
@pytest.mark.parametrize("count", [1, 2, 4, 9])
def test_probabilities_lead_with_the_label(affinity, count):
    model = fitted(affinity).relabel(count).set_params(missing="skip")
    X = FRAME + np.random.default_rng(1).normal(0, 2, BLOBS.shape)
    X.iloc[0], X.iloc[1, 0] = 0, np.nan
    shares, labels = model.predict_proba(X), model.predict(X)
    assert shares.shape == (320, count) and np.isnan(shares[1]).all() and labels[1] == -1
    shares, labels = np.delete(shares, 1, 0), np.delete(labels, 1)
    assert_allclose(shares.sum(axis=1), 1)
    assert_array_equal(shares.argmax(axis=1), labels)
    assert shares.min() >= 0 and (model.second_labels_ != model.labels_).all()
    if count > 1:
        shares, rows = model.predict_proba(FRAME), np.arange(320)
        shares[rows, model.labels_] = 0
        assert_allclose(shares[rows, model.second_labels_], shares.max(axis=1), rtol=1e-4)


def test_top_features_are_named_and_scored():
    model = fitted("knn")
    for label, (names, scores) in enumerate(
        zip(model.top_features_, model.top_feature_scores_, strict=True)
    ):
        inside = model.labels_ == label
        assert names[0] == f"band{np.bincount(TRUTH[inside]).argmax()}" and "band11" not in names
        gaps = (FRAME[inside].mean() - FRAME[~inside].mean()) / FRAME.std(ddof=0)
        assert_allclose(scores, gaps[names])


@pytest.mark.parametrize("form", [np.asarray, csr_array, lambda X: X + 1e9, np.float16, np.uint8])
def test_moments_add_up_over_blocks(form):
    X = form(np.random.default_rng(0).poisson(0.5, (50, 6)).astype(float))
    groups = np.r_[np.full(10, -1), np.arange(40) % 3]
    first, second, third = (
        moments.GroupSums.of(X[rows], groups[rows], 3)
        for rows in (slice(10), slice(10, 33), slice(33, 50))
    )
    total, dense = first + second + third, csr_array(X[10:].astype(float)).toarray()
    assert_allclose(total.means(), means_of(dense, groups[10:]))
    assert_allclose(total.squares / 40, dense.var(axis=0), rtol=1e-6)


def test_sums_that_would_be_too_large_are_kept_for_a_coarser_cut(monkeypatch):
    assert moments.most_groups(10_000, 128) >= 30_000
    assert moments.most_groups(20, 26_214) >= 100
    assert all(moments.most_groups(k, 26_214) * 26_214 <= 2**23 for k in (None, 300, 3000))
    monkeypatch.setattr("gnrfm_scale.explain.summary.most_groups", lambda *_: 6)
    model = GNRFMClustering(4, affinity="knn").fit(BLOBS)
    assert_allclose(model.cluster_means_, means_of(BLOBS, model.labels_), atol=1e-12)
    finer = model.relabel(7)
    assert len(finer.exemplars_) == 7
    with pytest.raises(AttributeError, match="at most 6 clusters"):
        _ = finer.cluster_means_


def test_the_store_holds_it_all_with_ids_and_names(tmp_path, command):
    model = fitted("knn")
    model.save(tmp_path / "four.zarr")
    assert (
        command("relabel", tmp_path / "four.zarr", tmp_path / "six.zarr", "--n-clusters", 6)[0] == 0
    )
    six, stored = model.relabel(6), xarray.open_zarr(tmp_path / "six.zarr")
    loaded = GNRFMClustering.load(tmp_path / "six.zarr")
    for name in ("linkage", "cluster_means", "leaves", "second_labels"):
        assert_array_equal(stored[name], getattr(six, f"{name}_"))
        assert_array_equal(getattr(loaded, f"{name}_"), getattr(six, f"{name}_"))
    for label, positions in enumerate(six.exemplars_):
        padding = 10 - len(positions)
        assert_array_equal(loaded.exemplars_[label], positions)
        assert stored.exemplars.values[label].tolist() == [*positions, *[-1] * padding]
        assert stored.exemplar_ids.values[label].tolist() == [
            *FRAME.index[positions],
            *[""] * padding,
        ]
    assert stored.top_feature_names.values.tolist() == np.array(six.top_features_).tolist()


def test_export_writes_several_counts(tmp_path, command):
    model, result, table = fitted("knn"), tmp_path / "four.zarr", tmp_path / "labels.csv"
    model.save(result)
    assert command("export", result, table, "--n-clusters", "2,7", "--second-label")[0] == 0
    found = pd.read_csv(table)
    assert list(found)[:4] == ["id", "label", "confidence", "outlier_score"]
    assert_array_equal(found.second_label, model.second_labels_)
    for count in (2, 7):
        assert_array_equal(found[f"label_{count}"], model.relabel(count).labels_)
    for arguments, message in [
        ((tmp_path / "more.csv", "--n-clusters", 999), "holds at most"),
        ((tmp_path / "map.png",), "not the pixels"),
        ((tmp_path / "map.npy", "--n-clusters", 2, 3), "one set of labels"),
    ]:
        code, summary, _ = command("export", result, *arguments)
        assert code == 2 and message in summary["message"]


def test_thresholds_take_labels_away(tmp_path, command):
    plain = fitted("cosine")
    least, most = np.quantile(plain.confidence_, 0.3), np.quantile(plain.outlier_score_, 0.9)
    limits = {"min_confidence": float(least), "max_outlier_score": float(most)}
    out = tmp_path / "out.zarr"
    model = GNRFMClustering(4, affinity="cosine", block_size=90, output=out, **limits).fit(FRAME)
    kept = (plain.confidence_ >= least) & (plain.outlier_score_ <= most)
    assert_array_equal(model.labels_, np.where(kept, plain.labels_, -1))
    assert_array_equal(model.predict(FRAME), model.labels_)
    attributes = xarray.open_zarr(out).attrs
    assert (attributes["n_unassigned"], attributes["n_skipped"]) == ((~kept).sum(), 0)
    finer = model.set_params(min_confidence=0.5).relabel(9)
    assert set(finer.labels_[finer.confidence_ < 0.5]) == {-1}
    assert finer.labels_[np.concatenate(finer.exemplars_)].min() >= 0
    flags = "--n-clusters", 4, "--min-confidence", 0
    assert command("relabel", out, tmp_path / "again.zarr", *flags)[0] == 0
    again = GNRFMClustering.load(tmp_path / "again.zarr").labels_
    assert_array_equal(again, np.where(plain.outlier_score_ <= most, plain.labels_, -1))
    with pytest.raises(InputError, match=r"`min_confidence` must be .* <= 1"):
        model.set_params(min_confidence=50).predict(FRAME)


def test_a_result_of_format_1_says_what_it_lacks(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "stored" / "format-1.zip") as archive:
        archive.extractall(tmp_path)
    model = GNRFMClustering.load(tmp_path / "svd-forms.zarr")
    assert_array_equal(model.predict_proba(tmp_path / "input.npy").argmax(axis=1), model.labels_)
    model.relabel(2).save(tmp_path / "two.zarr")
    for old in (model, GNRFMClustering.load(tmp_path / "two.zarr")):
        for name in ("linkage_", "leaves_", "exemplars_", "cluster_means_"):
            with pytest.raises(AttributeError, match="earlier release"):
                getattr(old, name)
