import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gnrfm_scale import GNRFMClustering, GNRFMError
from gnrfm_scale.affinity.sparse import SparseAffinity
from gnrfm_scale.metrics import score
from gnrfm_scale.synthetic import Subspaces, even_sizes


@pytest.mark.parametrize(("n_samples", "affinity"), [(9999, "svd"), (10_000, "sparse")])
def test_the_size_decides_and_is_recorded(n_samples, affinity):
    draw = Subspaces(even_sizes(n_samples, 3), 20, dimension=3, corrupted=0).draw()
    given = {"mu_u": 2, "mu_v": 1, "ridge": 1, "max_rank": 9, "n_landmarks": 200}
    fitted = GNRFMClustering(3, affinity="paper", **given).fit(draw.X)
    assert fitted.params_["affinity"] == affinity
    assert score(draw.labels, fitted.labels_).accuracy > 0.99


@pytest.mark.parametrize(
    ("n_samples", "setting", "message"),
    [
        (50, {"n_neighbors": 5}, "means 'svd' for 50 samples.*no `n_neighbors`"),
        (10_000, {"blend": 0.1}, "means 'sparse' for 10,000 samples.*no `blend`"),
        (10_000, {"metric": "euclidean"}, "means 'sparse'.*cannot use `metric"),
    ],
)
def test_a_setting_that_the_resolved_affinity_lacks_is_refused(n_samples, setting, message):
    with pytest.raises(GNRFMError, match=message):
        GNRFMClustering(2, affinity="paper", **setting).fit(np.ones((n_samples, 3)))


def test_landmarks_are_means_whatever_the_signs_and_the_scales_of_p_and_v():
    rng = np.random.default_rng(0)
    rows = rng.choice([-1, 1], (400, 1)) * [2.0, 0, 0] + 0.1 * rng.standard_normal((400, 3))
    features = np.hstack([1e-6 * rows, 10 * rows])
    [landmark] = np.abs(SparseAffinity(1, 1).summarise(features, np.ones(len(features)), 0).rows)
    assert_allclose(landmark / np.repeat([1e-6, 10], 3), [2, 0, 0] * 2, atol=0.02)


def test_har_takes_a_coarse_graph_that_can_be_passed_back(real_data):
    data = real_data("har_recomputed")
    fitted = GNRFMClustering(6, affinity="paper").fit(data["X"])
    assert score(data["y"], fitted.labels_).accuracy > 0.65
    assert fitted.params_["n_neighbors"] == 100
    assert_array_equal(GNRFMClustering(**fitted.params_).fit_predict(data["X"]), fitted.labels_)


@pytest.mark.parametrize("rank", [10, 100])
def test_summarising_keeps_to_the_planned_memory(rank):
    affinity, rng = SparseAffinity(300, 10), np.random.default_rng(0)
    features = rng.standard_normal((affinity.n_summarised(rank), 2 * rank), "f4")
    affinity.summarise(features[:400], np.ones(400), 0)  # loads the compiled kernels
    tracemalloc.start()
    affinity.summarise(features, np.ones(len(features)), 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert features.nbytes + peak < affinity.memory(10**6, rank, 10, 4).work
