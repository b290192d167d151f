"""Whatever is absent is counted or refused, and a whole input is passed in silence."""

import http.server
import json
import shutil
import sys
import threading
from functools import partial

import anndata
import dask.array as da
import fsspec
import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
import zarr
from reader_checks import SPARSE_X, X, assert_reads, open_aloud, open_data
from zarr.codecs import GzipCodec, ShardingCodec

from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.convert import write_zarr
from gnrfm_scale.io.location import Location

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata",
    "ignore:.*[Zz]arr ([vV]|format)",
    "error::gnrfm_scale.errors.DataWarning",
)

LAYOUTS = {
    "plain": {"chunks": (2, 6)},
    "gzip": {"chunks": (2, 6), "compressors": GzipCodec()},
    "format 2": {"chunks": (2, 6), "zarr_format": 2},
    "shards": {"chunks": (2, 6), "shards": (8, 6)},
    "index first": {"chunks": (2, 6), "shards": {"shape": (8, 6), "index_location": "start"}},
    "nested shards": {
        "chunks": (8, 6),
        "compressors": None,
        "serializer": ShardingCodec(chunk_shape=(4, 6), codecs=[ShardingCodec(chunk_shape=(2, 6))]),
    },
}


@pytest.fixture
def web(tmp_path):
    """A server that shows no folders."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(404)

        def log_message(self, *_):
            pass

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


def upload(folder):
    fsspec.filesystem("memory").put(str(folder), f"/{folder.name}", recursive=True)
    return f"memory://{folder.name}"


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_unwritten_zarr_chunks(tmp_path, layout):
    zarr.create_array(tmp_path / "whole", data=X, **layout)
    zarr.create_array(tmp_path / "half", shape=X.shape, dtype=X.dtype, **layout)[:10] = X[:10]
    for place in (tmp_path, upload(tmp_path)):
        assert_reads(open_aloud(f"{place}/whole", tmp_path), X)
        with pytest.warns(DataWarning, match="7 of the 12 chunks"):
            source = open_aloud(f"{place}/half", tmp_path)
        assert_reads(source, np.vstack([X[:10], 0 * X[10:]]))


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_chunk_that_vanishes_is_an_error(tmp_path, layout):
    array = zarr.create_array(tmp_path / "x", shape=X.shape, dtype=X.dtype, **layout)
    array[:10] = X[:10]
    with pytest.warns(DataWarning):
        source = open_aloud(tmp_path / "x", tmp_path)
    (tmp_path / "x" / array.metadata.encode_chunk_key((0, 0))).unlink()
    with pytest.raises(InputError, match="was there when"):
        source.read(0, 5)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda path: da.from_zarr(path / "v") + 0,
        lambda path: xr.open_zarr(path).v,
        lambda path: xr.open_zarr(path, chunks=None).v,
    ],
)
def test_store_under_a_lazy_array(tmp_path, wrap):
    xr.Dataset({"v": (("n", "m"), X)}).chunk(n=5).to_zarr(tmp_path / "x")
    own = wrap(tmp_path / "x")
    source = open_aloud(own, tmp_path)
    assert_reads(source, X)
    shutil.rmtree(tmp_path / "x/v/c/1")
    with pytest.raises(InputError, match="was there when"):
        source.read(0, 10)
    assert np.asarray(own.copy()).shape == X.shape
    with pytest.warns(DataWarning, match="1 of the 5 chunks"):
        open_aloud(wrap(tmp_path / "x"), tmp_path)


def test_leftover_chunk_hides_no_absent_one(tmp_path):
    zarr.create_array(tmp_path / "x", data=X, chunks=(5, 6))
    (tmp_path / "x/c/1").rename(tmp_path / "x/c/9")
    with pytest.warns(DataWarning, match="1 of the 5"):
        open_aloud(f"{upload(tmp_path)}/x", tmp_path)


def test_store_on_a_web_server(tmp_path, web):
    zarr.create_group(tmp_path / "g").create_array("deep/a", data=X, chunks=(12, 6))
    zarr.consolidate_metadata(tmp_path / "g")
    assert_reads(open_aloud(f"{web}/g", tmp_path), X)
    (tmp_path / "g/deep/a/c/1/0").unlink()
    with pytest.warns(DataWarning, match="1 of the 2 chunks"):
        open_aloud(f"{web}/g", tmp_path)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_consolidated_metadata_is_not_trusted(tmp_path, zarr_format):
    group = zarr.create_group(tmp_path / "g", zarr_format=zarr_format)
    array = group.create_array("X", data=X[:10], chunks=(5, 6))
    group["other"] = X
    zarr.consolidate_metadata(tmp_path / "g")
    array.append(X[10:])
    for data in (tmp_path / "g", zarr.open_group(tmp_path / "g", mode="r")):
        assert_reads(open_aloud(data, tmp_path), X)
    shutil.rmtree(tmp_path / "g/X")
    with pytest.raises(InputError, match="X in .* is absent"):
        open_aloud(tmp_path / "g", tmp_path)


@pytest.mark.parametrize("form", [scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_parts_of_a_sparse_group(tmp_path, form):
    anndata.AnnData(form(SPARSE_X), obsm={"pca": X}).write_zarr(tmp_path / "a")
    data = zarr.open_array(tmp_path / "a/X/data")
    (tmp_path / "a/X/data" / data.metadata.encode_chunk_key((0,))).unlink()
    with pytest.warns(DataWarning, match="1 of the 1 chunks of X/data"):
        open_aloud(tmp_path / "a", tmp_path)
    shutil.rmtree(tmp_path / "a/X/indices")
    with pytest.raises(InputError, match="X/(data|indices).* absent"):
        open_aloud(tmp_path / "a", tmp_path)


def test_array_without_its_metadata_is_not_passed_over(tmp_path):
    group = zarr.create_group(tmp_path / "g")
    group["X"], group["other"] = X, 2 * X
    (tmp_path / "g/X/zarr.json").unlink()
    with pytest.raises(InputError, match="X in .* no zarr metadata"):
        open_aloud(tmp_path / "g", tmp_path)


def test_converted_store_never_lacks_a_chunk(tmp_path):
    write_zarr(open_aloud(X, tmp_path), Location.of(tmp_path / "x"), overwrite=False)
    (tmp_path / "x/X/c/0/0").unlink()
    with pytest.raises(InputError, match="1 of the 1 chunks"):
        open_aloud(tmp_path / "x", tmp_path)


@pytest.mark.parametrize(
    ("chunks", "n_written", "message"), [((5, 6), 10, "3 of the 5 chunks"), (None, 0, "138 values")]
)
def test_unwritten_hdf5(tmp_path, chunks, n_written, message):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("X", X.shape, X.dtype, chunks=chunks)[:n_written] = X[:n_written]
    for place in (tmp_path, upload(tmp_path)):
        with pytest.warns(DataWarning, match=message):
            open_aloud(f"{place}/x.h5", tmp_path)
    with h5py.File(tmp_path / "x.h5") as file, pytest.warns(DataWarning, match=message):
        open_aloud(file["X"], tmp_path)
    with h5py.File(tmp_path / "x.h5") as file, pytest.warns(DataWarning, match=message):
        open_aloud(da.from_array(file["X"]), tmp_path)


def write_virtual(path, pieces):
    layout = h5py.VirtualLayout(X.shape, X.dtype)
    for name, rows in pieces.items():
        layout[rows] = h5py.VirtualSource(name, "X", X[rows].shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("X", layout)


def write_part(path, rows, n_written=None):
    with h5py.File(path, "w") as file:
        file.create_dataset("X", rows.shape, rows.dtype, chunks=(5, 6))[:n_written] = rows[
            :n_written
        ]


@pytest.mark.parametrize("top", ["all.h5", "nested.h5"])
def test_virtual_dataset(tmp_path, top):
    write_virtual(tmp_path / "all.h5", {"a.h5": slice(10), "b.h5": slice(10, 23)})
    write_virtual(tmp_path / "nested.h5", {"all.h5": slice(23)})
    write_part(tmp_path / "a.h5", X[:10])
    write_part(tmp_path / "b.h5", X[10:])
    source = open_aloud(tmp_path / top, tmp_path)
    assert_reads(source, X)
    with pytest.raises(InputError, match="at a URL"):
        open_aloud(f"{upload(tmp_path)}/{top}", tmp_path)
    (tmp_path / "b.h5").unlink()
    with pytest.raises(InputError, match="b.h5 is gone"):
        source.read(8, 12)
    with pytest.raises(InputError, match="1 of the 2 sources.*b.h5"):
        open_aloud(tmp_path / top, tmp_path)
    write_part(tmp_path / "b.h5", X[10:20])
    with pytest.raises(InputError, match="too short"):
        open_aloud(tmp_path / top, tmp_path)
    write_part(tmp_path / "b.h5", X[10:], 5)
    with pytest.warns(DataWarning, match="2 of the 3 chunks of X in b.h5"):
        open_aloud(tmp_path / top, tmp_path)
    write_virtual(tmp_path / "all.h5", {"a.h5": slice(10)})
    with pytest.warns(DataWarning, match="78 of the 138 values"):
        open_aloud(tmp_path / top, tmp_path)


def test_hdf5_links(tmp_path):
    write_part(tmp_path / "part.h5", X)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["far"], file["X"] = h5py.ExternalLink("part.h5", "/"), h5py.SoftLink("/far/X")
        file["other"] = 2 * X
    assert_reads(open_aloud(tmp_path / "x.h5", tmp_path), X)
    with pytest.raises(InputError, match="part.h5, which cannot be followed"):
        open_aloud(f"{upload(tmp_path)}/x.h5", tmp_path)
    (tmp_path / "part.h5").unlink()
    with pytest.raises(InputError, match="is a link to /far/X, which is absent"):
        open_aloud(tmp_path / "x.h5", tmp_path)


def test_hdf5_values_in_a_raw_file(tmp_path):
    raw = tmp_path / "raw"
    raw.touch()
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("X", data=X, external=[(str(raw), 0, h5py.h5f.UNLIMITED)])
    assert_reads(open_aloud(tmp_path / "x.h5", tmp_path), X)
    raw.write_bytes(raw.read_bytes()[:-8])
    with pytest.raises(InputError, match="1,104 bytes .* 1,096"):
        open_aloud(tmp_path / "x.h5", tmp_path)


def test_hdf5_plugin_filters(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("zstd", data=X, **hdf5plugin.Zstd())
        odd = file.create_dataset(
            "odd", X.shape, X.dtype, chunks=X.shape, compression=40000, allow_unknown_filter=True
        )
        odd.id.write_direct_chunk((0, 0), b"sound, for all we know")
    assert_reads(open_aloud(tmp_path / "x.h5", tmp_path, key="zstd"), X)
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with pytest.raises(InputError, match='filter 40000.*"hdf5-filters" extra'):
        open_aloud(tmp_path / "x.h5", tmp_path, key="odd")


def test_sound_files_are_not_called_damaged(tmp_path):
    views = np.empty((1, 2), object)
    views[0] = X, X[:, :2]
    scipy.io.savemat(tmp_path / "cell.mat", {"X": views})
    scipy.io.savemat(tmp_path / "struct.mat", {"data": {"values": X}})
    zarr.create_array(tmp_path / "codec", data=X)
    metadata = json.loads((tmp_path / "codec/zarr.json").read_text())
    metadata["codecs"][1] = {"name": "novel"}
    (tmp_path / "codec/zarr.json").write_text(json.dumps(metadata))
    for name, cause in {"cell.mat": "cell array", "struct.mat": "struct", "codec": "novel"}.items():
        with pytest.raises(InputError, match=cause) as caught:
            open_aloud(tmp_path / name, tmp_path)
        assert "damaged" not in str(caught.value).replace(str(tmp_path), "")


@pytest.mark.parametrize("chunks", [None, {}])
def test_unwritten_values_that_xarray_does_not_mask(tmp_path, chunks):
    with netCDF4.Dataset(tmp_path / "t.nc", "w") as file:
        axes = [file.createDimension(*axis) for axis in zip("sf", X.shape, strict=True)]
        file.createVariable("v", "f8", axes)[:9] = X[:9]
    with xr.open_dataset(tmp_path / "t.nc", chunks=chunks) as data:
        np.testing.assert_array_equal(
            open_data(data, tmp_path).read(0, 23), [*X[:9], *X[9:] * np.nan]
        )
