import errno
import shutil

import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
import zarr
from reader_checks import CLASSES, IDS, SPARSE_X, X, assert_reads, labels_of, open_aloud
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, GzipCodec, TransposeCodec

from gnrfm_scale.errors import DataWarning, InputError, TransientError
from gnrfm_scale.io.readers import open_source
from gnrfm_scale.io.readers.arrays import zarr_array

pytestmark = [
    pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*[Zz]arr ([vV]|format)"),
    pytest.mark.filterwarnings("error::gnrfm_scale.errors.DataWarning"),
]

STORAGE = {
    "default": {"chunks": (5, 6)},
    "uncompressed": {"chunks": (5, 6), "compressors": None},
    "blosc": {"chunks": (5, 6), "compressors": BloscCodec()},
    "transposed blosc": {
        "chunks": (5, 6),
        "filters": TransposeCodec(order=(1, 0)),
        "compressors": BloscCodec(),
    },
    "gzip": {"chunks": (5, 6), "compressors": GzipCodec()},
    "checksum": {"chunks": (5, 6), "compressors": Crc32cCodec()},
    "big-endian": {"chunks": (5, 6), "serializer": BytesCodec(endian="big")},
    "transposed": {"chunks": (5, 6), "filters": TransposeCodec(order=(1, 0))},
    "grid": {"chunks": (4, 4)},
    "uncompressed grid": {"chunks": (4, 4), "compressors": None},
    "oversized": {"chunks": (40, 9)},
    "by feature": {"chunks": (23, 1)},
    "sharded": {"chunks": (2, 3), "shards": (8, 6)},
    "format 2": {"chunks": (5, 6), "zarr_format": 2},
    "format 2 fortran": {"chunks": (5, 4), "zarr_format": 2, "order": "F"},
}


@pytest.mark.parametrize("storage", STORAGE.values(), ids=STORAGE)
def test_any_storage_in_either_layout(tmp_path, monkeypatch, storage):
    monkeypatch.setattr(zarr_array, "PIECE_BYTES", 300)
    zarr.create_array(tmp_path / "x", data=X, **storage)
    assert_reads(open_aloud(tmp_path / "x", tmp_path), X)
    assert_reads(open_aloud(tmp_path / "x", tmp_path, samples_axis="columns"), X.T)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("dtype", ["?", "u1", ">i4", "f2", ">f4"])
def test_any_real_type(tmp_path, dtype, zarr_format):
    values = (abs(X) * 9).astype(dtype)
    array = zarr.create_array(tmp_path / "x", data=values, chunks=(5, 6), zarr_format=zarr_format)
    assert_reads(open_aloud(array, tmp_path), values)


def test_nothing_is_spooled_and_grain_is_the_chunk(tmp_path):
    zarr.create_array(tmp_path / "x", data=X, chunks=(5, 2))
    assert open_source(tmp_path / "x", spool=pytest.fail).grain == 5


def test_chunks_that_span_a_large_array_suggest_convert(tmp_path):
    array = zarr.create_array(tmp_path / "x", shape=(10**6, 256), chunks=(10**6, 1), dtype="f4")
    with pytest.warns(DataWarning, match="absent"), pytest.warns(DataWarning, match="convert"):
        assert open_aloud(array, tmp_path).read_overhead >= 4 * 10**6


def test_array_in_a_memory_store(tmp_path):
    source = open_aloud(zarr.create_array({}, data=X, chunks=(5, 6)), tmp_path)
    assert source.in_memory
    assert_reads(source, X)


def test_choice_of_array_in_a_group(tmp_path):
    group = zarr.open_group(tmp_path / "g")
    group["deep/a"], group["labels"], group["corrupted"] = X, CLASSES, CLASSES > 0
    assert_reads(open_aloud(group, tmp_path), X)
    assert labels_of(group) == labels_of(tmp_path / "g") == CLASSES.tolist()
    group["b"] = 2 * X
    with pytest.raises(InputError, match=r"'key'\]`: b \(23, 6\), deep/a \(23, 6\)"):
        open_aloud(tmp_path / "g", tmp_path)
    with pytest.raises(InputError, match="no array 'c'.*deep/a"):
        open_aloud(tmp_path / "g", tmp_path, key="c")
    assert_reads(open_aloud(tmp_path / "g", tmp_path, key="/b"), 2 * X)
    group["X"] = 3 * X
    assert_reads(open_aloud(tmp_path / "g", tmp_path), 3 * X)


@pytest.mark.parametrize("folder", [".", "g.zarr"])
def test_zip_store(tmp_path, folder):
    zarr.open_group(tmp_path / "g.zarr").create_array("X", data=X, chunks=(5, 6))
    root = tmp_path / "g.zarr" if folder == "." else tmp_path
    archive = shutil.make_archive(tmp_path / "packed", "zip", root, folder)
    assert_reads(open_aloud(archive, tmp_path), X)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_xarray_store_is_decoded_as_xarray_does(tmp_path, zarr_format):
    values = np.where(X > 1, np.nan, X)
    dims = ("cell", "gene")
    dataset = xr.Dataset(
        {"packed": (dims, values), "masked": (dims, values)},
        {"cell": np.array(IDS, object), "gene": np.arange(6) * 10},
    )
    encoding = {
        "packed": {"dtype": "i2", "scale_factor": 0.25, "add_offset": 3, "_FillValue": -99},
        "masked": {"_FillValue": -9999.0},
    }
    dataset.to_zarr(tmp_path / "d", zarr_format=zarr_format, encoding=encoding)
    for key in encoding:
        source = open_aloud(tmp_path / "d", tmp_path, key=key)
        assert_reads(source, xr.open_zarr(tmp_path / "d")[key].values, IDS)
        assert source.feature_names[-1] == "50"


@pytest.mark.parametrize("suffix", ["zarr", "h5ad"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_anndata(tmp_path, form, suffix):
    kinds = np.array(["b", "t", "nk"])[CLASSES]
    obs = pd.DataFrame({"kind": pd.Categorical(kinds)}, index=IDS)
    cells = anndata.AnnData(form(SPARSE_X), obs, obsm={"X_pca": X[:, :3]})
    path = tmp_path / f"cells.{suffix}"
    getattr(cells, f"write_{suffix}")(path)
    # So little memory that transposing takes several passes.
    assert_reads(open_aloud(path, tmp_path, memory_limit=4000), SPARSE_X, IDS)
    assert_reads(open_aloud(path, tmp_path, samples_axis="columns"), SPARSE_X.T, "012345")
    assert_reads(open_aloud(path, tmp_path, key="obsm/X_pca"), X[:, :3], IDS)
    assert labels_of(path, "obs/kind") == kinds.tolist()


@pytest.mark.parametrize("storage", ["default", "uncompressed", "gzip", "format 2"])
def test_absent_chunks_are_counted(tmp_path, storage):
    values = X.copy()
    values[5:15] = 0
    zarr.create_array(tmp_path / "x", data=values, **STORAGE[storage])
    with pytest.warns(DataWarning, match="2 of the 5 chunks"):
        assert_reads(open_aloud(tmp_path / "x", tmp_path), values)


@pytest.mark.parametrize(
    "storage", ["default", "uncompressed", "blosc", "transposed blosc", "sharded"]
)
@pytest.mark.parametrize("size", [0, 20])
def test_damaged_chunk_is_named(tmp_path, storage, size):
    zarr.create_array(tmp_path / "x", data=X, **STORAGE[storage])
    chunk = tmp_path / "x/c/1/0"
    chunk.write_bytes(chunk.read_bytes()[:size])
    with pytest.raises(InputError, match=r"chunk c/1/0 of .*x\b"):
        open_aloud(tmp_path / "x", tmp_path).read(0, 23)


def test_store_that_vanishes_is_not_read_as_zeros(tmp_path):
    source = open_aloud(zarr.create_array(tmp_path / "x", data=X), tmp_path)
    shutil.rmtree(tmp_path / "x")
    with pytest.raises(InputError, match="No such file"):
        source.read(0, 5)


def test_failing_storage_is_worth_a_retry(tmp_path, monkeypatch):
    async def fail(*args, **kwargs):
        raise OSError(errno.EIO, "Input/output error")

    zarr.create_array(tmp_path / "x", data=X, **STORAGE["sharded"])
    source = open_aloud(tmp_path / "x", tmp_path)
    monkeypatch.setattr(zarr.storage.LocalStore, "get", fail)
    with pytest.raises(TransientError, match="Input/output error"):
        source.read(0, 5)
