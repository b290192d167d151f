"""TIFF, with GeoTIFF's no-data value and mask and OME's channels, through tifffile."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from math import prod
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np

from gnrfm_scale.errors import InputError, ResourceError, require
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers.arrays.catalog import Catalog, Entry
from gnrfm_scale.io.readers.arrays.cf import decoded, decoded_type
from gnrfm_scale.io.readers.arrays.encoded import Masked
from gnrfm_scale.io.readers.arrays.gdal import band_notes, beside
from gnrfm_scale.io.readers.arrays.layout import Axes
from gnrfm_scale.io.readers.arrays.raw import RawArray, check_length
from gnrfm_scale.io.readers.arrays.stored import PIECE_BYTES, StoredArray
from gnrfm_scale.io.readers.spool import Spool
from gnrfm_scale.sizes import human

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
#: tifffile's letters for the axes that hold a spectrum.
_BAND_AXES = "CSE"


@contextmanager
def _complaints() -> Iterator[list[logging.LogRecord]]:
    """tifffile logs a broken file's faults, and goes on with the pages that it has."""
    records: list[logging.LogRecord] = []
    logger, handler = logging.getLogger("tifffile"), logging.Handler(logging.WARNING)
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
    page, letters = series.keyframe, series.axes
    if page.dtype is None or page.tiledepth > 1:
        return Entry.unreadable(place, "has a sample type or 3-D tiles that cannot be read")
    no_data = page.tags.valueof(_GDAL_NODATA)
    spread = tuple(axis for axis, letter in enumerate(letters) if letter not in "YX")
    markers, bands = band_notes(file, prod(series.shape[axis] for axis in spread))
    markers = markers or ([] if no_data is None else [float(no_data.replace(",", "."))])
    attributes = {"_FillValue": markers}
    plane = page.imagelength, page.imagewidth

    def open_image(_axis: int) -> StoredArray:
        values = decoded(_stored(file, series, place, spool, markers), attributes)
        own = (_stored(file, mask, place, spool, []) for mask in masks if mask.shape == plane)
        if mask := next(own, None) or _mask_beside(file, plane, spool):
            return Masked(values, mask, spread, valid=True)
        return values

    doubts = list(doubts)
    if any(page.extrasamples):
        doubts.append(f"{place} marks a band as transparency. It is read like the other bands.")
    if len(letters) == 2:
        doubts.append(f"{place} is one image with one band, so it is read as a matrix.")
    names = tuple("c" if letter in _BAND_AXES else letter.lower() for letter in letters)
    bands = bands or _band_names(series)
    # tifffile stores any array so, and then Y and X are merely its last two axes.
    is_bare = series.kind == "shaped" and letters == "QYX"
    return Entry(
        series.shape,
        decoded_type(series.dtype, attributes),
        open_image,
        tuple(bands if name == "c" else None for name in names),
        Axes(may_be_bands_first=True) if is_bare else Axes(names, is_image=True),
        warnings=tuple(doubts),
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
    """From OME's XML, ImageJ's labels or GDAL's descriptions."""
    tiff, names = series.parent, []
    with suppress(ElementTree.ParseError):
        if series.kind == "ome":
            images = ElementTree.fromstring(tiff.ome_metadata).findall("{*}Image")
            channels = images[tiff.series.index(series)].iterfind("{*}Pixels/{*}Channel")
            names = [channel.get("Name", "") for channel in channels]
        elif series.kind == "imagej":
            names = tiff.imagej_metadata.get("Labels", [])
        else:
            notes = ElementTree.fromstring(series.keyframe.tags.valueof(_GDAL_METADATA) or "")
            items = notes.findall("Item[@role='description'][@sample]")
            items.sort(key=lambda item: int(item.attrib["sample"]))
            return tuple(item.text or "" for item in items)
    return tuple(names) if all(names) and len(set(names)) == len(names) else ()


def _stored(
    file: Location, series: Any, place: str, spool: Spool, markers: list[float]
) -> StoredArray:
    tiff, page, shape = series.parent, series.keyframe, series.shape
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
    fill = markers[0] if markers else 0
    gaps: list[bool] = []
    spool.check_room(series.nbytes, place)
    with spool.vector(series.dtype) as writer:
        for frame in series.pages:
            ends = map(sum, zip(frame.dataoffsets, frame.databytecounts, strict=True))
            check_length(file, tiff.filehandle.size, max(ends))
            for lines in _decoded_lines(frame, fill, gaps, place):
                writer.append(lines)
    if writer.length != prod(shape):
        raise ValueError(f"its pages hold {writer.length:,} of its {prod(shape):,} values")
    array = writer.array(place, shape)
    # GDAL leaves out the tiles that hold no data, which are then missing like any others.
    if any(gaps) and not markers:
        array.warnings = (
            f"{sum(gaps):,} of the {len(gaps):,} tiles or strips of {place} are absent, and "
            "read as 0.",
        )
    return array


def _decoded_lines(frame: Any, fill: float, gaps: list[bool], place: str) -> Iterator[np.ndarray]:
    """Each strip, or each row of tiles. Notes in `gaps` whether each segment is absent."""
    page = frame.keyframe
    _, _, height, width, n_bands = page.shaped
    blank = partial(np.full, fill_value=np.array(fill).astype(page.dtype), dtype=page.dtype)
    try:
        for values, (_, _, y, x, _), shape in frame.segments(maxworkers=1, buffersize=PIECE_BYTES):
            if x == 0:
                lines = blank((min(shape[1], height - y), width, n_bands))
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
