import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
import zarr
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from gnrfm_scale import DataWarning, GNRFMClustering
from gnrfm_scale.cli.main import main
from gnrfm_scale.errors import InputError
from gnrfm_scale.metrics import score
from gnrfm_scale.parameters import RULES
from gnrfm_scale.synthetic import Subspaces

AFFINITIES = RULES["affinity"].words


@pytest.mark.parametrize("affinity", AFFINITIES)
def test_zero_samples_duplicates_and_constant_features_just_work(subspaces, affinity):
    X = np.vstack([np.repeat(subspaces.X, 5, axis=0), np.zeros((30, 40))])
    X = np.hstack([X, np.zeros((len(X), 1)), 0.1 * X.any(axis=1, keepdims=True)])
    with pytest.warns(
        DataWarning, match="30 of the samples are all zero; the first is sample 1200"
    ):
        fitted = GNRFMClustering(4, affinity=affinity, block_size=500).fit(X)
    with pytest.warns(DataWarning, match="1 of the samples is all zero; the first is sample 1 "):
        fitted.predict(X[[0, -1]])
    assert score(np.repeat(subspaces.labels, 5), fitted.labels_[:-30]).accuracy > 0.97
    assert (fitted.labels_ >= 0).all()
    assert not fitted.confidence_[-30:].any()
    assert np.isfinite(fitted.embedding_).all()


@pytest.mark.parametrize("affinity", AFFINITIES)
def test_fewer_distinct_samples_than_clusters_warns(affinity):
    X = np.repeat(np.eye(2, 5), 20, axis=0)
    with pytest.warns(DataWarning) as caught:
        labels = GNRFMClustering(3, affinity=affinity).fit_predict(X)
    assert any("of the 3 clusters have samples" in str(warning.message) for warning in caught)
    assert len(set(labels[:20])) == len(set(labels[20:])) == 1


def test_lines_through_the_origin():
    draw = Subspaces([50] * 5, 20, dimension=1, noise=0).draw()
    assert score(draw.labels, GNRFMClustering(5).fit_predict(draw.X)).accuracy == 1


def test_skipped_samples_get_minus_one_and_leave_the_rest_alone(subspaces):
    X = subspaces.X.copy()
    X[[3, 200], 5] = np.nan, np.inf
    fitted = GNRFMClustering(4, missing="skip", block_size=100).fit(X)
    assert np.flatnonzero(fitted.labels_ == -1).tolist() == [3, 200]
    assert np.isnan(fitted.outlier_score_[[3, 200]]).all()
    assert score(subspaces.labels, fitted.labels_).accuracy > 0.99
    assert_array_equal(fitted.predict(X), fitted.labels_)


def test_a_column_in_other_units_warns_and_standardize_mends_it(subspaces):
    frame = pd.DataFrame(subspaces.X.copy()).add_prefix("band")
    frame["band7"] *= 1e6
    with pytest.warns(DataWarning) as caught:
        GNRFMClustering(4).fit(frame)
    assert "Feature 'band7' holds 100.0%" in str(caught[0].message)
    labels = GNRFMClustering(4, standardize=True).fit_predict(frame)
    assert score(subspaces.labels, labels).accuracy > 0.99


def test_no_convergence_warns(subspaces):
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert GNRFMClustering(4, max_iter=2, tol=1e-9).fit(subspaces.X).n_iter_ == 2


def test_a_graph_in_too_many_pieces_warns(subspaces):
    with pytest.warns(DataWarning, match="pieces.*Raise `n_neighbors`"):
        GNRFMClustering(2, affinity="sparse", n_neighbors=2).fit(subspaces.X)


@pytest.mark.parametrize(
    "wrap",
    [
        scipy.sparse.csc_matrix,
        pd.DataFrame,
        xr.DataArray,
        np.asfortranarray,
        np.ndarray.tolist,
        lambda X: X.astype(">f8").reshape(-1, 8, 5),
        lambda X: zarr.array(X, chunks=(33, 7)),
        lambda X: (lazy := da.from_array(X, chunks=(50, 9)))[lazy[:, 0] < np.inf],
    ],
)
def test_every_container_gives_the_same_embedding(subspaces, wrap):
    estimator = GNRFMClustering(4, affinity="svd", block_size=64)
    expected = estimator.fit(subspaces.X).embedding_
    assert_array_equal(estimator.fit(wrap(subspaces.X.copy())).embedding_, expected)


def test_wide_data():
    draw = Subspaces([60] * 4, 5000, noise=0.01, dtype="float32").draw()
    assert score(draw.labels, GNRFMClustering(4).fit_predict(draw.X)).accuracy > 0.99


@pytest.mark.filterwarnings("ignore::gnrfm_scale.DataWarning")
def test_no_automatic_choice_ends_in_a_refusal():
    assert not GNRFMClustering(2).fit_predict(np.ones((20, 1))).any()
    for seed in range(10):
        noise = np.random.default_rng(seed).standard_normal((30, 4))
        assert not GNRFMClustering(1).fit_predict(noise).any()


def test_value_that_overflows_is_refused_by_name(subspaces, tmp_path, capsys):
    fitted, X = GNRFMClustering(4).fit(subspaces.X.astype("f4")), subspaces.X.astype("f8")
    X[5, 3] = -1e39
    message = "Sample 5 .* -1e.39 in feature 3, which overflows .* float32"
    for method in (fitted.predict, fitted.partial_fit):
        for data in (X, scipy.sparse.csr_array(X)):
            with pytest.raises(InputError, match=message):
                method(data)
    fitted.save(model := str(tmp_path / "model.zarr"))
    np.save(new := str(tmp_path / "new.npy"), X)
    assert main(["predict", model, new, str(tmp_path / "out.zarr")]) == 2
    assert "overflows" in capsys.readouterr().err
    assert fitted.set_params(missing="skip").predict(X)[5] == -1
    X[5, 3:5] = 1.7e308
    with pytest.raises(InputError, match="Sample 5 .* feature x3, which overflows .* float64"):
        GNRFMClustering(4).fit(pd.DataFrame(X).add_prefix("x"))
