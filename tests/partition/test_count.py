import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.spectral.rows import unit_rows


@pytest.fixture
def directions():
    rng = np.random.default_rng(0)
    return lambda count, width=128: unit_rows(rng.standard_normal((count, width)))


def test_slight_groups_within_topics_are_not_counted(directions):
    wordings = np.arange(720) // 12
    X = directions(5, 300)[wordings % 5] + 0.35 * directions(60, 300)[wordings]
    labels = GNRFMClustering("auto").fit_predict(X + 0.6 * directions(720, 300))
    assert adjusted_rand_score(wordings % 5, labels) == 1


def test_a_step_in_the_spectrum_hides_no_small_group(directions):
    y = np.repeat(range(6), [800, 500, 200, 20, 12, 8])
    labels = GNRFMClustering("auto").fit_predict(directions(6)[y] + 0.8 * directions(len(y)))
    assert adjusted_rand_score(y, labels) == 1


def test_a_least_size_leaves_larger_clusters_whole(directions):
    y = np.repeat(range(72), [200, 120] + [25] * 10 + [3] * 60)
    X = directions(72)[y] + 0.7 * directions(len(y))
    labels = GNRFMClustering("auto", min_cluster_size=15).fit_predict(X)
    assert adjusted_rand_score(y[y < 12], labels[y < 12]) == 1
    assert np.bincount(labels).min() >= 15


@pytest.mark.parametrize("noise", [0.7, 0.2])
def test_clusters_are_counted_amid_more_background_than_members(directions, noise):
    y = np.arange(1200) % 10
    X = np.vstack([directions(10)[y] + noise * directions(1200), directions(1300)])
    assert adjusted_rand_score(y, GNRFMClustering("auto").fit_predict(X)[:1200]) > 0.99


def test_near_copies_are_no_clusters_and_make_no_neighbour_novel(directions):
    y = np.arange(1500) % 3
    X = directions(3, 40)[y] + 0.7 * directions(1500, 40)
    copies = X[:3].repeat(200, axis=0) + 0.02 * directions(600, 40)
    fitted = GNRFMClustering("auto", max_novelty="auto").fit(np.vstack([X, copies]))
    assert fitted.n_clusters_ == 3
    nearest = np.argsort(-unit_rows(X[:3]) @ unit_rows(X).T, axis=1)[:, 1:6]
    assert (fitted.labels_[nearest] >= 0).all()


def test_a_tight_cluster_apart_from_the_rest_is_not_taken_for_copies(directions):
    y = np.repeat(range(3), [500, 500, 60])
    X = directions(3, 40)[y] + np.where(y < 2, 0.5, 0.02)[:, None] * directions(len(y), 40)
    assert adjusted_rand_score(y, GNRFMClustering("auto").fit_predict(X)) == 1


def test_the_level_is_searched_with_more_clusters_than_its_sample_can_show(directions, caplog):
    y = np.arange(8400) % 2100
    with caplog.at_level("INFO", "gnrfm_scale"):
        labels = GNRFMClustering(2100).fit_predict(
            directions(2100, 24)[y] + 0.1 * directions(8400, 24)
        )
    assert "best at level" in caplog.text
    assert adjusted_rand_score(y, labels) > 0.98
