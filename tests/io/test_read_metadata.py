"""What a file or its neighbours say about an array is applied, or refused by name."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
import xarray as xr
import zarr
from reader_checks import IDS, SPARSE_X, X, assert_reads, doubts, open_data

from gnrfm_scale.errors import InputError

GENES = tuple("abcdef")
CUBE = np.random.default_rng(0).integers(1, 99, (4, 5, 6)).astype("u2")
PLAIN = {"photometric": "minisblack", "metadata": None}


@pytest.fixture
def scene(tmp_path):
    tifffile.imwrite(tmp_path / "scene.tif", CUBE, planarconfig="contig", **PLAIN)
    return tmp_path / "scene.tif"


def test_mask_beside_a_geotiff(tmp_path, scene):
    is_valid = CUBE[..., 0] > 30
    tifffile.imwrite(f"{scene}.msk", is_valid * np.uint8(255), compression="zlib", **PLAIN)
    expected = np.where(is_valid[..., None], CUBE, np.nan).reshape(-1, 6)
    assert_reads(open_data(tmp_path, tmp_path), expected)
    tifffile.imwrite(f"{scene}.msk", CUBE, planarconfig="contig", **PLAIN)
    with pytest.raises(InputError, match="mask .*msk has shape"):
        open_data(scene, tmp_path)


def test_no_data_value_and_names_beside_a_geotiff(tmp_path, scene):
    band = '<PAMRasterBand band="{}"><Description>{}</Description><NoDataValue>{}</NoDataValue>'

    def describe(markers):
        bands = map(f"{band}</PAMRasterBand>".format, range(1, 7), GENES, markers)
        (tmp_path / "scene.tif.aux.xml").write_text(f"<PAMDataset>{''.join(bands)}</PAMDataset>")
        return open_data(scene, tmp_path)

    source = describe([CUBE[0, 0, 0]] * 6)
    assert_reads(source, np.where(CUBE[0, 0, 0] == CUBE, np.nan, CUBE).reshape(-1, 6))
    assert source.feature_names == GENES
    assert_reads(describe(CUBE[0, 0]), np.where(CUBE[0, 0] == CUBE, np.nan, CUBE).reshape(-1, 6))
    with pytest.raises(InputError, match="no-data value.* in .*aux.xml is not a number"):
        describe(["none"] * 6)


@pytest.mark.parametrize(
    ("kind", "names"), [("ome", {"Channel": {"Name": GENES}}), ("imagej", {"Labels": GENES})]
)
def test_channels_name_the_features(tmp_path, kind, names):
    options = {kind: True, "metadata": {"axes": "CYX", **names}, "photometric": "minisblack"}
    tifffile.imwrite(tmp_path / "t.tif", CUBE.transpose(2, 0, 1), **options)
    assert_reads(source := open_data(tmp_path / "t.tif", tmp_path), CUBE.reshape(-1, 6))
    assert source.feature_names == GENES


@pytest.mark.parametrize("order", [("band", "i", "c"), ("i", "band", "c"), ("i", "c", "band")])
def test_named_axis_holds_the_bands(tmp_path, order):
    xr.Dataset({"r": (("i", "c", "band"), CUBE)}).transpose(*order).to_netcdf(tmp_path / "t.nc")
    assert_reads(open_data(tmp_path / "t.nc", tmp_path, pixels=True), CUBE.reshape(-1, 6))


@pytest.mark.parametrize("matrix", [X, X.T])
def test_barcodes_beside_a_dense_matrix(tmp_path, matrix):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file["X"], file["barcodes"], file["shape"] = matrix, np.array(IDS, "S"), matrix.shape
    assert_reads(open_data(tmp_path / "t.h5", tmp_path), X, IDS)


def test_ids_outrank_a_dimension_scale(tmp_path):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file["X"], file["ids"], file["day"] = X, np.array(IDS, "S"), np.arange(len(X)) // 10
        file["day"].make_scale("day")
        file["X"].dims[0].attach_scale(file["day"])
    assert_reads(open_data(tmp_path / "t.h5", tmp_path), X, IDS)


@pytest.mark.parametrize(("matrix", "prefix"), [("counts", ""), ("a_counts", "a_"), ("a", "a.")])
def test_barcodes_beside_a_matrix_of_any_name(tmp_path, matrix, prefix):
    scipy.io.mmwrite(path := tmp_path / f"{matrix}.mtx", scipy.sparse.coo_array(SPARSE_X.T))
    (tmp_path / f"{prefix}genes.tsv").write_text("\n".join(GENES))
    (tmp_path / f"{prefix}barcodes.tsv").write_text("\n".join(IDS))
    assert_reads(open_data(path, tmp_path), SPARSE_X, IDS)
    (tmp_path / f"{prefix}barcodes.tsv").write_text("\n".join(IDS[1:]))
    assert_reads(source := open_data(path, tmp_path), SPARSE_X.T)
    assert "barcodes.tsv has 22 lines" in doubts(source)


@pytest.mark.parametrize("version", ["0.3.0", "0.9.0"])
def test_anndata_with_numbered_columns(tmp_path, version):
    with h5py.File(tmp_path / "t.h5ad", "w") as file:
        file["X"], obs = X, file.create_group("obs")
        obs.attrs.update({"encoding-type": "dataframe", "encoding-version": version, "df:index": 0})
        obs["columns"], obs["column_0"] = [""], IDS
    source = open_data(tmp_path / "t.h5ad", tmp_path)
    assert_reads(source, X, IDS if version == "0.3.0" else None)
    assert ("layout dataframe 0.9.0" in doubts(source)) == (version == "0.9.0")


def test_rectilinear_chunks_are_no_damage(tmp_path):
    zarr.create_array(tmp_path / "t.zarr", data=X)
    metadata = json.loads((file := tmp_path / "t.zarr" / "zarr.json").read_text())
    grid = {"kind": "inline", "chunk_shapes": [[20, 3], [6]]}
    file.write_text(
        json.dumps(metadata | {"chunk_grid": {"name": "rectilinear", "configuration": grid}})
    )
    with pytest.raises(InputError, match="has rectilinear chunks, which cannot be read"):
        open_data(tmp_path / "t.zarr", tmp_path)
