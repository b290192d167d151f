import gc
import pickle
import tracemalloc

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import scipy.sparse
import xarray as xr
import zarr
from reader_checks import SPARSE_X, X, assert_reads, labels_of, open_data

import gnrfm_scale
from gnrfm_scale.errors import DataWarning, InputError

MASKED = np.ma.masked_less((9 * X).astype("i2"), 0)


class Sliceable:
    """Cannot be pickled, or made into an array."""

    def __init__(self, values):
        self.shape, self.get = values.shape, lambda key: values[key].copy()

    def __getitem__(self, key):
        return self.get(key)


@pytest.mark.parametrize(
    "wrap",
    [np.ma.copy, list, Sliceable, xr.DataArray, lambda values: da.from_array(values, (5, 4))],
)
def test_masks_are_honoured(tmp_path, wrap):
    assert_reads(open_data(wrap(MASKED), tmp_path), MASKED.astype(float).filled(np.nan))


def test_mask_that_dask_does_not_know_of(tmp_path):
    def hidden(values):
        return da.from_delayed(dask.delayed(values), values.shape, values.dtype)

    values = MASKED.astype(float)
    assert_reads(open_data(hidden(values), tmp_path), values.filled(np.nan))
    with pytest.raises(InputError, match=r"astype\(float\)"):
        open_data(hidden(MASKED), tmp_path).read(0, 5)
    np.testing.assert_array_equal(labels_of(MASKED[:, 0]), values[:, 0].filled(np.nan))


@pytest.mark.parametrize("axis", ["rows", "columns"])
def test_dask_array_of_sparse_chunks(tmp_path, axis):
    values = SPARSE_X if axis == "rows" else SPARSE_X.T
    array = da.from_array(values, (5, 4)).map_blocks(scipy.sparse.csr_matrix)
    source = open_data(array, tmp_path, samples_axis=axis)
    assert source.n_stored == np.count_nonzero(SPARSE_X)
    assert_reads(source, SPARSE_X)
    (reader,) = source.sparse_readers([(3, 12)])
    np.testing.assert_array_equal(reader.compute()().toarray(), SPARSE_X[3:12])


@pytest.mark.parametrize("kind", ["h5py", "h5py writing", "sliceable", "xarray"])
def test_lazy_array_is_never_held_whole(tmp_path, kind):
    values = np.tile(X, (4000, 12))
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["X"] = values
    with h5py.File(tmp_path / "x.h5", "r+" if kind == "h5py writing" else "r") as file:
        data = Sliceable(file["X"]) if kind == "sliceable" else file["X"]
        if kind == "xarray":
            data = xr.open_dataarray(tmp_path / "x.h5", engine="netcdf4")
        tracemalloc.start()
        source = open_data(data, tmp_path, memory_limit=2**27)
        readers = source.readers([(at, at + 4600) for at in range(0, len(values), 4600)])
        assert all(np.array_equal(read(), values[:4600]) for read in readers)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 0.5 * values.nbytes
    assert (tmp_path / ".spool").exists() == (kind in ("h5py writing", "sliceable"))


def test_memory_map_is_read_from_its_file(tmp_path):
    np.save(tmp_path / "x.npy", X)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    for part in (mapped, np.asarray(mapped)[3:20], mapped.T):
        source = open_data(part, tmp_path, memory_limit=1000)
        assert source.self_contained
        assert_reads(source, np.array(part))
    changed = np.load(tmp_path / "x.npy", mmap_mode="c")
    changed[7] = 1
    np.save(tmp_path / "other.npy", 2 * X)
    (tmp_path / "other.npy").replace(tmp_path / "x.npy")
    for part in (mapped, mapped[:, ::2], changed):
        assert_reads(open_data(part, tmp_path, memory_limit=1000), np.array(part))


def test_read_gives_rows_in_chunks_of_whole_samples(tmp_path):
    zarr.create_array(tmp_path / "x", data=X.T, chunks=(2, 5))
    rows = gnrfm_scale.read(tmp_path / "x", samples_axis="columns", block_size=10)
    assert rows.chunks == ((10, 10, 3), (6,))
    np.testing.assert_array_equal(rows, X)
    (tmp_path / "x/c/0/0").unlink()
    with pytest.raises(InputError, match="was there when"):
        rows.compute()
    with pytest.warns(DataWarning, match="absent"):
        gnrfm_scale.read(tmp_path / "x")
    with pytest.raises(InputError, match="no 'axis'"):
        gnrfm_scale.read(X, axis=1)


def test_spool_lasts_as_long_as_any_array_that_needs_it(tmp_path):
    np.savez_compressed(tmp_path / "x.npz", X)
    scratch = tmp_path / "scratch"
    derived = 2 * gnrfm_scale.read(tmp_path / "x.npz", scratch=scratch, block_size=5)[3:, :2]
    gc.collect()
    np.testing.assert_array_equal(derived, 2 * X[3:, :2])
    assert any(scratch.iterdir())
    del derived
    gc.collect()
    assert not any(scratch.iterdir())
    sent = pickle.dumps(gnrfm_scale.read(tmp_path / "x.npz", scratch=scratch))
    gc.collect()
    np.testing.assert_array_equal(pickle.loads(sent), X)
