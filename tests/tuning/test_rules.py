"""For each rule that the benchmark's tasks do not reach, an input that goes wrong without it."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.partition import groups, kmeans
from gnrfm_scale.spectral.rows import points_of, unit_rows
from gnrfm_scale.synthetic import Subspaces
from gnrfm_scale.tuning.geometry import choose_geometry
from gnrfm_scale.tuning.search import Search

pytestmark = pytest.mark.filterwarnings("ignore::gnrfm_scale.DataWarning")


def blobs(sizes, centres=None, spread=0.3, width=20, seed=0):
    rng = np.random.default_rng(seed)
    centres = rng.standard_normal((len(sizes), width)) if centres is None else centres
    y = np.repeat(range(len(sizes)), sizes)
    return centres[y] + spread * rng.standard_normal((len(y), centres.shape[1])), y


def agreement(X, y, n_clusters=None, **parameters):
    labels = GNRFMClustering(n_clusters or len(set(y)), **parameters).fit_predict(X)
    return adjusted_rand_score(y, labels)


def count_calls(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or function(*arguments))
    return calls


CLOSE_TRIPLES = 2.4 * np.eye(6, 20) + 40 * np.eye(2, 20, 8).repeat(3, axis=0)


@pytest.mark.parametrize(
    ("X", "count"),
    [
        (blobs([300, 300, 3, 3], spread=0.1)[0], 2),
        (load_digits().data, 10),
        (blobs([150] * 6, CLOSE_TRIPLES, spread=1)[0], 6),
    ],
    ids=["crumbs", "no count is certain", "a finer count is good too"],
)
def test_a_fair_count_is_not_questioned(X, count):
    with warnings.catch_warnings(action="error"):
        GNRFMClustering(count).fit(X)


def test_no_automatic_count_leaves_a_cluster_below_the_least_size():
    X, _ = blobs([20, 40] * 40, spread=0.2, width=40)
    assert np.bincount(GNRFMClustering("auto", min_cluster_size=25).fit_predict(X)).min() >= 25


def test_many_clusters_can_each_be_cut_in_three():
    fitted = GNRFMClustering(60).fit(blobs([15] * 60)[0])
    assert fitted.relabel(180).n_clusters_ == 180


def test_a_population_too_rare_for_a_random_sample_decides_the_metric():
    levels = np.random.default_rng(2).uniform(0.5, 4, (3, 14))
    X, _ = blobs([8000, 5000, 3000, 16], np.vstack([levels, 3 * levels[0]]))
    assert choose_geometry(Parameters(4), X, has_negative=True).metric == "euclidean"


def test_the_metric_is_judged_on_enough_samples_for_many_clusters():
    ray = np.outer(np.arange(1, 401), np.random.default_rng(0).uniform(1, 2, 8))
    assert agreement(*blobs([10] * 400, ray, spread=0.05)) > 0.99


def test_uneven_lines_in_space_are_compared_by_direction():
    draw = Subspaces([40, 15, 8], 3, dimension=1, noise=0).draw()
    assert agreement(draw.X, draw.labels) == 1


def test_a_few_features_of_small_whole_numbers_are_not_taken_for_counts():
    answers = np.random.default_rng(0).integers(0, 4, (100, 30))
    assert GNRFMClustering(2).fit(answers).params_["weighting"] == "none"


def test_algorithm_3_labels_noisy_subspaces_where_it_sees_them():
    draw = Subspaces([300] * 3, 100, corrupted=0.01, noise=0.3).draw()
    assert agreement(draw.X, draw.labels) == 1


def test_clean_subspaces_cost_no_ladder_of_trials_and_few_landmarks(monkeypatch):
    trials = count_calls(monkeypatch, Search, "_trial")
    fitted = GNRFMClustering(5).fit(Subspaces([1500] * 5, 64, noise=0).draw().X)
    assert len(trials) <= 2 and fitted.params_["n_landmarks"] < 5000


def test_a_small_graph_costs_one_run_of_leiden(monkeypatch):
    runs = count_calls(monkeypatch, groups, "_leiden")
    rows = unit_rows(load_digits().data)
    assert len(groups.Groups.found(Landmarks(rows, np.ones(len(rows)), 0, True, 10), 10)) >= 100
    assert len(runs) == 1


def test_repeats_do_not_lengthen_the_lists_of_neighbours():
    X, _ = blobs([8] * 20)
    once, often = (GNRFMClustering(20).fit(np.tile(X, (times, 1))) for times in (3, 60))
    assert often.params_["n_neighbors"] == once.params_["n_neighbors"] < 10


def test_the_centres_of_k_means_are_those_of_all_samples(monkeypatch):
    monkeypatch.setattr(kmeans, "_SAMPLE_SIZE", 50)
    fitted = GNRFMClustering(3, affinity="cosine").fit(blobs([200] * 3, spread=1.2)[0])
    partition = fitted._result.model.partition
    points = points_of(fitted.embedding_, partition.column_weights)
    means = [points[fitted.labels_ == label].mean(axis=0) for label in range(3)]
    assert_allclose(partition.centres, means, atol=2e-3)


def test_themes_of_small_topics_stay_apart_beside_a_large_one():
    themes, topics = np.eye(20)[np.arange(9) // 3], np.eye(20)[3:12]
    X, y = blobs([600] * 3 + [20] * 6, themes + 0.4 * topics, spread=0.02)
    assert adjusted_rand_score(y // 3, GNRFMClustering(9).fit(X).relabel(3).labels_) == 1


def test_evident_clusters_need_no_k_means_of_scikit_learn(monkeypatch):
    """Importing that would double the time of a small job."""
    monkeypatch.delattr(kmeans, "_best_of_starts")
    labels = GNRFMClustering(3, affinity="svd").fit_predict(blobs([50] * 3, spread=0.1)[0])
    assert np.bincount(labels).tolist() == [50] * 3


def test_two_clouds_are_not_counted_in_two_dimensions_where_they_are_arcs():
    assert agreement(*blobs([3000, 300], spread=0.5, width=40, seed=1), "auto") > 0.99


def test_a_slight_step_in_the_noise_is_not_taken_for_the_rank():
    draw = Subspaces([150] * 6, 150, dimension=3, noise=0.02, seed=49).draw()
    assert agreement(draw.X, draw.labels, "auto") > 0.99


def test_the_end_of_a_small_inputs_spectrum_is_not_taken_for_a_step():
    assert agreement(*blobs([25] * 2, spread=2, width=100, seed=1), "auto") > 0.9


def test_the_last_direction_above_a_low_step_is_not_shrunk_away():
    assert agreement(*blobs([400] * 10, spread=2.5, width=100, seed=1)) > 0.9


@pytest.mark.parametrize(
    ("sizes", "seed", "least"),
    [([60] * 6, 102, 0.6), ([150] * 5, 163, 0.3)],
    ids=["lines are hardly better", "lines are not clear"],
)
def test_clouds_that_overlap_in_the_plane_are_not_taken_for_lines(sizes, seed, least):
    assert agreement(*blobs(sizes, spread=0.4, width=2, seed=seed)) > least


def test_k_means_for_many_clusters_also_starts_from_the_leading_columns():
    draw = Subspaces([20] * 80, 100, noise=0.2).draw()
    assert agreement(draw.X, draw.labels, affinity="cosine") > 0.68


def test_even_clusters_take_no_coarse_graph():
    assert agreement(*load_digits(return_X_y=True), affinity="sparse") > 0.71


def test_clear_clusters_of_uneven_size_take_no_coarse_graph():
    X, y = blobs([900, 200, 40, 20], spread=0.05, width=4, seed=1)
    assert agreement(X, y, affinity="sparse", metric="cosine") > 0.99


def test_the_more_whitened_level_wins_a_near_tie_of_cuts(real_data):
    data = real_data("usps")
    rows = np.random.default_rng(1).permutation(len(data["y"]))[:1200]
    assert agreement(data["X"][rows], data["y"][rows], affinity="sparse") > 0.56


def test_the_level_is_searched_with_only_three_samples_a_cluster(real_data):
    """Faces need whitening. With no search, these get the shallow level."""
    faces = real_data("yaleb_32x32")
    X, y = faces["X"], faces["y"].ravel()
    rng = np.random.default_rng(0)
    people = np.unique(y)
    rows = np.concatenate([rng.choice(np.flatnonzero(y == it), 3, replace=False) for it in people])
    labels = GNRFMClustering(len(people)).fit(X[rows]).labels_
    assert adjusted_mutual_info_score(y[rows], labels) > 0.25
