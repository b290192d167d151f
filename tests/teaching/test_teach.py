"""The answers are the generated or the public labels of each set."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import is_valid_linkage

from gnrfm_scale import DataWarning, GNRFMClustering, GNRFMError

pytestmark = pytest.mark.filterwarnings("ignore:`n_clusters=")


def names_of(model, labels=None):
    labels = np.asarray(model.labels_ if labels is None else labels)
    return np.array([model.cluster_names_.get(it, "") for it in labels.tolist()])


@pytest.mark.parametrize("affinity", ["knn", "abs-knn", "svd", "cosine"])
@pytest.mark.parametrize("count", [3, 9])
def test_thirty_answers_label_all_samples_and_new_ones(topics, affinity, count, tmp_path):
    model = topics.fit(count, affinity=affinity)
    before = model.labels_.copy()
    rows = model.sample(30)
    model.teach(rows, topics.names[rows]).save(tmp_path / "taught.zarr")
    taught = GNRFMClustering.load(tmp_path / "taught.zarr")
    assert sorted(taught.cluster_names_.values()) == sorted(set(topics.names))
    assert taught.n_clusters_ == 6 and taught.labels_.dtype == np.int32
    assert_array_equal(names_of(taught)[rows], topics.names[rows])
    assert (names_of(taught) == topics.names).mean() > 0.97
    new = topics.draw(topics.y, 2)
    assert (names_of(taught, taught.predict(new)) == topics.names).mean() > 0.97
    assert_array_equal(taught.predict_proba(new).argmax(axis=1), taught.predict(new))
    assert is_valid_linkage(taught.linkage_)
    assert not set(taught.sample(30)) & set(rows)
    assert_array_equal(model.labels_, before)
    assert model.cluster_names_ == {}


@pytest.mark.parametrize("size", [3, 12, 40])
def test_tiny_inputs_take_any_answers(size):
    X = np.random.default_rng(0).normal(size=(size, 5))
    model = GNRFMClustering(2).fit(X)
    assert_array_equal(model.sample(size), range(size))
    names = [f"kind {it % 7}" for it in range(size)]
    assert names_of(model.teach(range(size), names)).tolist() == names


def test_a_cluster_without_answers_stays_unless_all_are_to_be_named(topics, pairs):
    rows = topics.rows_of("cook", "paint", "sail")
    last = np.isin(topics.names, ["print", "climb"])
    (kept,) = set(pairs.labels_[last])
    taught = pairs.teach(rows, topics.names[rows])
    assert_array_equal(taught.labels_ == kept, last)
    assert kept not in taught.cluster_names_ and taught.n_clusters_ == 4
    assert last[taught.sample(5)].any()
    for model in (
        pairs.teach(rows, topics.names[rows], name_all=True),
        taught.teach([], [], name_all=True),
    ):
        assert set(names_of(model)) == {"cook", "paint", "sail"}


def test_answers_add_up_and_a_later_one_replaces_an_earlier(topics, pairs):
    first = topics.rows_of("cook", "sail")
    second = topics.rows_of("paint", "farm", "print", "climb")
    once = pairs.teach(np.r_[first, second], topics.names[np.r_[first, second]])
    early = pairs.teach(first, topics.names[first])
    twice = early.teach(second, topics.names[second])
    assert_array_equal(names_of(twice), names_of(once))
    assert early.cluster_names_.items() <= twice.cluster_names_.items()
    corrected = pairs.teach([0], ["wrong"]).teach([0], ["right"])
    assert corrected.cluster_names_ == {pairs.labels_[0]: "right"}


def test_an_answer_holds_against_its_copies_its_neighbours_and_the_thresholds(topics, tmp_path):
    X = np.vstack([topics.X, topics.X[:1], np.zeros((1, 32))])
    with pytest.warns(DataWarning, match="all zero"):
        model = GNRFMClustering(6, affinity="knn", min_confidence=0.99).fit(X)
    rows = [*range(30), 900, 901]
    names = [*topics.names[:30], "copy", "zero"]
    model.teach(rows, names).save(tmp_path / "taught.zarr")
    taught = GNRFMClustering.load(tmp_path / "taught.zarr")
    assert names_of(taught)[rows].tolist() == names
    assert (np.asarray(taught.confidence_)[rows] == 1).all()
    assert taught.exemplars_[int(taught.labels_[901])].tolist() == [901]


def test_an_answer_for_a_skipped_sample_is_left_out_with_a_warning(topics):
    X = topics.X.copy()
    X[4, 0] = np.nan
    model = GNRFMClustering(6, missing="skip").fit(X)
    assert 4 not in model.sample(500)
    with pytest.warns(DataWarning, match="first is sample 4"):
        taught = model.teach([3, 4], ["a", "b"])
    assert list(taught.cluster_names_.values()) == ["a"] and taught.labels_[4] == -1


def test_clusters_are_named_by_id_and_namesakes_merge(topics, pairs):
    named = pairs.rename({0: " a ", 2: 7})
    assert named.cluster_names_ == {0: "a", 2: "7"}
    assert_array_equal(named.labels_, pairs.labels_)
    assert named.rename({0: None}).cluster_names_ == {2: "7"}
    merged = named.rename({1: "7"})
    assert merged.cluster_names_ == {0: "a", 1: "7"}
    assert_array_equal(merged.labels_, np.minimum(pairs.labels_, 1))
    with pytest.raises(GNRFMError, match="Cluster 3 does not exist"):
        pairs.rename({3: "a"})


def test_one_answer_against_a_cluster_that_was_named_by_id_moves_little(pairs):
    named = pairs.rename({0: "a", 1: "b", 2: "c"})
    row = int(np.flatnonzero(named.labels_ == 0)[0])
    moved = named.teach([row], ["b"])
    changed = np.flatnonzero(moved.labels_ != named.labels_)
    assert row in changed and set(named.leaves_[changed]) == {named.leaves_[row]}
    assert moved.cluster_names_ == named.cluster_names_
    assert_array_equal(moved.teach([row], ["a"]).labels_, named.labels_)


def test_names_last_through_edits(topics, taught):
    ids = {name: cluster for cluster, name in taught.cluster_names_.items()}
    low, high = sorted([ids["cook"], ids["sail"]])
    merged = taught.merge([high, low])
    assert merged.cluster_names_ == {k: it for k, it in taught.cluster_names_.items() if k != high}
    row = topics.rows_of("climb", count=1)
    again = merged.teach(row, ["climb"])
    assert_array_equal(names_of(again), names_of(merged))

    split = taught.split(ids["farm"])
    assert split.cluster_names_ == taught.cluster_names_ and split.n_clusters_ == 7
    is_split_off = names_of(split) == ""
    assert set(topics.names[is_split_off]) == {"farm"}
    assert_array_equal(names_of(split.teach(row, ["climb"])) == "", is_split_off)

    with pytest.warns(DataWarning, match="lose their names"):
        coarser = taught.relabel(5)
    kept = names_of(coarser) != ""
    assert len(coarser.cluster_names_) == 4
    assert_array_equal(names_of(coarser)[kept], names_of(taught)[kept])


@pytest.mark.parametrize("affinity", ["knn", "svd"])
def test_names_last_through_updates(topics, affinity):
    model = GNRFMClustering(3, affinity=affinity).fit(topics.X)
    rows = model.sample(30)
    model = model.teach(rows, topics.names[rows])
    names = model.cluster_names_
    for seed in (2, 3):
        model.partial_fit(topics.draw(topics.y[:300], seed))
        assert model.cluster_names_ == names
        assert (names_of(model) == topics.names[:300]).mean() > 0.97
    again = model.teach([0], ["odd"])
    assert names_of(again)[0] == "odd"
    assert (names_of(again) == topics.names[:300]).mean() > 0.9


def test_taught_clusters_are_described(topics, taught):
    table = pd.DataFrame(taught.cluster_table())
    assert list(table) == ["id", "name", "size", "share", "top_words", "exemplars"]
    assert_array_equal(table["size"], np.bincount(taught.labels_)[table.id])
    assert table.share.sum() == pytest.approx(1)
    for it in table.itertuples():
        assert it.top_words[0] == f"{it.name}ing"
        assert it.exemplars == [topics.ids[row] for row in taught.exemplars_[it.id]]
        assert set(taught.labels_[taught.exemplars_[it.id]]) == {it.id}
        mean = topics.X[taught.labels_ == it.id].mean(axis=0)
        assert_allclose(taught.cluster_means_[it.id], mean, atol=0.02)


def test_empty_answers_are_skipped_and_like_names_get_a_warning(pairs):
    taught = pairs.teach(range(6), pd.Series([1.0, None, np.nan, pd.NA, " ", ""], dtype=object))
    assert list(taught.cluster_names_.values()) == ["1"]
    with pytest.warns(DataWarning, match="outer blanks.*'cat' and 'cat '"):
        assert list(pairs.teach([0, 1], ["cat", "cat "]).cluster_names_.values()) == ["cat"]
    with pytest.warns(DataWarning, match="only in case"):
        assert len(pairs.teach([0], ["cat"]).teach([1], ["Cat"]).cluster_names_) == 2


@pytest.mark.parametrize(
    ("rows", "names", "cause"),
    [
        ([0, 900], ["a", "b"], r"rows\[1\] is 900"),
        ([-1], ["a"], r"rows\[0\] is -1"),
        ([5, 6, 5], ["a", "a", "b"], r"'a' in rows\[0\], and 'b' in rows\[2\]"),
        ([0, 1], ["a"], "2 rows"),
        ([0, 1], "ab", "one for each row"),
        ([True, False], ["a", "b"], "positions"),
        (["doc-001"], ["a"], "positions"),
        ([0], [""], "no answers"),
    ],
)
def test_bad_answers_are_refused(pairs, rows, names, cause):
    with pytest.raises(GNRFMError, match=cause):
        pairs.teach(rows, names)


def test_answers_improve_real_labels_and_a_second_round_more(real_data):
    data = real_data("pendigits")
    model = GNRFMClustering(10).fit(data["X"])
    accuracies = []
    for _ in range(2):
        rows = model.sample(30)
        model = model.teach(rows, data["y"][rows])
        accuracies.append(np.mean(names_of(model) == data["y"].astype(str)))
    assert 0.93 < accuracies[0] < accuracies[1]
