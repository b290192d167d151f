import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.errors import InputError
from gnrfm_scale.metrics import score
from gnrfm_scale.parameters import RULES
from gnrfm_scale.synthetic import Subspaces

DRAW = Subspaces([200] * 4, 40, dimension=3).draw()
SEEN, NEW = DRAW.X[::2], DRAW.X[1::2]


@pytest.mark.parametrize("n_landmarks", ["auto", 150])
@pytest.mark.parametrize("affinity", RULES["affinity"].words)
def test_a_saved_model_predicts_like_the_fitted_one(tmp_path, affinity, n_landmarks):
    fitted = GNRFMClustering(4, affinity=affinity, n_landmarks=n_landmarks, standardize=True)
    fitted.fit(SEEN).save(tmp_path / "result.zarr")
    loaded = GNRFMClustering.load(tmp_path / "result.zarr")
    assert_array_equal(fitted.predict(SEEN), fitted.labels_)
    assert_array_equal(loaded.predict(NEW), fitted.predict(NEW))
    assert score(DRAW.labels[1::2], loaded.predict(NEW)).accuracy > 0.98
    for name in ("labels_", "confidence_", "outlier_score_", "embedding_", "eigenvalues_"):
        assert_array_equal(getattr(loaded, name), getattr(fitted, name))
    assert (loaded.params_, loaded.history_) == (fitted.params_, fitted.history_)
    scores = loaded._result.model.place(SEEN).outlier_scores
    assert_allclose(scores, fitted.outlier_score_, atol=1e-6)


def test_relabel_equals_a_fit_with_that_count():
    other = GNRFMClustering(3, affinity="svd").fit(SEEN).relabel(4)
    assert other.n_clusters_ == 4
    assert score(GNRFMClustering(4, affinity="svd").fit(SEEN).labels_, other.labels_).accuracy == 1
    assert_array_equal(other.predict(SEEN), other.labels_)
    assert other.relabel(2).relabel("auto").n_clusters_ == 4
    with pytest.raises(InputError, match="larger `n_eigenvectors`"):
        other.relabel(50)


def test_output_keeps_the_arrays_in_the_store(tmp_path):
    estimator = GNRFMClustering(4, output=tmp_path / "out.zarr").fit(SEEN)
    assert not isinstance(estimator.labels_, np.ndarray)
    assert_array_equal(estimator.predict(SEEN), estimator.labels_.compute())
    assert [path.name for path in tmp_path.iterdir()] == ["out.zarr"]
    with pytest.raises(InputError, match="overwrite"):
        estimator.fit(SEEN)


def test_fit_samples_labels_everything():
    fitted = GNRFMClustering(4, fit_samples=250, block_size=90).fit(DRAW.X)
    assert len(fitted._result.model.sample) <= 250
    assert score(DRAW.labels, fitted.labels_).accuracy > 0.99


def test_columns_go_by_name():
    frame = pd.DataFrame(SEEN).add_prefix("band")
    fitted = GNRFMClustering(4).fit(frame)
    assert (fitted.predict(frame.iloc[:, ::-1]) == fitted.labels_).all()
    with pytest.raises(InputError, match="lacks band0"):
        fitted.predict(frame.rename(columns={"band0": "other"}))


def test_confidence_is_lower_where_labels_are_wrong():
    draw = Subspaces([100] * 5, 30, noise=0.3, corrupted=0.4).draw()
    fitted = GNRFMClustering(5).fit(draw.X)
    usual = np.array([np.bincount(fitted.labels_[draw.labels == k]).argmax() for k in range(5)])
    wrong = fitted.labels_ != usual[draw.labels]
    assert wrong.sum() > 10
    assert roc_auc_score(~wrong, fitted.confidence_) > 0.88
    assert 0 <= fitted.confidence_.min() <= fitted.confidence_.max() <= 1
