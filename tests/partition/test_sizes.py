import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score

from gnrfm_scale import DataWarning, GNRFMClustering
from gnrfm_scale.errors import InputError


def blobs(sizes, centres=None, spread=0.3, width=20):
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((len(sizes), width)) if centres is None else centres
    y = np.repeat(range(len(sizes)), sizes)
    return centres[y] + spread * rng.standard_normal((len(y), centres.shape[1])), y


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [8, "auto"])
def test_the_largest_cluster_stays_whole_and_the_smallest_apart(count):
    X, y = blobs([1600, 400, 150, 80, 40, 30, 20, 16])
    fitted = GNRFMClustering(count).fit(X)
    assert fitted.params_["cluster_sizes"] == "any"
    assert_array_equal(fitted.labels_, y)


def test_even_sizes_are_chosen_or_obeyed():
    assert (
        GNRFMClustering(6).fit(blobs([100] * 6, spread=1.0)[0]).params_["cluster_sizes"] == "even"
    )
    X, _ = blobs([600, 20, 20], spread=0.9)
    sizes = {
        kind: np.bincount(GNRFMClustering(3, cluster_sizes=kind).fit_predict(X))
        for kind in ("any", "even")
    }
    assert sizes["any"].max() > 590 > 400 > sizes["even"].max()


@pytest.mark.parametrize("width", [2, 50])
def test_one_cloud_is_one_cluster(width):
    assert GNRFMClustering("auto").fit(blobs([800], width=width)[0]).n_clusters_ == 1


@pytest.mark.parametrize(("count", "distance"), [(2, 4), (2, 8), (4, 3), (10, 4)])
def test_clouds_that_touch_are_counted(count, distance):
    X, _ = blobs([1500 // count] * count, distance * np.eye(count, 30), spread=1)
    assert GNRFMClustering("auto").fit(X).n_clusters_ == count


def test_many_tiny_groups_are_counted():
    X, y = blobs(4 + np.arange(120) % 8, spread=0.5, width=100)
    assert adjusted_rand_score(y, GNRFMClustering("auto").fit_predict(X)) > 0.98


@pytest.mark.filterwarnings("ignore:.*joins distinct")
def test_min_cluster_size():
    X, _ = blobs([300, 300, 25, 25])
    assert GNRFMClustering("auto").fit(X).n_clusters_ == 4
    for count in ("auto", 3):
        assert np.bincount(GNRFMClustering(count, min_cluster_size=40).fit_predict(X)).min() >= 40
    with pytest.raises(InputError, match="too few for 4 of `min_cluster_size=200`"):
        GNRFMClustering(4, min_cluster_size=200).fit(X)
    with pytest.raises(InputError, match="has no `min_cluster_size`"):
        GNRFMClustering(4, min_cluster_size=20, affinity="svd").fit(X)


def test_near_clusters_join_before_far_ones():
    themes, topics = np.eye(20)[np.arange(9) // 3], np.eye(20)[3:12]
    X, y = blobs([300, 30, 100] * 3, themes + 0.4 * topics, spread=0.02)
    assert adjusted_rand_score(y // 3, GNRFMClustering(9).fit(X).relabel(3).labels_) == 1


@pytest.mark.parametrize("count", [6, "auto"])
@pytest.mark.parametrize("width", [2, 10])
def test_a_far_group_of_small_clusters(count, width):
    corners = 15 * np.eye(3, width) + 10
    X, y = blobs([600] * 3 + [40] * 3, np.vstack([corners, corners + 1000]), spread=1)
    assert adjusted_rand_score(y, GNRFMClustering(count).fit_predict(X)) > 0.9999


def test_a_rare_bright_population():
    levels = np.random.default_rng(1).uniform(1, 4, (2, 12))
    X, y = blobs([4000, 3000, 25], np.vstack([levels, 3 * levels[0]]))
    assert_array_equal(GNRFMClustering(3).fit_predict(X), y)


def test_a_narrow_axis_parts_clusters():
    X, y = blobs([150] * 4, np.array([[0, 0], [0, 1], [400, 0], [400, 1]]), spread=0.04)
    with pytest.warns(DataWarning, match="Feature 0 holds"):
        assert adjusted_rand_score(y, GNRFMClustering(4).fit_predict(X)) == 1


def test_repeats_mark_the_clusters_in_a_full_grid():
    X, y = blobs([3000] * 3, np.array([[2, 2, 2], [5, 5, 2], [3, 6, 6]]), spread=0.5)
    grid = np.indices((9, 9, 9)).reshape(3, -1).T
    labels = GNRFMClustering(3).fit_predict(np.vstack([X.round(), grid]))
    assert adjusted_rand_score(y, labels[: len(y)]) > 0.98


def test_cells_get_logarithms():
    rng, y = np.random.default_rng(0), np.arange(300) % 3
    rates = rng.lognormal(-1, 2, 300) * rng.lognormal(0, 0.7, (3, 300))
    fitted = GNRFMClustering(3).fit(rng.poisson(rates[y] * rng.uniform(0.5, 2, (300, 1))))
    assert fitted.params_["weighting"] == "log"
    assert adjusted_rand_score(y, fitted.labels_) == 1
