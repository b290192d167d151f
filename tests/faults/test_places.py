"""Overlaps by each platform's rules, and room on the disk."""

import ntpath
import os
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import zarr

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.errors import ResourceError
from gnrfm_scale.io import location, overlap
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.folders import tenx_companions

pytestmark = pytest.mark.xdist_group("faults")


@pytest.mark.parametrize(
    ("output", "data", "expected"),
    [
        (r"C:\data\in.zarr\out", r"C:\data\in.zarr", True),
        (r"c:/DATA/In.zarr", r"X in C:\data\in.zarr", True),
        (r"C:\data", r"C:\data\in.zarr/X", True),
        (r"\\nas\share\a.csv", r"\\nas\share\*.csv", True),
        (r"C:\data\in.zarr2", r"C:\data\in.zarr", False),
        (r"D:\data\in.zarr", r"C:\data\in.zarr", False),
    ],
)
def test_windows_paths(monkeypatch, output, data, expected):
    for module in (location, overlap):
        monkeypatch.setattr(module, "os", SimpleNamespace(**vars(os) | {"path": ntpath}))
    assert Location.of(output).overlaps(data) == expected
    assert str(Location.of(r"C:\data\out.zarr").parent) == r"C:\data"
    assert list(overlap.lineage(r"Z:\a\b")) == [r"Z:\a\b", r"Z:\a", "Z:\\"]


@pytest.mark.parametrize(
    "place",
    [r"C:\data\{}", r"\\nas\share\{}", "https://host/a/{}?sig=b/c", "zip://{}::s3://bucket/a.zip"],
)
def test_side_files_lie_beside_their_input(monkeypatch, place):
    monkeypatch.setattr(location, "os", SimpleNamespace(**vars(os) | {"path": ntpath}))
    matrix = Location.of(place.format("GSM1_matrix.mtx"))
    assert matrix.with_suffix(".msk").url == place.format("GSM1_matrix.mtx.msk")
    assert tenx_companions(matrix)[0][0].url == place.format("GSM1_barcodes.tsv.gz")


def test_other_names_for_one_place(tmp_path):
    def overlaps(output, data):
        return Location.of(tmp_path / output).overlaps(str(tmp_path / data))

    (tmp_path / "a[1].csv").touch()
    (tmp_path / "same.csv").hardlink_to(tmp_path / "a[1].csv")
    assert overlaps("same.csv", "a[1].csv") and not overlaps("a1.csv", "a[1].csv")
    assert overlaps("b1.csv", "b[1].csv")
    assert overlaps("x/y/z/a.csv", "**/*.csv") and not overlaps("x/y/z/a.zarr", "**/*.csv")
    assert Location.of("s3a://bucket/in.zarr/out").overlaps("simplecache::s3://bucket//in.zarr")


def leave_free(monkeypatch, n_bytes):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=2**40, free=n_bytes))


def test_every_command_checks_the_disk_first(command, data, unbroken, tmp_path, monkeypatch):
    result, folder = unbroken("sparse"), tmp_path / "full"
    np.savez_compressed(packed := tmp_path / "in.npz", X=np.zeros((1000, 100)))
    folder.mkdir()
    leave_free(monkeypatch, 20_000)
    for arguments in [
        ("convert", data, folder / "a.zarr"),
        ("convert", packed, folder / "a.zarr"),
        ("generate", folder / "a.zarr"),
        ("export", result, folder / "a.csv"),
        ("export", result, folder / "a.parquet"),
        ("relabel", result, folder / "a.zarr", "--n-clusters=2"),
        ("predict", result, data, folder / "a.zarr"),
    ]:
        code, summary, _ = command(*arguments)
        assert code == 3 and "only 20 kB is free" in summary["message"], arguments
    with pytest.raises(ResourceError, match="only 20 kB is free"):
        GNRFMClustering.load(result).save(folder / "a.zarr")
    assert not list(folder.iterdir())


def test_a_vast_and_nearly_empty_array_is_refused_at_once(command, tmp_path, monkeypatch):
    array = zarr.create_array(tmp_path / "in", shape=(10**11, 8), chunks=(10**4, 8), dtype="f4")
    array[:1] = array[-1:] = 1
    leave_free(monkeypatch, 10**6)
    code, summary, log = command("convert", tmp_path / "in", tmp_path / "out")
    assert code == 3 and "only 1 MB is free" in summary["message"]
    assert "9,999,998 of the 10,000,000 chunks" in log


def test_a_conversion_that_fits_once_compressed_is_made(command, tmp_path, monkeypatch):
    np.save(tmp_path / "in.npy", np.eye(1000))
    leave_free(monkeypatch, 10**6)
    assert command("convert", tmp_path / "in.npy", tmp_path / "a", "--no-compression")[0] == 3
    assert command("convert", tmp_path / "in.npy", tmp_path / "a")[0] == 0
    assert zarr.open_group(tmp_path / "a")["X"][:].trace() == 1000
