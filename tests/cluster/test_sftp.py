"""A file server has folders, shows half-written files, and cannot share a connection."""

import json

import anndata
import numpy as np
import pandas as pd
import pytest
import zarr
from jobs import DATA, assert_same_bits, columns_of
from sftp_server import serve

pytestmark = pytest.mark.xdist_group("cluster")


def login(password="unused"):
    options = {"password": password, "look_for_keys": False, "allow_agent": False}
    return f"--storage-options={json.dumps(options)}"


@pytest.fixture
def url(tmp_path):
    with serve(tmp_path) as url:
        yield url


def test_input_output_and_table(url, tmp_path, command, unbroken):
    X = DATA.draw().X
    zarr.create_array(tmp_path / "in.zarr", data=X, chunks=(550, 24), shards=(1100, 24))
    places = f"{url}/in.zarr", f"{url}/new/out[1].zarr", "--export", f"{url}/new/labels[1].csv"
    code, summary, _ = command("predict", unbroken("sparse"), *places, login())
    assert code == 0, summary
    expected = tmp_path / "local.zarr"
    assert command("predict", unbroken("sparse"), tmp_path / "in.zarr", expected)[0] == 0
    assert_same_bits(columns_of(tmp_path / "new/out[1].zarr"), columns_of(expected))
    labels = pd.read_csv(tmp_path / "new/labels[1].csv")["label"]
    np.testing.assert_array_equal(labels, columns_of(expected)["labels"])
    assert {path.name for path in (tmp_path / "new").iterdir()} == {"labels[1].csv", "out[1].zarr"}


def test_each_kind_of_file_is_read_and_a_conversion_replaced(url, tmp_path, command):
    table = pd.DataFrame(np.random.default_rng(0).random((4, 3)), columns=list("abc"))
    writers = {
        "in.npy": lambda path, rows: np.save(path, rows),
        "in.npz": lambda path, rows: np.savez(path, X=rows),
        "in.h5ad": lambda path, rows: anndata.AnnData(rows.to_numpy()).write_h5ad(path),
        "in.csv.gz": lambda path, rows: rows.to_csv(path, index=False),
        "in.parquet": lambda path, rows: rows.to_parquet(path),
        "in.feather": lambda path, rows: rows.to_feather(path),
    }
    for factor, (name, write) in enumerate(writers.items(), 1):
        write(tmp_path / name, factor * table)
        places = f"{url}/{name}", f"{url}/a.zarr"
        code, summary, _ = command("convert", *places, "--overwrite", login())
        assert code == 0, summary["message"]
        np.testing.assert_allclose(zarr.open_group(tmp_path / "a.zarr")["X"], factor * table)


def test_mistakes_are_named(url, tmp_path, command):
    for name, flag, words in [
        ("a.zarr", login("wrong"), "your access"),
        ("a#1.zarr", login(), "would cut this kind of URL"),
    ]:
        code, summary, _ = command("generate", f"{url}/{name}", "--n-samples=20", flag)
        assert code == 2 and words in summary["message"]
    assert not list(tmp_path.iterdir())
