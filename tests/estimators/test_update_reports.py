"""What an update keeps of the earlier samples, and what it says of the new ones."""

import copy
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

from gnrfm_scale import DataWarning, GNRFMClustering, GNRFMError
from gnrfm_scale.explain.changes import changes_of

TOPICS = np.array(["cook", "paint", "sail", "farm", "print"])
CENTRES = np.random.default_rng(0).normal(size=(5, 32))
OPTIONS = {"text_column": "text", "by_column": "week"}


def week(number, sizes):
    y = np.repeat(range(len(sizes)), sizes)
    X = CENTRES[y] + 0.4 * np.random.default_rng(number).normal(size=(len(y), 32))
    ids = [f"{number}-{it}" for it in range(len(y))]
    return pd.DataFrame({"id": ids, "vector": list(X), "text": TOPICS[y], "week": number})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


WEEKS = [week(1, [100] * 4), week(2, [60, 60, 0, 60]), week(3, [100, 44, 0, 3, 25])]


@pytest.fixture(scope="module")
def first():
    return GNRFMClustering("auto", input_options=OPTIONS).fit(WEEKS[0])


def test_descriptions_add_up_and_say_what_changed(first):
    model = first
    for number, frame in enumerate(WEEKS[1:]):
        model.save(f"{number}.zarr")
        model = GNRFMClustering.load(f"{number}.zarr").partial_fit(frame)
    every = pd.concat(WEEKS)
    table = pd.DataFrame(model.cluster_table())
    table.index = [words[0] for words in table.top_words]
    table = table.loc[TOPICS]
    assert table["size"].tolist() == [260, 204, 100, 163, 25]
    assert table.added.tolist() == [100, 44, 0, 3, 25]
    assert table.change.fillna("").tolist() == ["rising", "", "falling", "falling", "new"]
    assert_array_equal(table.filter(like="week="), pd.crosstab(every.text, every.week).loc[TOPICS])
    for topic, it in table.iterrows():
        own = every[every.text == topic]
        assert_allclose(model.cluster_means_[it.id], np.mean(own.vector.tolist(), axis=0))
        assert len(it.exemplars) == 10 and set(it.exemplars) <= set(own.id)
        assert model.exemplar_texts_[it.id].tolist() == [topic] * 10
        assert set(model.labels_[model.exemplars_[it.id]]) <= {it.id}

    pair = table.id[["cook", "sail"]].tolist()
    merged = pd.DataFrame(model.merge(pair).cluster_table()).set_index("id").loc[min(pair)]
    assert (merged["size"], merged["week=1"], set(merged.top_words)) == (360, 200, {"cook", "sail"})
    for edited in (model.split(pair[0]), model.teach([0, 99], ["a", "b"]), model.relabel(3)):
        assert sum(edited.cluster_table()["size"]) == pytest.approx(len(every), abs=1)


def test_earlier_exemplars_without_ids_name_their_input():
    X, later = (np.stack(it.vector) for it in WEEKS[:2])
    model = GNRFMClustering(4).fit(X)
    absent = model.labels_[250]
    best = model.exemplars_[absent][0]
    assert model.partial_fit(later).cluster_table()["exemplars"][absent][0] == f"{best} in input 1"
    assert not len(model.exemplars_[absent])


def test_chance_alone_is_no_change():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.full(30, 5))
    draws = [(rng.multinomial(3000, shares), rng.multinomial(300, shares)) for _ in range(200)]
    assert sum((changes_of(*it) != "").any() for it in draws) <= 4


def test_the_fits_layout_applies_again_but_does_not_get_in_the_way(command):
    X = np.stack(WEEKS[0].vector)
    np.savez("both.npz", X=X[:, ::-1], good=X)
    np.save("rows.npy", X)
    np.save("columns.npy", X.T)
    for name, flag in [("both.npz", "--key=good"), ("columns.npy", "--samples-axis=columns")]:
        command("cluster", name, "fit.zarr", "--n-clusters=4", flag, "--overwrite")
        for new in (name, "rows.npy"):
            summary = command("update", "fit.zarr", new, "new.zarr", "--overwrite")[1]
            assert (summary["cluster_sizes"], summary["warnings"]) == ([100] * 4, [])


def test_a_column_that_the_new_input_lacks_gets_a_warning_and_is_remembered(first):
    model = copy.deepcopy(first).set_params(input_options=None)
    with pytest.warns(DataWarning, match="has no 'text'"):
        model.partial_fit(WEEKS[1].drop(columns="text"))
    assert all(map(len, model.top_words_))
    assert model.partial_fit(WEEKS[2]).top_words_[4].tolist() == ["print"]


@pytest.mark.parametrize("method", ["predict", "partial_fit"])
def test_data_that_is_unlike_the_fits_gets_a_warning_with_its_cause(method):
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1.5, 200) * rng.lognormal(0, 0.7, (3, 200))
    counts = rng.poisson(rates[np.arange(600) % 3])
    logged = np.log1p(1e4 * counts / counts.sum(axis=1, keepdims=True))
    X = np.stack(WEEKS[0].vector)
    rotation = np.linalg.qr(rng.normal(size=(32, 32)))[0]
    cases = [
        (logged, counts, "probably raw counts"),
        (counts, logged, "probably logged"),
        (X, 100 * X, "units probably differ"),
        (X, X @ rotation, "another embedding model"),
    ]
    for fitted, other, cause in cases:
        model = GNRFMClustering("auto").fit(fitted[::2])
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataWarning)
            getattr(model, method)(fitted[1::2])
        with pytest.warns(DataWarning, match=cause):
            getattr(model, method)(other[1::2])


def test_a_few_absent_features_of_sparse_counts_are_zero():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(-1, 1, (3, 100))[np.arange(300) % 3]).astype("f4")
    cells = anndata.AnnData(
        csr_array(counts), var=pd.DataFrame(index=[f"g{i}" for i in range(100)])
    )
    model = GNRFMClustering(3).fit(cells)
    counts[:, :4] = 0
    with pytest.warns(DataWarning, match="lacks 4 of the fit's 100 features.*g0"):
        found = model.score_samples(cells[:, :3:-1].copy())
    assert_allclose(found, model.score_samples(counts), rtol=1e-4)
    for other in (cells[:, 50:].copy(), anndata.AnnData(counts, var=cells.var)[:, 4:].copy()):
        with pytest.raises(GNRFMError, match="lacks g0"):
            model.predict(other)


def test_an_explicit_count_is_obeyed_after_auto_but_a_loaded_one_is_no_limit(first):
    first.save("first.zarr")
    assert GNRFMClustering.load("first.zarr").partial_fit(WEEKS[2]).n_clusters_ == 5
    for model in (copy.deepcopy(first), GNRFMClustering.load("first.zarr")):
        assert model.set_params(n_clusters=4).partial_fit(WEEKS[2]).n_clusters_ == 4


def test_a_loop_replaces_its_own_output_and_nothing_else(tmp_path):
    model = GNRFMClustering("auto", input_options=OPTIONS, output="model.zarr")
    for frame in WEEKS:
        model.partial_fit(frame)
        (tmp_path / "model.zarr" / f"{len(frame)}.txt").write_text("the user's")
    assert [path.name for path in tmp_path.iterdir()] == ["model.zarr"]
    assert len(list(tmp_path.glob("model.zarr/*.txt"))) == 3
    loaded = GNRFMClustering.load("model.zarr").set_params(output="model.zarr")
    assert sum(loaded.cluster_table()["size"]) == 752
    with pytest.raises(GNRFMError, match="overwrite"):
        loaded.partial_fit(WEEKS[1])
    with pytest.raises(GNRFMError, match="expecting 32"):
        model.partial_fit(WEEKS[1].assign(vector=[np.ones(31)] * 180))
    assert GNRFMClustering.load("model.zarr").labels_.shape == (172,)
