import io
import pickle
import subprocess
import sys
import tracemalloc
import zipfile

import dask.array as da
import fsspec
import h5py
import numcodecs
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xarray as xr
import zarr
from reader_checks import CLASSES, IDS, SPARSE_X, X, assert_reads, labels_of, open_data

from gnrfm_scale.errors import InputError, ResourceError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers import open_source

CUBE = np.random.default_rng(1).normal(size=(5, 4, 3))


def save_hdf5(path, values):
    with h5py.File(path, "w", userblock_size=8192 * (values.ndim > 2)) as file:
        file.create_dataset("deep/data", data=values, chunks=True, compression="gzip")


def save_matlab_73(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["A"] = values.T
        file["A"].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"] = np.ones((4, 2), "u2")
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")


SAVERS = {
    "c.npy": np.save,
    "fortran.npy": lambda path, values: np.save(path, np.asfortranarray(values)),
    "big-endian.npy": lambda path, values: np.save(path, values.astype(">f8")),
    "plain.npz": lambda path, values: np.savez(path, y=CLASSES, a=values),
    "packed.npz": lambda path, values: np.savez_compressed(path, np.asfortranarray(values)),
    "data.h5": save_hdf5,
    "plain.mat": lambda path, values: scipy.io.savemat(path, {"gnd": CLASSES, "fea": values}),
    "packed.mat": lambda path, values: scipy.io.savemat(
        path, {"note": "text", "n": 3, "features": values}, do_compression=True
    ),
    "new.mat": save_matlab_73,
    "data.zarr": lambda path, values: zarr.create_array(
        path, data=values, chunks=(2,) * values.ndim
    ),
}
OBJECTS = {
    "numpy": np.asarray,
    "list": np.ndarray.tolist,
    "dask": lambda values: da.from_array(values, chunks=2),
    "xarray": xr.DataArray,
}


@pytest.mark.parametrize("kind", [*SAVERS, *OBJECTS])
def test_every_layout(tmp_path, kind):
    def source(values, **options):
        if kind in OBJECTS:
            return open_data(OBJECTS[kind](values), tmp_path, **options)
        path = tmp_path / f"{values.ndim}-{kind}"
        if not path.exists():
            SAVERS[kind](path, values)
        return open_data(path, tmp_path, **options)

    assert_reads(source(X), X)
    assert_reads(source(X, samples_axis="columns"), X.T)
    assert_reads(source(CUBE), CUBE.reshape(5, 12))
    assert_reads(source(CUBE, samples_axis="columns"), CUBE.reshape(20, 3).T)
    assert_reads(source(CUBE, pixels=True), CUBE.reshape(20, 3))
    assert_reads(source(CUBE, pixels=True, samples_axis="columns"), CUBE.reshape(5, 12).T)


@pytest.mark.parametrize("kind", [name for name in SAVERS if name != "data.zarr"])
def test_file_and_spool_at_a_url(tmp_path, kind):
    SAVERS[kind](tmp_path / kind, X)
    url = f"memory://{tmp_path.name}"
    fsspec.filesystem("memory").put(str(tmp_path / kind), f"{url}/{kind}")
    assert_reads(open_source(f"{url}/{kind}", spool=lambda: Location.of(f"{url}/spool")), X)


@pytest.mark.parametrize("kind", [name for name in SAVERS if name != "data.zarr"])
def test_file_cut_short_is_named(tmp_path, kind):
    path = tmp_path / kind
    SAVERS[kind](path, X)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match=kind):
        open_data(path, tmp_path).read(0, len(X))


@pytest.mark.parametrize("kind", ["plain.npz", "packed.npz", "packed.mat"])
def test_checksums_are_verified(tmp_path, kind):
    path = tmp_path / kind
    SAVERS[kind](path, np.tile(CUBE, (30, 1, 1)) + np.arange(150)[:, None, None])
    data = bytearray(path.read_bytes())
    data[-1000] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        open_data(path, tmp_path)


@pytest.mark.parametrize("kind", ["fortran.npy", "packed.npz", "packed.mat"])
def test_large_file_is_never_held_whole(tmp_path, kind):
    values = np.zeros((80_000, 100))
    values[::100] = np.random.default_rng(0).random((800, 100))
    SAVERS[kind](tmp_path / kind, values)
    tracemalloc.start()
    open_data(tmp_path / kind, tmp_path).read(100, 200)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.7 * values.nbytes


def test_leftover_spool_is_overwritten(tmp_path):
    np.savez_compressed(tmp_path / "x.npz", X)
    open_data(tmp_path / "x.npz", tmp_path)
    (leftover,) = (tmp_path / ".spool/input").iterdir()
    complete = leftover.read_bytes()
    leftover.write_bytes(b"half" * 999)
    assert_reads(open_data(tmp_path / "x.npz", tmp_path), X)
    assert leftover.read_bytes() == complete


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_sparse_files(tmp_path, form):
    matrix = scipy.sparse.csr_array(SPARSE_X).asformat(form)
    scipy.sparse.save_npz(tmp_path / "x.npz", matrix)
    scipy.io.savemat(tmp_path / "x.mat", {"A": matrix}, do_compression=form == "csr")
    with h5py.File(tmp_path / "new.mat", "w") as file:
        columns = matrix.tocsc()
        file["A/data"], file["A/ir"] = columns.data, columns.indices.astype("u8")
        file["A/jc"] = columns.indptr.astype("u8")
        file["A"].attrs["MATLAB_sparse"] = np.uint64(len(X))
    for data in (tmp_path / "x.npz", tmp_path / "x.mat", tmp_path / "new.mat", matrix.tocoo()):
        assert_reads(open_data(data, tmp_path), SPARSE_X)
        assert_reads(open_data(data, tmp_path, samples_axis="columns"), SPARSE_X.T)


def test_matlab_version_4_is_read_whole_only_if_it_fits(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"A": X}, format="4")
    assert_reads(open_data(tmp_path / "x.mat", tmp_path), X)
    with pytest.raises(ResourceError, match="-v7"):
        open_data(tmp_path / "x.mat", tmp_path, memory_limit=1000)


def test_dask_array_of_unknown_size_is_left_unchanged(tmp_path):
    array = da.from_array(X, chunks=5)
    filtered = array[array[:, 0] > 0]
    assert_reads(open_data(filtered, tmp_path), X[X[:, 0] > 0])
    assert np.isnan(filtered.shape[0])


def test_masked_values_are_missing(tmp_path):
    assert_reads(open_data(np.ma.masked_less(X, 0), tmp_path), np.where(X < 0, np.nan, X))


def test_xarray_coordinate_gives_ids(tmp_path):
    array = xr.DataArray(X.T, {"cell": IDS}, ("gene", "cell"), "counts")
    for data in (array, array.chunk(4), array.to_dataset()):
        assert_reads(open_data(data, tmp_path, samples_axis="columns"), X, IDS)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.empty((0, 3)), "no data"),
        (np.ones(5), "1-D"),
        (X * 1j, "complex"),
        (X.astype(str), "text"),
        (X.astype(object), "objects"),
    ],
)
def test_unusable_array(tmp_path, values, message):
    np.save(tmp_path / "x.npy", values)
    np.savez(tmp_path / "x.npz", values)
    for data in (values, tmp_path / "x.npy", tmp_path / "x.npz"):
        with pytest.raises(InputError, match=message):
            open_data(data, tmp_path)


def test_pickles_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return io.FileIO, (str(tmp_path / "sprung"), "w")

    (tmp_path / "x.pkl").write_bytes(pickle.dumps(Trap()))
    np.savez(tmp_path / "x.npz", labels=np.array([Trap(), Trap()]))
    zarr.create_array(tmp_path / "x", data=CLASSES, zarr_format=2, compressors=numcodecs.Pickle())
    (tmp_path / "x/0").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(InputError, match="cannot use.*pickle"):
        labels_of(tmp_path / "x")
    for name in ("x.pkl", "x.npz"):
        with pytest.raises(InputError, match="never loaded"):
            labels_of(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("option", [{"key": "a"}, {"id_column": "1"}, {"delimiter": ";"}])
def test_option_without_effect_is_refused(tmp_path, option):
    np.save(tmp_path / "x.npy", X)
    for data in (X, tmp_path / "x.npy"):
        with pytest.raises(InputError, match="Leave"):
            open_data(data, tmp_path, **option)


def test_missing_library_names_its_extra(tmp_path, monkeypatch):
    save_hdf5(tmp_path / "x.h5", X)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match='"hdf5" extra'):
        open_data(tmp_path / "x.h5", tmp_path)


def test_flags_import_nothing_heavy():
    script = (
        "import sys, gnrfm_scale.cli.convert, gnrfm_scale.cli.export; "
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_parts_join_in_natural_order(tmp_path):
    folder = tmp_path / "parts"
    folder.mkdir()
    for number, rows in {2: X[:3], 9: X[:0], 10: X[3:11], 11: X[11:]}.items():
        np.save(folder / f"part-{number}.npy", rows)
    (folder / "_SUCCESS").touch()
    (folder / "README.md").write_text("About the data")
    for data in (folder, folder / "part-*.npy"):
        assert_reads(source := open_data(data, tmp_path), X)
        assert source.warnings == (f"Skipped {folder}/part-9.npy, which has no samples.",)


def test_parts_that_do_not_belong_together(tmp_path):
    np.save(tmp_path / "a.npy", X)
    np.save(tmp_path / "b.npy", X[:, :2])
    with pytest.raises(InputError, match="a.npy has 6 features.*b.npy has 2"):
        open_data(tmp_path, tmp_path)
    (tmp_path / "c.csv").touch()
    with pytest.raises(InputError, match="several kinds"):
        open_data(tmp_path, tmp_path)
    with pytest.raises(InputError, match="no data files"):
        open_data(tmp_path / "*.h5", tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        open_data(tmp_path / "d.npy", tmp_path)


def test_labels_from_arrays(tmp_path):
    names = np.array(["cat", "dog", "émeu"])[CLASSES]
    np.save(tmp_path / "y.npy", CLASSES[:, None])
    np.savez_compressed(tmp_path / "y.npz", X=X, y=CLASSES, names=names)
    scipy.io.savemat(tmp_path / "y.mat", {"fea": X, "gnd": CLASSES, "k": 3})
    scipy.io.savemat(tmp_path / "names.mat", {"cells": names.astype(object), "chars": names})
    with h5py.File(tmp_path / "y.h5", "w") as file:
        file["a"], file["b"] = names.astype(object), CLASSES
    files = [tmp_path / name for name in ("y.npy", "y.npz", "y.mat")]
    for data in (
        *files,
        CLASSES,
        da.from_array(CLASSES, 5),
        pd.DataFrame({"id": IDS, "k": CLASSES}),
    ):
        assert labels_of(data) == CLASSES.tolist()
    for name, key in [
        ("y.npz", "names"),
        ("y.h5", "a"),
        ("names.mat", "cells"),
        ("names.mat", "chars"),
    ]:
        assert labels_of(tmp_path / name, key) == names.tolist()
    with pytest.raises(InputError, match="a, b"):
        labels_of(tmp_path / "y.h5")
    with pytest.raises(InputError, match="vector"):
        labels_of(X)


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_LZMA])
def test_npz_members_need_no_suffix(tmp_path, method):
    with zipfile.ZipFile(tmp_path / "x.npz", "w", method) as archive:
        archive.writestr("notes", "not an array")
        archive.writestr("__MACOSX/._ids.npy", b"\0\5\26\7")
        for name, values in {"arr_0": X, "ids.npy": IDS}.items():
            with archive.open(name, "w") as member:
                np.save(member, values)
    assert_reads(open_data(tmp_path / "x.npz", tmp_path), X, IDS)
