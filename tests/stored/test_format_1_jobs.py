"""A command of format 1 gave no `fit_samples` or `weighting`, and still means what it meant."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import zarr

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.errors import InputError


@pytest.fixture
def finished(tmp_path):
    """The input, and an estimator that resumes a finished result with its command's arguments."""
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    output = tmp_path / "svd-forms.zarr"
    job = zarr.open_group(output).attrs["job"]
    given = {name: value for name, value in job["parameters"].items() if name != "fit_samples"}
    return np.load(tmp_path / "input.npy"), GNRFMClustering(**given, output=output, resume=True)


def test_a_finished_result_is_kept(finished):
    X, model = finished
    before = (model.output / "zarr.json").read_bytes()
    assert (model.fit(X).params_["fit_samples"], model.params_["weighting"]) == (None, "none")
    assert (model.output / "zarr.json").read_bytes() == before
    with pytest.raises(InputError, match="`weighting` was 'none' and is now 'log'"):
        model.set_params(weighting="log").fit(X)


def test_other_values_are_refused_or_replace_it_as_a_job_of_today(finished):
    X, model = finished
    with pytest.raises(InputError, match="values have changed"):
        model.fit(X[::-1])
    assert model.set_params(overwrite=True).fit(X[::-1]).params_["fit_samples"] == "auto"
