"""TIFF, with GDAL's no-data values, scales and mask and OME's channels, through tifffile."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from math import prod
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np

from gnrfm_scale.errors import InputError, ResourceError, require
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.bands import Band, Bands
from gnrfm_scale.io.readers.arrays.catalog import Catalog, Entry, Grid
from gnrfm_scale.io.readers.arrays.encoded import Masked
from gnrfm_scale.io.readers.arrays.gdal import AuxXml, beside
from gnrfm_scale.io.readers.arrays.georeferencing import tiff_georeference
from gnrfm_scale.io.readers.arrays.layout import Axes
from gnrfm_scale.io.readers.arrays.raw import RawArray, check_length
from gnrfm_scale.io.readers.arrays.spool import Spool
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, StoredArray
from gnrfm_scale.sizes import human

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GDAL_METADATA = 42112
_GDAL_NODATA = 42113
#: tifffile's letters for the axes that hold a spectrum.
_BAND_AXES = "CSE"


@contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    """tifffile logs a broken file's faults, and goes on with the pages that it has."""
    records: list[logging.LogRecord] = []
    logger = logging.getLogger("tifffile")
    handler = logging.Handler(logging.WARNING)
    handler.emit = records.append  # type: ignore[method-assign,assignment]
    logger.addHandler(handler)
    try:
        yield records
    finally:
        logger.removeHandler(handler)


def tiff_catalog(file: Location, stream: IO[bytes], spool: Spool) -> Catalog:
    """Each image has its position as its key, unless there is only one."""
    tifffile = require("tifffile", "tiff", f"Reading {file}")
    with _complaints() as records:
        tiff = tifffile.TiffFile(stream, name="input.tif", _multifile=False)
        levels = [level for series in tiff.series for level in series.levels]
    for record in records:
        if record.levelno >= logging.ERROR:
            raise ValueError(record.getMessage())
    doubts = [f"tifffile says of {file}: {record.getMessage()}" for record in records[:1]]
    masks = [level for level in levels if level.keyframe.is_mask and not level.keyframe.is_reduced]
    images = [series for series in tiff.series if not series.keyframe.is_mask]
    images = [series for series in images if not series.keyframe.is_reduced] or images
    keys = [""] if len(images) == 1 else list(map(str, range(len(images))))
    return {
        key: _entry(file, series, masks, f"{key} in {file}" if key else str(file), spool, doubts)
        for key, series in zip(keys, images, strict=True)
    }


def _entry(
    file: Location, series: Any, masks: list[Any], place: str, spool: Spool, doubts: list[str]
) -> Entry:
    page = series.keyframe
    letters = series.axes
    if page.dtype is None or page.tiledepth > 1:
        return Entry.unreadable(place, "has a sample type or 3-D tiles that cannot be read")
    spread = tuple(axis for axis, letter in enumerate(letters) if letter not in "YX")
    # GDAL's side files describe only the first image.
    is_first = page.index == 0
    aux = AuxXml.of(file) if is_first else AuxXml(None)
    own_bands = _bands(page, place)
    coding = Bands(aux.over(own_bands), letters.index("S") if "S" in letters else None)
    plane = page.imagelength, page.imagewidth

    def open_image(_axis: int) -> StoredArray:
        values = coding.masked(_stored(file, series, place, spool, coding.each))
        if any(band.is_scaled for band in own_bands):
            _check_pages_agree(series, own_bands, place)
        own = (_stored(file, it, place, spool, [Band()]) for it in masks if it.shape == plane)
        if mask := next(own, None) or _mask_beside(file, plane, spool):
            return Masked(values, mask, spread, valid=True)
        return values

    doubts = list(doubts)
    if any(page.extrasamples):
        doubts.append(f"{place} marks a band as transparency. It is read like the other bands.")
    if _gdal_metadata(page).find("Item[@name='NODATA_VALUES']") is not None:
        doubts.append(f"{place} marks one colour as no data. It is read like the other colours.")
    if len(letters) == 2:
        doubts.append(f"{place} is one image with one band, so it is read as a matrix.")
    names = tuple("c" if letter in _BAND_AXES else letter.lower() for letter in letters)
    bands = aux.names or _band_names(series)
    plane_axes = tuple(axis for axis, letter in enumerate(letters) if letter in "YX")
    georeference = tiff_georeference(page, file if is_first else None, aux)
    # tifffile stores any array so, and then Y and X are merely its last two axes.
    is_bare = series.kind == "shaped" and letters == "QYX"
    return Entry(
        series.shape,
        coding.masked_type(series.dtype),
        open_image,
        tuple(bands if name == "c" else None for name in names),
        Axes(may_be_bands_first=True) if is_bare else Axes(names, is_image=True),
        warnings=tuple(doubts),
        scaled=coding.scaled if coding.are_scaled else None,
        grid=Grid(plane_axes, georeference) if len(plane_axes) == 2 else None,
    )


def _gdal_metadata(page: Any) -> ElementTree.Element:
    with suppress(ElementTree.ParseError):
        return ElementTree.fromstring(page.tags.valueof(_GDAL_METADATA) or "")
    return ElementTree.Element("GDALMetadata")


def _bands(page: Any, place: str) -> list[Band]:
    items = _gdal_metadata(page).iterfind("Item[@role][@sample]")
    texts = {(item.attrib["role"].lower(), item.attrib["sample"]): item.text for item in items}
    no_data = page.tags.valueof(_GDAL_NODATA)
    return [
        Band.parse(place, no_data, texts.get(("scale", i)), texts.get(("offset", i)))
        for i in map(str, range(page.samplesperpixel))
    ]


def _check_pages_agree(series: Any, first: list[Band], place: str) -> None:
    """A page that states no scales has those of the first."""
    scales = [(band.scale, band.offset) for band in first]
    for frame in series.pages[1:]:
        bands = _bands(frame.aspage(), place)
        is_scaled = any(band.is_scaled for band in bands)
        if is_scaled and [(band.scale, band.offset) for band in bands] != scales:
            raise InputError(
                f"The pages of {place} have different scales or offsets. Save them as the bands "
                "of one image, or as a file each."
            )


def _mask_beside(file: Location, plane: tuple[int, int], spool: Spool) -> StoredArray | None:
    if (mask := beside(file, ".msk")) is None:
        return None
    with reading(f"the mask {mask}"), mask.fs.open(mask.path, "rb") as stream:
        entry = next(iter(tiff_catalog(mask, stream, spool).values()))
        if entry.shape != plane:
            raise InputError(
                f"The mask {mask} has shape {entry.shape}. Only one mask for all bands, of shape "
                f"{plane}, can be applied."
            )
        return entry.open(0)


def _band_names(series: Any) -> tuple[str, ...]:
    """The names of the bands, from OME's XML, ImageJ's labels or GDAL's descriptions."""
    tiff = series.parent
    names = []
    with suppress(ElementTree.ParseError):
        if series.kind == "ome":
            images = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image")
            channels = images[tiff.series.index(series)].iterfind("{*}Pixels/{*}Channel")
            names = [channel.get("Name", "") for channel in channels]
        elif series.kind == "imagej":
            names = tiff.imagej_metadata.get("Labels", [])
        else:
            items = _gdal_metadata(series.keyframe).findall("Item[@role='description'][@sample]")
            items.sort(key=lambda item: int(item.attrib["sample"]))
            return tuple(item.text or "" for item in items)
    return tuple(names) if all(names) and len(set(names)) == len(names) else ()


def _stored(
    file: Location, series: Any, place: str, spool: Spool, bands: Sequence[Band]
) -> StoredArray:
    tiff = series.parent
    page = series.keyframe
    shape = series.shape
    if n_absent := sum(page is None for page in series.pages):
        raise InputError(
            f"{n_absent:,} of the {len(series.pages):,} planes of {place} are absent, or in other "
            "files. Save the image as one TIFF file, or as OME-Zarr."
        )
    if series.dataoffset:
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        check_length(file, tiff.filehandle.size, series.dataoffset + series.nbytes)
        return RawArray(file, shape, dtype, place, series.dataoffset)
    _, _, _, width, n_bands = page.shaped
    n_lines = page.tilelength or min(page.rowsperstrip or page.imagelength, page.imagelength)
    needed = 3 * n_lines * width * n_bands * series.dtype.itemsize
    if needed > spool.memory:
        raise ResourceError(
            f"{place} is compressed {n_lines:,} lines at a time, which take {human(needed)} to "
            f"read, and the memory limit leaves {human(spool.memory)} for that. Raise "
            "`memory_limit`, or save it with smaller strips or tiles."
        )
    markers = [band.markers(series.dtype) for band in bands]
    fills = np.array([own[0] if own else 0 for own in markers], series.dtype)
    gaps: list[bool] = []
    spool.check_room(series.nbytes, place)
    with spool.vector(series.dtype) as writer:
        for frame in series.pages:
            ends = map(sum, zip(frame.dataoffsets, frame.databytecounts, strict=True))
            check_length(file, tiff.filehandle.size, max(ends))
            for lines in _decoded_lines(frame, fills, gaps, place):
                writer.append(lines)
    if writer.length != prod(shape):
        raise ValueError(f"its pages hold {writer.length:,} of its {prod(shape):,} values")
    array = writer.array(place, shape)
    # GDAL leaves out the tiles that hold no data, which are then missing like any others.
    if any(gaps) and not all(markers):
        array.warnings = (
            f"{sum(gaps):,} of the {len(gaps):,} tiles or strips of {place} are absent, and "
            "read as 0.",
        )
    return array


def _decoded_lines(
    frame: Any, fills: np.ndarray, gaps: list[bool], place: str
) -> Iterator[np.ndarray]:
    """Yield each strip or row of tiles, and note in `gaps` whether each segment is absent."""
    page = frame.keyframe
    _, _, height, width, n_bands = page.shaped
    try:
        segments = frame.segments(maxworkers=1, buffersize=PIECE_BYTES)
        for values, (band, _, y, x, _), shape in segments:
            if x == 0:
                size = min(shape[1], height - y), width, n_bands
                lines = np.full(size, fills[band : band + n_bands], page.dtype)
            gaps.append(values is None)
            if values is not None:
                lines[:, x : x + shape[2]] = values[0, : len(lines), : width - x]
            if x + shape[2] >= width:
                yield lines
    except (ImportError, NotImplementedError, ValueError) as error:
        if not any(
            words in str(error) for words in ("imagecodecs", "not supported", "not a known")
        ):
            raise
        raise InputError(
            f'{place} is encoded in a way that cannot be read here: {error}. The "tiff" extra has '
            "the usual codecs."
        ) from None
