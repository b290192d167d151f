"""CF, AnnData, 10x and loom, held to the libraries that define them."""

import anndata
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from reader_checks import CLASSES, IDS, SPARSE_X, X, assert_reads, labels_of, open_aloud

from gnrfm_scale.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata",
    "ignore:.*[Zz]arr ([vV]|format)",
    "error::gnrfm_scale.errors.DataWarning",
)

GENES = tuple("abcdef")


def random_variable(rng):
    dtype = np.dtype(rng.choice(["i1", "u1", "i2", "u2", "i4", "f4", "f8"]))
    stored = rng.integers(-100, 100, (9, 4)).astype(dtype)
    real = rng.choice([np.float32, np.float64])
    attributes = {
        "scale_factor": real(rng.choice([0.001, 2.5])),
        "add_offset": real(rng.choice([-3.25, 5.4e6])),
        "_FillValue": stored[0, 0],
        "missing_value": stored[1, 1],
        **({"_Unsigned": "true"} if dtype.kind == "i" else {}),
    }
    return stored, {name: value for name, value in attributes.items() if rng.random() < 0.5}


def write_netcdf(path, stored, attributes):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("n", len(stored))
        file.createDimension("m", stored.shape[1])
        fill = attributes.get("_FillValue", False)
        variable = file.createVariable("v", stored.dtype, ("n", "m"), fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts({k: v for k, v in attributes.items() if k != "_FillValue"})
        variable[:] = stored


def assert_close(source, expected):
    rows = source.read(0, len(expected))
    assert np.can_cast(expected.dtype, rows.dtype)
    np.testing.assert_allclose(
        rows, expected, rtol=4 * np.finfo(np.result_type(expected, "f4")).eps
    )


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_packing_agrees_with_xarray(tmp_path):
    rng = np.random.default_rng(0)
    for i in range(40):
        stored, attributes = random_variable(rng)
        if "_Unsigned" in attributes:  # xarray reinterprets only the fill value.
            attributes.pop("missing_value", None)
        packed = xr.Dataset({"v": (("n", "m"), stored, attributes)})
        write_netcdf(path := tmp_path / f"{i}.nc", stored, attributes)
        expected = xr.decode_cf(packed).v.values
        for data in (path, packed):
            assert_close(open_aloud(data, tmp_path), expected)
        if i < 8:
            packed.to_zarr(path := tmp_path / f"{i}.zarr", zarr_format=2 + i % 2)
            assert_close(open_aloud(path, tmp_path), xr.open_zarr(path).v.values)


def test_valid_values_agree_with_netcdf4(tmp_path):
    rng = np.random.default_rng(1)
    for i in range(60):
        stored, attributes = random_variable(rng)
        order = stored.view(f"u{stored.itemsize}") if "_Unsigned" in attributes else stored
        low, high = stored.ravel()[np.argsort(order, axis=None)[[5, 30]]]
        attributes |= [{"valid_range": [low, high]}, {"valid_min": low}, {"valid_max": high}][i % 3]
        attributes.setdefault("_FillValue", stored[0, 0])
        write_netcdf(path := tmp_path / f"{i}.nc", stored, attributes)
        with netCDF4.Dataset(path) as file:
            file["v"].set_auto_scale("_Unsigned" in attributes)
            try:
                mask = np.ma.getmaskarray(file["v"][:])
            except TypeError:  # netCDF4 cannot mask some unsigned variables.
                continue
        np.testing.assert_array_equal(np.isnan(open_aloud(path, tmp_path).read(0, 9)), mask)


def test_range_given_after_unpacking(tmp_path):
    attributes = {"scale_factor": 0.01, "add_offset": 477.66, "valid_range": [200.0, 400.0]}
    write_netcdf(tmp_path / "x.nc", np.array([[-27766, -7766, -7000]], "i2"), attributes)
    assert_close(open_aloud(tmp_path / "x.nc", tmp_path), np.array([[200, 400, np.nan]]))


@pytest.mark.parametrize("dtype", ["i2", "f4", "f8"])
def test_netcdf_values_that_were_never_written(tmp_path, dtype):
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        file.createDimension("n", 23)
        file.createDimension("m", 6)
        file.createVariable("v", dtype, ("n", "m"))[:20] = 9 * X[:20]
    with netCDF4.Dataset(tmp_path / "x.nc") as file:
        expected = file["v"][:].astype(float).filled(np.nan)
        assert np.isnan(expected[20:]).all()
        assert_reads(open_aloud(file["v"], tmp_path), expected)
    assert_reads(open_aloud(tmp_path / "x.nc", tmp_path), expected)


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize(
    ("units", "calendar", "step"),
    [
        ("days since 2024-01-31", "proleptic_gregorian", 1),
        ("hours since 1900-1-1 00:00:0.0", "gregorian", 0.25),
        ("hours since 1-1-1 00:00:0.0", "standard", 100_000),
        ("seconds since 2001-02-03T04:05:06+02:00", "standard", 7),
        ("nanoseconds since 2020-01-01", "proleptic_gregorian", 3),
        ("days since 2000-02-27", "360_day", 1),
    ],
)
def test_times_agree_with_xarray(tmp_path, units, calendar, step):
    time = "time", step * np.arange(23), {"units": units, "calendar": calendar}
    dataset = xr.Dataset({"v": (("time", "m"), X)}, {"time": time})
    dataset.to_zarr(tmp_path / "x.zarr")
    dataset.to_netcdf(tmp_path / "x.nc")
    expected = xr.decode_cf(dataset).time.values.astype(str)
    for name in ("x.zarr", "x.nc"):
        assert_reads(open_aloud(tmp_path / name, tmp_path), X, expected)


def test_coordinates_are_not_the_data(tmp_path):
    grid = ("n", "m"), np.ones(X.shape)
    dataset = xr.Dataset(
        {"salt": (("n", "m"), X), "edges": (("n", "side"), X[:, :2])},
        {"X": grid, "lat": grid, "n": ("n", np.array(IDS, "S"), {"bounds": "edges"})},
    )
    dataset.to_netcdf(tmp_path / "x.nc")
    assert_reads(open_aloud(tmp_path / "x.nc", tmp_path), X, IDS)
    np.savez(tmp_path / "x.npz", X=np.arange(6), salt=X)
    assert_reads(open_aloud(tmp_path / "x.npz", tmp_path), X)
    dataset[["edges"]].reset_coords(drop=True).to_netcdf(tmp_path / "bare.nc")
    with pytest.raises(InputError, match="describe other data.*edges"):
        open_aloud(tmp_path / "bare.nc", tmp_path)


def test_record_numbers_and_axis_rows_are_doubted(tmp_path):
    spectra, nm = np.tile(X, 2), 700.0 + 15 * np.arange(12)
    for values, doubt in [
        (np.column_stack([np.arange(1, 24), X]), "first feature .* counts 1, 2, 3"),
        (np.vstack([1e7 / nm, nm, spectra]), "first 2 samples .* only rise or fall"),
    ]:
        np.save(tmp_path / "x.npy", values)
        for data in (values, tmp_path / "x.npy"):
            with pytest.warns(DataWarning, match=doubt):
                assert_reads(open_aloud(data, tmp_path), values)
    assert open_aloud(np.sort(spectra), tmp_path).warnings == ()


@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
def test_anndata_elements(tmp_path, suffix):
    gap = np.arange(23) == 4
    kinds = np.array(["b", "t", "nk"])[CLASSES]
    obs = {
        "whole": pd.array(CLASSES, "Int64"),
        "number": pd.arrays.IntegerArray(CLASSES, gap),
        "flag": pd.arrays.BooleanArray(CLASSES > 0, gap),
        "kind": pd.Categorical(np.where(gap, None, kinds)),
    }
    scores = pd.DataFrame({"u": X[:, 0], "v": obs["number"]}, IDS)
    cells = anndata.AnnData(obs=pd.DataFrame(obs, IDS), obsm={"scores": scores})
    cells.obsp["distances"] = scipy.sparse.csr_matrix(X @ X.T)
    getattr(cells, f"write_{suffix}")(path := tmp_path / f"cells.{suffix}")
    cells = getattr(anndata, f"read_{suffix}")(path)
    for data in (path, cells):
        source = open_aloud(data, tmp_path, key="obsm/scores")
        assert_reads(source, cells.obsm["scores"].to_numpy(float, na_value=np.nan), IDS)
        assert source.feature_names == ("u", "v")
        assert labels_of(data, "obs/whole") == CLASSES.tolist()
        with pytest.raises(InputError, match="missing"):
            labels_of(data, "obs/kind")
    for name in ("number", "flag"):
        expected = cells.obs[name].to_numpy(float, na_value=np.nan)
        np.testing.assert_array_equal(labels_of(path, f"obs/{name}"), expected)
    assert open_aloud(path, tmp_path).notes == ("Read the array obsm/scores.",)


@pytest.mark.filterwarnings("ignore::anndata.OldFormatWarning", "ignore::FutureWarning")
def test_anndata_before_0_7(tmp_path):
    with h5py.File(tmp_path / "old.h5ad", "w") as file:
        file["X"] = X
        file["obs"] = np.array(list(zip(IDS, CLASSES, strict=True)), [("index", "S8"), ("k", "i1")])
        file["var"] = np.array([(gene,) for gene in GENES], [("index", "S8")])
        file["obsm"] = np.array([(row[:2],) for row in X], [("X_pca", "f8", 2)])
        file["uns/k_categories"] = np.array(["b", "t", "nk"], "S")
    cells = anndata.read_h5ad(tmp_path / "old.h5ad")
    source = open_aloud(tmp_path / "old.h5ad", tmp_path)
    assert_reads(source, cells.X, cells.obs_names)
    assert source.feature_names == tuple(cells.var_names)
    source = open_aloud(tmp_path / "old.h5ad", tmp_path, key="obsm/X_pca")
    assert_reads(source, cells.obsm["X_pca"], cells.obs_names)
    assert labels_of(tmp_path / "old.h5ad", "obs/k") == cells.obs["k"].tolist()


@pytest.mark.parametrize("memory_limit", [None, 2000], ids=["small", "large"])
@pytest.mark.parametrize("backed", [None, "r", "r+"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_anndata_object(tmp_path, form, backed, memory_limit):
    cells = anndata.AnnData(form(SPARSE_X), {"obs_names": IDS}, {"var_names": list(GENES)})
    cells.layers["twice"], cells.raw = 2 * SPARSE_X, cells
    cells.write_h5ad(tmp_path / "cells.h5ad")
    cells = anndata.read_h5ad(tmp_path / "cells.h5ad", backed=backed)
    cells.obs_names = ids = [f"renamed {name}" for name in IDS]
    for key, expected in {None: SPARSE_X, "raw/X": SPARSE_X, "layers/twice": 2 * SPARSE_X}.items():
        source = open_aloud(cells, tmp_path, key=key, memory_limit=memory_limit)
        assert_reads(source, expected, ids)
        assert source.feature_names == GENES
        assert (source.n_stored is None) == (form is np.asarray or key == "layers/twice")
    with pytest.raises(InputError, match="no 'Y'.*X, raw/X, layers/twice"):
        open_aloud(cells, tmp_path, key="Y")


@pytest.mark.parametrize(
    ("group", "names"), [("matrix", "features/name"), ("GRCh38", "gene_names"), ("", "loom")]
)
def test_cells_are_the_samples_of_10x_and_loom(tmp_path, group, names):
    with h5py.File(path := tmp_path / "counts.h5", "w") as file:
        if group:
            for part in ("data", "indices", "indptr", "shape"):
                file[f"{group}/{part}"] = getattr(scipy.sparse.csc_array(SPARSE_X.T), part)
            file[f"{group}/barcodes"] = np.array(IDS, "S")
            file[f"{group}/{names}"] = np.array(GENES, "S")
        else:
            file["matrix"], file["layers/spliced"], file["col_attrs/umap"] = SPARSE_X.T, X.T, X
            file["col_attrs/CellID"], file["row_attrs/Gene"] = IDS, GENES
    for options in ({}, {"samples_axis": "columns"}):
        source = open_aloud(path, tmp_path, **options)
        assert_reads(source, SPARSE_X, IDS)
        assert (source.feature_names, bool(source.n_stored)) == (GENES, bool(group))
    assert_reads(open_aloud(path, tmp_path, sample_axes="gene"), SPARSE_X.T, GENES)
