"""What earlier releases stored must keep opening, so format-1.zip is never written again.

It holds 90 synthetic samples, a result for each kind of embedder, and two stopped runs.
"""

import logging
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from gnrfm_scale import GNRFMClustering

STOPPED_JOB = {
    "n_clusters": 3,
    "block_size": 50,
    "n_eigenvectors": 4,
    "tol": 0.01,
    "affinity": "svd",
    "n_landmarks": 45,
}


@pytest.fixture
def stored(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", ["abs-cosine", "sparse", "svd-dense", "svd-forms"])
def test_a_result_opens_and_its_model_gives_the_same_answers(stored, command, name):
    path, again = stored / f"{name}.zarr", stored / "again.zarr"
    assert command("predict", path, stored / "input.npy", again)[0] == 0
    then, now = (xarray.open_zarr(at, consolidated=False) for at in (path, again))
    assert_array_equal(now.labels, then.labels)
    for column in ("embedding", "confidence", "outlier_score"):
        assert_allclose(now[column], then[column], atol=5e-3)
    assert len(np.unique(GNRFMClustering.load(path).relabel(2).labels_)) == 2


@pytest.mark.parametrize("name", ["in-the-solver", "before-the-labels"])
def test_a_checkpoint_resumes(stored, caplog, name):
    model = GNRFMClustering(**STOPPED_JOB, output=stored / f"{name}.zarr", resume=True)
    with caplog.at_level(logging.INFO, "gnrfm_scale"):
        model.fit(np.load(stored / "input.npy"))
    assert "resuming" in caplog.text and "computing it again" not in caplog.text
    assert_array_equal(model.labels_, GNRFMClustering.load(stored / "svd-forms.zarr").labels_)
