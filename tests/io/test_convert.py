import argparse

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from reader_checks import CLASSES, IDS, X, assert_reads, labels_of, open_data

from gnrfm_scale.cli import convert as command
from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.io import convert
from gnrfm_scale.io.convert import write_zarr
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.source import ArraySource

pytestmark = pytest.mark.filterwarnings("error::gnrfm_scale.errors.DataWarning")


@pytest.fixture
def target(tmp_path, monkeypatch):
    monkeypatch.setattr(convert, "_CHUNK_BYTES", 100)
    return Location.of(tmp_path / "out.zarr")


def run(*argv):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.run(parser.parse_args(map(str, argv)))


def test_table_keeps_its_ids_and_names(tmp_path, target):
    pd.DataFrame(X, IDS, list("abcdef")).to_csv(tmp_path / "t.csv", sep=";", decimal=",")
    assert run(tmp_path / "t.csv", target, "--exclude-columns", "a,b")["n_features"] == 4
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.zarr", "t.csv"]
    source = open_data(target.path, tmp_path)
    assert_reads(source, X[:, 2:], IDS)
    assert source.feature_names == tuple("cdef")
    assert xr.open_zarr(target.path, consolidated=False)["X"].dims == ("sample", "feature")


def test_extras_and_chunks_of_zeros(tmp_path, target):
    group = write_zarr(
        ArraySource(0 * X),
        target,
        overwrite=False,
        extras=lambda start, stop: {"labels": CLASSES[start:stop]},
        compress=False,
    )
    assert group["X"].compressors == ()
    assert_reads(open_data(target.path, tmp_path), np.zeros_like(X))
    assert labels_of(target.path) == CLASSES.tolist()


def test_half_written_store_is_refused_and_can_be_replaced(tmp_path, target):
    def interrupt(start, stop):
        if start:
            raise KeyboardInterrupt
        return {"labels": CLASSES[:stop]}

    with pytest.raises(KeyboardInterrupt):
        write_zarr(ArraySource(X), target, overwrite=False, extras=interrupt)
    with pytest.raises(InputError, match="half written"):
        open_data(target.path, tmp_path)
    with pytest.raises(FileNotFoundError):
        zarr.open_array((target / "X").path, mode="r")
    with pytest.raises(InputError, match="`overwrite=True`"):
        write_zarr(ArraySource(X), target, overwrite=False)
    assert list(write_zarr(ArraySource(X[:3]), target, overwrite=True)) == ["X"]
    assert_reads(open_data(target.path, tmp_path), X[:3])


def test_overwrite_spares_other_stores(target):
    zarr.open_group(target.path)["X"] = X
    with pytest.raises(InputError, match="never replaced"):
        write_zarr(ArraySource(2 * X), target, overwrite=True)
    np.testing.assert_array_equal(zarr.open_group(target.path)["X"], X)


@pytest.mark.parametrize("data", ["out.zarr", "out.zarr/X", "link", "*.zarr"])
def test_overwrite_spares_the_input(tmp_path, target, data):
    write_zarr(ArraySource(X), target, overwrite=False)
    (tmp_path / "link").symlink_to(target.path)
    with pytest.raises(InputError, match="overlaps the input"):
        run(tmp_path / data, target, "--overwrite")
    with pytest.raises(InputError, match="overlaps the input"):
        write_zarr(open_data(tmp_path / data, tmp_path), target, overwrite=True)
    assert_reads(open_data(target.path, tmp_path), X)


def test_too_little_memory_is_refused_before_writing(target):
    with pytest.raises(ResourceError, match="`memory_limit`"):
        write_zarr(ArraySource(X), target, overwrite=False, memory_limit=100)
    assert not target.exists()
