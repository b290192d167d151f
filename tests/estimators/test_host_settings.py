"""A notebook's global settings change nothing, and a fit changes none of them."""

import dask
import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal

from gnrfm_scale import GNRFM, GNRFMClustering, report
from gnrfm_scale.engine import heap

SETTINGS = {
    "frames": lambda: sklearn.config_context(transform_output="pandas"),
    "strict arithmetic": lambda: np.errstate(all="raise"),
    "processes": lambda: dask.config.set(scheduler="processes"),
}


def outputs(X):
    model = GNRFMClustering(4, affinity="knn").fit(X)
    tsne = report.plot_tsne(model).collections[0].get_offsets()
    by_svd = GNRFMClustering(4, affinity="svd").fit_predict(X)
    codes = GNRFM().fit_transform(X)
    return model.labels_, model.predict_proba(X), model.map(), tsne, by_svd, np.asarray(codes)


@pytest.fixture(scope="module")
def usual(subspaces):
    return outputs(subspaces.X[::4])


@pytest.mark.parametrize("name", SETTINGS)
def test_a_global_setting_changes_nothing(subspaces, usual, name):
    with SETTINGS[name]():
        found = outputs(subspaces.X[::4])
    for one, other in zip(found, usual, strict=True):
        assert_array_equal(one, other)


def test_a_fit_leaves_mallocs_thresholds_alone(subspaces, monkeypatch):
    calls = []
    monkeypatch.setattr(heap, "_set_thresholds", lambda **values: calls.append(values))
    monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", "65536")
    GNRFMClustering(4).fit(subspaces.X)
    assert not calls
