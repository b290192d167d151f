"""An array that is read lazily from a result gives that result's values, or fails."""

import pickle
import shutil

import numpy as np
import pytest
import zarr
from jobs import COLUMNS, assert_same_bits, columns_of

from gnrfm_scale import GNRFMClustering, GNRFMError

pytestmark = pytest.mark.xdist_group("faults")

LAZY = ("labels_", "confidence_", "outlier_score_", "embedding_")


@pytest.fixture
def loaded(job, unbroken):
    shutil.copytree(unbroken("sparse"), job.output)
    model = GNRFMClustering.load(job.output)
    model.labels_.compute()
    return model


def assert_all_fail(model, words):
    for copy in (model, pickle.loads(pickle.dumps(model))):
        for name in LAZY:
            with pytest.raises(GNRFMError, match=words):
                np.asarray(getattr(copy, name))
        with pytest.raises(GNRFMError, match=words):
            copy.relabel(2)


def test_a_moved_store_is_an_error_until_it_is_back(job, loaded, unbroken):
    job.output.rename(job.folder / "moved")
    assert_all_fail(loaded, "moved, deleted or replaced")
    shutil.copytree(job.folder / "moved", job.output)
    found = {name: np.asarray(getattr(loaded, f"{name}_")) for name in COLUMNS}
    assert_same_bits(found, columns_of(unbroken("sparse")))


def test_another_result_in_its_place_is_an_error(job, loaded, unbroken):
    GNRFMClustering.load(unbroken("sparse")).relabel(2).save(job.output, overwrite=True)
    assert_all_fail(loaded, "moved, deleted or replaced")
    new = GNRFMClustering.load(job.output).labels_
    assert new.name != loaded.labels_.name and new.max().compute() == 1


def test_a_chunk_that_is_lost_later_is_an_error(job, loaded):
    for chunk in job.output.glob("*/c/2"):
        (shutil.rmtree if chunk.is_dir() else type(chunk).unlink)(chunk)
    assert_all_fail(loaded, "has lost its chunk")


def test_a_result_opens_within_an_archive(unbroken, tmp_path):
    result = unbroken("sparse")
    archive = shutil.make_archive(tmp_path / "all", "zip", result.parent, result.name)
    assert_same_bits(columns_of(f"zip://{result.name}::{archive}"), columns_of(result))


def test_zarrs_default_format_does_not_matter(job, command):
    with zarr.config.set(default_zarr_format=2):
        converted = job.folder.parent / "converted.zarr"
        assert command("convert", job.data, converted)[0] == 0
        assert command("convert", job.data, converted, "--overwrite")[0] == 0
        job.data = converted
        assert command(*job.arguments())[0] == 0
        job.assert_finished()
    assert not list(job.folder.parent.rglob(".z*"))
