from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import make_blobs, make_moons

from gnrfm_scale import DataWarning, GNRFMClustering
from gnrfm_scale.errors import InputError
from gnrfm_scale.metrics import score
from gnrfm_scale.synthetic import Subspaces

pytestmark = pytest.mark.filterwarnings("error")


def blobs(centres, spread):
    return make_blobs(600, centers=centres, cluster_std=spread, random_state=0)


RAY = np.outer([1, 2, 3], np.random.default_rng(0).standard_normal(100))
PLACES = {
    "one feature": blobs([[1], [2], [3]], 0.05),
    "grid": blobs([[x, y] for x in range(3) for y in range(2)], 0.05),
    "far from the origin": blobs([[5e6 + 100 * x, 4e5] for x in range(4)], 5),
    "moons": make_moons(600, noise=0.05, random_state=0),
    "along one ray": blobs(RAY, 0.2),
}


@pytest.mark.parametrize("name", PLACES)
def test_distance_is_chosen_where_direction_is_wrong(name):
    X, y = PLACES[name]
    fitted = GNRFMClustering(y.max() + 1).fit(X)
    assert fitted.params_["metric"] == "euclidean"
    assert score(y, fitted.labels_).accuracy > 0.99
    assert_array_equal(fitted.predict(X), fitted.labels_)
    assert_array_equal(GNRFMClustering(**fitted.params_).fit_predict(X), fitted.labels_)


def test_long_thin_clusters_are_counted_whole():
    assert GNRFMClustering("auto").fit(PLACES["moons"][0]).n_clusters_ == 2


def test_direction_stays_for_lines_in_space_and_for_samples_of_any_size():
    lines = Subspaces([200] * 3, 3, dimension=1, noise=0).draw()
    X, y = blobs(np.eye(4, 30), 0.05)
    scaled = X * np.random.default_rng(0).choice([1, 100], (len(X), 1))
    for data, truth in ((lines.X, lines.labels), (scaled, y)):
        fitted = GNRFMClustering(truth.max() + 1).fit(data)
        assert fitted.params_["metric"] == "cosine"
        assert score(truth, fitted.labels_).accuracy > 0.99


def test_a_given_metric_is_obeyed():
    X, y = blobs([[10, 0], [20, 0], [0, 10], [0, 20]], 0.1)
    by_angle = GNRFMClustering(2, metric="cosine").fit_predict(X)
    assert score(y // 2, by_angle).accuracy == 1
    with pytest.raises(InputError, match="cannot use `metric='euclidean'`"):
        GNRFMClustering(2, metric="euclidean", affinity="sparse").fit(X)


@pytest.mark.parametrize(("fill", "count"), [(0, 25), (-9999, 3), (-3e38, 3), (65535, 20)])
@pytest.mark.parametrize("gains", [(1, 1, 1), (0.8, 1, 1.2)], ids=["shape", "brightness"])
def test_rows_that_stand_for_no_data_flip_no_choice(fill, count, gains):
    shapes = 0 if len(set(gains)) > 1 else 100 * np.eye(3, 10)
    X, y = blobs(np.outer(gains, np.linspace(900, 1200, 10)) + shapes, 10)
    clean = GNRFMClustering(3).fit(X)
    with nullcontext() if fill else pytest.warns(DataWarning, match="all zero"):
        spoilt = GNRFMClustering(3).fit(np.vstack([X, np.full((count, 10), fill)]))
    for name in ("center", "metric"):
        assert spoilt.params_[name] == clean.params_[name]
    assert score(y, spoilt.labels_[:-count]).accuracy > 0.99
    assert fill or not spoilt.confidence_[-count:].any()
