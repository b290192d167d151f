from itertools import combinations

import dask.array as da
import fsspec
import h5py
import numpy as np
import pytest
import spectral.io.envi
import tifffile
import xarray as xr
import zarr
from reader_checks import IDS, X, assert_reads, open_aloud

from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.readers.arrays import layout

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata",
    "ignore:.*[Zz]arr ([vV]|format)",
    "error::gnrfm_scale.errors.DataWarning",
)

SCAN = np.random.default_rng(0).normal(size=(3, 4, 2, 5))
CUBE = np.random.default_rng(1).integers(1, 999, (19, 18, 5)).astype("i2")
CUBE[3, 4] = CUBE[18, 17, 2] = -9999
PIXELS = np.where(CUBE == -9999, np.nan, CUBE).reshape(-1, 5)


def at_url(path):
    fsspec.filesystem("memory").put(str(path.parent), f"/{path.parent.name}", recursive=True)
    return f"memory://{path.parent.name}/{path.name}"


@pytest.mark.parametrize("line_values", [12, 10**6])
def test_any_axes_can_be_the_samples(tmp_path, monkeypatch, line_values):
    monkeypatch.setattr(layout, "_LINE_VALUES", line_values)
    np.save(tmp_path / "c.npy", SCAN)
    np.save(tmp_path / "f.npy", np.asfortranarray(SCAN))
    zarr.create_array(tmp_path / "x.zarr", data=SCAN, chunks=(2, 3, 2, 4))
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["scan"] = SCAN
    for axes in [(1,), *combinations(range(4), 2), (0, 1, 3)]:
        grid = tuple(SCAN.shape[axis] for axis in axes)
        expected = np.moveaxis(SCAN, axes, range(len(axes))).reshape(np.prod(grid), -1)
        lazy = [da.from_array(SCAN, 3)] * (axes in [(1, 3), (0, 1, 3)])
        for data in (SCAN, *lazy, *tmp_path.iterdir()):
            source = open_aloud(data, tmp_path, sample_axes=axes)
            assert_reads(source, expected)
            assert source.grid_shape == (grid if len(grid) > 1 else None)


@pytest.mark.parametrize(
    "options",
    [{"sample_axes": axes} for axes in [(4,), (0, -4), (0, 1, 2, 3), "y,x"]]
    + [{"sample_axes": 0, "pixels": True}],
)
def test_wrong_axes_are_refused(tmp_path, options):
    with pytest.raises(InputError, match="sample_axes"):
        open_aloud(SCAN, tmp_path, **options)


def test_named_axes_place_the_bands(tmp_path):
    coordinates = {"band": list("abcde")}
    image = xr.DataArray(CUBE, coordinates, ("y", "x", "band"), "v", {"_FillValue": -9999})
    image = image.transpose("band", "y", "x")
    image.to_netcdf(tmp_path / "x.nc")
    for data in (image, image.chunk(9), tmp_path / "x.nc"):
        for options in ({"pixels": True}, {"sample_axes": ["y", "x"]}):
            source = open_aloud(data, tmp_path, **options)
            np.testing.assert_array_equal(source.read(0, len(PIXELS)), PIXELS)
            assert (source.feature_names, source.grid_shape) == (tuple("abcde"), (19, 18))


@pytest.mark.parametrize("planes", ["contig", "separate"])
@pytest.mark.parametrize(
    "storage",
    [
        {"byteorder": ">"},
        {"compression": "lzw", "predictor": True, "rowsperstrip": 4},
        {"compression": "zlib", "tile": (16, 16), "bigtiff": True, "byteorder": ">"},
    ],
)
def test_geotiff(tmp_path, planes, storage):
    items = "".join(f'<Item role="description" sample="{i}">B{i}</Item>' for i in range(5))
    tags = [(42113, "s", 0, "-9999"), (42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")]
    values = CUBE if planes == "contig" else CUBE.transpose(2, 0, 1)
    form = {"photometric": "minisblack", "planarconfig": planes, "metadata": None}
    tifffile.imwrite(path := tmp_path / "x.tif", values, extratags=tags, **form, **storage)
    for data, options in [(path, {}), (at_url(path), {"pixels": True})]:
        source = open_aloud(data, tmp_path, **options)
        assert_reads(source, PIXELS)
        assert (source.grid_shape, source.feature_names[4]) == ((19, 18), "B4")
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="cut short"):
        open_aloud(path, tmp_path)


def test_tiff_mask_and_overview(tmp_path):
    colours, is_valid = CUBE[..., :3].astype("u1"), CUBE[..., 0] > 500
    with tifffile.TiffWriter(tmp_path / "x.tif") as file:
        file.write(colours, photometric="rgb", metadata=None)
        file.write(is_valid, photometric="mask", subfiletype=4, metadata=None)
        file.write(colours[::2, ::2], photometric="rgb", subfiletype=1, metadata=None)
    expected = np.where(is_valid[..., None], colours, np.nan).reshape(-1, 3)
    assert_reads(open_aloud(tmp_path / "x.tif", tmp_path), expected)


def test_tiff_tile_that_is_absent(tmp_path):
    tiles = iter([np.ones((16, 16, 3), "u1"), None])
    tifffile.imwrite(tmp_path / "x.tif", tiles, shape=(32, 16, 3), dtype="u1", tile=(16, 16))
    with pytest.warns(DataWarning, match="1 of the 2 tiles"):
        source = open_aloud(tmp_path / "x.tif", tmp_path)
    assert source.read(255, 257).tolist() == [[1, 1, 1], [0, 0, 0]]


def test_tiff_pages(tmp_path):
    planes, path = CUBE.transpose(2, 0, 1), tmp_path / "x.tif"
    tifffile.imwrite(path, planes, metadata=None, compression="zlib")
    assert_reads(open_aloud(path, tmp_path), planes.reshape(5, -1))
    assert_reads(open_aloud(path, tmp_path, pixels=True), CUBE.reshape(-1, 5))
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="x.tif"):
        open_aloud(path, tmp_path)
    tifffile.imwrite(path, planes, ome=True, metadata={"axes": "CYX"})
    assert_reads(open_aloud(path, tmp_path), CUBE.reshape(-1, 5))
    tifffile.imwrite(path, CUBE)
    assert_reads(open_aloud(path, tmp_path, pixels=True), CUBE.reshape(-1, 5))
    tifffile.imwrite(path, planes)
    with pytest.raises(InputError, match="which axis holds the bands"):
        open_aloud(path, tmp_path, pixels=True)


@pytest.mark.parametrize(("interleave", "byteorder"), [("bsq", 0), ("bil", 1), ("bip", 0)])
def test_envi_cube(tmp_path, interleave, byteorder):
    header, data = tmp_path / "x.hdr", tmp_path / "x.img"
    metadata = {"data ignore value": -9999, "wavelength": [400, 450.5, 500, 550, 600]}
    spectral.io.envi.save_image(
        str(header), CUBE, interleave=interleave, byteorder=byteorder, metadata=metadata
    )
    text = header.read_text().replace("header offset = 0", "Header Offset = 3")
    header.write_text(text + "description = {5 µm} ; x\n", encoding="utf-8-sig", newline="\r\n")
    data.write_bytes(b"\x80\x04\x95" + data.read_bytes())
    for path, options in [(header, {}), (data, {"pixels": True}), (at_url(header), {})]:
        source = open_aloud(path, tmp_path, **options)
        assert_reads(source, PIXELS)
        assert (source.grid_shape, source.feature_names[1]) == ((19, 18), "450.5")
    header.write_text(text + "bbl = {1, 0, 1, 1, 0}\n")
    with pytest.warns(DataWarning, match="2 bands as bad"):
        open_aloud(header, tmp_path)
    data.write_bytes(data.read_bytes()[:-2])
    with pytest.raises(InputError, match="cut short"):
        open_aloud(header, tmp_path)


def test_envi_spectral_library(tmp_path):
    spectral.io.envi.SpectralLibrary(X.astype("f4"), {"spectra names": IDS}).save(f"{tmp_path}/x")
    assert_reads(open_aloud(tmp_path / "x.sli", tmp_path), X.astype("f4"), IDS)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr(tmp_path, zarr_format):
    kinds = {"t": "time", "stain": "channel", "z": "space", "y": "space", "x": "space"}
    axes = [{"name": name, "type": kind} for name, kind in kinds.items()]
    metadata = {
        "multiscales": [{"axes": axes, "datasets": [{"path": "s0"}, {"path": "s1"}]}],
        "omero": {"channels": [{"label": label} for label in "abcde"]},
    }
    attributes = metadata if zarr_format == 2 else {"ome": metadata}
    group = zarr.create_group(tmp_path / "x", zarr_format=zarr_format, attributes=attributes)
    group["s0"] = image = CUBE.transpose(2, 0, 1)[None, :, None]
    group["s1"] = image[..., ::2, ::2]
    for options in ({}, {"pixels": True}, {"pixels": True, "samples_axis": "columns"}):
        source = open_aloud(tmp_path / "x", tmp_path, **options)
        np.testing.assert_array_equal(source.read(0, 342), CUBE.reshape(-1, 5))
        assert (source.grid_shape, source.feature_names) == ((19, 18), tuple("abcde"))
    assert open_aloud(tmp_path / "x", tmp_path, key="s1").grid_shape == (10, 9)
    with pytest.raises(InputError, match="sample_axes"):
        open_aloud(image, tmp_path, pixels=True, samples_axis="columns")


def test_envi_data_that_two_spellings_find(tmp_path):
    spectral.io.envi.save_image(str(tmp_path / "x.hdr"), CUBE)
    if not (tmp_path / "x.IMG").exists():
        (tmp_path / "x.IMG").hardlink_to(tmp_path / "x.img")
    assert_reads(open_aloud(tmp_path / "x.hdr", tmp_path), CUBE.reshape(-1, 5))
