"""format-2.zip, format-3.zip and format-1-defaults.zip are never written again.

Each holds 150 synthetic samples, results, and two stopped runs of a command with no other option
than a block size.
"""

import logging
import zipfile
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.errors import InputError


def unpack(name, folder):
    with zipfile.ZipFile(Path(__file__).with_name(f"{name}.zip")) as archive:
        archive.extractall(folder)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("blobs", {"affinity": "knn", "metric": "cosine"}),
        ("places", {"metric": "euclidean"}),
        ("counts", {"weighting": "tfidf"}),
        ("svd", {"affinity": "svd"}),
    ],
)
@pytest.mark.parametrize("archive", ["format-2", "format-3"])
def test_a_result_opens_whole_and_its_model_gives_the_same_answers(
    tmp_path, command, archive, name, expected
):
    unpack(archive, tmp_path)
    path, again = tmp_path / f"{name}.zarr", tmp_path / "again.zarr"
    assert command("predict", path, tmp_path / f"{name}.npy", again)[0] == 0
    then, now = zarr.open_group(path), zarr.open_group(again)
    assert_array_equal(now["labels"][:], then["labels"][:])
    for column in ("embedding", "confidence", "outlier_score"):
        assert_allclose(now[column][:], then[column][:], atol=5e-3)
    model = GNRFMClustering.load(path)
    assert expected.items() <= model.params_.items()
    X = np.load(tmp_path / f"{name}.npy")
    if archive == "format-2":
        with pytest.raises(InputError, match="Cluster the input again"):
            model.score_samples(X)
    else:
        assert_allclose(-model.score_samples(X), then["novelty"][:], rtol=0.01)
    assert_array_equal(model.linkage_, then["linkage"][:])
    assert_array_equal(model.exemplars_, then["exemplars"][:])
    finer = model.relabel(5)
    assert len(set(zip(finer.labels_, then["labels"][:], strict=True))) == 5
    assert_allclose(finer.relabel(3).cluster_means_, then["cluster_means"][:])


@pytest.mark.parametrize("name", ["in-the-solver", "before-the-labels"])
@pytest.mark.parametrize("archive", ["format-1-defaults", "format-2", "format-3"])
def test_a_checkpoint_of_the_defaults_resumes(tmp_path, caplog, archive, name):
    unpack(archive, tmp_path)
    model = GNRFMClustering(3, block_size=100, output=tmp_path / f"{name}.zarr", resume=True)
    with caplog.at_level(logging.INFO, "gnrfm_scale"):
        model.fit(np.load(tmp_path / "blobs.npy"))
    assert "resuming" in caplog.text and "computing it again" not in caplog.text
    unbroken = GNRFMClustering.load(tmp_path / "blobs.zarr")
    assert_array_equal(model.labels_, unbroken.labels_)
    assert model.params_["affinity"] == unbroken.params_["affinity"]
