import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_array_equal
from scipy.sparse import csr_array
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

from gnrfm_scale import GNRFM, GNRFMClustering
from gnrfm_scale.errors import InputError

X = load_digits().data[:300]
WEIGHTS = np.random.default_rng(0).integers(0, 4, len(X)) * (np.arange(len(X)) // 50 != 2)


@pytest.mark.parametrize(
    ("form", "settings"),
    [(np.array, {}), (csr_array, {"block_size": 50}), (da.from_array, {"affinity": "cosine"})],
)
def test_a_weight_is_a_number_of_copies(form, settings):
    weighted = GNRFMClustering(10, **settings).fit(form(X), sample_weight=WEIGHTS)
    copied = GNRFMClustering(10, **settings).fit(np.repeat(X, WEIGHTS, axis=0))
    assert_array_equal(weighted.labels_, copied.predict(X))


def test_fractions_count_in_units_of_the_smallest():
    whole, shares = (GNRFMClustering(10).fit(X, sample_weight=WEIGHTS / it) for it in (1, 64))
    assert_array_equal(whole.labels_, shares.labels_)


def test_vast_weights_keep_their_mass(subspaces):
    weights = np.where(subspaces.labels == 0, 10**8, 10**9)
    for least, count in ((10**9, 4), (10**10, 3)):
        fitted = GNRFMClustering("auto", min_cluster_size=least)
        assert fitted.fit(subspaces.X, sample_weight=weights).n_clusters_ == count


@pytest.mark.parametrize("weight", [1e-9, 1e9])
@pytest.mark.parametrize("rows", [np.s_[::100], np.s_[:40], np.s_[::2], np.s_[:]], ids=str)
def test_no_weight_hides_other_rows_or_invents_clusters(rows, weight):
    rng, y, weights = np.random.default_rng(0), np.arange(400) // 40, np.ones(400)
    weights[rows] = weight
    data = rng.standard_normal((10, 64))[y] + 0.8 * rng.standard_normal((400, 64))
    labels = GNRFMClustering("auto").fit_predict(data, sample_weight=weights)
    assert adjusted_rand_score(y, labels) == 1


def test_the_command_takes_a_column_and_a_resume_sees_that_it_changed(command, tmp_path):
    table, result = tmp_path / "digits.csv", tmp_path / "out.zarr"
    job = "cluster", table, result, "--n-clusters=10", "--weight-column=w", "--resume"
    pd.DataFrame(X).add_prefix("x").assign(w=WEIGHTS).to_csv(table, index=False)
    assert command(*job)[1]["n_features"] == 64
    expected = GNRFMClustering(10).fit_predict(X, sample_weight=WEIGHTS)
    assert_array_equal(zarr.open_group(result)["labels"][:], expected)
    pd.DataFrame(X).add_prefix("x").assign(w=WEIGHTS[::-1]).to_csv(table, index=False)
    assert "values have changed" in command(*job)[1]["message"]
    with pytest.raises(InputError, match="only clustering"):
        GNRFM(input_options={"weight_column": "w"}).fit(table)


@pytest.mark.parametrize(
    ("weights", "cause"), [(0 * WEIGHTS, "all zero"), (WEIGHTS - 1, "'-1'"), ([1, 2], r"\(2,\)")]
)
def test_bad_weights_are_refused(weights, cause):
    with pytest.raises(InputError, match=cause):
        GNRFMClustering(10).fit(X, sample_weight=weights)
