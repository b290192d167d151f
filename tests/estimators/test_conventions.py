import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from gnrfm_scale import GNRFM, GNRFMClustering
from gnrfm_scale.metrics import score
from gnrfm_scale.parameters import RULES


@pytest.mark.filterwarnings("ignore::gnrfm_scale.DataWarning")
@parametrize_with_checks([GNRFMClustering(2), GNRFM()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_the_estimator_takes_every_parameter_of_the_command_line():
    assert set(RULES) <= set(inspect.signature(GNRFMClustering).parameters)


def test_both_work_in_a_pipeline(subspaces):
    pipeline = make_pipeline(MaxAbsScaler(), GNRFM(), GNRFMClustering(4))
    assert score(subspaces.labels, pipeline.fit_predict(subspaces.X)).accuracy > 0.99
    assert score(subspaces.labels, pipeline.predict(subspaces.X)).accuracy > 0.99


@pytest.mark.parametrize("standardize", [False, True])
def test_the_lazy_parts_add_up_to_the_data_in_its_own_units(subspaces, standardize):
    X = 1000 * subspaces.X + (50 if standardize else 0)
    fitted = GNRFM(standardize=standardize, block_size=100, tol=1e-6).fit(X)
    denoised, errors = fitted.decompose(X)
    assert denoised.chunks == ((100, 100, 40), (40,))
    assert np.linalg.norm((denoised + errors).compute() - X) < 1e-4 * np.linalg.norm(X)
    assert_allclose(fitted.inverse_transform(fitted.transform(X)), denoised.compute(), atol=1e-6)


def test_denoising_removes_most_of_the_noise(subspaces):
    denoised = GNRFM().fit(subspaces.X).decompose(subspaces.X)[0].compute()
    left = np.linalg.norm(denoised - (subspaces.X - subspaces.noise))
    assert left < 0.7 * np.linalg.norm(subspaces.noise)
