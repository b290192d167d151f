"""No-data values, scales and places on the earth. The expected values are what GDAL 3.10 reads."""

import logging
import struct

import numpy as np
import pytest
import spectral.io.envi
import tifffile
import zarr
from reader_checks import assert_reads, doubts, open_data

from gnrfm_scale.errors import InputError
from gnrfm_scale.io.convert import write_zarr
from gnrfm_scale.io.label_map import export_map
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers import open_source
from gnrfm_scale.io.readers.fitted import features_of
from gnrfm_scale.io.readers.purpose import for_model
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.facts import Identity, InputFacts
from gnrfm_scale.pipeline.formats import identity_json, input_attributes, read_identity
from gnrfm_scale.pipeline.resume import EarlierRuns

CUBE = np.random.default_rng(0).integers(1, 9, (4, 5, 3)).astype("i2")
PIXELS = CUBE.reshape(-1, 3)
SCALES, OFFSETS = [2, 0.1, 1], [5, 0, 1e9]
ITEMS = "".join(
    f'<Item role="{role}" sample="{i}">{value}</Item>'
    for role, values in {"scale": SCALES, "offset": OFFSETS}.items()
    for i, value in enumerate(values)
)
SCALED = {42112: f"<GDALMetadata>{ITEMS}</GDALMetadata>"}
SIZE, TIE, MATRIX, KEYS, DOUBLES, TEXT = 33550, 33922, 34264, 34735, 34736, 34737
ESRI_WKT = 'GEOGCS["GCS_Mars",DATUM["D_Mars",SPHEROID["Mars",3396190.0,169.9]]]'
ESRI_TEXT = f"ESRI PE String = {ESRI_WKT}|"


def write_tiff(path, tags, cube=CUBE, planes="contig", **options):
    kinds = {code: "s" if isinstance(value, str | bytes) else "d" for code, value in tags.items()}
    extra = [(code, (kinds | {KEYS: "H"})[code], len(value), value) for code, value in tags.items()]
    values = cube if planes == "contig" else cube.transpose(2, 0, 1)
    form = {"photometric": "minisblack", "planarconfig": planes, "metadata": None}
    tifffile.imwrite(path, values, extratags=extra, **form, **options)
    return path


def write_envi(folder, fields, **options):
    spectral.io.envi.save_image(str(folder / "x.hdr"), CUBE, metadata=fields, **options)
    return folder / "x.img"


def write_notes(image, xml):
    image.with_name(f"{image.name}.aux.xml").write_text(f"<PAMDataset>{xml}</PAMDataset>")


@pytest.mark.parametrize("form", ["contig", "separate", "bsq", "bil", "bip"])
def test_each_band_has_its_no_data_value_scale_and_offset(tmp_path, form):
    if form in ("contig", "separate"):
        image = write_tiff(tmp_path / "x.tif", SCALED | {42113: "1"}, planes=form)
    else:
        fields = {"data gain values": SCALES, "data offset values": OFFSETS}
        image = write_envi(tmp_path, fields | {"data ignore value": 1}, interleave=form)
    expected = np.where(PIXELS == 1, np.nan, PIXELS) * SCALES + OFFSETS
    assert_reads(open_data(image, tmp_path), expected)
    band = '<PAMRasterBand band="{}">{}</PAMRasterBand>'.format
    write_notes(image, band(3, "<NoDataValue>2</NoDataValue>") + band(1, "<Scale>9</Scale>"))
    expected = np.where(np.equal(PIXELS, [1, 1, 2]), np.nan, PIXELS) * [9, 0.1, 1] + [0, 0, 1e9]
    assert_reads(open_data(image, tmp_path), expected)
    write_notes(image, band(1, "") + band(4, "<Scale>9</Scale>"))
    with pytest.raises(InputError, match="describes band 4, but the image has only 3"):
        open_data(image, tmp_path)


@pytest.mark.parametrize(
    ("dtype", "value", "other", "text"),
    [
        ("f8", 1 / 3, 0.333333333333333, None),
        ("f8", np.finfo("f4").min, -3.4e38, "-3.40282346638529e+38"),
        ("f4", np.finfo("f4").min, -3.4e38, "-3.402823e+38"),
        ("f8", np.finfo("f8").min, -1e308, "-1.797693e+308"),
        ("f4", -9999.9, -9999.901, "-9999,9"),
        ("i8", 2**62 + 1, 2**62, str(2**62 + 1)),
    ],
)
def test_no_data_is_exact(tmp_path, dtype, value, other, text):
    cube = CUBE.astype(dtype)
    cube[0, 0], cube[0, 1] = value, other
    image = write_tiff(tmp_path / "x.tif", {42113: text} if text else {}, cube)
    if not text:
        marker = f'<NoDataValue le_hex_equiv="{struct.pack("<d", value).hex()}">{value:.14E}'
        band = f'<PAMRasterBand band="{{}}">{marker}</NoDataValue></PAMRasterBand>'
        write_notes(image, "".join(map(band.format, (1, 2, 3))))
    is_missing = np.isnan(open_data(image, tmp_path).read(0, 20))
    assert is_missing[0].all() and not is_missing[1:].any()


def test_scales_that_cannot_be_applied(tmp_path):
    source = open_data(write_envi(tmp_path, {"data gain values": [2, 3]}), tmp_path)
    assert "has 2 for 3 bands" in doubts(source)
    assert_reads(source, PIXELS)
    write_tiff(tmp_path / "x.tif", SCALED)
    write_tiff(tmp_path / "x.tif", {42112: SCALED[42112].replace("0.1", "0.2")}, append=True)
    with pytest.raises(InputError, match="pages of .* have different scales"):
        open_data(tmp_path / "x.tif", tmp_path)


def test_earlier_models_and_jobs_go_on_with_stored_values(tmp_path):
    for name in ("a.tif", "b.tif"):
        write_tiff(tmp_path / name, SCALED)
    source, stored = open_data(tmp_path, tmp_path), np.tile(PIXELS, (2, 1))
    fit, job = features_of(source), identity_json(Identity.of(source, Parameters(), None))
    for is_earlier in (False, True):
        if is_earlier:
            del fit["applies_scales"], job["applies_scales"]
        resumed = EarlierRuns(read_identity(job)).read_options(ReadOptions())
        for options in (for_model(ReadOptions(), fit), resumed):
            again = open_source(tmp_path, options, spool=lambda: Location.of(tmp_path / ".spool"))
            assert_reads(again, stored if is_earlier else stored * SCALES + OFFSETS)
            assert ("not applied" in doubts(again)) == is_earlier
            assert features_of(again)["applies_scales"] != is_earlier
            assert Identity.of(again, Parameters(), None).applies_scales != is_earlier


def map_tags(data, folder, **options):
    """The place in the map of labels that a result of this input exports."""
    described = input_attributes(InputFacts.of(open_data(data, folder, **options)))
    path = folder / ".map.tif"
    export_map(np.zeros(described["n_samples"]), described, (), Location.of(path), overwrite=True)
    with tifffile.TiffFile(path) as file:
        tags = file.pages[0].tags
        assert tags.valueof(42113) == "-1"
        codes = (SIZE, TIE, MATRIX, KEYS, DOUBLES, TEXT)
        return {code: tags.valueof(code) for code in codes if code in tags}


def keys(model, *entry, raster=1):
    return {KEYS: (1, 1, 0, 3, 1024, 0, 1, model, 1025, 0, 1, raster, *entry)}


def north_up(x, y, width, height):
    return {SIZE: (width, height, 0), TIE: (0, 0, 0, x, y, 0)}


def sheared(x_terms, y_terms):
    return {MATRIX: pytest.approx((*x_terms, *y_terms, 0, 0, 0, 0, 0, 0, 0, 1))}


def test_the_map_has_the_geotiffs_place(tmp_path, caplog):
    place = north_up(5e5, 46e5, 10, 20) | keys(1, 3072, 0, 1, 32633, raster=2)
    place |= {DOUBLES: (6378137.0, 298.25), TEXT: "Réseau|"}
    image = write_tiff(tmp_path / "x.tif", place | {TEXT: place[TEXT].encode()})
    (tmp_path / "x.tfw").write_text("1 0 0 -1 0 0")
    assert map_tags(tmp_path, tmp_path) == place
    write_zarr(open_data(image, tmp_path), Location.of(tmp_path / ".zarr"), overwrite=False)
    assert map_tags(tmp_path / ".zarr", tmp_path) == place
    assert open_data(zarr.open_group(tmp_path / ".zarr"), tmp_path).grid_shape == (4, 5)
    assert not open_data(tmp_path / ".zarr", tmp_path, samples_axis="columns").grid_shape
    with caplog.at_level(logging.INFO, "gnrfm_scale"):
        assert map_tags(image, tmp_path, sample_axes=(0, 2)) == {}
    assert "records no place" in caplog.text
    # The notes count from a pixel's corner, and this file's own tags from its centre.
    write_notes(image, "<GeoTransform>1, 2, 0, 3, 0, -4</GeoTransform>")
    moved = place | north_up(1, 3, 2, 4) | keys(1, 3072, 0, 1, 32633)
    assert map_tags(image, tmp_path) == moved
    write_tiff(tmp_path / "y.tif", {})
    assert map_tags(tmp_path, tmp_path) == {}
    assert "since it stacks the 2 parts" in caplog.text


@pytest.mark.parametrize(
    ("files", "expected", "lacks"),
    [
        ({"x.tfw": "2\r\n0\r\n0\r\n-4\r\n11\r\n18\r\n"}, north_up(10, 20, 2, 4), ""),
        (
            {"x.WLD": "2 1 3 -4 12,5 18,5", "x.prj": ESRI_WKT},
            sheared((2, 3, 0, 10), (1, -4, 0, 20))
            | keys(32767, 3073, TEXT, len(ESRI_TEXT), 0)
            | {TEXT: ESRI_TEXT},
            "",
        ),
        (
            {
                "x.tif.aux.xml": '<PAMDataset><GCPList Projection=\'GEOGCS["WGS 84",AUTHORITY['
                '"EPSG","4326"]]\'><GCP Pixel="1" Line="2" X="3" Y="4"/></GCPList></PAMDataset>'
            },
            {TIE: (1, 2, 0, 3, 4, 0)} | keys(2, 2048, 0, 1, 4326),
            "",
        ),
        ({"x.tifw": "2 0 0"}, {}, "the position in"),
    ],
)
def test_places_beside_a_tiff(tmp_path, caplog, files, expected, lacks):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert map_tags(write_tiff(tmp_path / "x.tif", {}), tmp_path) == expected
    assert f"The map lacks {lacks}" in caplog.text if lacks else "lacks" not in caplog.text


@pytest.mark.parametrize(
    ("info", "expected"),
    [
        (
            "UTM, 1.5, 2.5, 500, 400, 10, 20, 33, South, WGS-84, units=Meters",
            north_up(495, 430, 10, 20) | keys(1, 3072, 0, 1, 32733),
        ),
        (
            "Geographic Lat/Lon, 1, 1, 10, 50, 2, 2, WGS-84, rotation=30",
            sheared((3**0.5, 1, 0, 10), (1, -(3**0.5), 0, 50)) | keys(2, 2048, 0, 1, 4326),
        ),
        ("UTM, 1, 1, 5, 4, 1, 1, 12, North, North America 1983, units=Feet", north_up(5, 4, 1, 1)),
    ],
)
def test_envis_map_info(tmp_path, caplog, info, expected):
    image = write_envi(tmp_path, {"map info": f"{{{info}}}"}, interleave="bil")
    assert map_tags(image, tmp_path) == expected
    assert ("lacks the coordinate system" in caplog.text) == (KEYS not in expected)
    with (tmp_path / "x.hdr").open("a") as header:
        header.write(f"coordinate system string = {{{ESRI_WKT}}}\n")
    assert map_tags(image, tmp_path)[TEXT] == ESRI_TEXT
