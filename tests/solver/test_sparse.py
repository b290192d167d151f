"""Wide data that is mostly zero stays sparse, and counts are weighted."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from sklearn.exceptions import ConvergenceWarning

from gnrfm_scale import GNRFM, GNRFMClustering
from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.metrics import score
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline import fit_sample, planning
from gnrfm_scale.solver import steps
from gnrfm_scale.tuning.geometry import choose_geometry


def documents(n, n_words=2100):
    rng = np.random.default_rng(0)
    topics, labels = rng.dirichlet(np.full(n_words, 0.02), 3), np.arange(n) % 3
    return rng.poisson(60 * topics[labels]).astype(np.float64), labels


COUNTS, TOPICS = documents(600)


@pytest.fixture
def never_dense(monkeypatch):
    def refuse(rows, *_):
        raise AssertionError(f"{rows.shape} made dense")

    original = csr_array.toarray
    monkeypatch.setattr(
        csr_array, "toarray", lambda it, *a: (refuse if it.shape[1] == 2100 else original)(it, *a)
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"center": True, "beta_schedule": "adaptive"},
        {"standardize": True, "inner_iter": 3},
        {"normalize": False, "init": "orthonormal", "mu_u": 0.1, "missing": "skip"},
        {"mu_u": 3.0, "mu_v": 2.0, "beta": 1},
    ],
)
def test_the_sparse_solver_has_the_iterates_of_the_dense_one(monkeypatch, never_dense, settings):
    monkeypatch.setattr(steps, "SPARSE_TILE", 25)
    X = COUNTS[:90].copy()
    X[3], X[4, 7] = 0, np.nan if "missing" in settings else 1
    dense, sparse = (
        GNRFM(max_rank=8, block_size=60, **settings).fit(form(X)) for form in (np.array, csr_array)
    )
    assert sparse._factored.prepare.sparse and not dense._factored.prepare.sparse
    assert "mu_v" not in settings or dense.rank_ < 8
    for found, expected in zip(sparse.history_, dense.history_, strict=True):
        assert found | {"seconds": 0} == pytest.approx(expected | {"seconds": 0})
    assert_allclose(sparse.components_, dense.components_, atol=1e-9)
    assert_allclose(sparse.transform(csr_array(X)), dense.transform(X), atol=1e-8)


@pytest.mark.parametrize("size", [200, 600])
@pytest.mark.parametrize(
    "settings", [{}, {"center": True, "weighting": "log", "affinity": "sparse"}]
)
def test_the_same_values_give_the_same_bits(monkeypatch, never_dense, tmp_path, settings, size):
    monkeypatch.setattr(fit_sample, "_FEWEST_ROWS", 100)
    monkeypatch.setattr(fit_sample, "_MOST_ROWS", size)
    X = COUNTS.astype(np.uint8)
    sparse = GNRFMClustering(3, max_rank=10, **settings).fit(csr_array(X))
    dense = GNRFMClustering(3, max_rank=10, block_size=128, **settings).fit(X)
    assert sparse.params_["weighting"] == settings.get("weighting", "tfidf")
    assert sparse.history_[0]["samples"] == size
    assert score(TOPICS, sparse.labels_).accuracy > 0.98
    assert_array_equal(dense.labels_, sparse.labels_)
    assert_array_equal(dense._result.model.encoder.matrix, sparse._result.model.encoder.matrix)
    sparse.save(tmp_path / "result.zarr")
    loaded = GNRFMClustering.load(tmp_path / "result.zarr")
    assert_array_equal(loaded.predict(csr_array(X)), sparse.labels_)
    assert_allclose(loaded._result.model.place(X).outlier_scores, sparse.outlier_score_, atol=1e-6)


@pytest.mark.parametrize("fit_samples", [None, 200])
def test_no_way_of_fitting_makes_it_dense(never_dense, fit_samples):
    fitted = GNRFMClustering(3, max_rank=10, fit_samples=fit_samples, block_size=250)
    assert score(TOPICS, fitted.fit_predict(csr_array(COUNTS))).accuracy > 0.98


def test_negative_values_turn_the_weighting_off_or_are_refused():
    X = COUNTS[:90].copy()
    fitted = GNRFMClustering(3, max_rank=10).fit(X)
    X[50, 0] = -1
    assert GNRFMClustering(3, max_rank=10).fit(X).params_["weighting"] == "none"
    for attempt in (fitted.predict, GNRFMClustering(3, weighting="log").fit):
        with pytest.raises(InputError, match="is for counts.*negative"):
            attempt(X)


@pytest.mark.parametrize("form", [np.array, csr_array])
def test_only_counts_are_weighted_and_empty_rows_have_no_say(form):
    def geometry(X, **asked):
        padded = np.vstack([X, np.zeros((20 * len(X), X.shape[1]))])
        return choose_geometry(Parameters(**asked), form(padded), has_negative=False)

    X = COUNTS[:30]
    counted, offset = geometry(X), geometry(X + 50)
    assert (counted.weighting, counted.center) == ("tfidf", False)
    assert (offset.weighting, offset.center) == ("none", True)
    for other in (X / 3, 200.0 * (X > 0), 1.0 * (X > 0), X + 1):
        assert geometry(other).weighting == "none"
    assert geometry(X, normalize=False).weighting == geometry(X, mu_v=1).weighting == "none"


@pytest.mark.parametrize(("value", "cause"), [(-1, "negative values"), (np.nan, "is sample 50")])
def test_a_refused_prediction_leaves_the_earlier_one(command, tmp_path, value, cause):
    X, model, output = COUNTS[:90].copy(), tmp_path / "model.zarr", tmp_path / "out.zarr"
    GNRFMClustering(3, max_rank=10, output=model).fit(X)
    X[50, 0] = value
    np.save(tmp_path / "bad.npy", X)
    shutil.copytree(model, output)
    code, summary, _ = command("predict", model, tmp_path / "bad.npy", output, "--overwrite")
    assert code == 2 and cause in summary["message"]
    assert GNRFMClustering.load(output).n_clusters_ == 3
    with pytest.raises(InputError, match=cause):
        GNRFMClustering.load(model).predict(X)


def test_iterations_that_outgrow_the_memory_limit_are_refused(monkeypatch):
    X, settings = csr_array(COUNTS[:90]), {"max_rank": 8, "tol": 1e-9, "max_iter": 6}
    with pytest.warns(ConvergenceWarning):
        assert GNRFM(**settings).fit(X).n_iter_ == 6
    plan = planning.make_plan
    monkeypatch.setattr(
        planning, "make_plan", lambda *a: replace(it := plan(*a), memory_limit=it.memory)
    )
    with pytest.raises(ResourceError, match="holds only 4"):
        GNRFM(**settings).fit(X)
