import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import roc_auc_score

from gnrfm_scale import GNRFM, DataWarning, GNRFMClustering
from gnrfm_scale.errors import ResourceError
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.metrics import score
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.cluster_job import run_clustering
from gnrfm_scale.pipeline.context import Runtime
from gnrfm_scale.synthetic import Subspaces
from gnrfm_scale.tuning.search import Search

DIGITS = load_digits().data[:500]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_per_class", [200, 2000])
def test_the_papers_synthetic_data(n_per_class):
    draw = Subspaces([n_per_class] * 10, 256, dtype="float32").draw()
    fitted = GNRFMClustering("auto").fit(draw.X)
    assert fitted.n_clusters_ == 10
    assert score(draw.labels, fitted.labels_).accuracy >= 0.99
    assert 45 <= fitted.rank_ <= 55
    assert roc_auc_score(draw.corrupted, fitted.outlier_score_) >= 0.99


def test_a_cluster_of_half_a_percent_is_found():
    draw = Subspaces([5528] * 9 + [250], 256, dtype="float32").draw()
    labels = GNRFMClustering(10).fit_predict(draw.X)
    small = labels == np.bincount(labels[-250:]).argmax()
    assert np.count_nonzero(small != (draw.labels == 9)) <= 10


@pytest.mark.parametrize(
    ("X", "n_clusters"),
    [(DIGITS, 10), (DIGITS, "auto"), (Subspaces([40] * 3, 2500, noise=0.01).draw().X, 3)],
    ids=["digits", "auto", "wide"],
)
def test_passing_the_choice_back_repeats_the_run_without_a_search(monkeypatch, X, n_clusters):
    first = GNRFMClustering(n_clusters).fit(X)
    monkeypatch.delattr(Search, "run")
    again = GNRFMClustering(**first.params_).fit(X)
    assert_array_equal(again.embedding_, first.embedding_)
    assert_array_equal(again.labels_, first.labels_)


@pytest.mark.parametrize(
    "given",
    [
        {"mu_u": 0.01, "max_rank": 12},
        {"mu_v": 3.0, "ridge": 0.0, "beta": 4.0},
        {"affinity": "abs-cosine", "blend": 0.0, "n_landmarks": 300},
        {"n_neighbors": 7, "n_eigenvectors": 11, "max_rank": None},
    ],
)
def test_given_values_are_obeyed(given):
    fitted = GNRFMClustering(10, **given).fit(DIGITS)
    assert given.items() <= fitted.params_.items()
    assert fitted.rank_ <= (fitted.params_["max_rank"] or 64)
    assert fitted.history_[0]["beta"] == fitted.params_["beta"]
    assert fitted.embedding_.shape[1] == fitted.params_["n_eigenvectors"]
    assert len(fitted._result.model.eigenmap.embedder.landmarks) == fitted.params_["n_landmarks"]


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_defaults_follow_the_scale_without_normalize(subspaces, scale):
    labels = GNRFMClustering(4, normalize=False).fit_predict(scale * subspaces.X)
    assert score(subspaces.labels, labels).accuracy > 0.99


@pytest.mark.parametrize("draw", ["standard_normal", "random"])
def test_noise_warns_of_no_structure(draw):
    with pytest.warns(DataWarning, match="no cluster structure"):
        GNRFMClustering(5).fit(getattr(np.random.default_rng(0), draw)((600, 30)))


def test_a_large_common_offset_is_removed_and_only_then(subspaces):
    shifted = GNRFMClustering(4).fit(subspaces.X + 100)
    assert shifted.params_["center"] is True
    assert score(subspaces.labels, shifted.labels_).accuracy > 0.99
    assert GNRFMClustering(4).fit(subspaces.X).params_["center"] is False
    assert GNRFM(normalize=False).fit(subspaces.X + 100).params_["center"] is False


@pytest.mark.parametrize(("count", "n_features"), [(3, 2), (2, 40), (130, 40)])
def test_the_count_is_found_however_large(count, n_features):
    centres = 20 * np.random.default_rng(0).standard_normal((count, n_features))
    X, y = make_blobs(max(1500, 20 * count), centers=centres, random_state=0)
    fitted = GNRFMClustering("auto").fit(X)
    assert fitted.n_clusters_ == count
    assert score(y, fitted.labels_).accuracy == 1
    assert fitted.embedding_.shape[1] <= 64


def test_cells_summarise_more_samples_than_there_are_landmarks():
    X, y = load_digits(return_X_y=True)
    fitted = GNRFMClustering(10, n_landmarks=500).fit(X)
    assert 400 < len(fitted._result.model.eigenmap.embedder.landmarks) <= 500
    assert score(y, fitted.labels_).accuracy > 0.8
    assert_array_equal(fitted.predict(X), fitted.labels_)


def test_a_tight_memory_limit_gives_fewer_landmarks_and_no_refusal():
    X, y = make_blobs(12_000, 300, centers=4, random_state=0)
    fitted = GNRFMClustering(4, memory_limit="500MB").fit(X.astype(np.float32))
    assert 3000 <= fitted.params_["n_landmarks"] < 12_000
    assert score(y, fitted.labels_).accuracy == 1
    with pytest.raises(ResourceError, match="may use 500 MB"):
        GNRFMClustering(4, memory_limit="500MB", n_landmarks=12_000).fit(X)


def test_the_number_of_threads_changes_no_bit():
    X = load_digits().data
    found = []
    for threads in (1, 7):
        result = run_clustering(X, Parameters(10), ReadOptions(), Runtime(threads=threads))
        found.append(result.columns)
    for name, values in found[0].items():
        assert_array_equal(found[1][name], values)
