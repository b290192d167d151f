import logging
import re

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.sparse import csr_array
from sklearn.metrics import adjusted_rand_score, roc_auc_score
from sklearn.metrics.cluster import contingency_matrix

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.metrics import score
from gnrfm_scale.partition.confidence import agreement_with
from gnrfm_scale.partition.groups import Groups
from gnrfm_scale.partition.quality import quality
from gnrfm_scale.spectral.rows import unit_rows

pytestmark = pytest.mark.filterwarnings("ignore::gnrfm_scale.DataWarning")


def clouds_and_islands(distance):
    """Three clouds of 400 that touch, as classes 0 to 2, and two tight islands of 12."""
    y = np.repeat(range(5), [400, 400, 400, 12, 12])
    spreads = np.where(y < 3, 1, 0.5)[:, None]
    centres = np.eye(5, 30) * np.array([distance] * 3 + [9] * 2)[:, None]
    return centres[y] + spreads * np.random.default_rng(0).standard_normal((len(y), 30)), y


def classes_of(data, classes, size):
    rows = np.concatenate([np.flatnonzero(data["y"] == it)[:size] for it in classes])
    if "X" in data:
        return data["X"][rows], data["y"][rows]
    X = csr_array((data["data"], data["indices"], data["indptr"]), data["shape"])
    return X[rows], data["y"][rows]


def confidence_auc(y, fitted):
    right = np.unique(y)[contingency_matrix(y, fitted.labels_).argmax(axis=0)][fitted.labels_] == y
    return roc_auc_score(right, fitted.confidence_)


def test_a_giant_and_crumbs_score_below_clouds_that_touch():
    X, y = clouds_and_islands(3.5)
    landmarks = Landmarks(unit_rows(X), np.ones(len(y)), 0, True, 15)
    giant, clouds = (Groups.over(landmarks, it) for it in (np.maximum(y - 2, 0), y % 3))
    assert giant.leaks().max() < clouds.leaks().min()
    assert quality(clouds) > 2 * quality(giant)
    assert adjusted_rand_score(y[y < 3], GNRFMClustering(3).fit_predict(X)[y < 3]) > 0.85


def test_agreement_is_the_share_of_a_cluster_that_stays_together():
    labels, others = np.array([0, 0, 0, 1, 1]), np.array([1, 1, 0, 0, 0])
    masses = np.array([1.0, 2, 1, 5, 5])
    assert agreement_with(labels, others, masses).tolist() == [0.75, 0.75, 0.25, 1, 1]


def test_a_clear_choice_is_not_called_close(caplog):
    with caplog.at_level(logging.INFO, "gnrfm_scale"):
        fitted = GNRFMClustering(5).fit(clouds_and_islands(9)[0])
    assert "close choice" not in caplog.text
    assert fitted.confidence_.min() > 0.7


def test_a_close_choice_names_the_option_that_gives_the_other(caplog):
    """As two clouds draw apart, parting them becomes as good as parting a small third from both."""
    y = np.repeat(range(3), [400, 400, 150])
    noise = np.random.default_rng(0).standard_normal((len(y), 20))
    for distance in np.arange(2, 5, 0.25):
        X = (np.eye(3, 20) * [[distance], [distance], [7]])[y] + noise
        with caplog.at_level(logging.INFO, "gnrfm_scale"):
            first = GNRFMClustering(2).fit_predict(X)
        if found := re.search(r"close choice: `cluster_sizes='(\w+)'`", caplog.text):
            break
    other = GNRFMClustering(2, cluster_sizes=found[1]).fit_predict(X)
    assert score(first, other).accuracy < 0.85


@pytest.mark.parametrize(
    ("name", "classes", "size", "least"),
    [
        ("news20_counts", [1, 8, 10, 14, 17], 500, 0.8),
        ("usps", [0, 3, 4, 7, 9], 400, 0.9),
        ("yaleb_32x32", [0, 1, 2, 3, 4], 64, 0.85),
    ],
)
def test_a_few_classes_of_a_real_set(real_data, name, classes, size, least):
    data = real_data(name)
    X, y = classes_of(data, np.unique(data["y"])[classes], size)
    fitted = GNRFMClustering(5).fit(X)
    assert score(y, fitted.labels_).accuracy > least
    assert confidence_auc(y, fitted) > 0.75


def test_a_real_long_tail(real_data):
    data = real_data("long_tail/samusik")
    fitted = GNRFMClustering(len(set(data["y"]))).fit(data["X"])
    assert score(data["y"], fitted.labels_).accuracy > 0.85
    assert confidence_auc(data["y"], fitted) > 0.75


def test_a_coarse_cut_groups_tight_and_loose_topics_by_position():
    rng, topics = np.random.default_rng(0), np.arange(1600) // 50
    centres = 0.7 * rng.standard_normal((4, 64))[np.arange(32) // 8] + rng.standard_normal((32, 64))
    X = centres[topics] + rng.uniform(0.5, 1.6, (32, 1))[topics] * rng.standard_normal((1600, 64))
    fitted = GNRFMClustering(32).fit(X)
    ward = fcluster(linkage(fitted.cluster_means_, "ward"), 4, "maxclust")[fitted.labels_]
    ours, theirs = (
        adjusted_rand_score(topics // 8, it) for it in (fitted.relabel(4).labels_, ward)
    )
    assert ours > max(0.8, theirs - 0.1)


def test_a_split_peels_off_no_sliver():
    X, y = clouds_and_islands(3.5)
    parts = GNRFMClustering(1).fit(X).split(0, 3).labels_
    assert adjusted_rand_score(y[y < 3], parts[y < 3]) > 0.6


def test_a_finer_cut_parts_small_clear_clusters_before_it_slices_a_cloud():
    y = np.repeat(range(6), [900, 900, 30, 30, 30, 30])
    rng = np.random.default_rng(0)
    X = rng.standard_normal((6, 30))[y] + 0.3 * rng.standard_normal((len(y), 30))
    assert adjusted_rand_score(y, GNRFMClustering(3).fit(X).relabel(6).labels_) == 1
